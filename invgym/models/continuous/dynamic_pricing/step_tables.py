"""The expected profit and the transitions of one step, in a Markov world with an exponential lead time.

A delivery brings all that is on order. Until the first one, the net inventory is the initial one less the
demand; afterwards it is the level less the demand since the latest delivery. So every expectation is the sum
of a part by net inventory, `waiting`, and a part by level, `supplied`. Both are read from the generating
function of a chain that waits for the step's last delivery, and counts demands from then on.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from invgym.models.continuous.engine.checks import require_close
from invgym.models.continuous.engine.demand.phases import expm
from invgym.models.continuous.engine.demand.transforms import coefficients
from invgym.models.continuous.pricing.profit import max_level_of
from invgym.models.continuous.pricing.scenario import PricedItem
from invgym.runtime.progress import working
from invgym.runtime.types import Array
from invgym.scenarios.demand import poisson_cutoff


class Part(NamedTuple):
    """The paths of a step with no delivery so far, or those with one, discounted to the step's start."""

    moves: Array
    """``[price, state, demand, next state]``: the probability of that next state and that counted demand."""
    profits: Array
    """``[price, state, stock]``, where the stock is the net inventory or the level, from 0 up."""

    def expected_next(self, values: Array, backlog_slope: float) -> Array:
        """The expectation of ``values[next state, net inventory]``, extended below 0 at this slope."""
        below = values[:, :1] + backlog_slope * np.arange(1 - self.moves.shape[2], 0)
        extended = np.hstack([below, values]).T[None]
        return np.array(
            [scipy.signal.fftconvolve(extended, each, "valid", axes=1).sum(axis=2) for each in self.moves]
        )


class Steps(NamedTuple):
    waiting: Part
    supplied: Part
    backlog_slope: float
    """The loss of value from one more unit of backlog, which is charged until the first delivery."""
    step_slope: float
    """The part of `backlog_slope` that falls within the step."""


def most_demand(scenario: PricedItem) -> int:
    """A demand that one step reaches with a probability below 1e-14."""
    mean = float(scenario.rates_at(scenario.lowest_price).max()) * scenario.step
    return 2 + poisson_cutoff(mean, 1e-14)


@working("Tabulating a step")
def tabulate_steps(scenario: PricedItem, prices: Array) -> Steps:
    """Stays and the lead time are taken to be exponential, with the scenario's means."""
    count, size, alpha = most_demand(scenario), len(scenario.states), scenario.discount_rate
    world, delivery = scenario.markov_generator - alpha * np.eye(size), np.eye(size) / scenario.mean_lead_time
    rates, before, after = scenario.rates_at(prices), slice(size), slice(size, 2 * size)
    chain = np.zeros((len(prices), 2 * size + 2, 2 * size + 2), dtype=complex)
    chain[:, before, before], chain[:, before, after] = world, delivery
    chain[:, after, after] = world - delivery
    chain[:, after, -2] = 1  # the last two columns integrate: the time at each count, and the sales
    chain[:, before, -1] = rates
    demands = np.zeros_like(chain)
    demands[:, after, after] = rates[:, :, None] * np.eye(size)

    def transform(z: complex) -> Array:
        return np.asarray(expm((chain + (z - 1) * demands) * scenario.step)[:, :-2, size:])

    by_demand = np.moveaxis(coefficients(transform, count, has_tail=False), 0, 2)
    masses = (by_demand[:, before] + by_demand[:, after])[..., :size].sum(axis=(2, 3))
    require_close("the probabilities of a step", masses, scenario.gamma, 1e-10)
    interest, stock = scenario.interest, np.arange(1 - count, max_level_of(scenario) + 1)
    cost = np.maximum(scenario.holding * stock, -scenario.backlog * stock) + interest * stock

    def part(rows: slice, income: Array | float) -> Part:
        costs = scipy.signal.fftconvolve(cost[None, None], by_demand[:, rows, :, -2], "valid", axes=2)
        return Part(by_demand[:, rows, :, :size], income - costs)

    margins = (prices - scenario.unit_cost)[:, None, None] * by_demand[:, before, :1, -1]
    ending = alpha + 1 / scenario.mean_lead_time
    slope = (scenario.backlog - interest) / ending
    return Steps(part(after, margins), part(before, 0.0), slope, -slope * math.expm1(-ending * scenario.step))
