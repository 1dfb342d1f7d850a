"""The solution of a finite model."""

import math
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from invgym.core.given_state import GivenState
from invgym.core.simulator import Reference
from invgym.core.solution import BaseSolution, Estimate
from invgym.mdp.tabular import Mdp
from invgym.mdp.value_iteration import stated_bound
from invgym.models.finite.baselines import Found, chosen, exact_value, search
from invgym.models.finite.outcomes import Rules
from invgym.models.finite.scenario import FiniteModel
from invgym.models.finite.simulator import FiniteSimulator, Simulator
from invgym.models.finite.solver import plan_of
from invgym.models.finite.tables import tables_of
from invgym.runtime.errors import InputError, require_choice
from invgym.runtime.types import Array

_MOST_LISTED, _EPISODES = 1000, 1024


class Solution(BaseSolution[FiniteModel]):
    """`value` is the optimal cost per period, or the expected total from the start. The
    baselines' values are computed to the same tolerance, with no simulation."""

    def __init__(self, scenario: FiniteModel) -> None:
        super().__init__(scenario)
        self._tables = tables_of(scenario)
        self._plan = plan_of(self._tables, scenario.gamma)
        self._tuned = [*self._tables.heuristics, "constant"]

    @property
    def reference(self) -> Reference:
        return "exact"

    def action(self, /, **state: Any) -> dict[str, Any]:
        """The optimal decisions. Where several are equally good to the solver's tolerance, any may come back.

        Args:
            **state: The quantities by name, as numbers or as arrays that are broadcast against each other.
                One that is left out has its value at the start.
        """
        given, shape = broadcast(state)
        numbers = Simulator(self.scenario, 1).read_state(GivenState(given, math.prod(shape)))["number"]
        return by_name(self._tables.rules, self._plan.regrets[numbers].argmin(axis=1), shape)

    def parameters(self, baseline: str) -> dict[str, Any]:
        """The best constant action, or the keywords of a heuristic that is a `functools.partial`."""
        require_choice("baseline with parameters", baseline, self._tuned)
        return dict(chosen(self._tables, self.scenario.gamma, baseline).parameters)

    def to_mdp(self) -> Mdp:
        """The states, and the rewards and sparse transitions of each state and action: see `Mdp`."""
        tables, transitions = self._tables, self._tables.transitions.copy()
        if tables.played is not None:  # so that every row adds up to 1
            firsts = np.arange(len(tables.states))[:, None] * len(tables.actions)
            transitions = transitions[(firsts + tables.played).ravel()]
        transitions.sum_duplicates()
        states = dict(zip(tables.rules.names, tables.states.T.copy(), strict=True))
        actions = tables.rules.values(tables.actions)
        actions = actions if actions.shape[1] > 1 else actions[:, 0]
        return Mdp(states, actions, -tables.expected_costs, transitions, self.scenario.gamma, 0, 0.0)

    @property
    def notes(self) -> list[str]:
        bound = stated_bound(self._plan.bound)
        return [
            f"The value is proven to lie within {bound:g} of the optimum of the model as it is written.",
            *self.scenario._notes,
        ]

    @property
    def _cache_key(self) -> Any:
        return [self._tables.edition, self.scenario.to_dict()]

    def _find_value(self) -> Estimate:
        return Estimate(self._plan.value)

    def _estimate(self, name: str) -> Estimate:
        if name == "optimal":
            return self._value
        return Estimate(exact_value(self._tables, self.scenario.gamma, name))

    def _details(self) -> dict[str, Any]:
        tables = self._tables
        details = {
            "criterion": criterion_name(self.scenario),
            "value_bound": self._plan.bound,
            "states": len(tables.states),
            "parameters": all_parameters(self),
        }
        if len(live := np.flatnonzero(tables.is_live)) <= _MOST_LISTED:
            live = live[np.lexsort(tables.states[live].T[::-1])]
            actions = by_name(tables.rules, self._plan.regrets[live].argmin(axis=1), live.shape)
            details["policy_table"] = {
                "states": dict(zip(tables.rules.names, tables.states[live].T.tolist(), strict=True)),
                "actions": {name: each.tolist() for name, each in actions.items()},
            }
        return details


class SearchedSolution(BaseSolution[FiniteModel]):
    """Where no table can hold a heuristic, its best candidate is found by simulation, and kept."""

    def __init__(self, simulator: FiniteSimulator) -> None:
        super().__init__(simulator.scenario)
        self._simulator = simulator
        self._tuned = [*simulator.rules.heuristics(), "constant"]
        self._found: dict[str, Found] = {}

    @property
    def reference(self) -> Reference:
        return self._simulator.reference

    def parameters(self, baseline: str) -> dict[str, Any]:
        """The best constant action, or the keywords of a heuristic that is a `functools.partial`."""
        require_choice("baseline with parameters", baseline, self._tuned)
        if baseline == "constant" and isinstance(self._simulator, Simulator):
            return dict(chosen(self._simulator.tables, self.scenario.gamma, baseline).parameters)
        return dict(self.found(baseline).parameters)

    def found(self, name: str) -> Found:
        if name not in self._found:
            self._found[name] = search(self._simulator, name)
        return self._found[name]


class DrawnSolution(SearchedSolution):
    """With ``exact = false``, `value` is the simulated cost of the best baseline."""

    _cache_key = None  # no hash can cover all that the class may do

    def action(self, /, **state: Any) -> NoReturn:
        raise InputError(
            f"with exact = false, no optimal action is known; the best baseline is {self.best_baseline!r}"
        )

    def to_mdp(self) -> NoReturn:
        raise InputError("with exact = false, a model has no tables")

    @property
    def notes(self) -> list[str]:
        return [
            f"With exact = false the optimum is not known. The value is that of the best baseline, "
            f"`{self.best_baseline}`, on {_EPISODES:,} simulated episodes.",
            *self.scenario._notes,
        ]

    def _find_value(self) -> Estimate:
        return self._baselines[self.best_baseline]

    def _estimate(self, name: str) -> Estimate:
        return Estimate.of(-self._simulate(name, _EPISODES)["expected_reward"])

    def _details(self) -> dict[str, Any]:
        return {"criterion": criterion_name(self.scenario), "parameters": all_parameters(self)}


def all_parameters(solution: Solution | SearchedSolution) -> dict[str, dict[str, Any]]:
    parameters = {name: solution.parameters(name) for name in solution._tuned}
    return {name: own for name, own in parameters.items() if own}


def criterion_name(scenario: FiniteModel) -> str:
    return "discounted" if scenario.gamma < 1 else "total" if scenario.criterion.terminates else "average"


def broadcast(state: Mapping[str, Any]) -> tuple[dict[str, Array], tuple[int, ...]]:
    """The states in these arrays as rows, and the shape in which they came."""
    try:
        arrays = np.broadcast_arrays(*state.values())
    except ValueError:
        raise InputError(f"the arrays for {', '.join(state)} have shapes that do not go together") from None
    shape = arrays[0].shape if arrays else ()
    return dict(zip(state, map(np.ravel, arrays), strict=True)), shape


def by_name(rules: Rules, numbers: Array, shape: tuple[int, ...]) -> dict[str, Any]:
    columns = zip(rules.decisions, rules.values(rules.actions[numbers]).T, strict=True)
    return {name: each.reshape(shape) if shape else each.item() for name, each in columns}
