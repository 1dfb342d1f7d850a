"""The warehouse of chapter 5, period by period."""

from typing import Any, Self

import numpy as np

from invgym.core.given_state import GivenState
from invgym.core.observations import Quantity, Sizes, Usual, newsvendor
from invgym.core.simulator import STOCK_FIELDS, BaseSimulator, Call, Decision, report_dtype, require_size
from invgym.models.warehouse import kernel, solver
from invgym.models.warehouse.bound import loss_table
from invgym.models.warehouse.problem import Warehouse, warehouse_of
from invgym.models.warehouse.scenario import Scenario
from invgym.runtime.errors import InputError
from invgym.runtime.streams import open_streams
from invgym.runtime.types import Array

MAX_SHELVES = 30_000_000  # the most copies times items, which limits a batch's memory
MAX_RECORDED = 1e9
"""The largest recorded demand of one item in one period, in steps of the grid."""


class Simulator(BaseSimulator[Scenario]):
    _by_copy = (*BaseSimulator._by_copy, "_copies", "_shelves")

    def __init__(self, scenario: Scenario, size: int, reward: str = "realized", regret: bool = True) -> None:
        self.warehouse = warehouse = warehouse_of(scenario)
        count = len(scenario.items)
        require_size(size)
        if size * count > MAX_SHELVES:
            raise InputError(
                f"{size:,} copies of {count:,} items are too many; the most is {MAX_SHELVES // count:,}"
            )
        # With a `unit` other than 1, demand need not be a whole number.
        stock_fields = STOCK_FIELDS if scenario.unit == 1 else [(name, "f8") for name, _ in STOCK_FIELDS]
        self._totals = report_dtype(*stock_fields, ("occupied", "f8"))
        fields = [(name, self._totals[name]) for name in self._totals.names or ()]
        super().__init__(
            scenario,
            size,
            options={"reward": reward},
            regret=regret,
            choices=[Decision(0, int(max_level)) for max_level in warehouse.max_levels],
            report=np.dtype(
                [*fields, *((name, "f8", (count,)) for name in ("orders", "demands", "regrets"))], align=True
            ),
        )
        fits = solver.fits(warehouse, warehouse.max_levels)
        self._has_plan, is_direct = regret and fits, regret and warehouse.is_direct
        self.splits_loss = not (fits or warehouse.is_direct)
        self.reference = "bound" if self.splits_loss else "exact"
        self._items, self._tables = _describe_items(warehouse, self._has_plan, is_direct)
        self._recorded: Array | None = None
        self._parameters = np.zeros(1, dtype=kernel.SYSTEM)
        self._parameters[0] = (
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
        self._parameters["recorded"], self._parameters["direct"] = len(self._tables), False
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
        kernel.observe(self._parameters, self._copies, self._shelves, self.observations, copies)

    def waits(self, periods: Array) -> Array:
        ahead = self.warehouse.offsets - periods[:, None]
        return np.asarray(np.maximum(ahead, ahead % self.warehouse.intervals))

    @property
    def labels(self) -> dict[str, Any]:
        return {"unit": self.scenario.unit, "the list of items": self.scenario.names}

    def items(self) -> tuple[Array, dict[str, Array]]:
        scenario, count = self.scenario, len(self._items)
        features = {
            key: np.array([getattr(item, key) for item in scenario.items])
            for key in ("holding", "backlog", "interval", "offset")
        }
        features["max_level"] = scenario.unit * self.warehouse.max_levels
        features["mean"] = scenario.unit * self.warehouse.means
        features["sd"] = scenario.unit * np.array([cycle.deviation for cycle in self.warehouse.cycles])
        return np.arange(len(self.entries))[-3 * count :].reshape(3, count).T, features

    def typical_sizes(self) -> Sizes:
        """Each item is a newsvendor, and all shrink alike to fit the capacity."""
        warehouse, items = self.warehouse, self._items
        intervals, cycles, capacity = warehouse.intervals, warehouse.cycles, max(warehouse.capacity, 1)
        means = intervals * warehouse.means
        deviations = (np.sqrt(intervals) * [cycle.deviation for cycle in cycles]).clip(0.5)
        safeties, costs = np.array([newsvendor(cycle.holding, cycle.backlog) for cycle in cycles]).T
        wanted = (means + safeties * deviations).clip(0)
        # Just after its delivery, an item shares the room with what the others have not yet sold.
        needed = wanted.sum() - (0 if warehouse.is_direct else 0.5 * (means.sum() - means.mean()))
        levels = wanted * min(1, capacity / max(needed, 1))
        stocks = (levels - means * (intervals + 1) / (2 * intervals)).clip(0.1 * levels)
        spreads, short = np.hypot(0.25 * means, 0.5 * deviations), (means - levels).clip(0)
        unit, horizon = self.scenario.unit, self.scenario.horizon
        free = unit * max(capacity - stocks.sum(), 0)
        backlogs = unit * short / intervals, unit * (deviations + short) / 2, unit * means.clip(1)
        longest_waits = np.maximum(intervals - 1, warehouse.offsets).clip(1)
        quantities = [
            Quantity("periods_left", 0.5 * horizon, 0.3 * horizon, horizon),
            Quantity("distance_to_end", 0.7, 0.2, unit=0),
            Quantity("free", free, unit * np.linalg.norm(spreads), unit * capacity, unit=unit),
            Quantity("stock", unit * stocks, unit * spreads, unit * warehouse.max_levels, unit=unit),
            Quantity("backlog", *backlogs, unit=unit, kind="unbounded"),
            Quantity("wait", (intervals - 1) / 2, (intervals / 3.5).clip(0.5), longest_waits),
        ]
        cost = ((costs * deviations + items["backlog"] * short) / intervals).sum()
        reach = deviations + (wanted - levels) / 10
        return Sizes(quantities, list(map(Usual, levels, reach, reach)), float(cost))

    def decode(self, observations: Array) -> dict[str, Array]:
        seen = super().decode(observations)
        amounts = {name: seen[name].astype(np.float64) for name in ("free", "stock", "backlog")}
        period = self.scenario.horizon - seen["periods_left"]
        return {"period": period, **amounts, "wait": seen["wait"], "due": seen["wait"] == 0}

    def _begin(self, copies: Array) -> None:
        state = self._parameters, self._items, self._copies, self._shelves, self.observations
        kernel.begin(*state, self.keys, self.episodes, copies)

    def _redraw(self, copies: Array) -> None:
        open_streams(self._copies, self.keys, self.episodes, copies, 0)

    def _kernels(self) -> list[Call]:
        tables, plan, losses = self._tables, np.empty((0, 0), dtype=solver.PLAN), np.zeros(0)
        if self._recorded is not None:
            tables = np.concatenate([tables, np.rint(self._recorded.ravel() / self.scenario.unit)])
        elif self._has_plan:
            plan = solver.optimal_plan(self.scenario)
        elif self.has_regret and self.splits_loss:
            losses = loss_table(self.scenario)
        state = self._copies, self._shelves, self.decisions, self.observations
        return [(kernel.step, self._parameters, self._items, tables, plan, losses, *state)]

    def _report_as_read(self) -> tuple[Array, Array]:
        """Split the report into totals and flows, so that one compiled kernel serves any number of items."""
        row, shape = self.report.itemsize, (self.size, 3 * len(self._items))
        totals: Array = np.ndarray(self.size, self._totals, self.report, strides=(row,))
        flows: Array = np.ndarray(shape, np.float64, self.report, self._totals.itemsize, (row, 8))
        return totals, flows


def _describe_items(warehouse: Warehouse, has_plan: bool, is_direct: bool) -> tuple[Array, Array]:
    """The items' records, and the tables into which they point."""
    cycles = warehouse.cycles
    items = np.zeros(len(cycles), dtype=kernel.ITEM)
    items["holding"] = [cycle.holding for cycle in cycles]
    items["backlog"] = [cycle.backlog for cycle in cycles]
    items["interval"], items["offset"] = warehouse.intervals, warehouse.offsets
    items["outcomes"] = [len(cycle.period_demand) for cycle in cycles]
    items["levels"] = warehouse.max_levels + 1
    sizes = items["levels"] * warehouse.deliveries
    items["losses"] = warehouse.scenario.horizon + sizes.cumsum() - sizes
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
