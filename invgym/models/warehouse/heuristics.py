"""The heuristics of section 5.3.3, and with them the direct solution of Theorem 5.3.2.

Each gives every item a target. The stock that is there stays, and the free space goes to the items due, unit
by unit, in the order of each unit's saving per period, up to their targets.
"""

import math
from functools import cached_property

import numpy as np

from invgym.models.warehouse.problem import Warehouse
from invgym.runtime.types import Array

NAMES = ("nonintrusive", "greedy", "sharing-1", "sharing-2", "sharing-3")


class Heuristics:
    def __init__(self, warehouse: Warehouse) -> None:
        self.warehouse = warehouse
        useful = warehouse.useful
        parts = zip(warehouse.cycles, useful, warehouse.intervals, strict=True)
        savings = np.concatenate([cycle.savings[:count] / interval for cycle, count, interval in parts])
        # Equal savings go to the earlier item, whatever their last digits.
        fraction, exponent = np.frexp(savings)
        order = np.argsort(-np.ldexp(fraction.round(11), exponent), kind="stable")
        self._owners = np.repeat(np.arange(len(useful)), useful)[order]
        self._bases = np.concatenate([np.arange(count) for count in useful])[order]
        self.partition = self.partition_of(warehouse.capacity)
        """The nonintrusive levels, which are optimal where the warehouse `is_direct`."""

    def partition_of(self, space: int) -> Array:
        """The levels that cost least per period, among those that take up at most this space together."""
        return np.bincount(self._owners[:space], minlength=len(self.warehouse.cycles))

    def targets(self, name: str) -> Array:
        """Return the targets of the heuristic `name`, by stage and item."""
        warehouse = self.warehouse
        if name in ("nonintrusive", "greedy"):
            targets = self.partition if name == "nonintrusive" else warehouse.useful
        else:
            shares = self._shares
            by_name = {"sharing-1": shares.min(), "sharing-2": shares.mean(), "sharing-3": shares[:, None]}
            pseudo_capacities = self.partition + by_name[name] * warehouse.intervals * warehouse.means
            targets = np.minimum(np.floor(pseudo_capacities + 1e-9), warehouse.useful).astype(np.int64)
        return np.broadcast_to(targets, warehouse.due.shape)

    def levels(self, stage: int, targets: Array, stock: Array) -> Array:
        """The stock after this stage's deliveries, for each row of stock on hand."""
        levels = self.warehouse.kept(stage, stock).copy()
        due = np.flatnonzero(self.warehouse.due[stage])
        levels[:, due] = self.fill(due, targets, levels[:, due], self.warehouse.capacity - levels.sum(axis=1))
        return levels

    def fill(self, due: Array, targets: Array, stock: Array, free: Array) -> Array:
        """The levels of the items `due`, for each row of their `stock` and each amount of `free` space."""
        levels = np.where(free[:, None] > 0, np.maximum(stock, targets[due]), stock)
        short = np.flatnonzero((free > 0) & ((levels - stock).sum(axis=1) > free))
        if len(due) == 1:
            levels[short] = stock[short] + free[short, None]
        elif len(short):
            columns = np.full(len(targets), -1)
            columns[due] = np.arange(len(due))
            wanted = (columns[self._owners] >= 0) & (self._bases < targets[self._owners])
            levels[short] = _ration(
                columns[self._owners[wanted]], self._bases[wanted], stock[short], free[short]
            )
        return levels

    @cached_property
    def _shares(self) -> Array:
        """Each stage's largest ``alpha`` with ``sum((S + (alpha T - e) E[d])+) <= V``, by bisection.

        ``e`` is the time since the item's last delivery, as if the schedule had always been running.
        """
        warehouse, intervals = self.warehouse, self.warehouse.intervals
        common_cycle = min(math.lcm(*intervals.tolist()), warehouse.scenario.horizon)
        phases, phase_of_stage = np.unique(warehouse.periods % common_cycle, return_inverse=True)
        drained = self.partition - (phases[:, None] - warehouse.offsets) % intervals * warehouse.means
        growth = intervals * warehouse.means
        low = np.zeros(len(phases))
        high = low + 2 + warehouse.capacity / (growth.max() or 1)
        for _ in range(60):
            middle = (low + high) / 2
            fits = (drained + middle[:, None] * growth).clip(0).sum(axis=1) <= warehouse.capacity
            low, high = np.where(fits, middle, low), np.where(fits, high, middle)
        return low[phase_of_stage]


def _ration(columns: Array, bases: Array, stock: Array, free: Array) -> Array:
    """Grant the units of a queue that a row lacks, in order, until the row's free space is gone. A unit
    raises its item (`columns`) from its level (`bases`) by one. No row has space for the whole queue.

    The queue is cut into blocks as long as a row. A bisection finds the block in which the space runs out.
    """
    rows, width = stock.shape
    padding = (0, -len(columns) % width)
    blocks = np.arange(len(columns)) // width
    granted = np.bincount((blocks + 1) * width + columns, minlength=(blocks[-1] + 2) * width)
    before_block = granted.reshape(-1, width).cumsum(axis=0)
    room = free + stock.sum(axis=1)
    low, high = np.zeros(rows, dtype=np.int64), np.full(rows, len(before_block) - 1)
    for _ in range(int(blocks[-1]).bit_length()):
        middle = (low + high) // 2
        fits = np.maximum(stock, before_block[middle]).sum(axis=1) <= room
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)
    levels = np.maximum(stock, before_block[low])
    cells = np.pad(columns, padding).reshape(-1, width)[low] + width * np.arange(rows)[:, None]
    lacking = np.pad(bases, padding, constant_values=-1).reshape(-1, width)[low] >= stock.ravel()[cells]
    taken = lacking & (lacking.cumsum(axis=1) <= (room - levels.sum(axis=1))[:, None])
    return np.asarray(levels + np.bincount(cells[taken], minlength=stock.size).reshape(stock.shape))
