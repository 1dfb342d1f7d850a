import sys
from dataclasses import replace
from types import SimpleNamespace
from typing import Annotated, Literal

import gymnasium as gym
import pytest
from pydantic import Field

import invgym
from invgym.core.model import model_named
from invgym.runtime.errors import closest
from invgym.scenarios.base import BaseScenario
from invgym.scenarios.registry import PACKAGES
from invgym.scenarios.schema import Table
from tests.models.warehouse.plain import item, warehouse
from tests.worlds import PLAIN, seasons, state, world

STAGGERED = invgym.load_scenario("staggered").to_dict()
PRICED = invgym.load_scenario("priced-seasons").to_dict()


def complaint(scenario):
    with pytest.raises(invgym.InputError) as caught:
        invgym.load_scenario(scenario)
    return str(caught.value)


def with_demand(kind):
    return warehouse(9, 4, item(kind=kind))


@pytest.mark.parametrize(
    ("word", "name"),
    [
        ("hodling", "holding"),
        ("LeadTime", "lead_time"),
        ("lead-tme", "lead_time"),
        ("std", "sd"),
        ("exp", "exponential"),
    ],
)
def test_a_slip_is_a_misspelling(word, name):
    assert closest(word, ["backlog", name]) == name


@pytest.mark.parametrize(
    ("word", "name"),
    [
        ("fixed_cost", "unit_cost"),
        ("lost_sales", "states"),
        ("discount_factor", "discount_rate"),
        ("min_level", "max_level"),
        ("max_backlog", "backlog"),
        ("normal", "lognormal"),
        ("scale", "shape"),
        ("", "sd"),
    ],
)
def test_another_word_is_no_misspelling(word, name):
    assert closest(word, [name]) is None


@pytest.mark.parametrize(
    ("scenario", "parts"),
    [
        (seasons(capacity=5), ["'warehouse'"]),
        (seasons(unit=5), ["'warehouse'"]),
        (seasons(price=5), ["'prices'", "'pricing' or 'dynamic-pricing'"]),
        (seasons(demand_rate=5), ["only in states"]),
        (world({**state("a", 1), "demand_curve": {}}), ["'pricing' (in states)"]),
        ({**STAGGERED, "holding": 1}, ["only in items"]),
        ({**STAGGERED, "unit_cost": 1}, ["'semi-markov'"]),
        (seasons(lead_time={"kind": "poisson"}), ["'warehouse' (for items.demand)"]),
        (with_demand("weibull"), ["'semi-markov' (for "]),
        (
            {**PRICED, "states": [{"name": "a", "demand_curve": {"kind": "gamma"}}]},
            ["only for", "states.duration"],
        ),
    ],
)
def test_a_key_or_kind_is_sent_to_where_it_belongs(scenario, parts):
    message = complaint(scenario)
    assert "did you mean" not in message and all(part in message for part in parts)


def test_a_cost_by_its_full_name_is_found_and_a_longer_phrase_is_not():
    assert "did you mean 'holding'?" in complaint(seasons(holding_cost=1))
    assert "unknown key; Choose from" in complaint(seasons(holding_limit=1))


class Zipf(Table):
    kind: Literal["zipf"]


class Zeta(Table):
    kind: Literal["zeta"]


class Rental(BaseScenario):
    model: Literal["rental"] = "rental"
    late_fee: float
    loans: Annotated[Zipf | Zeta, Field(discriminator="kind")] | None = None


def test_a_new_model_is_named_as_soon_as_it_is_registered(monkeypatch):
    wrong = [seasons(**{key: 1}) for key in ("late_fee", "late_fees", "late_fee_cost", "daily_late_fee")]
    wrong.append(with_demand("zipf"))
    assert not any("rental" in complaint(scenario) for scenario in wrong)
    record = replace(model_named("warehouse"), scenario=Rental)
    monkeypatch.setitem(sys.modules, "rental.model", SimpleNamespace(MODEL=record))
    monkeypatch.setitem(sys.modules, "rental.scenario", SimpleNamespace(Scenario=Rental))
    monkeypatch.setitem(PACKAGES, "rental", "rental")
    assert all("model = 'rental'" in complaint(scenario) for scenario in wrong)
    with pytest.raises(TypeError, match="model = 'rental'"):
        gym.make("invgym/SemiMarkov-v1", late_fees=1, **PLAIN)
