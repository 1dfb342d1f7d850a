"""The solution of a warehouse: direct, by the recursion, or a lower bound."""

from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from typing import Any, Literal

import numpy as np

from invgym.core.simulator import Reference
from invgym.core.solution import BaseSolution, Estimate
from invgym.models.warehouse import solver
from invgym.models.warehouse.baselines import best_constant, levels_rule
from invgym.models.warehouse.bound import bound_of
from invgym.models.warehouse.heuristics import NAMES, Heuristics
from invgym.models.warehouse.problem import Warehouse, warehouse_of
from invgym.models.warehouse.scenario import Scenario
from invgym.runtime.cache import on_disk
from invgym.runtime.errors import InputError, require_choice
from invgym.runtime.types import Array
from invgym.scenarios.distributions import Gamma, Normal, tail_notes
from invgym.scenarios.schema import unchecked_copy

_SIMULATED_ITEM_PERIODS = 2_400_000  # the budget for simulating one baseline


class Solution(BaseSolution[Scenario]):
    """`value` is the least expected cost over the horizon, or a lower bound on it: see `reference`."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._warehouse = warehouse_of(scenario)
        self._heuristics = Heuristics(self._warehouse)
        self._fits = solver.fits(self._warehouse, self._warehouse.max_levels)

    @property
    def method(self) -> Literal["direct", "recursion", "bound"]:
        """How `value` was found: from constant levels, by the recursion (5.1), or as a lower bound."""
        if self._warehouse.is_direct:
            return "direct"
        return "recursion" if self._fits else "bound"

    @property
    def reference(self) -> Reference:
        return "bound" if self.method == "bound" else "exact"

    @property
    def capacity_saving(self) -> float:
        """What one more unit of capacity would save over the horizon (section 5.5).

        It is measured over one step of the grid. Where that cannot be done exactly, it is the sum of the
        bound's Lagrange multipliers, and `notes` says so.
        """
        saving = (
            bound_of(self.scenario).multipliers.sum() if self._exact_saving is None else self._exact_saving
        )
        return float(saving / self.scenario.unit)

    def levels(self, period: int = 0, stock: Mapping[str, float] | None = None) -> dict[str, float]:
        """The optimal level of each item due in this period, given the stock on hand by name (default 0)."""
        if self.method == "bound":
            raise InputError(
                "this warehouse is too large for its optimal levels to be known; use a heuristic"
            )
        if not isinstance(period, int | np.integer) or not 0 <= period < self.scenario.horizon:
            raise InputError(
                f"period is {period!r}; give a whole number from 0 to {self.scenario.horizon - 1}"
            )
        steps, stage = self._steps(stock or {}), self._warehouse.stage(period)
        if stage is None:
            return {}
        above = (self._warehouse.kept(stage, steps) > self._heuristics.partition).any()
        if self.method == "direct" and not above:
            levels = self._heuristics.partition
        elif self._fits:
            levels = levels_rule(self._warehouse, "optimal")(stage, steps[None])[0]
        else:
            raise InputError(
                "with so many items, the optimal levels are known only while no stock is above them: "
                f"{self._by_name(self._heuristics.partition)}"
            )
        due = self._warehouse.due[stage]
        return dict(entry for entry, wanted in zip(self._by_name(levels).items(), due, strict=True) if wanted)

    @property
    def _notes_beside_score(self) -> list[str]:
        note = "The saving from more capacity is an estimate: the sum of the bound's Lagrange multipliers."
        simulated = ", ".join(name for name, each in self._baselines.items() if each.error is not None)
        estimates = f"Estimated from {self._episodes:,} simulated episodes: {simulated}."
        return [estimates] * bool(simulated) + [note] * (self._exact_saving is None)

    @property
    def notes(self) -> list[str]:
        scenario, notes = self.scenario, []
        if self.method == "bound":
            best = self._best_heuristic
            notes.append(
                "The recursion would pass its limits, so the value is a Lagrangian lower bound: the optimal "
                f"cost lies between it and that of the best heuristic, {best} ({self.baselines[best]:.6g})."
            )
        elif not self._fits:
            notes.append(
                "Regret is each cycle's expected cost above that of the optimal levels. Its expected sum is "
                "the exact loss; the cost of excess stock falls on the cycles that hold it."
            )
        notes.append(best_constant(scenario).note)
        notes += self._notes_beside_score
        kinds = {type(item.demand) for item in scenario.items}
        for kind in (each.__name__.lower() for each in (Gamma, Normal) if each in kinds):
            notes.append(
                f"Each period's {kind} demand is rounded to a multiple of unit = {scenario.unit:g}, in the "
                "environment too. The values are those of the rounded demand."
            )
        notes += tail_notes(item.demand for item in scenario.items)
        usable = self._warehouse.capacity * scenario.unit
        if not np.isclose(usable, scenario.capacity, rtol=1e-12):
            notes.append(
                f"The capacity is rounded down to {usable:g}, a multiple of unit = {scenario.unit:g}."
            )
        warehouse = self._warehouse
        if (warehouse.useful < np.minimum(warehouse.unconstrained, warehouse.capacity)).any():
            notes.append("max_level is below an item's unconstrained level; all values respect it.")
        return notes

    def _find_value(self) -> Estimate:
        return Estimate(
            bound_of(self.scenario).value if self.method == "bound" else _optimum(self._warehouse)
        )

    def _details(self) -> dict[str, Any]:
        details = {
            "method": self.method,
            "best_heuristic": self._best_heuristic,
            "capacity_saving": self.capacity_saving,
            "unconstrained_levels": self._by_name(self._warehouse.unconstrained),
            "constant_levels": self._by_name(best_constant(self.scenario).levels),
        }
        if self.method == "direct":
            details["levels"] = self._by_name(self._heuristics.partition)
        return details

    def _estimate(self, name: str) -> Estimate:
        if name == "optimal" or (name == "index" and self.method == "direct"):
            return self._value
        if name == "nonintrusive" or (name in NAMES and self.method == "direct"):  # Theorem 5.3.4
            return Estimate(self._warehouse.value_of_fixed(self._heuristics.partition))
        if name in NAMES and self._fits:
            return Estimate(solver.heuristic_value(self._heuristics, self._heuristics.targets(name)))
        if name == "random" and self._fits:
            return Estimate(solver.random_value(self._warehouse))
        if name == "constant" and (exact := best_constant(self.scenario).value) is not None:
            return Estimate(exact)
        loss = Estimate.of(self._simulate(name, self._episodes)["regret"])
        return Estimate(self.value + loss.value, loss.error)

    @property
    def _episodes(self) -> int:
        size = len(self.scenario.items) * self.scenario.horizon
        return int(np.clip(_SIMULATED_ITEM_PERIODS // size, 10, 2000))

    @property
    def _best_heuristic(self) -> str:
        return min((*NAMES, "index", "constant"), key=self.baselines.__getitem__)

    @cached_property
    @on_disk
    def _exact_saving(self) -> float | None:
        if self.method == "bound":
            return None
        capacity = (self._warehouse.capacity + 1) * self.scenario.unit
        larger = Warehouse(unchecked_copy(self.scenario, capacity=capacity))
        if larger.is_direct or solver.fits(larger, larger.useful, keep_plan=False):
            return max(0.0, self.value - _optimum(larger))
        return None

    def _by_name(self, steps: Array) -> dict[str, float]:
        quantities = steps if self.scenario.unit == 1 else (steps * self.scenario.unit).round(12)
        return dict(zip(self.scenario.names, quantities.tolist(), strict=True))

    def _steps(self, stock: Mapping[str, float]) -> Array:
        scenario, max_levels = self.scenario, self._warehouse.max_levels
        if not isinstance(stock, Mapping):
            raise InputError(f"stock is {stock!r:.60}; give a dict from the items' names to their stock")
        steps = np.zeros_like(max_levels)
        for name, quantity in stock.items():
            item = require_choice("item", name, scenario.names)
            count = max(quantity, 0) / scenario.unit if isinstance(quantity, Real) else np.nan
            if not count <= max_levels[item] + 1e-6 or abs(count - round(count)) > 1e-6:
                raise InputError(
                    f"the stock of {name!r} is {quantity!r}; give a multiple of {scenario.unit:g} up to "
                    f"{max_levels[item] * scenario.unit:g}, the item's highest level (see max_level)"
                )
            steps[item] = round(count)
        if steps.sum() > self._warehouse.capacity:
            total = steps.sum() * scenario.unit
            raise InputError(
                f"the stock comes to {total:g}; it must fit the capacity of {scenario.capacity:g}"
            )
        return steps


def _optimum(warehouse: Warehouse) -> float:
    if warehouse.is_direct:
        return warehouse.value_of_fixed(solver.direct_levels(warehouse))
    return solver.optimal_value(warehouse)
