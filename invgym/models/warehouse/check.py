"""The checks that an optimum or a bound must pass before it is used.

The solvers work on what each step of stock saves, and on matrices along one axis. These sum the costs over
the demands as the model defines them. Only the demand's probabilities are shared.
"""

from collections.abc import Callable

import numpy as np

from invgym.models.warehouse.problem import Cycle, Warehouse
from invgym.runtime.errors import SolverError
from invgym.runtime.memory import chunks
from invgym.runtime.types import Array
from invgym.scenarios import distributions
from invgym.scenarios.world import left_over

_TOLERANCE = 1e-9
"""A relative error. All sums are of terms that are not negative, so rounding leaves far less."""
_STAGES = 100


def require(holds: bool | np.bool_, fault: str) -> None:
    if not holds:
        raise SolverError(f"the warehouse's solution failed its check: {fault}")


def fixed_levels(warehouse: Warehouse, levels: Array) -> None:
    """The costs are convex, so levels are optimal if no unit is better added, removed or moved."""
    free = warehouse.capacity - levels.sum()
    require(free >= 0 and levels.max() <= warehouse.limit, "the levels do not fit")
    around = levels[:, None] + [-1, 0, 1]
    lower, costs, higher = warehouse.deliveries * np.array(list(map(_costs, warehouse.cycles, around))).T
    require(_agree(costs.sum(), warehouse.value_of_fixed(levels)), "the levels have another cost")
    gains = np.where(levels < warehouse.limit, costs - higher, 0)
    losses = np.where(levels > 0, lower - costs, np.inf)
    gains -= _TOLERANCE * (costs.sum() + _unit_costs(warehouse))
    losses += _TOLERANCE * costs.sum()
    require(max(gains.max(), 0) <= min(losses.min(), 0 if free else np.inf), "other levels cost less")


def bound(warehouse: Warehouse, value: float, multipliers: Array) -> float:
    """Solve each cycle's newsvendor problem under these multipliers, and return the bound that results.

    That keeps more digits than `value`, which subtracts the savings from the cost of having no stock.
    """
    require((multipliers >= 0).all(), "a multiplier is negative")
    padded = np.pad(multipliers, (0, warehouse.intervals.max()))
    total = -warehouse.capacity * multipliers.sum()
    for cycle, interval, offset in zip(warehouse.cycles, warehouse.intervals, warehouse.offsets, strict=True):
        levels = np.arange(min(len(cycle.demand), warehouse.limit + 1))
        sold = np.ones(1)
        held = np.empty((interval, len(levels)))
        for row in held:
            row[:] = left_over(sold[None], levels)[0]
            sold = distributions.convolve(sold, cycle.period_demand[: len(levels)])[: len(levels)]
        costs = _costs(cycle, levels)
        for starts in chunks(np.arange(offset, len(multipliers), interval), len(levels) + interval):
            total += (costs + padded[starts[:, None] + np.arange(interval)] @ held).min(axis=1).sum()
    size = warehouse.value_of_fixed(np.zeros_like(warehouse.useful)) + _unit_costs(warehouse).sum()
    require(abs(total - value) <= _TOLERANCE * size, f"the bound is {value:.9g}, or else {total:.9g}")
    return float(total)


class Recursion:
    """It wraps the optimal `decide` of `Grid.value`. In the first stage, and in up to `_STAGES` others, it
    checks the optimality equation at the empty warehouse and at a random state."""

    def __init__(self, warehouse: Warehouse, decide: Callable[[int, Array], Array]) -> None:
        self._warehouse = warehouse
        self._decide = decide
        self._generator = np.random.default_rng(0)
        self._stages = {0, *self._generator.permutation(len(warehouse.periods))[:_STAGES].tolist()}
        self._later = np.zeros(0)
        self._demands: dict[int, list[Array]] = {}

    def __call__(self, stage: int, costs: Array) -> Array:
        after = costs.copy() if stage in self._stages else None
        before = self._decide(stage, costs)
        if after is not None:
            self._check(stage, before, after)
        if stage - 1 in self._stages:
            self._later = before.copy()
        return before

    def _check(self, stage: int, before: Array, after: Array) -> None:
        """The arrays are the costs of the states before and after the deliveries."""
        warehouse = self._warehouse
        other = self._generator.integers(after.shape)
        other = other * warehouse.capacity // max(other.sum(), warehouse.capacity, 1)
        require(_agree(after[*other], self._cost(stage, other)), f"the costs of stage {stage} are wrong")
        for stock in (0 * other, other):
            ends = np.where(warehouse.due[stage], after.shape, stock + 1)
            options = after[*map(slice, stock, ends)]
            fits = sum(np.indices(options.shape, sparse=True)) <= warehouse.capacity - stock.sum()
            added = np.unravel_index(np.where(fits, options, np.inf).argmin(), options.shape)
            least = self._cost(stage, stock + added)
            require(_agree(before[*stock], least), f"the optimality equation fails in stage {stage}")

    def _cost(self, stage: int, levels: Array) -> float:
        """The cost of the cycles that start at these levels, and of all later ones."""
        warehouse = self._warehouse
        due = np.flatnonzero(warehouse.due[stage])
        now = sum(_costs(warehouse.cycles[item], levels[[item]])[0] for item in due)
        if stage + 1 == len(warehouse.periods):
            return float(now)
        wait = warehouse.periods[stage + 1] - warehouse.periods[stage]
        if wait not in self._demands:
            self._demands[wait] = [
                distributions.over(cycle.period_demand, wait) for cycle in warehouse.cycles
            ]
        kept = warehouse.kept(stage + 1, levels)
        later = self._later[*map(slice, kept + 1)]
        for level, probabilities in zip(kept[::-1], self._demands[wait][::-1], strict=True):
            later = later @ np.bincount(np.maximum(level - np.arange(len(probabilities)), 0), probabilities)
        return float(now + later)


def _costs(cycle: Cycle, levels: Array) -> Array:
    held = left_over(cycle.demand[None], levels)[0]
    short = left_over(cycle.demand[None, ::-1], len(cycle.demand) - 1 - levels)[0]
    return np.asarray(cycle.holding * held + cycle.backlog * short)


def _unit_costs(warehouse: Warehouse) -> Array:
    """An optimum can be 0, so tolerances also count the cost of being one unit off in each cycle."""
    return np.asarray(warehouse.deliveries * [cycle.unit_cost for cycle in warehouse.cycles])


def _agree(one: float, other: float) -> bool:
    return bool(abs(one - other) <= _TOLERANCE * min(one, other))
