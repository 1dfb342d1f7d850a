"""Stock that cannot be sent back: a position above the level drains with demand (section 2.4.3).

With ``x`` the inventory position, ``y`` the level asked for and ``D`` the demand of a step, the Bellman
equation is

    V[node, x] = min over y of  cost[node, x, y] + gamma E[V[next node, max(x - D, y)]].

Policy iteration solves it, and stops when the Bellman residual is at most ``TOLERANCE (1 - gamma) max(V)``,
which bounds the relative error of ``V`` by `TOLERANCE`. It does not ask for a residual below 1e-11.

Tables here have the axes ``[node, position, depth]``. A step starts at `position`, and demand may lower it
by `depth` before reordering begins. Ordering up to a level is depth 0 at that level.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from invgym.models.continuous.engine.calendar import step_ages
from invgym.models.continuous.engine.checks import MAX_TABLE
from invgym.models.continuous.engine.costs import (
    Costs,
    check_costs,
    costs_of,
    refine,
    step_costs,
    tabulate,
    typical_rows,
)
from invgym.models.continuous.engine.policies import Schedule, schedule
from invgym.models.continuous.engine.process import DemandProcess
from invgym.models.continuous.engine.transforms import Propagator, coefficients
from invgym.models.continuous.semi_markov.no_disposal_calendar import MAX_AGES, CalendarPlan
from invgym.models.continuous.semi_markov.scenario import Scenario
from invgym.runtime.cache import on_disk_as
from invgym.runtime.errors import InputError, SolverError
from invgym.runtime.memory import recent
from invgym.runtime.progress import track, working
from invgym.runtime.types import Array, Sparse
from invgym.scenarios.distributions import poisson_cutoff

TOLERANCE = 1e-8
"""Bound on the relative error that policy iteration leaves in the values."""
MAX_WORK = 3e9
"""Limit on ``nodes**2 * levels * depths``."""
MAX_RELAXED = 30_000
"""The most levels times demands in a step for which a bound is searched."""
_MAX_DIRECT = 3_000_000
"""The most transitions of a policy in a Markov world whose values are found by elimination."""
_MAX_ITERATIONS = 60


def deepest_drain(costs: Costs) -> int:
    """A demand that one step exceeds with a probability below 1e-12, or the highest level if that is less."""
    scenario = costs.process.scenario
    if not scenario.is_poisson:
        return costs.max_level
    return max(1, min(costs.max_level, poisson_cutoff(costs.process.peak_rate * scenario.step, 1e-12)))


def draining_costs(costs: Costs) -> Array:
    """The cost of a step. The k-th demand lowers the position from then on, if the depth allows."""
    _require_within_limits(len(costs.process), costs, planned=False)

    def tail_transform(z: complex) -> Array:
        weighted = step_costs(costs.process, costs.rates, costs.correction, z)
        return np.asarray(np.diff(costs.per_step - weighted) / (1 - z))

    return _drain(costs.per_step, coefficients(tail_transform, deepest_drain(costs)))


def relaxed_costs(costs: Costs) -> Array:
    """`draining_costs` for the bound. A kernel searches the whole table at each step, so it must be small."""
    entries = (costs.max_level + 1) * (deepest_drain(costs) + 1)
    if entries > MAX_RELAXED:
        raise InputError(
            f"disposal: without it, levels times demands in a step come to {entries:,}; the limit for "
            f"a hidden world or renewal demand is {MAX_RELAXED:,}, so lower max_level or use larger units"
        )
    return draining_costs(costs)


@dataclass(frozen=True)
class Plan:
    costs: Costs
    step_costs: Array
    action_values: Array
    error: float = 0.0
    """The mean relative change in the values at the last halving of the mesh; 0 in a Markov world."""

    @property
    def process(self) -> DemandProcess:
        return self.costs.process

    @property
    def value(self) -> float:
        """The optimal cost from the start of an episode."""
        return float((self.process.entries @ self.action_values[:, :, 0])[0].min())

    def action_values_at(self, state: int, age: float) -> Array:
        rows = self.process.interpolate(self.action_values, state, np.array([age], float), np.zeros(1))
        return rows.reshape(self.action_values.shape[1:])

    def schedule(self, state: int, until: float) -> Schedule:
        """By age, the best level from position 0."""
        stay = self.process.world.stays[state]
        return schedule(stay.weights, self.action_values[self.process.nodes(state), :, 0], stay.grid(until))


class Recursion:
    """The dynamic program over node and position. Nodes are ages, as the stages of a stay cannot be seen."""

    def __init__(self, costs: Costs) -> None:
        process, depth, step = costs.process, deepest_drain(costs), costs.process.scenario.step
        _require_within_limits(len(process), costs, planned=True)
        self._costs, self._gamma = costs, process.scenario.gamma
        self._step_costs = draining_costs(costs)
        self._moves = Propagator(process).matrix(step)
        self._tails = coefficients(
            lambda z: (self._moves - Propagator(process, z).matrix(step)) / (1 - z), depth
        )
        """``[k, node, next node]``: the probability of that move with more than k demands in the step."""
        # Where the next state decides the length of a stay, one age has a node for each possibility.
        beliefs = [stay.weights(stay.ages) for stay in process.world.stays]
        self._beliefs = scipy.sparse.csr_array(
            scipy.sparse.block_diag([np.where(abs(b) > 1e-12, b, 0) for b in beliefs])
        )
        self._beliefs.eliminate_zeros()

    def solve(self) -> Plan:
        """Policy iteration, with each policy evaluated only as finely as the Bellman residual calls for.
        It raises `SolverError` unless that residual proves `TOLERANCE`."""
        myopic = (self._beliefs @ self._costs.per_step).argmin(axis=1)
        values = self._policy_values(self._asking_for(myopic), None, 1e-4)
        for _ in track(range(_MAX_ITERATIONS), "Improving the policy", total=0):
            action_values = self._step_costs + self._expected_next_value(values)
            believed = self._under_beliefs(action_values)
            choice = _best_choices(believed)
            change = np.take_along_axis(believed.reshape(len(believed), -1), choice, axis=1) - values
            residual = np.abs(change).max() / np.abs(values).max()
            if residual <= max(TOLERANCE * (1 - self._gamma), 1e-11):
                return Plan(self._costs, self._step_costs, action_values)
            values = self._policy_values(choice, values, residual / 100)
        raise SolverError(f"policy iteration missed its tolerance: the Bellman residual is {residual:.2g}")

    def evaluate(self, levels: Array) -> Array:
        """By node and position, the cost of always asking for the node's level."""
        return self._policy_values(self._asking_for(levels), None, 0)

    def _asking_for(self, levels: Array) -> Array:
        _, positions, depths = self._step_costs.shape
        position = np.maximum(np.arange(positions), levels[:, None])
        return np.asarray(position * depths + np.minimum(position - levels[:, None], depths - 1))

    def _expected_next_value(self, values: Array) -> Array:
        slopes = self._tails.reshape(-1, len(values)) @ np.diff(values, axis=1)
        return self._gamma * _drain(self._moves @ values, slopes.reshape(len(self._tails), len(values), -1))

    def _under_beliefs(self, table: Array) -> Array:
        return np.asarray(self._beliefs @ table.reshape(len(table), -1)).reshape(table.shape)

    def _transitions(self, choice: Array) -> Sparse:
        """A policy's transition matrix in a Markov world, for a direct solve. An iterative solver stalls
        where stock drains for many steps."""
        (nodes, positions), depths = choice.shape, self._step_costs.shape[2]
        start, depth = (each[:, :, None, None] for each in np.divmod(choice, depths))
        at_least = np.stack([self._moves, *self._tails, 0 * self._moves], axis=1)[:, None]
        falls = np.arange(depths)[:, None]
        probabilities = (falls <= depth) * at_least[:, :, :-1] - (falls < depth) * at_least[:, :, 1:]
        sources = np.arange(choice.size).reshape(start.shape)
        targets = np.arange(nodes) * positions + np.maximum(start - falls, 0)
        places = tuple(each[probabilities != 0] for each in np.broadcast_arrays(sources, targets))
        return scipy.sparse.csr_array(
            (probabilities[probabilities != 0], places), shape=(choice.size, choice.size)
        )

    def _policy_values(self, choice: Array, guess: Array | None, accuracy: float) -> Array:
        def chosen(table: Array) -> Array:
            believed = self._under_beliefs(table).reshape(len(table), -1)
            return np.take_along_axis(believed, choice, axis=1).ravel()

        def residual(values: Array) -> Array:
            return np.asarray(values - chosen(self._expected_next_value(values.reshape(choice.shape))))

        if self._costs.process.is_exact and len(choice) * self._step_costs.size <= _MAX_DIRECT:
            system = scipy.sparse.eye_array(choice.size) - self._gamma * self._transitions(choice)
            values = scipy.sparse.linalg.spsolve(system.tocsc(), chosen(self._step_costs))
            return np.asarray(values).reshape(choice.shape)
        operator = scipy.sparse.linalg.LinearOperator((choice.size, choice.size), residual, dtype=float)
        first = None if guess is None else guess.ravel()
        accuracy = max(accuracy, 1e-11, 1e-14 / (1 - self._gamma))
        values, failed = scipy.sparse.linalg.gmres(
            operator, chosen(self._step_costs), first, rtol=accuracy, restart=300, maxiter=10
        )
        if failed:
            raise SolverError(f"evaluating a policy without disposal missed its tolerance of {accuracy:g}")
        return np.asarray(values).reshape(choice.shape)


@recent(8)
@working("Solving without disposal")
def plan(scenario: Scenario) -> Plan | CalendarPlan:
    """The optimum for a visible world with Poisson demand."""
    costs = costs_of(scenario)
    if costs.calendar:
        begun = step_ages(scenario, scenario.start)
        if begun and sum(map(len, begun.ages)) <= MAX_AGES:
            return CalendarPlan(costs.calendar, costs, begun, deepest_drain(costs))
    return _refined_plan(scenario)


@on_disk_as(
    lambda best: (best.costs.on_mesh, best.step_costs, best.action_values, best.error),
    lambda stored, scenario: Plan(Costs.from_mesh(stored[0], scenario, by_age=True), *stored[1:]),
)
def _refined_plan(scenario: Scenario) -> Plan:
    costs = costs_of(scenario)
    max_level = costs.max_level
    _require_within_limits(len(DemandProcess(scenario, 1, by_age=True)), costs, planned=True)  # halved once

    def solve_at(refinement: int) -> Plan:
        return Recursion(tabulate(DemandProcess(scenario, refinement, by_age=True), max_level)).solve()

    finest, error = refine(
        solve_at,
        lambda each: each.costs.process,
        lambda each: typical_rows(each.costs.process, each.action_values[:, :, 0]),
    )
    check_costs(finest.costs)
    return replace(finest, error=error)


def _drain(held: Array, slopes: Array) -> Array:
    """``held[node, x]`` less ``slopes[k, node, x - k - 1]`` for each k below the depth."""
    table = np.empty((len(slopes) + 1, *held.shape))
    table[0] = held
    for drained, slope in enumerate(slopes, start=1):
        table[drained] = table[drained - 1]
        table[drained, :, drained:] -= slope[:, : held.shape[1] - drained]
    return table.transpose(1, 2, 0)


def planned_levels(action_values: Array) -> Array:
    """By node and position, a best level."""
    position, depth = np.divmod(_best_choices(action_values), action_values.shape[2])
    return np.asarray(np.maximum(position - depth, 0))


def _best_choices(action_values: Array) -> Array:
    """By node and position, the best ``position * depths + depth`` among those that can be reached."""
    _, positions, depths = action_values.shape
    choice = np.arange(positions) * depths + action_values.argmin(axis=2)
    value = action_values.min(axis=2)
    best_order, order_value = choice[:, -1].copy(), np.full(len(choice), np.inf)
    for position in reversed(range(positions)):
        choice[:, position] = np.where(order_value < value[:, position], best_order, choice[:, position])
        better = action_values[:, position, 0] <= order_value
        best_order[better], order_value[better] = position * depths, action_values[better, position, 0]
    return np.asarray(choice)


def _require_within_limits(nodes: int, costs: Costs, planned: bool) -> None:
    entries = nodes * (costs.max_level + 1) * deepest_drain(costs)
    if entries > MAX_TABLE or (planned and nodes * entries > MAX_WORK):
        limit = f"{MAX_TABLE:,} nodes" if entries > MAX_TABLE else f"{MAX_WORK:.0e} nodes squared"
        raise InputError(
            f"disposal: without it, {nodes:,} nodes and {costs.max_level:,} levels are beyond the limit of "
            f"{limit} times levels times demands in a step; use exponential stays, a lower max_level, or "
            "larger units"
        )
