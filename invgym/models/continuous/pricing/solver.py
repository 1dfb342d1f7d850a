"""The best price and level in each state (4.2.2, 4.3.3): the maximum over both of the profit rate

    rate(price) (price - c) - C(level) - alpha c level.

That is (4.1), for a price and a world that stay as they are through a lead time.

Listed prices are all tried. In a range, each level's best price comes from `_SECTIONS` golden sections,
which leave about 1e-11 of the range of demand rates. One price for several states is found on a grid.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from invgym.models.continuous.engine.checks import require_close
from invgym.models.continuous.engine.costs import default_max_level
from invgym.models.continuous.engine.distributions import log_poisson, phase_form
from invgym.models.continuous.engine.scenario import MAX_LEVEL
from invgym.models.continuous.engine.times import Time, erlang_shape
from invgym.models.continuous.engine.transforms import cost_rates, lead_time_discount
from invgym.models.continuous.pricing.scenario import DemandCurve, PricedItem
from invgym.runtime.cache import on_disk
from invgym.runtime.memory import chunks, recent
from invgym.runtime.types import Array

_GOLDEN = (math.sqrt(5) - 1) / 2
_SECTIONS = 52


def max_level_of(scenario: PricedItem) -> int:
    peak_rate = float(scenario.rates_at(scenario.lowest_price).max())
    return scenario.max_level or min(default_max_level(scenario, peak_rate), MAX_LEVEL)


def purchase_price(scenario: PricedItem) -> float:
    """The thesis's c: the unit cost, paid on delivery, discounted to the time of the order."""
    return scenario.unit_cost * lead_time_discount(scenario.lead_time, scenario.discount_rate)


def profit_rate(scenario: PricedItem, price: Array | float, rate: Array, level: Array | int) -> Array:
    """``rate * (price - c) - C(y) - alpha * c * y``."""
    return np.asarray(rate * (price - purchase_price(scenario)) - cost_rate(scenario, rate, level))


def cost_rate(scenario: PricedItem, rate: Array, level: Array | int) -> Array:
    """``C(y) + alpha * c * y``. It is convex in the rate and in the level."""
    discount = lead_time_discount(scenario.lead_time, scenario.discount_rate)
    carrying = discount * (scenario.holding + scenario.interest)
    short, demand = (_shortfall(scenario, rate, np.asarray(each)) for each in (level, 0))
    return np.asarray(
        (scenario.holding + scenario.backlog) * short - scenario.holding * demand + carrying * level
    )


def best_level(scenario: PricedItem, rates: Array, weights: Array | None = None) -> Array:
    """The level (4.3) for each rate. With `weights`, one level serves all the rates on the last axis."""
    if weights is None:
        rates, weights = rates[..., None], np.ones(1)
    low = np.zeros(rates.shape[:-1], dtype=np.int64)
    high = low + max_level_of(scenario)
    while (low < high).any():
        middle = (low + high) // 2
        tried = middle[..., None]
        slope = cost_rate(scenario, rates, tried + 1) - cost_rate(scenario, rates, tried)
        falling = (slope @ weights < 0) & (low < high)
        low, high = np.where(falling, middle + 1, low), np.where(falling, high, middle)
    return low


def summed_cost_rates(scenario: PricedItem, rate: float, top: int) -> Array:
    """`cost_rate` of the levels up to `top`, from the probability of each demand instead of a closed form."""
    lead_time, alpha = scenario.lead_time, scenario.discount_rate
    if isinstance(lead_time, float):
        discount = lead_time_discount(lead_time, alpha)
        probabilities = discount * np.exp(log_poisson(np.arange(top), np.array(rate * lead_time)))
        mean = discount * rate * lead_time
    else:
        waiting, generator = phase_form(lead_time)
        shifted, ending = alpha * np.eye(len(waiting)) - generator, -generator.sum(axis=1)
        mean = rate * float(waiting @ np.linalg.solve(shifted @ shifted, ending))
        until_event = np.linalg.inv(shifted + rate * np.eye(len(waiting)))
        probabilities = np.zeros(top)
        for demand in range(top):
            times = waiting @ until_event
            probabilities[demand] = times @ ending
            waiting = rate * times
    return np.asarray(cost_rates(scenario, probabilities[None], np.array([mean]))[0])


def _shortfall(scenario: PricedItem, rate: Array, level: Array) -> Array:
    """``E[exp(-alpha L) * max(D - level, 0)]`` for the demand D of a lead time L."""
    lead_time, alpha = scenario.lead_time, scenario.discount_rate
    if isinstance(lead_time, float):
        mean = rate * lead_time
        reached = scipy.special.gammainc(np.maximum(level, 1), mean)
        passed = scipy.special.gammainc(level + 1, mean)
    elif shape := erlang_shape(lead_time):  # D is negative binomial, and discounting speeds up each stage
        per_stage = rate / (shape / lead_time.mean + alpha)
        mean, probability = shape * per_stage, per_stage / (1 + per_stage)
        reached = scipy.special.betainc(np.maximum(level, 1), shape + 1, probability)
        passed = scipy.special.betainc(level + 1, shape, probability)
    else:
        return _phase_type_shortfall(lead_time, alpha, *np.broadcast_arrays(rate, level))
    return np.asarray(
        lead_time_discount(lead_time, alpha) * np.where(level > 0, mean * reached - level * passed, mean)
    )


def _phase_type_shortfall(lead_time: Time, alpha: float, rate: Array, level: Array) -> Array:
    """``rate * initial @ R**level @ inv(A)**2 @ ending``, with ``A = alpha - generator`` and
    ``R = rate * inv(A + rate)``, the discounted probability of a demand before the delivery."""
    initial, generator = phase_form(lead_time)
    identity = np.eye(len(initial))
    shifted = alpha * identity - generator
    remaining = np.linalg.solve(shifted, np.linalg.solve(shifted, -generator.sum(axis=1)))
    rates, levels, shortfall = rate.ravel(), level.ravel(), np.empty(rate.size)
    for part in chunks(np.arange(rate.size), identity.size):
        power = rates[part, None, None] * np.linalg.inv(shifted + rates[part, None, None] * identity)
        column = np.tile(remaining[:, None], (len(part), 1, 1))
        for bit in range(int(levels.max()).bit_length()):
            column = np.where(levels[part, None, None] >> bit & 1, power @ column, column)
            power = power @ power
        shortfall[part] = rates[part] * (column[:, :, 0] @ initial)
    return shortfall.reshape(rate.shape)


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
