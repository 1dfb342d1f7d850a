"""A scenario as a Markov decision process on the states of a `Space`, and the value of a policy in it."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy

from invgym.mdp.value_iteration import iterate
from invgym.models.periodic.cutoffs import cutoffs_of
from invgym.models.periodic.layout import Cutoffs, Layout, Space, expand
from invgym.models.periodic.scenario import Scenario
from invgym.runtime.errors import SolverError
from invgym.runtime.memory import recent
from invgym.runtime.types import Array, Sparse
from invgym.scenarios.world import left_over

_NEGLIGIBLE_PROBABILITY = 1e-18
MAX_TRANSITIONS = 30_000_000
_MAX_TOTAL_WORK = 1e10
_MAX_ITERATIONS = 50_000
_MOST_DENSE_STATES, _MOST_FACTORED = 4_000, 10_000_000
Policy: TypeAlias = Callable[[Array, Array, Array], Array]
"""A policy maps the world's states, the stocks and the pipelines to rows of (regular, express) orders."""


class Period(NamedTuple):
    """The costs and the demand that follow the orders. Each array's first axis is the world's state."""

    costs: Array
    """By stock: the expected cost of holding, shortage and waste."""
    probabilities: Array
    at_least: Array
    """By demand d: ``P(D >= d)``."""
    least_demands: Array
    largest_demands: Array


class Orders(NamedTuple):
    """The order limit and the prices of one supplier."""

    most: int
    unit_cost: float
    fixed_cost: float


class Problem:
    """An order that is added to the present state, as an express one or one with no lead time, is a *top-up*.
    Any other is *shipped*: it goes to the end of the pipeline. In each period the top-up comes first."""

    def __init__(self, scenario: Scenario, cutoffs: Cutoffs) -> None:
        self.scenario, self.world, self.gamma = scenario, scenario.world, scenario.discount_factor
        self.cutoffs = cutoffs
        self.layout = layout = Layout.of(scenario, cutoffs)
        self.space = Space(layout, bool(scenario.shelf_life), scenario.issue == "lifo")
        regular = Orders(layout.max_order, scenario.unit_cost, scenario.fixed_cost)
        express = scenario.expedite and Orders(layout.max_order, scenario.expedite.unit_cost, 0.0)
        self.top_up = express or (None if layout.lead_time else regular)
        self.shipped = regular if layout.lead_time else Orders(0, 0.0, 0.0)
        probabilities = self.world.probabilities
        possible = probabilities > _NEGLIGIBLE_PROBABILITY
        self.period = Period(
            np.ascontiguousarray(self._costs()),
            probabilities,
            np.ascontiguousarray(probabilities[:, ::-1].cumsum(axis=1)[:, ::-1]),
            possible.argmax(axis=1),
            layout.largest_demand - possible[:, ::-1].argmax(axis=1),
        )
        stock = np.zeros((1, scenario.ages), dtype=np.int64)
        pipeline = np.zeros((1, max(scenario.lead_time - 1, 0)), dtype=np.int64)
        self.start = int(self.number(np.zeros(1, dtype=np.int64), stock, pipeline)[0])

    def _costs(self) -> Array:
        """The cost is ``gamma**shift * E[holding (y - D)+ + shortage (D - y)+]``, where y is the net
        inventory and D the demand of ``shift + 1`` periods. The oldest units that are left are wasted, and
        not held."""
        scenario, shift, stocks = self.scenario, self.layout.shift, self.space.stocks
        probabilities, net = self.world.demand_over(shift + 1), stocks.sum(axis=1) - self.layout.offset
        left = left_over(probabilities, net)
        short = np.maximum(left - net + self.world.mean_over(shift + 1)[:, None], 0)
        costs = scenario.holding * left + (scenario.lost_sale or scenario.backlog or 0) * short
        if scenario.shelf_life:
            if scenario.issue == "lifo":
                wasted = left - left_over(probabilities, net - stocks[:, 0])
            else:
                wasted = left_over(probabilities, stocks[:, 0])
            costs += (scenario.waste - scenario.holding) * wasted
        return np.asarray(self.gamma**shift * costs)

    @property
    def opening_cost(self) -> float:
        """The discounted backlog cost of the first periods, before any order can arrive."""
        periods = range(self.layout.shift if self.gamma < 1 else 0)
        waiting = sum(self.gamma**period * self.world.mean_over(period + 1)[0] for period in periods)
        return float((self.scenario.backlog or 0) * waiting)

    def number(self, states: Array, stocks: Array, pipelines: Array) -> Array:
        """The number of each observed situation: ``world's state * space.size + number in the space``."""
        layout = self.layout
        stocks = stocks + layout.offset + pipelines[:, : layout.shift].sum(axis=1, keepdims=True)
        return np.asarray(states * self.space.size + self.space.number(stocks, pipelines[:, layout.shift :]))

    def situations(self, numbers: Array) -> tuple[Array, Array, Array]:
        """The inverse of `number`. Units due within `shift` periods come back as stock."""
        states, inner = np.divmod(numbers, self.space.size)
        stock, pipeline = self.space.parts(inner)
        pipelines = self.space.pipelines.rows[pipeline]
        merged = max(self.scenario.lead_time - 1, 0) - pipelines.shape[1]
        return states, self.space.stocks[stock] - self.layout.offset, np.pad(pipelines, ((0, 0), (merged, 0)))


@recent(64)
def is_solvable(scenario: Scenario) -> bool:
    return Layout.of(scenario, cutoffs_of(scenario)).fits


@recent(4)
def problem_of(scenario: Scenario) -> Problem:
    return Problem(scenario, cutoffs_of(scenario))


class Step:
    """The expected costs and the transitions of one period, from given states under given orders."""

    def __init__(self, problem: Problem, numbers: Array, asked: Array) -> None:
        self._problem = problem
        layout, space, scenario = problem.layout, problem.space, problem.scenario
        self._states, inner = np.divmod(numbers, space.size)
        stock, pipeline = space.parts(inner)
        self.costs = np.zeros(len(numbers))
        if top_up := problem.top_up:
            units = np.column_stack([space.stocks[stock], space.pipelines.rows[pipeline]]).astype(np.int64)
            column = scenario.ages - 1 + (layout.express_lead_time or 0)
            limit = (*layout.stock_limits, *layout.pipeline_limits)[column]
            room = np.minimum(layout.total - units.sum(axis=1), limit - units[:, column]).clip(0, top_up.most)
            added = np.clip(asked[:, int(bool(scenario.expedite))], 0, room)
            added = np.maximum(added, layout.floor - units[:, 0])
            units[:, column] += added
            self.costs += top_up.unit_cost * added + top_up.fixed_cost * (added > 0)
            stock, pipeline = space.parts(space.number(*np.hsplit(units, [scenario.ages])))
        shipped, period = problem.shipped, problem.period
        room = layout.total - space.index.stock_sums[stock] - space.index.pipeline_sums[pipeline]
        order = np.clip(asked[:, 0], 0, np.minimum(room, shipped.most))
        self.costs += (
            shipped.unit_cost * order + shipped.fixed_cost * (order > 0) + period.costs[self._states, stock]
        )
        self._stock, self._pipeline, self._order = stock, pipeline, order
        self._last = np.minimum(space.index.stock_sums[stock], period.largest_demands[self._states])
        self._first = np.minimum(period.least_demands[self._states], self._last)
        self._moves = scipy.sparse.csr_array(problem.world.moves)
        self.size = int((self._last - self._first + 1) @ np.diff(self._moves.indptr)[self._states])
        """The number of transitions, which is known before they are listed."""

    def transitions(self) -> Sparse:
        """The transition probabilities, with a row for each given state and a column for every state."""
        index, period, size = self._problem.space.index, self._problem.period, self._problem.space.size
        row, demand = expand(self._last - self._first + 1)
        demand += self._first[row]
        states, stock = self._states[row], self._stock[row]
        probabilities = np.where(
            demand < self._last[row], period.probabilities[states, demand], period.at_least[states, demand]
        )
        if len(index.first_due):
            start = index.starts[index.moved_up[self._pipeline] + self._order]
            arriving = index.first_due[self._pipeline]
        else:
            start, arriving = 0 * self._order, self._order
        if index.perishes:
            rest = index.rests[index.rest_starts[stock] + demand]
            following = start[row] + index.stock_rank[index.refills[rest] + arriving[row]]
        else:
            following = (start + arriving)[row] + stock - demand
        if self._moves.shape[0] > 1:
            outcome, way = expand(np.diff(self._moves.indptr)[states])
            way += self._moves.indptr[states[outcome]]
            row, probabilities = row[outcome], probabilities[outcome] * self._moves.data[way]
            following = following[outcome] + self._moves.indices[way].astype(np.int64) * size
        ends = np.append(0, np.bincount(row, minlength=len(self._states)).cumsum())
        entries = probabilities, following.astype(np.int32), ends.astype(np.int32)
        matrix = scipy.sparse.csr_array(entries, (len(self._states), self._moves.shape[0] * size))
        matrix.eliminate_zeros()
        return matrix


def _reachable(problem: Problem, policy: Policy) -> tuple[Array, Array, Sparse] | None:
    """The states that a policy reaches from the start, in rising order, with their costs and transitions.
    None if those exceed `MAX_TRANSITIONS`."""
    known = np.zeros(problem.world.size * problem.space.size, dtype=bool)
    frontier, frontiers, costs, rows, used = np.array([problem.start]), [], [], [], 0
    while len(frontier):
        known[frontier] = True
        step = Step(problem, frontier, policy(*problem.situations(frontier)))
        if (used := used + step.size) > MAX_TRANSITIONS:
            return None
        frontiers.append(frontier)
        costs.append(step.costs)
        rows.append(step.transitions())
        frontier = np.unique(rows[-1].indices[~known[rows[-1].indices]]).astype(np.int64)
    order, place = np.argsort(np.concatenate(frontiers)), known.cumsum(dtype=np.int32) - 1
    stacked = scipy.sparse.vstack(rows, format="csr")[order]
    matrix = scipy.sparse.csr_array((stacked.data, place[stacked.indices], stacked.indptr), (len(order),) * 2)
    return np.flatnonzero(known), np.concatenate(costs)[order], matrix


def policy_value(problem: Problem, policy: Policy) -> tuple[float | None, int]:
    """The value to the tolerance of `iterate`, and the number of transitions that it took.

    The value is None if those are too many, or if the bounds do not meet, as when the policy's chain has
    several recurrent classes with different costs.
    """
    if (chain := _reachable(problem, policy)) is None:
        return None, MAX_TRANSITIONS
    numbers, costs, matrix = chain
    present, counts = np.unique(numbers // problem.space.size, return_counts=True)
    moves = problem.world.moves[np.ix_(present, present)]
    start = int(numbers.searchsorted(problem.start))
    matrix, most = problem.gamma * matrix, min(_MAX_ITERATIONS, int(_MAX_TOTAL_WORK / matrix.nnz))
    small = matrix if _can_factorize(problem, len(costs), matrix.nnz) else None
    try:
        found = iterate(
            lambda values: costs + matrix @ values, counts, moves, problem.gamma, start, most, lambda: small
        )
    except SolverError:
        return None, MAX_TRANSITIONS
    return found.value + problem.opening_cost, matrix.nnz


def all_transitions(problem: Problem, policy: Policy) -> Sparse | None:
    """A policy's ``gamma P`` on all states, or None if that matrix is too large to factorize."""
    if (states := problem.world.size * problem.space.size) > _MOST_FACTORED // 30:
        return None
    step = Step(problem, np.arange(states), policy(*problem.situations(np.arange(states))))
    return problem.gamma * step.transitions() if _can_factorize(problem, states, step.size) else None


def _can_factorize(problem: Problem, states: int, transitions: int) -> bool:
    """LU factors stay small if the states are few or lie on a line, or the chain is almost deterministic."""
    on_a_line = problem.world.size * problem.space.size == problem.layout.total + 1
    return transitions <= _MOST_FACTORED and (
        states <= _MOST_DENSE_STATES or on_a_line or transitions <= 1.5 * states
    )
