"""The solution of a finite model."""

from typing import Any

from invgym.core.given_state import GivenState
from invgym.core.simulator import Reference
from invgym.core.solution import BaseSolution, Estimate
from invgym.mdp.tabular import Mdp
from invgym.mdp.value_iteration import stated_bound
from invgym.models.finite.baselines import baseline_names, chosen
from invgym.models.finite.scenario import FiniteModel
from invgym.models.finite.simulator import Simulator
from invgym.models.finite.solver import plan_of, policy_value
from invgym.models.finite.tables import tables_of
from invgym.runtime.errors import require_choice


class Solution(BaseSolution[FiniteModel]):
    """`value` is the optimal cost per period, or with a discount the expected total from the start. The
    baselines' values are computed to the same tolerance, with no simulation."""

    def __init__(self, scenario: FiniteModel) -> None:
        super().__init__(scenario)
        self._tables = tables_of(scenario)
        self._plan = plan_of(self._tables, scenario.gamma)

    @property
    def reference(self) -> Reference:
        return "exact"

    def action(self, /, **state: int) -> dict[str, int]:
        """The optimal action. Where several are equally good to the solver's tolerance, any may come back.

        Args:
            **state: The quantities by name. One that is left out has its value at the start.
        """
        (number,) = Simulator(self.scenario, 1).read_state(GivenState(state))["number"]
        best = self._tables.actions[self._plan.regrets[number].argmin()]
        return dict(zip(self._tables.decisions, best.tolist(), strict=True))

    def parameters(self, baseline: str) -> dict[str, Any]:
        """The best constant action, or the keywords of a heuristic that is a `functools.partial`."""
        require_choice("baseline with parameters", baseline, baseline_names(self._tables)[1:])
        return dict(chosen(self._tables, self.scenario.gamma, baseline).parameters)

    def to_mdp(self) -> Mdp:
        """The states, and the rewards and sparse transitions of each state and action: see `Mdp`."""
        tables, transitions = self._tables, self._tables.transitions.copy()
        transitions.sum_duplicates()
        states = dict(zip(tables.names, tables.states.T.copy(), strict=True))
        actions = tables.actions if len(tables.decisions) > 1 else tables.actions[:, 0]
        return Mdp(states, actions.copy(), -tables.expected_costs, transitions, self.scenario.gamma, 0, 0.0)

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
        policy = None if name == "random" else chosen(self._tables, self.scenario.gamma, name).policy
        return Estimate(policy_value(self._tables, self.scenario.gamma, policy))

    def _details(self) -> dict[str, Any]:
        parameters = {name: self.parameters(name) for name in baseline_names(self._tables)[1:]}
        return {
            "criterion": "average" if self.scenario.gamma == 1 else "discounted",
            "value_bound": self._plan.bound,
            "states": len(self._tables.states),
            "parameters": {name: own for name, own in parameters.items() if own},
        }
