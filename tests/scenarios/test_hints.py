import pytest

import invgym
from invgym.runtime.errors import closest
from tests.models.warehouse.plain import item, warehouse
from tests.worlds import seasons


@pytest.mark.parametrize(
    ("word", "name"),
    [
        ("hodling", "holding"),
        ("LeadTime", "lead_time"),
        ("lead-tme", "lead_time"),
        ("std", "sd"),
        ("exponent", "exponential"),
    ],
)
def test_a_slip_is_a_misspelling(word, name):
    assert closest(word, ["backlog", name]) == name


@pytest.mark.parametrize(
    ("word", "name"), [("fixed_cost", "unit_cost"), ("lost_sales", "states"), ("", "sd")]
)
def test_another_word_is_no_misspelling(word, name):
    assert closest(word, [name]) is None


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (
            seasons(holding_cost=1),
            "holding_cost: unknown key; did you mean 'holding'. Choose from: .*backlog",
        ),
        (seasons(capacity=5), "capacity: unknown key; Choose from: .*holding"),
        (warehouse(9, 4, item(kind="poison")), "kind 'poison'; did you mean 'poisson'. Choose from: .*gamma"),
    ],
)
def test_a_message_names_the_word_a_close_match_and_the_choices(scenario, message):
    with pytest.raises(invgym.InputError, match=message):
        invgym.load_scenario(scenario)
