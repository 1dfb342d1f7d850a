import pytest

import invgym
from tests.models.family.test_family import CHAINS, SMALL, family
from tests.worlds import make


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"train": {"lead_tme": [1]}},
            "train.lead_tme: the base has no 'lead_tme'; did you mean 'lead_time'",
        ),
        ({"train": {"demand.sd": [1]}}, "train.demand.sd: the base has no 'sd'"),
        ({"train": {"model": ["network"]}}, "train.model: cannot vary"),
        ({"train": {"demand.mean": [1], "demand": {"mean": [2]}}}, "demand.mean: is given twice"),
        ({"train": {}, "test": {}}, "train: no key varies"),
        ({"train": {"lead_time": []}}, "train.lead_time: has no values"),
        ({"train": {"lead_time": [1, -1]}}, "train: the member with lead_time = -1: lead_time: is -1"),
        ({"train": {"lead_time": [1, 1.0]}}, "lead_time = 1.0 is listed twice"),
        ({"test": {"lead_time": [2], "demand.mean": [1]}}, "test: .* demand.mean = 1 is also in train"),
        (
            {"train": {"lead_time": range(100), "holding": range(10**9)}},
            "train: too many members: 100 of lead_time",
        ),
        ({"train": {"discount_factor": [1, 0.9]}}, "discount_factor: .* cannot share spaces"),
        (
            {"base": SMALL["base"] | {"max_order": 9}, "train": {"max_order": [5, 9]}},
            "max_order: .* cannot share",
        ),
        (
            {"base": "staggered", "train": {"horizon": [20, 30]}, "test": {"horizon": [9]}},
            "horizon: .* cannot share",
        ),
        ({"base": "lost-sales-family"}, "base: is a family itself"),
        ({"base": "lost-sale"}, "base: lost-sale: no such file"),
        ({"holding": 2}, "holding: is 2; beside `base`, a family has only splits"),
    ],
)
def test_a_wrong_family_is_refused_by_its_key(changes, message):
    with pytest.raises(invgym.InputError, match=message):
        invgym.load_scenario(SMALL | changes)


def test_networks_of_another_shape_are_refused():
    plant, shop = CHAINS["base"]["nodes"]
    for nodes in ([shop | {"supplier": None}], [shop, plant]):
        with pytest.raises(invgym.InputError, match=r"nodes: .* cannot share spaces"):
            invgym.load_scenario({"base": CHAINS["base"], "train": {"nodes": [[plant, shop], nodes]}})


def test_wrong_arguments_and_states_are_refused():
    for options, message in (
        ({"split": "tset"}, "did you mean 'test'"),
        ({"context": "no"}, "True or False"),
    ):
        with pytest.raises(invgym.InputError, match=message):
            family(**options)
    for state, message in (
        ({"stock": 1}, "also give demand.mean, lead_time"),
        ({"lead_time": 3}, "no member of this split has it"),
        ({"lead_time": 2, "demand.mean": 1, "pipeline": [1, 1]}, "longer than its member's"),
    ):
        with pytest.raises(invgym.InputError, match=message):
            family().reset(options={"state": state})
    with pytest.raises(invgym.InputError, match="plays no family"):
        invgym.evaluate(lambda _: 0, make("lost-sales"), split="test")


def test_a_family_with_no_base_is_told_so():
    with pytest.raises(invgym.InputError, match="base: is missing"):
        invgym.load_scenario({"train": SMALL["train"]})


def test_a_baseline_refuses_a_member_that_its_family_lacks():
    other = family(SMALL | {"test": {"lead_time": [3], "demand.mean": [1.4]}}, split="test")
    with pytest.raises(invgym.InputError, match="no member of the family"):
        invgym.evaluate(invgym.baseline("optimal", family()), other, 2)
