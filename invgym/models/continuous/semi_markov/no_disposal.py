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
from functools import lru_cache
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from invgym._errors import InputError, SolverError
from invgym._types import Array
from invgym.core.demand import poisson_cutoff
from invgym.models.continuous.engine.costs import MAX_TABLE, Costs, costs_of, probe, refine, tabulate
from invgym.models.continuous.engine.demand.process import DemandProcess
from invgym.models.continuous.engine.demand.transforms import Flow, coefficients
from invgym.models.continuous.semi_markov.lattice import Lattice, common_tick
from invgym.models.continuous.semi_markov.scenario import Scenario

TOLERANCE = 1e-8
"""Bound on the relative error that policy iteration leaves in the values."""
MAX_WORK = 3e9
"""Limit on ``nodes**2 * levels * depths``."""
_MAX_ITERATIONS = 60


def deepest_drain(costs: Costs) -> int:
    """A demand that one step exceeds with a chance below 1e-12, or the highest level if that is less."""
    scenario = costs.process.scenario
    if not scenario.is_poisson:
        return costs.max_level
    return max(1, min(costs.max_level, poisson_cutoff(costs.process.peak_rate * scenario.step, 1e-12)))


class Steps(Protocol):
    """One step of the world from each node, with each demand so far weighted by `z`."""

    costs: Costs

    def moves(self, z: complex) -> Array: ...

    def step_costs(self, z: complex) -> Array: ...


@dataclass
class ContinuousSteps:
    costs: Costs

    def moves(self, z: complex) -> Array:
        return Flow(self.costs.process, z).matrix(self.costs.process.scenario.step)

    def step_costs(self, z: complex) -> Array:
        process = self.costs.process
        return Flow(process, z, process.scenario.discount_rate).during(
            process.scenario.step, self.costs.rates
        )


def draining_costs(steps: Steps) -> Array:
    """The cost of a step. The k-th demand lowers the position from then on, if the depth allows."""
    costs, depth = steps.costs, deepest_drain(steps.costs)
    if costs.rates.size * depth > MAX_TABLE:
        raise _too_large(costs, f"{MAX_TABLE:,} nodes times levels times demands in a step")
    beyond = coefficients(lambda z: np.diff(costs.per_step - steps.step_costs(z)) / (1 - z), depth)
    return _drain(costs.per_step, beyond)


@dataclass(frozen=True)
class Plan:
    costs: Costs
    step_costs: Array
    action_values: Array
    error: float = 0.0
    """The mean relative change in the values at the last halving of the mesh; 0 in a Markov world."""

    @property
    def values(self) -> Array:
        """The optimal cost from each state when it is entered with no stock."""
        return np.asarray((self.costs.process.entries @ self.action_values[:, :, 0]).min(axis=1))


class Recursion:
    """The dynamic program over node and position. Nodes are ages, as the stages of a stay cannot be seen."""

    def __init__(self, steps: Steps) -> None:
        costs, process = steps.costs, steps.costs.process
        depth = deepest_drain(costs)
        if len(process) * costs.rates.size * depth > MAX_WORK:
            raise _too_large(costs, f"{MAX_WORK:.0e} nodes squared times levels times demands in a step")
        self._costs, self._gamma = costs, process.scenario.gamma
        self._step_costs = draining_costs(steps)
        self._moves = steps.moves(1.0)
        self._beyond = coefficients(lambda z: (self._moves - steps.moves(z)) / (1 - z), depth)
        # Where the next state decides the length of a stay, one age has a node for each possibility.
        beliefs = [stay.weights(stay.ages) for stay in process.world.stays]
        self._seen = sparse.csr_array(sparse.block_diag([np.where(abs(b) > 1e-12, b, 0) for b in beliefs]))
        self._seen.eliminate_zeros()

    def solve(self) -> Plan:
        """Policy iteration, with each policy evaluated only as finely as the Bellman residual calls for.
        Raises if that residual does not show `TOLERANCE`."""
        values = self._follow(
            self._asking_for((self._seen @ self._costs.per_step).argmin(axis=1)), None, 1e-4
        )
        for _ in range(_MAX_ITERATIONS):
            action_values = self._step_costs + self._expected_next_value(values)
            seen = self._as_seen(action_values)
            choice = _best_choices(seen)
            change = np.take_along_axis(seen.reshape(len(seen), -1), choice, axis=1) - values
            residual = np.abs(change).max() / np.abs(values).max()
            if residual <= max(TOLERANCE * (1 - self._gamma), 1e-11):
                return Plan(self._costs, self._step_costs, action_values)
            values = self._follow(choice, values, residual / 100)
        raise SolverError(f"policy iteration missed its tolerance: the Bellman residual is {residual:.2g}")

    def evaluate(self, levels: Array) -> Array:
        """By node and position, the cost of always asking for the node's level."""
        return self._follow(self._asking_for(levels), None, 0)

    def _asking_for(self, levels: Array) -> Array:
        _, positions, depths = self._step_costs.shape
        position = np.maximum(np.arange(positions), levels[:, None])
        return np.asarray(position * depths + np.minimum(position - levels[:, None], depths - 1))

    def _expected_next_value(self, values: Array) -> Array:
        slopes = self._beyond.reshape(-1, len(values)) @ np.diff(values, axis=1)
        return self._gamma * _drain(self._moves @ values, slopes.reshape(len(self._beyond), len(values), -1))

    def _as_seen(self, table: Array) -> Array:
        return np.asarray(self._seen @ table.reshape(len(table), -1)).reshape(table.shape)

    def _follow(self, choice: Array, guess: Array | None, accuracy: float) -> Array:
        def chosen(table: Array) -> Array:
            return np.take_along_axis(self._as_seen(table).reshape(len(table), -1), choice, axis=1).ravel()

        def residual(values: Array) -> Array:
            return np.asarray(values - chosen(self._expected_next_value(values.reshape(choice.shape))))

        operator = LinearOperator((choice.size, choice.size), residual, dtype=float)
        first = None if guess is None else guess.ravel()
        accuracy = max(accuracy, 1e-11, 1e-14 / (1 - self._gamma))
        values, failed = gmres(
            operator, chosen(self._step_costs), first, rtol=accuracy, restart=300, maxiter=10
        )
        if failed:
            raise SolverError(f"evaluating a policy without disposal missed its tolerance of {accuracy:g}")
        return np.asarray(values).reshape(choice.shape)


@lru_cache(maxsize=8)
def plan(scenario: Scenario) -> Plan:
    """The optimum for a visible world with Poisson demand."""
    if tick := common_tick(scenario):
        return replace(Recursion(Lattice(costs_of(scenario), tick)).solve(), error=costs_of(scenario).error)
    max_level = costs_of(scenario).max_level

    def solve_at(refinement: int) -> Plan:
        return Recursion(
            ContinuousSteps(tabulate(DemandProcess(scenario, refinement, by_age=True), max_level))
        ).solve()

    finest, error = refine(
        solve_at,
        lambda each: each.costs.process,
        lambda each: probe(each.costs.process, each.action_values[:, :, 0]),
    )
    return replace(finest, error=error)


def _drain(held: Array, slopes: Array) -> Array:
    """``held[node, x]`` less ``slopes[k, node, x - k - 1]`` for each k below the depth."""
    table = np.empty((len(slopes) + 1, *held.shape))
    table[0] = held
    for drained, slope in enumerate(slopes, start=1):
        table[drained] = table[drained - 1]
        table[drained, :, drained:] -= slope[:, : held.shape[1] - drained]
    return table.transpose(1, 2, 0)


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


def _too_large(costs: Costs, limit: str) -> InputError:
    return InputError(
        f"disposal: without it, {len(costs.process):,} nodes and {costs.max_level:,} levels are beyond "
        f"the limit of {limit}; use exponential stays, a lower max_level, or larger units"
    )
