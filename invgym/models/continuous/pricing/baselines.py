"""Baselines under the thesis's approximation: each is a price and a level for each state."""

from collections.abc import Callable

import numpy as np

from invgym.core.baselines import Rules, Seen
from invgym.core.simulator import BaseSimulator
from invgym.models.continuous.pricing.scenario import PricedItem, Scenario
from invgym.models.continuous.pricing.simulator import state_visits
from invgym.models.continuous.pricing.solver import Offers, constant_offers, cost_plus_offers, thesis_offers
from invgym.runtime.types import Array

OFFERS: dict[str, Callable[[PricedItem], Offers]] = {
    "optimal": thesis_offers,
    "thesis": thesis_offers,
    "constant": lambda scenario: constant_offers(scenario, state_visits(scenario).rows.mean(axis=0)),
    "cost-plus": cost_plus_offers,
}


def rules(simulator: BaseSimulator[Scenario]) -> Rules:
    def builder(name: str) -> Callable[[], ByState]:
        return lambda: ByState(simulator.scenario, OFFERS[name](simulator.scenario))

    return {name: builder(name) for name in OFFERS}


def price_decisions(scenario: PricedItem, prices: Array) -> Array:
    """What an agent decides in order to charge these prices: their indices, if prices are listed."""
    return np.asarray((prices[..., None] == scenario.prices).argmax(axis=-1)) if scenario.prices else prices


class ByState:
    def __init__(self, scenario: PricedItem, offers: Offers) -> None:
        self._decisions = np.column_stack([price_decisions(scenario, offers.prices), offers.levels])

    def __call__(self, seen: Seen) -> Array:
        return np.asarray(self._decisions[seen["state"]])
