"""One price for each state, in a world that may change during a lead time (4.3.2)."""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from invgym.models.continuous.engine.costs import Costs, costs_up_to
from invgym.models.continuous.engine.policies import continuous_values
from invgym.models.continuous.engine.transforms import discounted_totals
from invgym.models.continuous.pricing.scenario import PricedItem
from invgym.models.continuous.pricing.solver import (
    best_level,
    cost_rate,
    max_level_of,
    purchase_price,
    search_price,
    thesis_offers,
)
from invgym.runtime.progress import track
from invgym.runtime.types import Array

MAX_COMBINATIONS = 1024
MAX_NUMERICAL_COMBINATIONS = 128
"""The limit where stays have no phases, and each combination takes longer."""
_GAIN = 1e-6
"""The search ends when no state's price can raise the value by this fraction."""


class StatePrices(NamedTuple):
    prices: tuple[float, ...]
    value: float
    is_global: bool
    costs: Costs


def costs_at(scenario: PricedItem, prices: Array) -> Costs:
    """The tables of chapter 2 when each state has this price."""
    return costs_up_to(scenario.with_prices(prices), max_level_of(scenario))


def time_in_states(costs: Costs) -> Array:
    """The discounted time that the world spends in each state, from the start of an episode."""
    world = costs.process.world
    return np.asarray(discounted_totals(costs.process, np.eye(len(world.stays))[world.owner])[0])


def best_state_prices(scenario: PricedItem) -> StatePrices:
    """The prices that maximise the margin on sales, less chapter 2's optimal cost under continuous review."""
    start = thesis_offers(scenario).prices
    first = costs_at(scenario, start)
    times, unit_cost = time_in_states(first), purchase_price(scenario)

    def margin(prices: Array) -> float:
        return float(times @ (scenario.rates_at(prices).diagonal() * (prices - unit_cost)))

    def upper_bound(prices: Array) -> float:
        """No policy costs less than the best one would if demand always had its lowest rate."""
        quietest = scenario.rates_at(prices).diagonal().min(keepdims=True)
        least = cost_rate(scenario, quietest, best_level(scenario, quietest))[0]
        return float(margin(prices) - least / scenario.discount_rate)

    @cache
    def value(prices: tuple[float, ...]) -> float:
        return margin(np.array(prices)) - float(continuous_values(costs_at(scenario, np.array(prices)))[0])

    def improve(prices: tuple[float, ...], state: int) -> tuple[float, ...]:
        def changed(price: float) -> tuple[float, ...]:
            return (*prices[:state], price, *prices[state + 1 :])

        def values(tried: Array) -> Array:
            return np.array([value(changed(price)) for price in tried.tolist()])

        return changed(search_price(scenario, values, points=9, also=[prices[state]]))

    best = tuple(start.tolist())
    limit = MAX_COMBINATIONS if first.process.is_exact else MAX_NUMERICAL_COMBINATIONS
    separable = len(best) == 1 or scenario.lead_time == 0  # the thesis's approximation then loses nothing
    few = scenario.prices is not None and len(scenario.prices) ** len(best) <= limit
    if few and not separable:
        for prices in track(list(product(scenario.prices or (), repeat=len(best))), "Trying prices"):
            if upper_bound(np.array(prices)) > value(best):
                best = max(best, prices, key=value)
    elif not separable:
        reached = -np.inf
        while value(best) > reached + _GAIN * abs(value(best)):
            reached = value(best)
            for state in track(range(len(best)), "Searching prices"):
                best = max(best, improve(best, state), key=value)
    return StatePrices(best, value(best), few or separable, costs_at(scenario, np.array(best)))
