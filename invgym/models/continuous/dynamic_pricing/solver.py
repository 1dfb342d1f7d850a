"""Policy iteration over the world state and the net inventory.

With ``i`` the state of the world and ``x`` the net inventory, the Bellman equation is

    V[i, x] = max over price and level of  E[profit of the step + gamma V[next i, next x]].

Iteration stops when the Bellman residual is at most ``TOLERANCE (1 - gamma) max(abs(V))``, which bounds the
relative error of ``V`` by `TOLERANCE`. It does not ask for a residual below 1e-12.

The backlog is not cut off. From a net inventory of 0 or less, nothing is in stock until the first delivery,
after which the net inventory does not depend on the earlier backlog. So each further unit of backlog costs
the same, `Steps.backlog_slope`, whatever the agent does: the best action and every regret are those at 0, and
tables need only start there.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from invgym.models.continuous.engine.checks import MAX_TABLE, require_close
from invgym.models.continuous.engine.distributions import expm
from invgym.models.continuous.engine.times import erlang_shape
from invgym.models.continuous.engine.transforms import coefficients
from invgym.models.continuous.pricing.scenario import PricedItem
from invgym.models.continuous.pricing.solver import Offers, max_level_of, price_grid
from invgym.runtime.cache import on_disk
from invgym.runtime.errors import SolverError
from invgym.runtime.memory import recent
from invgym.runtime.progress import track, working
from invgym.runtime.types import Array
from invgym.scenarios.distributions import poisson_cutoff

TOLERANCE = 1e-8
"""Bound on the relative error that policy iteration leaves in the values."""
GRID_POINTS = 65
"""A range of prices is replaced by a grid of this many."""
MAX_WORK = 1e11
"""Limit on ``prices * states**3 * levels`` times the largest demand of a step."""
_MAX_ITERATIONS = 100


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
    """The expected profit and the transitions of one step, in a Markov world with an exponential lead time.

    A delivery brings all that is on order. Until the first one, the net inventory is the initial one less
    the demand; afterwards it is the level less the demand since the latest delivery. So every expectation
    is the sum of a part by net inventory, `waiting`, and a part by level, `supplied`. Both are read from
    the generating function of a chain that waits for the step's last delivery, and counts demands from
    then on.

    Stays and the lead time are taken to be exponential, with the scenario's means.
    """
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


class Plan(NamedTuple):
    """The action value is ``waiting[price, state, net inventory] + supplied[price, state, level]``."""

    prices: Array
    steps: Steps
    waiting: Array
    supplied: Array

    @property
    def by_price(self) -> Array:
        """``[price, state, net inventory]``: the action value at the price's best level."""
        return np.asarray(self.waiting + self.supplied.max(axis=2, keepdims=True))

    @property
    def values(self) -> Array:
        return np.asarray(self.by_price.max(axis=0))

    @property
    def choices(self) -> tuple[Array, Array]:
        """By state and net inventory: the index of the best price, and the best level."""
        price = self.by_price.argmax(axis=0)
        return price, self.supplied.argmax(axis=2)[price, np.arange(len(price))[:, None]]


def planned_prices(scenario: PricedItem) -> Array:
    return np.array(scenario.prices) if scenario.prices else price_grid(scenario, GRID_POINTS)


def can_plan(scenario: PricedItem) -> bool:
    """Whether `plan` is within its limits, for this scenario or for its Markov approximation."""
    states, demands, levels = len(scenario.states), most_demand(scenario), max_level_of(scenario)
    pairs = len(planned_prices(scenario)) * states**2
    transforms = 1_000 * len(planned_prices(scenario)) * demands * (states**3 + 100)
    return (
        scenario.lead_time != 0
        and pairs * (levels + 8 * demands) <= MAX_TABLE
        and max(pairs * states * demands * levels, transforms) <= MAX_WORK
    )


def has_small_state(scenario: PricedItem) -> bool:
    """Whether the world state and the net inventory are the whole state."""
    exponential = not isinstance(scenario.lead_time, float) and erlang_shape(scenario.lead_time) == 1
    return exponential and scenario.is_markov and scenario.disposal


def is_solved(scenario: PricedItem) -> bool:
    return scenario.prices is not None and has_small_state(scenario) and can_plan(scenario)


@recent(8)
@on_disk
def plan(scenario: PricedItem) -> Plan:
    """The optimum over `planned_prices`, with returns, and with exponential stays and lead time of the
    scenario's means. It raises `SolverError` unless the Bellman residual proves `TOLERANCE`."""
    prices = planned_prices(scenario)
    steps = tabulate_steps(scenario, prices)

    def look_ahead(values: Array) -> Plan:
        parts = (steps.waiting, steps.supplied)
        return Plan(
            prices, steps, *(part.profits + part.expected_next(values, steps.backlog_slope) for part in parts)
        )

    improved = look_ahead(np.zeros(steps.waiting.profits.shape[1:]))
    for _ in track(range(_MAX_ITERATIONS), "Improving the policy", total=0):
        values = _policy_values(steps, *improved.choices)
        improved = look_ahead(values)
        residual = np.abs(improved.values - values).max()
        scale = max(np.abs(values).max(), steps.backlog_slope)
        if residual <= max(TOLERANCE * (1 - scenario.gamma), 1e-12) * scale:
            return improved
    raise SolverError(f"policy iteration missed its tolerance: the Bellman residual is {residual:.2g}")


def optimal_value(scenario: PricedItem) -> float:
    """The value from the start. The tables are rounded at the size of their dearest cost, so it is refused
    where that swamps both the value and the cheaper of holding and backlog."""
    value = float(plan(scenario).values[0, 0])
    carrying = scenario.holding + scenario.interest
    dearest = max(scenario.backlog * most_demand(scenario), carrying * max_level_of(scenario))
    rounding = 1e-15 * dearest / scenario.discount_rate
    if rounding > 1e-6 * abs(value) + 1e-9 * min(carrying, scenario.backlog) / scenario.discount_rate:
        raise SolverError(
            f"rounding may change the optimal profit of {value:.3g} by {rounding:.2g}; bring holding and "
            "backlog closer together"
        )
    return value


def value_of_offers(scenario: PricedItem, offers: Offers) -> float:
    """The value of a price and a level for each state, from the start of an episode."""
    prices, index = np.unique(offers.prices, return_inverse=True)
    everywhere = np.zeros(max_level_of(scenario) + 1, dtype=np.int64)
    steps = tabulate_steps(scenario, prices)
    values = _policy_values(steps, index[:, None] + everywhere, offers.levels[:, None] + everywhere)
    return float(values[0, 0])


def value_of_random(steps: Steps) -> float:
    """The value of drawing the price and the level anew at each step."""
    waiting, supplied = (Part(*(table.mean(axis=0)[None] for table in part)) for part in steps[:2])
    _, states, levels = waiting.profits.shape
    only = np.zeros((states, levels), dtype=np.int64)
    options = _Options(only[:, 0], np.arange(states), np.full((states, levels), 1 / levels))
    averaged = steps._replace(waiting=waiting, supplied=supplied)
    return float(_evaluate(averaged, options, only + options.states[:, None])[0, 0])


class _Options(NamedTuple):
    """The distinct actions of a policy, each with the state in which it is taken."""

    prices: Array
    states: Array
    levels: Array
    """The probability of each level."""


def _policy_values(steps: Steps, prices: Array, levels: Array) -> Array:
    states = np.indices(prices.shape)[0]
    distinct, taken = np.unique(
        np.stack([prices, states, levels]).reshape(3, -1), axis=1, return_inverse=True
    )
    options = _Options(distinct[0], distinct[1], 1.0 * (distinct[2, :, None] == np.arange(prices.shape[1])))
    return _evaluate(steps, options, taken.reshape(prices.shape))


def _evaluate(steps: Steps, options: _Options, taken: Array) -> Array:
    """The values of taking these options, by state and net inventory.

    Without a delivery the net inventory only falls. So, going up from 0, each value is found as an affine
    function of the options' `supplied` parts, which then solve a small linear system.
    """
    (states, stocks), count, depth = taken.shape, len(options.prices), steps.waiting.moves.shape[2]
    chosen = options.prices, options.states
    waiting = steps.waiting.moves[chosen][:, ::-1]
    own = np.eye(count + 1)[1:]
    terms = np.zeros((depth - 1 + stocks, states, count + 1))  # from the net inventory 1 - depth up
    terms[: depth - 1, :, 0] = steps.backlog_slope * np.arange(1 - depth, 0)[:, None]
    for net, here in enumerate(taken.T):
        moves = waiting[here]
        known = own[here] + moves.reshape(states, -1) @ terms[net : net + depth].reshape(-1, count + 1)
        known[:, 0] += steps.waiting.profits[options.prices[here], np.arange(states), net]
        staying = moves[:, -1] if net else moves.sum(axis=1)
        terms[net + depth - 1 if net else slice(depth)] += np.linalg.solve(np.eye(states) - staying, known)
    landing = scipy.signal.fftconvolve(
        options.levels[:, :, None], steps.supplied.moves[chosen][:, ::-1], axes=1
    )
    system = landing.reshape(count, -1) @ terms.reshape(-1, count + 1)
    profits = (options.levels * steps.supplied.profits[chosen]).sum(axis=1)
    supplied = np.linalg.solve(np.eye(count) - system[:, 1:], system[:, 0] + profits)
    return np.asarray(terms[depth - 1 :] @ np.append(1, supplied)).T
