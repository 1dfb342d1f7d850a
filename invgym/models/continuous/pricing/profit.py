"""The profit rate of (4.1), for a price and a world that stay as they are through a lead time."""

import numpy as np
import scipy

from invgym.models.continuous.engine.costs import default_max_level
from invgym.models.continuous.engine.demand.phases import log_poisson, phase_form
from invgym.models.continuous.engine.demand.transforms import lead_time_discount
from invgym.models.continuous.engine.newsvendor import cost_rates
from invgym.models.continuous.engine.scenario import MAX_LEVEL
from invgym.models.continuous.engine.times import Time, erlang_shape
from invgym.models.continuous.pricing.scenario import PricedItem
from invgym.runtime.memory import chunks
from invgym.runtime.types import Array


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
