"""The inputs of both pricing models' kernels: the decisions, the prices and the demand curves."""

import math
from typing import Any

import numpy as np

from invgym.core.observations import Usual
from invgym.core.simulator import Decision
from invgym.models.continuous.engine.kernel.records import (
    EXPONENTIAL_CURVE,
    LINEAR_CURVE,
    Packed,
    pack_scenario,
)
from invgym.models.continuous.engine.simulator import ItemSimulator
from invgym.models.continuous.engine.typical import TypicalStock, typical_stock
from invgym.models.continuous.pricing.profit import max_level_of
from invgym.models.continuous.pricing.scenario import PricedItem
from invgym.runtime.jit import helper
from invgym.runtime.types import Array, Record

PRICE_FIELDS = (("price", "f8"), ("revenue", "f8"))


def choices_of(scenario: PricedItem) -> list[Decision]:
    """The two decisions: a listed price's index or a price in the range, and then the level."""
    if scenario.prices:
        price = Decision(0, len(scenario.prices) - 1)
    else:
        price = Decision(scenario.lowest_price, scenario.highest_price, whole=False)
    return [price, Decision(0, max_level_of(scenario))]


def pack_priced_scenario(scenario: PricedItem, reward: str, *, customers: bool) -> Packed:
    """With `customers`, the kernel draws arrivals at the lowest price's rate, which a higher price thins."""
    busiest = scenario.with_prices(scenario.lowest_price for _ in scenario.states)
    interarrivals = [state.interarrival_time if customers else None for state in busiest.states]
    packed = pack_scenario(scenario, interarrivals, max_level_of(scenario), realized=reward == "realized")
    for row, state in zip(packed.states, scenario.states, strict=True):
        curve = state.demand_curve
        row["curve"] = LINEAR_CURVE if curve.kind == "linear" else EXPONENTIAL_CURVE
        row["max_rate"], row["sensitivity"] = curve.max_rate, curve.sensitivity
    return packed


@helper
def price_of(prices: Array, decision: float) -> float:
    return float(prices[int(decision)]) if len(prices) else decision


@helper
def rate_at(state: Record, price: float) -> float:
    drop = state.sensitivity * price
    return float(state.max_rate * (max(1 - drop, 0.0) if state.curve == LINEAR_CURVE else math.exp(-drop)))


def typical_offer(simulator: ItemSimulator[Any]) -> tuple[TypicalStock, Usual]:
    """The typical stock, whose `cost` takes in the margin, and the usual price or its place in the list.
    They are those at each state's price with the most margin, were stock free."""
    scenario, choice = simulator.scenario, simulator.choices[0]
    decisions = np.linspace(choice.low, choice.high, len(scenario.prices or ()) or 101)
    prices = np.array(scenario.prices or decisions)
    rates = scenario.rates_at(prices)
    margins = (prices[:, None] - scenario.unit_cost) * rates
    best = margins.argmax(axis=0)
    # The cost of stock raises the best prices above these, and so lowers the demand.
    stock = typical_stock(scenario, 0.6 * rates[best, np.arange(len(best))], simulator.max_level)
    margin = margins @ stock.shares
    reach = max(np.ptp(decisions[margin >= margin.max() / 2]) / 2, np.ptp(decisions[best]), choice.whole)
    price = Usual(decisions[margin.argmax()], reach, reach)
    return stock._replace(cost=stock.cost + scenario.step * margin.max()), price
