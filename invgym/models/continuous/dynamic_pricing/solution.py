"""The solution of dynamic pricing."""

from functools import cached_property
from typing import Any

import numpy as np

from invgym.core.simulator import Reference
from invgym.core.solution import Estimate, elementwise
from invgym.models.continuous.dynamic_pricing import solver
from invgym.models.continuous.dynamic_pricing.baselines import best_constant
from invgym.models.continuous.dynamic_pricing.scenario import Scenario
from invgym.models.continuous.dynamic_pricing.simulator import Simulator
from invgym.models.continuous.engine.costs import STAY_TOLERANCE
from invgym.models.continuous.engine.policies import best_levels
from invgym.models.continuous.engine.solution import ShortenedEpisode, shorten
from invgym.models.continuous.engine.times import has_phases
from invgym.models.continuous.pricing.solution import PricedSolution
from invgym.models.continuous.pricing.solver import Offers, thesis_offers
from invgym.models.continuous.pricing.state_prices import costs_at
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array

_EVENTS = 1.2e7
"""The simulation of one baseline may take about this many steps and customers."""


class Solution(PricedSolution[Scenario]):
    """`value` is the optimal profit where `reference` is `exact`, and otherwise that of the best baseline."""

    @property
    def reference(self) -> Reference:
        return "exact" if solver.is_solved(self.scenario) else "best-known"

    @elementwise
    def price(self, state: str, net_inventory: int) -> float:
        """The optimal price. With a backlog it is that at a net inventory of 0."""
        place = self._table_index(state, net_inventory)
        return float(self._plan.prices[self._plan.choices[0][place]])

    @elementwise
    def level(self, state: str, net_inventory: int) -> int:
        """The optimal level that goes with `price`."""
        place = self._table_index(state, net_inventory)
        return int(self._plan.choices[1][place])

    @property
    def notes(self) -> list[str]:
        scenario = self.scenario
        if self.reference == "exact":
            return self._limit_notes(self._plan.choices[1], self.max_level)
        notes = [f"{self._why_unsolved}. The value is that of the best baseline, `{self.best_baseline}`."]
        if any(each.error is not None for each in self._baselines.values()):
            notes.append(f"Values with an error are estimates from {self._episodes:,} simulated episodes.")
            notes += self._shortening_notes
        if scenario.price_range:
            notes.append("The prices of `markov` and `constant` are chosen from grids over the range.")
        if not all(map(has_phases, scenario.durations)):
            notes.append(
                f"The value of `constant`, on which the estimates build, is numerical, to {STAY_TOLERANCE:g}."
            )
        return notes + self._limit_notes(thesis_offers(scenario).levels, self.max_level)

    @property
    def _why_unsolved(self) -> str:
        if self.scenario.prices and solver.has_small_state(self.scenario):
            return "The optimum is beyond the solver's limits; use fewer prices or states, or larger units"
        return "The optimum is known only for listed prices, exponential stays and lead time, and disposal"

    @property
    def _plan(self) -> solver.Plan:
        return solver.plan(self.scenario)

    @property
    def _episodes(self) -> int:
        scenario = self.scenario
        customers = scenario.rates_at(scenario.lowest_price).max()
        return int(np.clip(_EVENTS / self._simulated_time / (2 / scenario.step + customers), 64, 4096))

    @cached_property
    def _shortened(self) -> ShortenedEpisode | None:
        return shorten(self.scenario, self.max_level, self.scenario.rates_at(self.scenario.cost_plus_price))

    def _table_index(self, state: str, net_inventory: int) -> tuple[int, int]:
        if self.reference != "exact":
            raise InputError(f"there is no optimal policy to read. {self._why_unsolved}")
        if not isinstance(net_inventory, int | np.integer) or net_inventory > self.max_level:
            raise InputError(
                f"net_inventory is {net_inventory!r}; it must be an integer, at most {self.max_level}"
            )
        return self._index(state), max(int(net_inventory), 0)

    def _find_value(self) -> Estimate:
        if self.reference == "exact":
            return Estimate(solver.optimal_value(self.scenario))
        return self._baselines[self.best_baseline]

    def _estimate(self, name: str) -> Estimate:
        """A simulated value is the known one of `constant`, plus the mean difference on the same episodes."""
        scenario, constant = self.scenario, best_constant(self.scenario).value
        if name == "constant":
            return Estimate(constant)
        if solver.has_small_state(scenario) and solver.can_plan(scenario):
            if name in ("optimal", "markov"):
                return Estimate(float(self._plan.values[0, 0]))
            if name == "thesis":
                return Estimate(solver.value_of_offers(scenario, thesis_offers(scenario)))
            if name == "cost-plus":
                prices = np.full(len(scenario.states), scenario.cost_plus_price)
                offers = Offers(prices, best_levels(costs_at(scenario, prices).per_step))
                return Estimate(solver.value_of_offers(scenario, offers))
            if name == "random" and scenario.prices:
                return Estimate(solver.value_of_random(self._plan.steps))
        gains = -self._constant_returns + self._simulate(name, self._episodes)["expected_reward"]
        return Estimate.of(constant + gains)

    @cached_property
    def _constant_returns(self) -> Array:
        Simulator(self.scenario, 1).require_playable()
        return self._simulate("constant", self._episodes)["expected_reward"]

    def _details(self) -> dict[str, Any]:
        details: dict[str, Any] = {"max_level": self.max_level}
        if self.reference == "exact":
            prices, levels = self._plan.choices
            details["prices_by_net_inventory"] = self._switches(self._plan.prices[prices])
            details["levels_by_net_inventory"] = self._switches(levels)
        return details

    def _switches(self, table: Array) -> dict[str, list[list[Any]]]:
        """By state, each net inventory from which a new entry holds, with that entry."""
        return {
            name: [[net, entry] for net, entry in enumerate(row) if net == 0 or entry != row[net - 1]]
            for name, row in zip(self.scenario.names, table.tolist(), strict=True)
        }
