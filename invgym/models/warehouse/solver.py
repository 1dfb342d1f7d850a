"""The recursion (5.1), for the optimum and for the value of a policy. It is exact but for rounding.

With ``x`` the stocks before a stage's deliveries, and ``y`` those after them, it runs back from the horizon:

    V[stage, x] = min over y of  sum(cycle cost of y[i] for the items due) + E[V[stage + 1, (y - demand)+]]

where ``y >= x``, only the items due change, and ``sum(y)`` is at most the capacity. One pass is enough.

A state is the stock on hand of each item: backlog counts as 0 (Lemma 5.3.1). Demands are independent, so the
expectation is taken along one axis at a time, and the minimum over orders is a running minimum along the axis
of each item due. `check.py` checks the result.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from invgym.models.warehouse import check
from invgym.models.warehouse.heuristics import Heuristics
from invgym.models.warehouse.problem import Warehouse, count_states, warehouse_of
from invgym.models.warehouse.scenario import Scenario
from invgym.runtime.cache import on_disk
from invgym.runtime.memory import recent
from invgym.runtime.progress import track
from invgym.runtime.types import Array
from invgym.scenarios import distributions

MAX_BYTES = 1.5e9
MAX_WORK = 2e11  # the most multiplications in one pass: stages times states times the levels of all items
PLAN = np.dtype([("cost", "f8"), ("best", "i4")])
"""For a stage and a state: the optimal cost from there on if the deliveries lead to this state, and the state
to which optimal deliveries lead from this one."""
_WORKING_BYTES = 40  # the size of the temporary arrays, for each state and item


def fits(warehouse: Warehouse, max_levels: Array, keep_plan: bool = True) -> bool:
    """Whether a recursion over the stocks up to `max_levels` stays within the limits."""
    states, stages = count_states(max_levels), len(warehouse.periods)
    matrices = 8 * len(set(np.diff(warehouse.periods))) * ((max_levels + 1.0) ** 2).sum()
    memory = states * (PLAN.itemsize * stages * keep_plan + _WORKING_BYTES * len(max_levels))
    return bool(
        memory + float(matrices) <= MAX_BYTES and stages * states * int((max_levels + 1).sum()) <= MAX_WORK
    )


def strides(max_levels: Array) -> Array:
    """Return the strides that number the states: a state's number is ``stocks @ strides``."""
    return np.append(np.cumprod(max_levels[:0:-1] + 1)[::-1], 1)


class Grid:
    """All combinations of stocks up to `max_levels`. Those that overfill the warehouse are never reached."""

    def __init__(self, warehouse: Warehouse, max_levels: Array) -> None:
        self.warehouse = warehouse
        self.shape = tuple((max_levels + 1).tolist())
        self.stocks = np.indices(self.shape, sparse=True)
        self.total = np.asarray(sum(self.stocks))
        self.overfull = self.total > warehouse.capacity
        self._depletions: dict[int, list[Array]] = {}

    def depletions(self, periods: int) -> list[Array]:
        """Each item's matrix of transitions from one stock to another, over this many periods of demand."""
        if periods not in self._depletions:
            pairs = zip(self.warehouse.cycles, self.shape, strict=True)
            self._depletions[periods] = [
                distributions.depletion(distributions.over(cycle.period_demand, periods), size)
                for cycle, size in pairs
            ]
        return self._depletions[periods]

    def states(self) -> Array:
        return np.arange(self.total.size, dtype=np.int32).reshape(self.shape)

    def due(self, stage: int) -> list[int]:
        return list(np.flatnonzero(self.warehouse.due[stage]))

    def delivered(self, stocks: Sequence[Array], due: Sequence[int], levels: Array) -> Array:
        """The states that the cut-back rule makes of each item's `stocks`, when `levels` are asked for."""
        stocks, free = list(stocks), np.maximum(self.warehouse.capacity - sum(stocks), 0)
        for item in due:
            added = np.minimum(np.maximum(levels[item] - stocks[item], 0), free)
            stocks[item], free = stocks[item] + added, free - added
        return np.asarray(np.ravel_multi_index(stocks, self.shape))

    def value(self, decide: Callable[[int, Array], Array]) -> float:
        """The cost from an empty warehouse. `decide` turns the costs of the states after a stage's
        deliveries, which it may overwrite, into those of the states before them."""
        warehouse = self.warehouse
        values = np.zeros(self.shape)
        waits = np.diff(warehouse.periods).tolist()
        for stage in track(range(len(warehouse.periods))[::-1], "Solving the warehouse"):
            if stage < len(waits):
                values = along_each_axis(self.depletions(waits[stage]), values)
            values += sum(warehouse.costs[item][self.stocks[item]] for item in self.due(stage))
            values = decide(stage, values)
            if warehouse.scenario.disposal:
                emptied = tuple(slice(1 if due else None) for due in warehouse.due[stage])
                values[...] = values[emptied].copy()
            np.copyto(values, 0.0, where=self.overfull)
        return float(values.flat[0])


def direct_levels(warehouse: Warehouse) -> Array:
    """The optimal levels of a warehouse that `is_direct`."""
    levels = Heuristics(warehouse).partition
    check.fixed_levels(warehouse, levels)
    return levels


def optimal_value(warehouse: Warehouse) -> float:
    grid = Grid(warehouse, warehouse.useful)

    def decide(stage: int, costs: Array) -> Array:
        np.copyto(costs, np.inf, where=grid.overfull)
        for item in grid.due(stage):
            _accumulate_from_end(np.minimum, costs, item)
        return costs

    return grid.value(check.Recursion(warehouse, decide))


@recent(1)
@on_disk
def optimal_plan(scenario: Scenario) -> Array:
    """A `PLAN` for each stage and each state that an agent can reach. Ties go to the lower level."""
    warehouse = warehouse_of(scenario)
    grid = Grid(warehouse, warehouse.max_levels)
    plan = np.empty((len(warehouse.periods), grid.total.size), dtype=PLAN)
    states, own = grid.states(), np.empty(grid.shape)

    def decide(stage: int, costs: Array) -> Array:
        np.copyto(costs, np.inf, where=grid.overfull)
        plan["cost"][stage] = costs.ravel()
        best = states
        for item in grid.due(stage):
            own[...] = costs
            _accumulate_from_end(np.minimum, costs, item)
            nearest = np.where(own == costs, states, states.size)
            _accumulate_from_end(np.minimum, nearest, item)
            best = nearest if best is states else best.take(nearest)
        plan["best"][stage] = best.ravel()
        check.require(np.array_equal(plan["cost"][stage].take(best), costs), "an order is not the best one")
        return costs

    grid.value(check.Recursion(warehouse, decide))
    return plan


def planned_levels(warehouse: Warehouse, plan: Array, stage: int, stock: Array) -> Array:
    """The stock after optimal deliveries, for each row of stock on hand."""
    best = plan["best"][stage, warehouse.kept(stage, stock) @ strides(warehouse.max_levels)]
    return np.stack(np.unravel_index(best, tuple(warehouse.max_levels + 1)), axis=1)


def heuristic_value(heuristics: Heuristics, targets: Array) -> float:
    """The expected cost of the heuristic with these targets, by stage and item."""
    warehouse, max_levels = heuristics.warehouse, targets.max(axis=0)
    grid = Grid(warehouse, max_levels)

    @cache
    def moves(due: tuple[int, ...], aims: tuple[int, ...]) -> Array:
        # Of the items that are not due, only the total matters.
        own = [grid.stocks[item] for item in due]
        others = np.minimum(grid.total - sum(own), warehouse.capacity)
        shape = (*(stock.size for stock in own), others.max() + 1)
        cases = np.indices(shape).reshape(len(shape), -1).T
        stock, free = cases[:, :-1], warehouse.capacity - cases.sum(axis=1)
        orders = heuristics.fill(np.array(due), np.array(aims), stock, free) - stock
        shifts = (orders @ strides(max_levels)[list(due)]).astype(np.int32).reshape(shape)
        return np.asarray(grid.states() + shifts[(*own, others)])

    return grid.value(lambda stage, costs: costs.take(moves(tuple(grid.due(stage)), tuple(targets[stage]))))


def constant_value(warehouse: Warehouse, levels: Array) -> float:
    """The expected cost of always asking for these levels."""
    grid = Grid(warehouse, levels)

    @cache
    def moves(due: tuple[int, ...]) -> Array:
        return grid.delivered(grid.stocks, due, levels).astype(np.int32)

    return grid.value(lambda stage, costs: costs.take(moves(tuple(grid.due(stage)))))


def random_value(warehouse: Warehouse) -> float:
    """The expected cost of uniformly drawn levels, with the free space going to the items in their order."""
    grid = Grid(warehouse, warehouse.max_levels)
    total = np.empty(grid.shape)

    def decide(stage: int, costs: Array) -> Array:
        for item in reversed(grid.due(stage)):
            np.copyto(costs, 0.0, where=grid.overfull)
            max_level = warehouse.max_levels[item]
            highest = (warehouse.capacity - grid.total.take([0], axis=item)).clip(0, max_level)
            total[...] = costs
            _accumulate_from_end(np.add, total, item)  # the levels that are granted as they were asked for
            cut_back = (max_level - highest) * np.take_along_axis(costs, highest, item)
            costs *= grid.stocks[item]  # the levels below the stock
            costs += total
            costs += cut_back
            costs /= max_level + 1
        return costs

    return grid.value(decide)


def along_each_axis(matrices: Sequence[Array], values: Array) -> Array:
    """Multiply by each item's matrix along that item's axis. This overwrites `values`."""
    spare = np.empty(values.shape)
    for axis, matrix in enumerate(matrices):
        if axis == values.ndim - 1:
            np.matmul(values, matrix.T, out=spare)
        else:  # many small products are quicker than moving the axis
            shape = (math.prod(values.shape[:axis]), len(matrix), -1)
            np.matmul(matrix, values.reshape(shape), out=spare.reshape(shape))
        values, spare = spare, values
    return values


def _accumulate_from_end(combine: np.ufunc, values: Array, axis: int) -> None:
    """Combine each value, in place, with all that follow it along an axis."""
    slabs = values.swapaxes(axis, 0)[::-1]
    if slabs[0].size < 200:
        combine.accumulate(slabs, out=slabs)
    else:  # `accumulate` is slow on many short rows
        for done, slab in pairwise(slabs):
            combine(slab, done, out=slab)
