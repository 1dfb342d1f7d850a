"""The baselines: the optimal policy, where the scenario is small enough to solve, and the heuristics."""

import math
from functools import partial

import numpy as np

from invgym.core.baselines import Rules, Seen
from invgym.core.simulator import BaseSimulator
from invgym.models.periodic.cutoffs import cutoffs_of
from invgym.models.periodic.dynamics import system_of
from invgym.models.periodic.heuristics import heuristic_names
from invgym.models.periodic.layout import Layout
from invgym.models.periodic.problem import Policy, is_solvable
from invgym.models.periodic.scenario import Scenario
from invgym.models.periodic.search import BY_STATE, policy_of, search_of
from invgym.models.periodic.solver import optimal_orders
from invgym.runtime.errors import InputError
from invgym.runtime.jit import helper, kernel
from invgym.runtime.types import Array
from invgym.scenarios.world import fractiles

_FINEST_MEAN = 20
"""Above this mean demand, the stock at the order's arrival is forecast in bundles of several units."""
_NEGLIGIBLE = 1e-10
_LOOP_WORK = 30
"""Starting a loop takes about as long as this many multiplications."""


def searched_names(scenario: Scenario) -> list[str]:
    """The baselines that have parameters."""
    return heuristic_names(scenario) + ([BY_STATE] if scenario.world.size > 1 else [])


def baseline_names(scenario: Scenario) -> list[str]:
    heuristics = [*searched_names(scenario), "myopic"]
    return ["optimal", *heuristics] if is_solvable(scenario) else heuristics


def policy_named(name: str, scenario: Scenario) -> Policy:
    if name == "optimal":
        return partial(optimal_orders, scenario)
    return Myopic(scenario) if name == "myopic" else policy_of(scenario, search_of(scenario).best(name))


class _Rule:
    def __init__(self, name: str, scenario: Scenario) -> None:
        self._policy, self._suppliers = policy_named(name, scenario), 2 if scenario.expedite else 1
        self._layout = Layout.of(scenario, cutoffs_of(scenario))
        self._needs_a_state = name in ("optimal", "myopic")

    def __call__(self, seen: Seen) -> Array:
        stocks = seen["stock"].reshape(len(seen["state"]), -1)
        if self._needs_a_state and self._layout.exceeded(stocks, seen["pipeline"]):
            raise InputError(
                "this observation cannot occur, as its stock, its pipeline and its position do not fit "
                "together; give the baseline an observation of the unwrapped environment"
            )
        orders = self._policy(seen["state"], stocks, seen["pipeline"])
        return orders[:, : self._suppliers].clip(0, self._layout.max_order)


def rules(simulator: BaseSimulator[Scenario]) -> Rules:
    return {name: partial(_Rule, name, simulator.scenario) for name in baseline_names(simulator.scenario)}


def bundle_size(scenario: Scenario) -> int:
    forecasts = scenario.lost_sale and scenario.lead_time
    return max(1, math.ceil(scenario.world.means.max() / _FINEST_MEAN)) if forecasts else 1


class Myopic:
    """The least order that makes the probability of a shortage, in the period of its arrival, at most
    ``overage / (underage + overage)``: without a discount or a unit cost, ``h / (p + h)``.

    With a backlog or no lead time this is a base-stock policy. Otherwise it computes the distribution of
    the stock at the order's arrival, which is exact for FIFO issue and serves for LIFO too.

    A unit that may expire is charged its price and its waste, spread over its shelf life.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._max_order, world = scenario, system_of(scenario).max_order, scenario.world
        expiry = (scenario.waste + scenario.unit_cost) / scenario.ages if scenario.ages > 1 else 0
        underage = max(scenario.underage, 0)
        self._service = min(underage / max(underage + scenario.overage + expiry, 1e-300), 1 - 1e-9)
        self._bundle = bundle_size(scenario)
        if scenario.backlog or not scenario.lead_time:
            self._levels = fractiles(world.demand_over(scenario.lead_time + 1), self._service)
        else:
            bundles = np.rint(np.arange(world.largest_demand + 1) / self._bundle).astype(np.int64)
            probabilities = np.array([np.bincount(bundles, row) for row in world.probabilities])
            self._distributions = world.moves, probabilities, probabilities.cumsum(axis=1)

    def __call__(self, states: Array, stocks: Array, pipelines: Array) -> Array:
        scenario, orders = self._scenario, np.zeros((len(states), 2), dtype=np.int64)
        if scenario.backlog or not scenario.lead_time:
            wanted = self._levels[states] - stocks.sum(axis=1) - pipelines.sum(axis=1)
        else:
            wanted = self._forecast_orders(states, np.column_stack([stocks, pipelines]))[0]
        orders[:, 0] = np.clip(wanted, 0, self._max_order)
        return orders

    @property
    def work(self) -> int:
        """About how many multiplications an order takes, where the mean demand arrives in each period."""
        scenario = self._scenario
        if scenario.backlog or not scenario.lead_time:
            return 1
        units = np.pad(np.full(scenario.lead_time, scenario.world.mean), (scenario.ages - 1, 0))
        return self._forecast_orders(np.array([scenario.world.means.argmax()]), units[None])[1]

    def _forecast_orders(self, states: Array, units: Array) -> tuple[Array, int]:
        scenario, size = self._scenario, len(self._distributions[0])
        # Running totals are rounded, so that the errors of the parts do not add up.
        totals = np.rint(units.cumsum(axis=1) / self._bundle).astype(np.int64)
        wanted, states = np.zeros(len(states), dtype=np.int64), np.ascontiguousarray(states, np.int64)
        scratch, ends = np.zeros((2, size, totals.max() + 1)), np.zeros((2, size), np.int64)
        shape = scenario.ages, bool(scenario.shelf_life)
        work = _orders(self._distributions, shape, self._service, states, totals, scratch, ends, wanted)
        return wanted * self._bundle, work


@helper
def _meet_demand(probabilities: Array, cdf: Array, before: Array, left: Array, end: int) -> int:
    """Move the probabilities of the stocks below `end` from `before` a demand to what is `left` after it.
    Return the new end, which drops a negligible tail."""
    while end and before[end - 1] <= _NEGLIGIBLE:
        before[end - 1], end = 0.0, end - 1
    for stock in range(end):
        left[stock] = 0.0
    for demand in range(min(end, len(probabilities))):
        probability = probabilities[demand]
        for stock in range(1, end - demand):
            left[np.uint64(stock)] += probability * before[np.uint64(stock + demand)]
    for stock in range(end):
        left[0] += before[stock] * (1 - cdf[min(stock, len(cdf)) - 1] if stock else 1.0)
        before[stock] = 0.0
    return end


@helper
def _pass_period(
    distributions: tuple[Array, Array, Array], scratch: Array, ends: Array, fresh: int, arriving: int
) -> int:
    """Advance the joint distribution of the world's state and the stock by a period, and return the work.
    Under FIFO the newest units stay: ``min((stock - demand)+, fresh)``."""
    (moves, probabilities, cdf), joint, left, work = distributions, scratch[0], scratch[1], 0
    for state in range(len(moves)):
        end = _meet_demand(probabilities[state], cdf[state], joint[state], left[state], ends[0, state])
        ends[0, state], ends[1, state] = 0, end
        work += (end + _LOOP_WORK) * min(end, cdf.shape[1]) + 3 * _LOOP_WORK
    for state in range(len(moves)):
        end = ends[1, state]
        for following in range(len(moves) if end else 0):
            move = moves[state, following]
            if move > 0:
                for stock in range(min(end, fresh)):
                    joint[following, np.uint64(stock + arriving)] += move * left[state, np.uint64(stock)]
                for expiring in range(fresh, end):
                    joint[following, fresh + arriving] += move * left[state, expiring]
                ends[0, following] = max(ends[0, following], min(end, fresh + 1) + arriving)
                work += end + _LOOP_WORK
    return work


@helper
def _in_stock_probability(cdf: Array, joint: Array, ends: Array, order: int) -> float:
    total = 0.0
    for state in range(len(joint)):
        for stock in range(ends[state]):
            total += joint[state, stock] * cdf[state, np.uint64(min(stock + order, cdf.shape[1] - 1))]
    return total


@kernel
def _orders(
    distributions: tuple[Array, Array, Array],
    shape: tuple[int, bool],
    service: float,
    states: Array,
    totals: Array,
    scratch: Array,
    ends: Array,
    orders: Array,
) -> int:
    """Find each order by bisection, and return the work. `totals` has the running sums of the stock by age
    and of the pipeline. ``scratch[0]`` is the distribution by state and stock, and 0 from ``ends[0]`` on."""
    (ages, perishes), cdf, work = shape, distributions[2], 0
    for row in range(len(states)):
        total, periods = totals[row], totals.shape[1] - ages + 1
        for state in range(len(cdf)):
            for stock in range(ends[0, state]):
                scratch[0, state, stock] = 0.0
            ends[0, state] = 0
        scratch[0, states[row], total[ages - 1]], ends[0, states[row]] = 1.0, total[ages - 1] + 1
        for period in range(periods):
            arrived = total[ages - 1 + period]
            arriving = total[ages + period] - arrived if period + 1 < periods else 0
            fresh = arrived - total[period] if perishes else arrived
            work += _pass_period(distributions, scratch, ends, fresh, arriving)
        low, high = 0, cdf.shape[1]
        while low < high:
            middle = (low + high) >> 1
            enough = _in_stock_probability(cdf, scratch[0], ends[0], middle) >= service - 1e-9
            low, high = (low, middle) if enough else (middle + 1, high)
        orders[row] = low
    return work
