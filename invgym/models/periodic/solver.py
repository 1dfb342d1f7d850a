"""The optimal policy, by value iteration.

With ``w`` the world's state, ``x`` the stock and the pipeline, ``e`` a top-up and ``q`` an order that is
shipped (see `Problem`), the Bellman equation is

    U[w, x] = cost[w, x] + min over q of  price(q) + gamma E[V[next w, next x]]
    V[w, x] = min over e of  price(e) + U[w, x + e]

and at average cost, with ``gamma = 1``, the cost per period is added on the left. The period's cost stands
outside the first minimum, since a shipped order cannot change it. `invgym.mdp` has the stopping rule.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from invgym.mdp.value_iteration import TOLERANCE, FixedPoint, iterate, relative_values
from invgym.models.periodic import bellman_kernels
from invgym.models.periodic.cutoffs import cutoffs_of, needed_position
from invgym.models.periodic.layout import Cutoffs, Layout
from invgym.models.periodic.problem import Problem, Step, all_transitions, is_solvable, problem_of
from invgym.models.periodic.scenario import Scenario
from invgym.runtime.cache import on_disk
from invgym.runtime.errors import InputError, SolverError
from invgym.runtime.memory import chunks, recent
from invgym.runtime.threads import solver_threads
from invgym.runtime.types import Array, Sparse

MAX_ITERATIONS = 500_000
_MAX_TOTAL_WORK = 2e12
_WORK_FOR_A_THREAD = 5e6
_MOST_THREADS = 8
_CHECKED_STATES, _CHECKED_OUTCOMES = 200, 200_000
MAX_TRANSITIONS = 80_000_000
_HIGHEST_MEAN = 0.5
_FEW_STATES = 4_000
"""Value iteration is quick on so few states."""
_HIGHEST_TOTAL = 1_000
"""A longer range of the stock makes the core of `relative_values` slow to solve."""
_HOPELESS_WORK = 3e11
"""Iterations of this many multiplications in all take five minutes or more."""


class Plan(NamedTuple):
    """The optimal values and orders. The arrays are indexed by the world's state, then by the `Space`."""

    value: float
    bound: float
    values: Array
    """The value of the best action, up to a constant."""
    expected: Array
    """The discounted mean of the next period's values, from which any action's value follows."""
    after_top_up: Array
    """The value ``U`` after the top-up, in a scenario with no shipped orders. Otherwise it is empty."""
    top_ups: Array
    shipments: Array
    """The best order to ship, by the state after the top-up."""


class _Bellman:
    """The Bellman operator of the optimal or the uniformly random policy. It keeps its latest choices."""

    def __init__(self, problem: Problem, at_random: bool) -> None:
        self._problem, self._at_random = problem, at_random
        self._is_slow_mover = not at_random and suits_policy_iteration(problem.scenario, problem.layout)
        index, shape = problem.space.index, (problem.world.size, problem.space.size)
        self.shipments, self.top_ups = np.zeros(shape, np.int32), np.zeros(shape, np.int32)
        self.after, self._values = np.zeros(shape), np.zeros(shape if problem.top_up else 0)
        self._best_top_ups = np.zeros((shape[1] if problem.top_up else 0, 2))
        moves = problem.gamma * problem.world.moves
        is_sparse = len(moves) == 1 or np.count_nonzero(moves) < moves.size / 20
        self._moves = scipy.sparse.csr_array(moves) if is_sparse else moves
        self._work = problem.layout.work
        threads = min(solver_threads(), _MOST_THREADS, 1 + int(self._work / _WORK_FOR_A_THREAD))
        scratch = (index.rests_within[-1], min(problem.shipped.most, index.total) + bellman_kernels.LANES)
        self._scratches = [
            np.zeros(scratch) for _ in range(min(threads, shape[0] * len(index.pipeline_sums)))
        ]

    def solve(self) -> FixedPoint:
        problem, moves, gamma = self._problem, self._problem.world.moves, self._problem.gamma
        counts = np.full(problem.world.size, problem.space.size)
        most = min(MAX_ITERATIONS, int(_MAX_TOTAL_WORK / self._work))
        first = self._first_values() if self._is_slow_mover else None
        with ThreadPoolExecutor(len(self._scratches)) as self._pool:
            found = iterate(self._update, counts, moves, gamma, problem.start, most, self._transitions, first)
        if not self._at_random:
            self._require_same_update(found)
        return found._replace(value=found.value + problem.opening_cost)

    def _require_same_update(self, found: FixedPoint) -> None:
        """The residuals prove the value if the kernels are right. So in some states, the last update is
        found again from the listed outcomes of the chosen orders."""
        problem = self._problem
        outcomes = (problem.world.largest_demand + 1) * problem.world.size
        count = int(np.clip(_CHECKED_OUTCOMES // outcomes, 2, _CHECKED_STATES))
        numbers = np.append(problem.start, np.linspace(0, self.after.size - 1, count).astype(np.int64))
        orders = _chosen_orders(problem, self.top_ups, self.shipments, *problem.situations(numbers))
        step = Step(problem, numbers, orders)
        again = step.costs + problem.gamma * (step.transitions() @ found.values)
        error = np.abs(again - found.updated[numbers]).max()
        if not error <= TOLERANCE + 1e-9 * np.abs(found.updated).max():
            raise SolverError(f"the optimal orders miss the optimality equation by {error:.2g}")

    def _transitions(self) -> Sparse | None:
        if self._is_slow_mover:
            return self._chain()[0]
        policy = partial(_chosen_orders, self._problem, self.top_ups, self.shipments)
        return None if self._at_random else all_transitions(self._problem, policy)

    def _chain(self) -> tuple[Sparse, Array]:
        """``gamma P`` and the costs in every state, under the latest choices."""
        problem, rows, costs = self._problem, [], []
        for numbers in chunks(np.arange(self.after.size), entries_per_row=30):
            orders = self.shipments.ravel()[numbers, None]
            if problem.top_up:
                orders = _chosen_orders(problem, self.top_ups, self.shipments, *problem.situations(numbers))
            step = Step(problem, numbers, orders)
            rows.append(problem.gamma * step.transitions())
            costs.append(step.costs)
        return scipy.sparse.vstack(rows, format="csr"), np.concatenate(costs)

    def _first_values(self) -> Array:
        """The values of the policy that is optimal under a lower `max_position`, with no orders above it."""
        if lower := lower_cutoffs(self._problem.scenario, self._problem.cutoffs):
            inner = _Bellman(Problem(self._problem.scenario, lower), at_random=False)
            inner.solve()
            shared = self._problem.number(*inner._problem.situations(np.arange(inner.after.size)))
            self.top_ups.flat[shared], self.shipments.flat[shared] = inner.top_ups, inner.shipments
        return relative_values(*self._chain())

    def _update(self, values: Array) -> Array:
        problem, space, count = self._problem, self._problem.space, len(self._scratches)
        values = values.reshape(self.after.shape)
        self.expected = values if problem.world.size == problem.gamma == 1 else self._moves @ values
        given = space.index, problem.period, problem.shipped, self.expected, self._at_random

        def part(first: int) -> None:
            bellman_kernels.ship(*given, (self.after, self.shipments), self._scratches[first], first, count)

        if problem.layout.is_one_convolution:
            floor = problem.layout.floor
            ahead = scipy.signal.fftconvolve(self.expected, problem.period.probabilities, "valid", axes=1)
            self.after[:, floor:] = problem.period.costs[:, floor:] + ahead
        else:
            list((self._pool.map if count > 1 else map)(part, range(count)))
        if not problem.top_up:
            return self.after.ravel()
        for after, results, choices in zip(self.after, self._values, self.top_ups, strict=True):
            if self._at_random:
                bellman_kernels.top_up_at_random(space.index, space.one_more, problem.top_up, after, results)
            else:
                bellman_kernels.top_up(
                    space.index, space.one_more, problem.top_up, after, (results, choices), self._best_top_ups
                )
        return self._values.ravel()


@recent(4)
@on_disk
def plan_of(scenario: Scenario) -> Plan:
    refuse_if_hopeless(scenario)
    bellman = _Bellman(problem_of(scenario), at_random=False)
    found = bellman.solve()
    values = found.updated.reshape(bellman.expected.shape)
    after = np.zeros((0, 0)) if problem_of(scenario).layout.lead_time else bellman.after
    return Plan(found.value, found.bound, values, bellman.expected, after, bellman.top_ups, bellman.shipments)


def optimal_orders(scenario: Scenario, states: Array, stocks: Array, pipelines: Array) -> Array:
    """For each situation, the regular order and the express one. Ties go to the smaller order."""
    plan = plan_of(scenario)
    return _chosen_orders(problem_of(scenario), plan.top_ups, plan.shipments, states, stocks, pipelines)


def _chosen_orders(
    problem: Problem, top_ups: Array, shipments: Array, states: Array, stocks: Array, pipelines: Array
) -> Array:
    scenario, top_ups = problem.scenario, top_ups.ravel()[problem.number(states, stocks, pipelines)]
    if not problem.layout.lead_time:
        return np.column_stack([top_ups, 0 * top_ups])
    units = np.column_stack([stocks, pipelines]).astype(np.int64)
    if scenario.expedite:
        units[:, scenario.ages - 1 + scenario.expedite.lead_time] += top_ups
    after = problem.number(states, *np.hsplit(units, [scenario.ages]))
    return np.column_stack([shipments.ravel()[after], top_ups])


def random_value(scenario: Scenario) -> float:
    """The value of drawing each order uniformly from 0 to `max_order`."""
    return _Bellman(problem_of(scenario), at_random=True).solve().value


def reorder_rules(scenario: Scenario) -> Array | None:
    """The optimal ``(s, S)`` by the world's state, or None unless the state is just the position and the
    policy orders up to ``S`` at or below ``s``, and nothing above. Base-stock has ``s = S - 1``."""
    alone = not scenario.expedite and not scenario.shelf_life and (scenario.backlog or not scenario.lead_time)
    if not alone or not is_solvable(scenario):
        return None
    layout, orders = problem_of(scenario).layout, plan_of(scenario).top_ups
    positions, orders = np.arange(layout.floor, layout.total + 1) - layout.offset, orders[:, layout.floor :]
    last = np.maximum((orders > 0).sum(axis=1) - 1, 0)
    levels = positions[last] + orders[np.arange(len(orders)), last]
    points = np.where(orders.any(axis=1), positions[last], levels - 1)
    wanted = np.minimum(levels[:, None] - positions, layout.max_order) * (positions <= points[:, None])
    return np.column_stack([points, levels]) if (orders == wanted).all() else None


def suits_policy_iteration(scenario: Scenario, layout: Layout) -> bool:
    """Value iteration takes as many iterations as it takes periods to sell off the highest position, which
    for a slow mover is thousands. But few sales are possible in a period, so its transitions can be
    listed, and policy iteration needs only a few steps. It starts from the optimum under a lower
    `max_position`, which is seldom improved upon.
    """
    is_large = layout.states > _FEW_STATES and bool(layout.lead_time or scenario.shelf_life)
    transitions = layout.outcomes * np.count_nonzero(scenario.world.moves) / layout.world_states
    is_sparse = layout.total <= _HIGHEST_TOTAL and transitions <= MAX_TRANSITIONS
    return bool(scenario.world.mean <= _HIGHEST_MEAN and is_large and is_sparse)


def lower_cutoffs(scenario: Scenario, cutoffs: Cutoffs) -> Cutoffs | None:
    """The highest `max_position` that may be needed, among those that leave at most 40% of the states."""
    most = 0.4 * Layout.of(scenario, cutoffs).states
    positions = range(min(math.ceil(needed_position(scenario)), cutoffs.max_position), 0, -1)
    lower = (cutoffs._replace(max_position=position) for position in positions)
    return next((each for each in lower if Layout.of(scenario, each).states <= most), None)


def refuse_if_hopeless(scenario: Scenario) -> None:
    """Refuse a slow mover that is left to value iteration, if that would stall."""
    mean, cutoffs = scenario.world.mean, cutoffs_of(scenario)
    layout = Layout.of(scenario, cutoffs)
    if mean > _HIGHEST_MEAN or scenario.shelf_life or suits_policy_iteration(scenario, layout):
        return
    # The error falls by the tolerance in the time of 15 further sales, or of as many factors e of discount.
    count = min((cutoffs.max_position + 15) / max(mean, 1e-9), 15 / max(1 - scenario.discount_factor, 1e-12))
    if layout.states > 1e6 and count * (layout.work + 40 * layout.states) > _HOPELESS_WORK:
        raise InputError(
            f"max_position: is {cutoffs.max_position:,}, and with a mean demand of {mean:.2g} the solver "
            f"would need about {count:,.0f} iterations on {layout.states:,.0f} states; lower it or the "
            "other cut-offs, or take a longer period. An environment with regret=False runs unsolved"
        )
