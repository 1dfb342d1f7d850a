"""The warehouse of chapter 5, period by period."""

from typing import Any, Self

import numpy as np

from invgym.core.batch import STOCK_FIELDS, Batch, Call, Decision, report_dtype, require_size
from invgym.core.given_state import GivenState
from invgym.core.squashing import unsquash
from invgym.core.streams import open_streams
from invgym.models.warehouse import kernel, solver
from invgym.models.warehouse.problem import Warehouse, warehouse_of
from invgym.models.warehouse.scenario import Scenario
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array

MAX_SHELVES = 30_000_000  # the most copies times items, which limits a batch's memory
MAX_RECORDED = 1e9
"""The largest recorded demand of one item in one period, in steps of the grid."""


class Simulator(Batch[Scenario]):
    _by_copy = (*Batch._by_copy, "_copies", "_shelves")

    def __init__(self, scenario: Scenario, size: int, reward: str = "realized", regret: bool = True) -> None:
        self.warehouse = warehouse = warehouse_of(scenario)
        count = len(scenario.items)
        require_size(size)
        if size * count > MAX_SHELVES:
            raise InputError(
                f"{size:,} copies of {count:,} items are too many; the most is {MAX_SHELVES // count:,}"
            )
        self._totals = _totals_dtype(scenario.unit)
        fields = [(name, self._totals[name]) for name in self._totals.names or ()]
        super().__init__(
            scenario,
            size,
            options={"reward": reward},
            regret=regret,
            choices=[Decision(0, int(max_level)) for max_level in warehouse.max_levels],
            observation_low=[0.0] * (kernel.SHARED_FEATURES + 3 * count),
            report=np.dtype([*fields, ("orders", "f8", (count,)), ("demands", "f8", (count,))], align=True),
        )
        fits = solver.fits(warehouse, warehouse.max_levels)
        self._has_plan, is_direct = regret and fits, regret and warehouse.is_direct
        self.measures_loss = fits or warehouse.is_direct
        self.reference = "exact" if self.measures_loss else "bound"
        self._items, self._tables = _describe_items(warehouse, self._has_plan, is_direct)
        self._recorded: Array | None = None
        self._system = np.zeros(1, dtype=kernel.SYSTEM)
        self._system[0] = (
            warehouse.capacity,
            scenario.horizon,
            warehouse.intervals.max(),
            scenario.unit,
            scenario.disposal,
            reward == "realized",
            is_direct,
            -1,
        )
        self._copies = np.zeros(size, dtype=kernel.COPY)
        self._shelves = np.zeros((size, count), dtype=kernel.SHELF)

    def replay(self, demand: Array) -> None:
        """Let all copies, and those of `resized`, meet this demand, by period and item, in every episode.

        The record says nothing about later periods, so a cycle that is unfinished at its end is charged on
        the net inventory at that moment. There is no true model either, so regret is 0.
        """
        demand, shape = np.asarray(demand), (self.scenario.horizon, len(self._items))
        if demand.shape != shape or demand.dtype.kind not in "iu":
            raise InputError(
                f"a replay needs whole numbers for {shape[0]} periods (the horizon) and {shape[1]} items, "
                f"not {demand.dtype} of shape {demand.shape}"
            )
        largest = MAX_RECORDED * self.scenario.unit
        for period, item in np.argwhere((demand < 0) | (demand > largest))[:1]:
            raise InputError(
                f"the demand for {self.scenario.names[item]!r} in period {period} is {demand[period, item]}; "
                f"it must be from 0 to {largest:,.0f}"
            )
        self._recorded = demand.copy()
        self._system["recorded"], self._system["direct"] = len(self._tables), False
        self._bound = None

    def resized(self, size: int, **changes: Any) -> Self:
        fresh = super().resized(size, **changes)
        if self._recorded is not None:
            fresh.replay(self._recorded)
        return fresh

    @property
    def net(self) -> Array:
        """The net inventory by copy and item, in steps of the grid."""
        return self._shelves["net"]

    def read_state(self, given: GivenState) -> dict[str, Array]:
        scenario, warehouse = self.scenario, self.warehouse
        given.allow(["period", "free", "stock", "backlog", "wait", "due"])
        period = given.whole("period", high=scenario.horizon - 1)
        width, unit = len(self._items), scenario.unit
        stock = given.whole("stock", unit=unit, width=width, high=(warehouse.max_levels + 1e-6) * unit)
        backlog = given.whole("backlog", unit=unit, width=width)
        given.require((stock == 0) | (backlog == 0), "backlog", "an item that has one has no stock")
        free = warehouse.capacity - stock.sum(axis=1)
        given.require(free >= 0, "stock", f"it must fit the capacity of {scenario.capacity:g}")
        given.agree("free", free * unit, "the stock")
        given.agree("wait", self.waits(period), "the period")
        given.agree("due", self.waits(period) == 0, "the period")
        return {"period": period, "net": stock - backlog}

    def place(self, copies: Array, state: dict[str, Array]) -> None:
        period = state["period"]
        self._copies["period"][copies] = period
        self._copies["stage"][copies] = self.warehouse.periods.searchsorted(period)
        self._shelves["net"][copies], self._shelves["wait"][copies] = state["net"], self.waits(period)
        kernel.observe(self._system, self._items, self._copies, self._shelves, self.observations, copies)

    def waits(self, periods: Array) -> Array:
        ahead = self.warehouse.offsets - periods[:, None]
        return np.asarray(np.maximum(ahead, ahead % self.warehouse.intervals))

    @property
    def scales(self) -> dict[str, Any]:
        scenario, items = self.scenario, self._items
        return {
            **{key: getattr(scenario, key) for key in ("capacity", "horizon", "unit")},
            "the list of items": scenario.names,
            "each item's max_level": (items["max_level"] * scenario.unit).tolist(),
            "each item's interval": items["interval"].tolist(),
            "each item's longest wait": items["longest_wait"].tolist(),
            "the scale of each item's backlog": items["backlog_scale"].round(6).tolist(),
        }

    def decode(self, observations: Array) -> dict[str, Array]:
        unit = self.scenario.unit
        period = np.rint((1 - observations[:, 0].astype(np.float64)) * self.scenario.horizon).astype(np.int64)
        stock, backlog, wait = np.split(observations[:, kernel.SHARED_FEATURES :], 3, axis=1)
        stock = np.rint(stock * self._items["max_level"])
        wait = np.rint(wait * self._items["longest_wait"]).astype(np.int64)
        return {
            "period": period,
            "free": (self.warehouse.capacity - stock.sum(axis=1)) * unit,
            "stock": stock * unit,
            "backlog": np.rint(unsquash(backlog, self._items["backlog_scale"])) * unit,
            "wait": wait,
            "due": wait == 0,
        }

    def _begin(self, copies: Array) -> None:
        state = self._system, self._items, self._copies, self._shelves, self.observations
        kernel.begin(*state, self.keys, self.episodes, copies)

    def _redraw(self, copies: Array) -> None:
        open_streams(self._copies, self.keys, self.episodes, copies, 0)

    def _kernels(self) -> list[Call]:
        tables, plan = self._tables, np.empty((0, 0), dtype=solver.PLAN)
        if self._recorded is not None:
            tables = np.concatenate([tables, np.rint(self._recorded.ravel() / self.scenario.unit)])
        elif self._has_plan:
            plan = solver.optimal_plan(self.scenario)
        state = self._copies, self._shelves, self.decisions, self.observations
        return [(kernel.step, self._system, self._items, tables, plan, *state)]

    def _report_as_read(self) -> tuple[Array, Array]:
        """Split the report into totals and flows, so that one compiled kernel serves any number of items."""
        row, shape = self.report.itemsize, (self.size, 2 * len(self._items))
        totals: Array = np.ndarray(self.size, self._totals, self.report, strides=(row,))
        flows: Array = np.ndarray(shape, np.float64, self.report, self._totals.itemsize, (row, 8))
        return totals, flows


def _totals_dtype(unit: float) -> np.dtype[np.void]:
    """The report's totals. With a `unit` other than 1, demand need not be a whole number."""
    totals = report_dtype(*STOCK_FIELDS, ("occupied", "f8"))
    counts = () if unit == 1 else ("demand", "filled")
    return np.dtype(
        [(name, "f8" if name in counts else totals[name]) for name in totals.names or ()], align=True
    )


def _describe_items(warehouse: Warehouse, has_plan: bool, is_direct: bool) -> tuple[Array, Array]:
    """The items' records, and the tables into which they point."""
    cycles = warehouse.cycles
    items = np.zeros(len(cycles), dtype=kernel.ITEM)
    items["holding"] = [cycle.holding for cycle in cycles]
    items["backlog"] = [cycle.backlog for cycle in cycles]
    items["interval"], items["offset"] = warehouse.intervals, warehouse.offsets
    items["max_level"] = warehouse.max_levels
    items["longest_wait"] = np.maximum(warehouse.intervals - 1, warehouse.offsets).clip(1)
    items["backlog_scale"] = (warehouse.intervals * warehouse.means).clip(1)
    items["outcomes"] = [len(cycle.period_demand) for cycle in cycles]
    if has_plan:
        items["stride"] = solver.strides(warehouse.max_levels)
    if is_direct:
        items["best_cost"] = warehouse.cycle_costs(solver.direct_levels(warehouse))
    parts = []
    for cycle, costs in zip(cycles, warehouse.costs, strict=True):
        cdf = cycle.period_demand.cumsum()
        cdf /= cdf[-1]
        parts += [costs, cdf, cdf.searchsorted(np.linspace(0, 1, len(cdf) + 1))]
    starts = np.cumsum([0, *map(len, parts[:-1])])
    items["costs"], items["cdf"], items["guide"] = starts.reshape(-1, 3).T
    return items, np.concatenate(parts)
