"""The best price and level in each state (4.2.2, 4.3.3): the maximum over both of the profit rate

    rate(price) (price - c) - C(level) - alpha c level.

Listed prices are all tried. In a range, each level's best price comes from `_SECTIONS` golden sections,
which leave about 1e-11 of the range of demand rates. One price for several states is found on a grid.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from invgym.models.continuous.engine.checks import require_close
from invgym.models.continuous.pricing.profit import (
    best_level,
    cost_rate,
    max_level_of,
    profit_rate,
    summed_cost_rates,
)
from invgym.models.continuous.pricing.scenario import DemandCurve, PricedItem
from invgym.runtime.cache import on_disk
from invgym.runtime.memory import recent
from invgym.runtime.types import Array

_GOLDEN = (math.sqrt(5) - 1) / 2
_SECTIONS = 52


class Offers(NamedTuple):
    """A price and a level for each state."""

    prices: Array
    levels: Array

    def profit_rates(self, scenario: PricedItem) -> Array:
        return profit_rate(scenario, self.prices, scenario.rates_at(self.prices).diagonal(), self.levels)


@recent(16)
@on_disk
def thesis_offers(scenario: PricedItem) -> Offers:
    """The maximum of (4.8) in each state."""
    best = []
    for state in scenario.states:
        curve = state.demand_curve
        prices = np.array(scenario.prices) if scenario.prices else _candidates(scenario, curve)
        rates = curve.rate_at(prices)
        levels = best_level(scenario, rates)
        index = profit_rate(scenario, prices, rates, levels).argmax()
        _check_offer(scenario, curve, prices[index], levels[index])
        best.append((prices[index], levels[index]))
    return Offers(*map(np.array, zip(*best, strict=True)))


def _check_offer(scenario: PricedItem, curve: DemandCurve, price: float, level: int) -> None:
    """A plain sum over the demand must confirm the offer's cost, and find no cheaper level. No price on a
    grid may earn more."""
    rate = curve.rate_at(price)
    cost = cost_rate(scenario, rate, level)
    summed = summed_cost_rates(scenario, float(rate), min(level + 1, max_level_of(scenario)))
    allowed = 1e-6 * cost + 1e-9 * (scenario.holding + scenario.backlog) * (1 + level)
    require_close("the cost of the best level", np.array([summed[level], summed.min()]), cost, allowed)
    prices = np.array(scenario.prices) if scenario.prices else price_grid(scenario, 33)
    rates = curve.rate_at(prices)
    rival = profit_rate(scenario, prices, rates, best_level(scenario, rates)).max()
    profit = profit_rate(scenario, price, rate, level)
    require_close("the best price", np.maximum(rival, profit), profit, allowed + 1e-6 * rate * price)


def cost_plus_offers(scenario: PricedItem) -> Offers:
    price = scenario.cost_plus_price
    return Offers(np.full(len(scenario.states), price), best_level(scenario, scenario.rates_at(price)))


def constant_offers(scenario: PricedItem, weights: Array) -> Offers:
    """One price and one level for all states, with the highest weighted sum of profit rates."""

    def profits(prices: Array) -> Array:
        rates = scenario.rates_at(prices)
        levels = best_level(scenario, rates, weights)
        return np.asarray(profit_rate(scenario, prices[:, None], rates, levels[:, None]) @ weights)

    price = search_price(scenario, profits, points=257, also=thesis_offers(scenario).prices.tolist())
    level = best_level(scenario, scenario.rates_at(price), weights)
    return Offers(np.full(len(weights), price), np.full(len(weights), level))


def search_price(
    scenario: PricedItem, profits: Callable[[Array], Array], points: int, also: Sequence[float] = ()
) -> float:
    """The best listed price, or in a range the best of `also` and of a grid. The grid is narrowed three times
    around its best point, and so may miss the global maximum."""
    if scenario.prices:
        return scenario.prices[int(profits(np.array(scenario.prices)).argmax())]
    grid, tried = price_grid(scenario, points), dict[float, float]()
    for _ in range(4):
        fresh = sorted({*grid.tolist(), *also} - tried.keys())
        tried.update(zip(fresh, profits(np.array(fresh)) if fresh else (), strict=True))
        index = int(np.argmax([tried[price] for price in grid]))
        grid = np.linspace(grid[max(index - 1, 0)], grid[min(index + 1, len(grid) - 1)], points)
    return max(tried, key=tried.__getitem__)


def price_grid(scenario: PricedItem, points: int) -> Array:
    """Evenly spaced prices over the part of a range where demand is not negligible, and its upper end."""
    low, high = scenario.lowest_price, scenario.highest_price
    curves = [state.demand_curve for state in scenario.states]
    last = max(
        1 / each.sensitivity if each.kind == "linear" else low + 10 / each.sensitivity for each in curves
    )
    return np.unique(np.append(np.linspace(low, min(max(last, low), high), points), high))


def _candidates(scenario: PricedItem, curve: DemandCurve) -> Array:
    """The ends of the range, and the best price for each level that is optimal at some price in it.

    For one level the profit is concave in the demand rate (Proposition 4.2.7), so a golden-section search
    finds its maximum. The global maximum is among these.
    """
    ends = np.array([scenario.lowest_price, scenario.highest_price])
    most, least = curve.rate_at(ends)
    if most - least < 1e-200:
        return ends
    first, last = best_level(scenario, np.array([least, most]))
    levels = np.arange(first, last + 1)
    low, width = np.full(len(levels), least), most - least
    for _ in range(_SECTIONS):
        rates = low + width * np.array([[1 - _GOLDEN], [_GOLDEN]])
        left, right = profit_rate(scenario, curve.price_at(rates), rates, levels)
        low, width = np.where(left < right, rates[0], low), width * _GOLDEN
    inside = low + width / 2
    inside = inside[np.minimum(inside - least, most - inside) > 100 * width]
    return np.append(ends, np.clip(curve.price_at(inside), *ends))
