"""The solution of a network."""

from functools import cached_property
from typing import Any

import numpy as np

from invgym.core.simulator import Reference
from invgym.core.solution import BaseSolution, Estimate, elementwise
from invgym.models.network.baselines import baseline_names, constant_orders, has_fixed_levels, rule_of
from invgym.models.network.scenario import Scenario, max_orders
from invgym.models.network.simulator import binding_limits, reference_of
from invgym.models.network.slopes import Echelon
from invgym.models.network.solver import TOLERANCE, echelons_of, value_of
from invgym.runtime.cache import on_disk
from invgym.runtime.errors import InputError, require_choice
from invgym.scenarios.distributions import tail_notes
from invgym.scenarios.world import state_number

_SIMULATED_PERIODS = 400_000


class Solution(BaseSolution[Scenario]):
    """`value` is a cost per period: the optimum of a chain, a lower bound for a tree, and with lost sales
    that of the best baseline. See `reference`."""

    @cached_property
    def reference(self) -> Reference:
        return reference_of(self.scenario)

    @elementwise
    def level(self, node: str, state: str | None = None) -> int:
        """The optimal echelon level: the position up to which a node orders, as far as its supplier can ship.
        In a tree it is that of the relaxation behind the bound. Of equally good levels it is the lowest.

        Args:
            node: Its name.
            state: The name of the world's state, where there are several.
        """
        return int(self._echelon(node).levels[state_number(state, self.scenario.names)])

    @elementwise
    def reorder_point(self, node: str, state: str | None = None) -> int:
        """The highest echelon position at which a node orders. With no fixed cost, it is the level less 1."""
        return int(self._echelon(node).reorder_points[state_number(state, self.scenario.names)])

    def parameters(self, baseline: str) -> dict[str, Any]:
        """By node, a baseline's level or its constant order. A level that follows the world is a dict by
        state."""
        scenario = self.scenario
        require_choice("baseline with parameters", baseline, baseline_names(scenario))
        if baseline == "constant":
            return dict(zip(scenario.node_names, constant_orders(scenario), strict=True))
        levels = rule_of(scenario, baseline).levels
        is_fixed = (levels == levels[0]).all()
        return {
            name: own[0] if is_fixed else dict(zip(scenario.names, own, strict=True))
            for name, own in zip(scenario.node_names, levels.T.tolist(), strict=True)
        }

    @property
    def notes(self) -> list[str]:
        scenario, notes = self.scenario, []
        if self.reference == "best-known":
            notes.append(
                "With lost sales no optimum is known. The value is that of the best baseline, "
                f"`{self.best_baseline}`, from {self._episodes:,} simulated episodes."
            )
        elif not scenario.tree.is_chain:
            notes.append(
                "The value is a lower bound: the optimum if a node could take stock back at once from "
                "those that it supplies."
            )
        elif names := binding_limits(scenario):
            limit = f"the max_order of {', '.join(map(repr, names))}"
            notes.append(f"The value is a lower bound: the optimum without {limit}, which binds.")
        if self.reference != "best-known" and scenario.cycle:
            notes.append(f"The value is proven to lie within {TOLERANCE:g} of that of the decomposition.")
        return notes + tail_notes(each for node in scenario.nodes for each in scenario._demands(node) if each)

    def _notes_on_baselines(self) -> list[str]:
        return [
            "The heuristics' levels come from a local search, and values with an error from "
            f"{self._episodes:,} simulated episodes.",
            "Under `constant` and `random`, stock or backlog may grow without end. Their values are those of "
            f"episodes of {self.scenario.criterion.for_scoring().steps:,} periods.",
        ]

    def _echelon(self, node: str) -> Echelon:
        if self.scenario.loses_sales:
            raise InputError(
                "with lost sales no optimal level is known; parameters() has those of the baselines"
            )
        return echelons_of(self.scenario)[require_choice("node", node, self.scenario.node_names)]

    def _find_value(self) -> Estimate:
        if self.scenario.loses_sales:
            return self._baselines[self.best_baseline]
        return Estimate(value_of(self.scenario))

    @on_disk
    def _estimate(self, name: str) -> Estimate:
        if name == "optimal" or (name.endswith("base-stock") and has_fixed_levels(self.scenario)):
            return self._value
        totals = self._simulate(name, self._episodes)
        # Where stock drifts, regret also counts what it will cost long after the episode.
        by_cost = self.scenario.loses_sales or name in ("constant", "random")
        return Estimate.of(-totals["expected_reward"] if by_cost else self.value + totals["regret"])

    @property
    def _episodes(self) -> int:
        return int(np.clip(_SIMULATED_PERIODS // self.scenario.criterion.for_scoring().steps, 16, 4096))

    @property
    def _episode_shares(self) -> dict[str, float]:
        return self.scenario.tree.world.entries_by_name(self.scenario.names, self.scenario.episode_steps)

    def _details(self) -> dict[str, Any]:
        scenario, (best, *others) = self.scenario, baseline_names(self.scenario)
        top = scenario.node_names[scenario.tree.top]
        details: dict[str, Any] = {"criterion": "average", "levels": self.parameters(best)}
        if scenario.cycle and not scenario.loses_sales:
            details["reorder_points"] = {state: self.reorder_point(top, state) for state in scenario.names}
        details["max_orders"] = dict(zip(scenario.node_names, max_orders(scenario).tolist(), strict=True))
        return {**details, "parameters": {name: self.parameters(name) for name in others}}
