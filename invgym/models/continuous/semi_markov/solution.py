"""The solution for a world that can be seen."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from invgym.core.batch import Reference
from invgym.core.ledger import Totals
from invgym.core.solution import Estimate
from invgym.models.continuous.engine import policy_values
from invgym.models.continuous.engine.costs import (
    INTERARRIVAL_TOLERANCE,
    STAY_TOLERANCE,
    costs_of,
    tolerance_for,
)
from invgym.models.continuous.engine.demand.calendar import step_ages
from invgym.models.continuous.engine.demand.transforms import (
    discounted_totals,
    lead_time_discount,
)
from invgym.models.continuous.engine.fixed_interarrivals import is_blurred
from invgym.models.continuous.engine.kernel.records import supply_line
from invgym.models.continuous.engine.policy_values import schedules
from invgym.models.continuous.engine.solution import CostSolution, mesh_note, require_time
from invgym.models.continuous.engine.switch_times import best_levels, schedule
from invgym.models.continuous.semi_markov import solver
from invgym.models.continuous.semi_markov.enumerated_calendar import enumerated_calendar
from invgym.models.continuous.semi_markov.no_disposal import Plan, Recursion, plan, planned_levels
from invgym.models.continuous.semi_markov.no_disposal_calendar import CalendarPlan
from invgym.models.continuous.semi_markov.scenario import Scenario
from invgym.runtime.cache import on_disk
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array

_QUADRATURE_TOLERANCE = 1e-6
"""If `Occupancy.error` is above this, the value is simulated instead."""


class Solution(CostSolution[Scenario]):
    """`value` is the optimum at the environment's step. `level`, `switch_times` and `continuous_values` are
    the thesis's, under continuous review and with disposal."""

    def __init__(self, scenario: Scenario, start: Sequence[float] | None = None) -> None:
        """`start` gives the probability of each first state, for `_computed_value` with disposal alone."""
        super().__init__(scenario)
        self._start = np.eye(len(scenario.states))[0] if start is None else np.array(start)
        self._costs = costs_of(scenario)
        self._by_age_alone = self._costs.process.scenario.is_poisson
        self._is_blurred = is_blurred(self._costs.process.scenario)
        self._planned = not scenario.disposal and scenario.is_poisson

    @property
    def _cache_key(self) -> Any:
        return self.scenario, self._start

    @property
    def reference(self) -> Reference:
        return solver.reference_of(self.scenario)

    def level(self, state: str, age: float, since_demand: float = 0.0) -> int:
        """The optimal level (2.9) after `age` in this state, and `since_demand` without a demand."""
        index, process = self._index(state), self._costs.process
        for name, time, longest in (
            ("age", age, process.world.stays[index].longest),
            ("since_demand", since_demand, process.interarrivals[index].distribution.high),
        ):
            if require_time(name, time) > longest * (1 + 1e-9):
                raise InputError(f"{name} is {time:g}; in {state!r} it never exceeds {longest:g}")
        ages, since = np.array([[age], [since_demand]], dtype=float)
        rates = process.interpolate(self._costs.rates, index, ages, since)
        return int(best_levels(rates[0, 0]))

    def switch_times(self, state: str, until: float, since_demand: float = 0.0) -> list[tuple[float, int]]:
        """Age 0, and each age up to `until` at which `level` changes, with the level from then on."""
        index, process = self._index(state), self._costs.process
        stay, interarrival = process.world.stays[index], process.interarrivals[index]
        rates = self._costs.rates[process.nodes(index)].reshape(len(stay), len(interarrival), -1)
        rates = interarrival.weights(np.array([require_time("since_demand", since_demand)]))[0] @ rates
        return schedule(stay.weights, rates, stay.grid(require_time("until", until))).pairs()

    @cached_property
    @on_disk
    def continuous_values(self) -> dict[str, float]:
        """``V_i`` of section 2.3.4, by state."""
        find = policy_values.continuous_values if self._by_age_alone else solver.renewal_continuous_values
        return dict(zip(self.scenario.names, find(self._costs).tolist(), strict=True))

    @cached_property
    def level_ever_falls(self) -> bool:
        """If not, the myopic policy is optimal without disposal too (Corollary 2.4.10)."""
        return solver.level_ever_falls(self._costs)

    def _computed_value(self) -> Estimate | None:
        """The optimal cost, unless it takes a simulation."""
        if self._planned:
            return Estimate(plan(self.scenario).value)
        if self._occupancy is None:
            return None
        table = self._costs.per_step
        return Estimate(self._occupancy.value(table, schedules(self._costs.process, table)))

    @property
    def notes(self) -> list[str]:
        notes = super().notes
        if self._planned and not self.scenario.is_markov and isinstance(best := plan(self.scenario), Plan):
            notes.append(mesh_note("The values without disposal are", STAY_TOLERANCE, best.error))
        return [*notes, *self._notes_beside_score]

    @property
    def _notes_beside_score(self) -> list[str]:
        notes, subject = [], "The costs and levels under continuous review"
        if self._is_blurred:
            notes.append(f"{subject} come from the same mesh, and share its blur.")
        elif not self._by_age_alone:
            tolerance = max(tolerance_for(self._costs.process), INTERARRIVAL_TOLERANCE)
            notes.append(f"{subject} are numerical, to a relative tolerance of {tolerance:g}.")
        if not self.scenario.disposal:
            notes.append(f"{subject} are those of the problem with disposal.")
        return notes

    @property
    def _constant_values(self) -> Array:
        return solver.constant_values(self.scenario)

    @cached_property
    def _recursion(self) -> Recursion:
        return Recursion(self._costs)

    @cached_property
    def _occupancy(self) -> policy_values.Occupancy | policy_values.CalendarOccupancy | None:
        """The occupancy measure, or None if its ages have neither a smooth density nor a short list."""
        process = self._costs.process
        if not self._by_age_alone or not self.scenario.disposal:
            return None
        if ages := step_ages(self.scenario, self._start):
            return policy_values.CalendarOccupancy(process, ages)
        if self.scenario.has_fixed_stay or len(process) > 2000:
            return None
        occupancy = policy_values.Occupancy(process, self._start)
        return occupancy if occupancy.error() <= _QUADRATURE_TOLERANCE else None

    def _find_value(self) -> Estimate:
        if known := enumerated_calendar(self.scenario):
            return Estimate(known.value)
        if self._uses_realized_costs:
            return self._realized_value()
        return self._computed_value() or self._simulated_value()

    @property
    def _uses_realized_costs(self) -> bool:
        """Whether the value comes from realized costs, because the tables' own error is not known."""
        scenario = self.scenario
        return self._is_blurred and scenario.disposal and supply_line(scenario.lead_time) is not None

    @cached_property
    @on_disk
    def _optimal_play(self) -> Totals:
        return self._simulate("optimal", self._episodes)

    def _realized_value(self) -> Estimate:
        """The realized cost of the tables' best levels. Every policy's value exceeds its realized cost by the
        same offset, which is known at level 0: there each demand waits for one lead time."""
        scenario, process, alpha = self.scenario, self._costs.process, self.scenario.discount_rate
        demand = discounted_totals(process, process.demanding.sum(axis=1))[0]
        waiting = (1 - lead_time_discount(scenario.lead_time, alpha)) / alpha
        offset = self._constant_values[0] - (scenario.backlog - scenario.interest) * waiting * demand
        constants = [self._simulate(level, self._episodes)["reward"] for level in self._control_levels]
        return self._with_control_variates(self._optimal_play["reward"], constants, float(offset))

    @property
    def _costs_note(self) -> str:
        if not self._is_blurred:
            return super()._costs_note
        if enumerated_calendar(self.scenario):
            return (
                "The costs of steps are exact. `thesis` rests on a mesh, which blurs the jumps of fixed "
                "interarrival times."
            )
        note = "The costs are numerical, and their mesh blurs the jumps of fixed interarrival times. "
        if not self._uses_realized_costs:
            return (
                note + f"Its last halving changed them by {self._costs.error:.1g}; their error can be larger."
            )
        return note + (
            "So the value is what `optimal` really costs, which the true optimum may undercut. The expected "
            "costs, on which that policy and all regrets rest, add up to "
            f"{-self._optimal_play['expected_reward'].mean():.6g} instead of {self.value:.6g}."
        )

    def _estimate(self, name: str) -> Estimate:
        best = plan(self.scenario) if self._planned else None
        if name == "random" and isinstance(best, CalendarPlan):
            return Estimate(best.value_of_random())
        is_computed = self._occupancy or isinstance(best, CalendarPlan) or (best and self.scenario.is_markov)
        if name in ("optimal", "constant", "random") or not is_computed:
            return super()._estimate(name)
        process, table = solver.policies(self.scenario)[name]()
        is_plan = table.ndim == 3  # for the Markov world, whose nodes are the states
        if self._occupancy:
            return Estimate(self._occupancy.value(self._costs.per_step, schedules(process, table)))
        if not isinstance(best, CalendarPlan):
            return self._value if is_plan else Estimate(self._recursion.evaluate(best_levels(table))[0, 0])
        if is_plan:
            levels = best.interpolate_from(process, planned_levels(table)).astype(np.int64)
        else:
            levels = best_levels(best.interpolate_from(process, table))
        return Estimate(best.value_of_levels(levels))

    def _details(self) -> dict[str, Any]:
        stays = self._costs.process.world.stays
        shown = [min(stay.age_at(np.log(1e-3)), 10 / self.scenario.discount_rate) for stay in stays]
        return {
            "max_level": self.max_level,
            "continuous_values": dict(self.continuous_values),
            "levels_by_age": {
                name: [list(pair) for pair in self.switch_times(name, until)]
                for name, until in zip(self.scenario.names, shown, strict=True)
            },
            "level_ever_falls": self.level_ever_falls,
        }
