"""The solution for a hidden world."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from invgym.core.ledger import Totals
from invgym.core.simulator import Reference
from invgym.core.solution import Estimate
from invgym.models.continuous.engine.costs import costs_of
from invgym.models.continuous.engine.distributions import normalised
from invgym.models.continuous.engine.policies import best_levels, occupancy_of, schedule, schedules
from invgym.models.continuous.engine.solution import CostSolution, require_time
from invgym.models.continuous.hidden.scenario import Scenario
from invgym.models.continuous.hidden.solver import constant_values, costs_and_filter
from invgym.models.continuous.semi_markov import solution as semi_markov
from invgym.runtime.cache import on_disk
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array
from invgym.scenarios.schema import unchecked_copy

History = Sequence[float] | Array | None


class Solution(CostSolution[Scenario]):
    """A history is either the `times` of all demands up to the time `at` (by default the last of them), as
    in the thesis, or the `counts` of the steps so far, as in the environment."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._costs, self._filter = costs_and_filter(scenario)

    @property
    def reference(self) -> Reference:
        return "exact" if self.scenario.disposal else "bound"

    def belief(
        self, times: History = None, at: float | None = None, counts: History = None
    ) -> dict[str, float]:
        """The probability of each state."""
        probabilities = self._filter.by_state(np.exp(self._filtered(times, at, counts)[0]))
        return dict(zip(self.scenario.names, probabilities.tolist(), strict=True))

    def level(self, times: History = None, at: float | None = None, counts: History = None) -> int:
        """The optimal level: under continuous review for `times` (3.2.3, 3.3.3), and for the whole of the
        next step for `counts`."""
        self._require_disposal("the optimal level", "`myopic_level` is a heuristic")
        return self.myopic_level(times, at, counts)

    def myopic_level(self, times: History = None, at: float | None = None, counts: History = None) -> int:
        """The level that would be optimal with disposal."""
        belief, now = self._filtered(times, at, counts)
        table = self._costs.rates if counts is None else self._costs.per_step
        return int(best_levels(self._filter.on_nodes(np.exp(belief)[None], np.array([now]))[0] @ table))

    def switch_times(
        self, times: History = (), at: float | None = None, *, until: float
    ) -> list[tuple[float, int]]:
        """Each time from `at` to `until` at which `level` changes if no more demand comes, with the level
        from then on. The first time is `at` itself."""
        self._require_disposal("the optimal level", "`myopic_level` is a heuristic")
        belief, now = self._filtered(times, at, None)
        span = require_time("until", until, now) - now

        def belief_at(later: Array) -> Array:
            return self._filter.on_nodes(normalised(self._filter.without_demand(belief, now, later)), later)

        grid = now + span * np.union1d(np.linspace(0, 1, 500), np.geomspace(1e-9, 1, 1000))
        return schedule(belief_at, self._costs.rates, grid).pairs()

    @property
    def visible_value(self) -> float:
        """The optimal cost if the state and its age could be seen."""
        return self._visible.value

    @cached_property
    @on_disk
    def _visible(self) -> Estimate:
        visible = unchecked_copy(self.scenario.made_visible(), max_level=self.max_level)
        costs = costs_of(visible)
        if occupancy := occupancy_of(costs.process, self.scenario.start):
            return Estimate(occupancy.value(costs.per_step, schedules(costs.process, costs.per_step)))
        probabilities, estimates = [], []
        for first, probability in enumerate(self.scenario.start):
            if probability > 0:
                states = visible.states[first:] + visible.states[:first]
                probabilities.append(probability)
                estimates.append(semi_markov.Solution(unchecked_copy(visible, states=states))._value)
        value, error = np.array(probabilities) @ [(each.value, each.error or 0) for each in estimates]
        return Estimate(float(value), float(error))

    @property
    def _constant_values(self) -> Array:
        return constant_values(self.scenario)

    def _simulate(self, policy: str | int, episodes: int, **options: Any) -> Totals:
        observation = "history" if policy == "no-memory" else "belief"
        return super()._simulate(policy, episodes, observation=observation, **options)

    def _filtered(self, times: History, at: float | None, counts: History) -> tuple[Array, float]:
        if counts is not None:
            if times is not None or at is not None:
                raise InputError("give either times and at, or counts, and not both")
            return self._filter.after_counts(counts), len(counts) * self.scenario.step
        times = () if times is None else times
        at = require_time("at", at) if at is not None else float(np.max(times, initial=0))
        return self._filter.after_times(times, at), at

    def _details(self) -> dict[str, Any]:
        if not self.scenario.disposal:  # a bound does not tell the cost of not seeing
            return {"max_level": self.max_level}
        error = {} if self._visible.error is None else {"visible_value_error": self._visible.error}
        difference = {"cost_of_not_seeing": self.value - self.visible_value}
        return {"max_level": self.max_level, "visible_value": self.visible_value, **error, **difference}
