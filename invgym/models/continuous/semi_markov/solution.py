"""The solution for a world that can be seen."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from invgym.core.rollout import episode_keys
from invgym.core.simulator import Reference
from invgym.core.solution import _ESTIMATE_SEED, Estimate, elementwise
from invgym.models.continuous.engine.costs import (
    INTERARRIVAL_TOLERANCE,
    STAY_TOLERANCE,
    costs_of,
    tolerance_for,
)
from invgym.models.continuous.engine.fixed_interarrivals import is_blurred
from invgym.models.continuous.engine.policies import (
    CalendarOccupancy,
    Occupancy,
    best_levels,
    continuous_values,
    occupancy_of,
    schedule,
    schedules,
)
from invgym.models.continuous.engine.scenario import MAX_LEVEL
from invgym.models.continuous.engine.solution import CostSolution, mesh_note, require_time
from invgym.models.continuous.semi_markov import solver
from invgym.models.continuous.semi_markov.enumerated_calendar import enumerated_calendar
from invgym.models.continuous.semi_markov.no_disposal import Plan, Recursion, plan, planned_levels
from invgym.models.continuous.semi_markov.no_disposal_calendar import CalendarPlan, by_level
from invgym.models.continuous.semi_markov.scenario import Scenario
from invgym.models.continuous.semi_markov.simulator import Simulator
from invgym.runtime.cache import on_disk
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array
from invgym.scenarios.schema import unchecked_copy


class Solution(CostSolution[Scenario]):
    """`value` is the optimum at the environment's step. With disposal, `level` and `switch_times` are the
    thesis's, under continuous review. Without it, they are the optimal levels for a whole step."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._costs = costs_of(scenario)
        self._by_age_alone = self._costs.process.scenario.is_poisson
        self._is_blurred = is_blurred(self._costs.process.scenario)
        self._planned = not scenario.disposal and scenario.is_poisson

    @property
    def reference(self) -> Reference:
        return solver.reference_of(self.scenario)

    @elementwise
    def level(self, state: str, age: float, since_demand: float = 0.0, position: int = 0) -> int:
        """The optimal level after `age` in this state, and `since_demand` without a demand. With disposal it
        is (2.9), whatever the inventory `position`."""
        index, process = self._index(state), self._costs.process
        for name, time, longest in (
            ("age", age, process.world.stays[index].longest),
            ("since_demand", since_demand, process.interarrivals[index].distribution.high),
        ):
            if require_time(name, time) > longest * (1 + 1e-9):
                raise InputError(f"{name} is {time:g}; in {state!r} it never exceeds {longest:g}")
        if not isinstance(position, int | np.integer) or not 0 <= position <= self.max_level:
            raise InputError(f"position is {position!r}; it must be an integer from 0 to {self.max_level}")
        if self._planned:
            table = plan(self.scenario).action_values_at(index, age)
            return int(by_level(table, position, np.arange(len(table))).argmin())
        self._require_disposal("the optimal level for renewal demand", "play the baseline `myopic`")
        ages, since = np.array([[age], [since_demand]], dtype=float)
        rates = process.interpolate(self._costs.rates, index, ages, since)
        return int(best_levels(rates[0, 0]))

    def switch_times(self, state: str, until: float, since_demand: float = 0.0) -> list[tuple[float, int]]:
        """Age 0, and each age up to `until` at which `level` changes, with the level from then on."""
        index, process = self._index(state), self._costs.process
        until = require_time("until", until)
        if self._planned:
            return plan(self.scenario).schedule(index, until).pairs()
        self._require_disposal("the optimal level for renewal demand", "play the baseline `myopic`")
        stay, interarrival = process.world.stays[index], process.interarrivals[index]
        rates = self._costs.rates[process.nodes(index)].reshape(len(stay), len(interarrival), -1)
        rates = interarrival.weights(np.array([require_time("since_demand", since_demand)]))[0] @ rates
        return schedule(stay.weights, rates, stay.grid(until)).pairs()

    @cached_property
    @on_disk
    def continuous_values(self) -> dict[str, float]:
        """``V_i`` of section 2.3.4, by state."""
        self._require_disposal("the cost under continuous review", "`value` is the cost at its step")
        find = continuous_values if self._by_age_alone else solver.renewal_continuous_values
        return dict(zip(self.scenario.names, find(self._costs).tolist(), strict=True))

    @cached_property
    def level_ever_falls(self) -> bool:
        """If not, the myopic policy is optimal without disposal too (Corollary 2.4.10)."""
        self._require_disposal("level_ever_falls", "ask the scenario with disposal = true")
        return solver.level_ever_falls(self._costs)

    @property
    def notes(self) -> list[str]:
        notes = super().notes
        if self._planned and not self.scenario.is_markov and isinstance(best := plan(self.scenario), Plan):
            notes.append(mesh_note("The values without disposal are", STAY_TOLERANCE, best.error))
        return [*notes, *self._notes_beside_score]

    @property
    def _notes_beside_score(self) -> list[str]:
        subject = "The costs and levels under continuous review"
        if self._planned:
            return ["The levels by age hold for a whole step, from an inventory position of 0."]
        if not self.scenario.disposal:
            return []
        if self._is_blurred:
            return [f"{subject} come from the same mesh, and share its blur."]
        if self._by_age_alone:
            return []
        tolerance = max(tolerance_for(self._costs.process), INTERARRIVAL_TOLERANCE)
        return [f"{subject} are numerical, to a relative tolerance of {tolerance:g}."]

    @property
    def _best_levels(self) -> Array:
        if not self._planned:
            return self._typical_levels
        return np.array([level for pairs in self._levels_by_age.values() for _, level in pairs])

    @property
    def _constant_values(self) -> Array:
        return solver.constant_values(self.scenario)

    @cached_property
    def _recursion(self) -> Recursion:
        return Recursion(self._costs)

    @cached_property
    def _occupancy(self) -> Occupancy | CalendarOccupancy | None:
        return occupancy_of(self._costs.process, self.scenario.start)

    def _find_value(self) -> Estimate:
        if known := enumerated_calendar(self.scenario):
            return Estimate(known.value)
        if self.reference == "approximate":
            return self._realized[1]
        if self.reference == "best-known":
            return self._baselines[self.best_baseline]
        if self._planned:
            return Estimate(plan(self.scenario).value)
        if self._occupancy:
            table = self._costs.per_step
            return Estimate(self._occupancy.value(table, schedules(self._costs.process, table)))
        return self._simulated_value()

    @cached_property
    @on_disk
    def _realized(self) -> tuple[Array, Estimate]:
        """The realized returns of a blurred mesh's best levels, and their value, which needs no mesh.

        A value adds the interest on stock in transit, and leaves out the backlog before the first delivery.
        After that delivery, the backlog at level 0 is just the stock in transit.
        """
        scenario, early = self.scenario, self._early_backlog()
        returns = self._simulate(self._baseline_names[0], self._episodes)["reward"]
        saving = scenario.backlog - scenario.interest
        in_transit = -self._simulate(0, self._episodes)["reward"] / saving - early
        costs = -returns - saving * early + scenario.interest * in_transit
        return returns, Estimate.of(costs / (1 - self._valued.criterion.left_out))

    def _early_backlog(self) -> Array:
        """By simulated episode, the discounted backlog before the first delivery. It is the only backlog that
        an ample level leaves."""
        ample = unchecked_copy(self._valued, max_level=MAX_LEVEL)
        simulator, total = Simulator(ample, self._episodes, regret=False), np.zeros(self._episodes)
        simulator.require_playable()
        simulator.seed(episode_keys(_ESTIMATE_SEED, simulator.size))
        simulator.reset()
        simulator.decisions[:] = MAX_LEVEL
        for step in range(ample.episode_steps):
            simulator.step()
            total += ample.gamma**step * simulator.report["backlog_cost"] / ample.backlog
            if (simulator.report["net_inventory"] > 0).all():
                break
        return total

    @property
    def _costs_note(self) -> str:
        if not self._is_blurred:
            return super()._costs_note
        if enumerated_calendar(self.scenario):
            return (
                "The costs of steps are exact. `thesis` rests on a mesh, which blurs the jumps of fixed "
                "interarrival times."
            )
        best = "optimal" if self.scenario.disposal else self.best_baseline
        return (
            "The mesh of the costs blurs the jumps of fixed interarrival times, so values and gaps come from "
            f"realized returns. The value is what `{best}` really costs, which the true optimum may undercut."
            " The regrets of single steps share the blur."
        )

    def _estimate(self, name: str) -> Estimate:
        if self.reference in ("approximate", "best-known"):
            returns, first = self._realized
            loss = Estimate.of(returns - self._simulate(name, self._episodes)["reward"])
            return Estimate(first.value + loss.value, math.hypot(first.error or 0, loss.error or 0))
        best = plan(self.scenario) if self._planned else None
        if name == "random" and isinstance(best, CalendarPlan):
            return Estimate(best.value_of_random())
        is_computed = self._occupancy or isinstance(best, CalendarPlan) or (best and self.scenario.is_markov)
        if name in ("optimal", "constant", "random") or not is_computed:
            return super()._estimate(name)
        process, table = solver.policies(self.scenario)[name]()
        if not process.scenario.is_poisson:  # its levels depend on more than the age
            return super()._estimate(name)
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

    @cached_property
    @on_disk
    def _levels_by_age(self) -> dict[str, list[list[Any]]]:
        levels = {}
        for name, stay in zip(self.scenario.names, self._costs.process.world.stays, strict=True):
            until = min(stay.age_at(np.log(1e-3)), 10 / self.scenario.discount_rate)
            levels[name] = [list(pair) for pair in self.switch_times(name, until)]
        return levels

    def _details(self) -> dict[str, Any]:
        if self._planned:
            return {"max_level": self.max_level, "levels_by_age": self._levels_by_age}
        if not self.scenario.disposal:
            return {"max_level": self.max_level}
        return {
            "max_level": self.max_level,
            "continuous_values": dict(self.continuous_values),
            "levels_by_age": self._levels_by_age,
            "level_ever_falls": self.level_ever_falls,
        }
