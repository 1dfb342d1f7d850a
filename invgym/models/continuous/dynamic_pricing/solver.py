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

from typing import NamedTuple

import numpy as np
import scipy

from invgym.models.continuous.dynamic_pricing.step_tables import Part, Steps, most_demand, tabulate_steps
from invgym.models.continuous.engine.newsvendor import MAX_TABLE
from invgym.models.continuous.engine.times import erlang_shape
from invgym.models.continuous.pricing.profit import max_level_of
from invgym.models.continuous.pricing.scenario import PricedItem
from invgym.models.continuous.pricing.solver import Offers, price_grid
from invgym.runtime.cache import on_disk
from invgym.runtime.errors import SolverError
from invgym.runtime.memory import recent
from invgym.runtime.progress import track
from invgym.runtime.types import Array

TOLERANCE = 1e-8
"""Bound on the relative error that policy iteration leaves in the values."""
GRID_POINTS = 65
"""A range of prices is replaced by a grid of this many."""
MAX_WORK = 1e11
"""Limit on ``prices * states**3 * levels`` times the largest demand of a step."""
_MAX_ITERATIONS = 100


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
