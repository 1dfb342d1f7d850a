"""The solution of a finite model with a hidden quantity."""

from typing import Any, NoReturn

import numpy as np

from invgym.core.given_state import GivenState
from invgym.core.solution import Estimate
from invgym.models.finite import baselines, solver
from invgym.models.finite.hidden.beliefs import size_of
from invgym.models.finite.hidden.simulator import HiddenSimulator
from invgym.models.finite.hidden.solver import regrets_at
from invgym.models.finite.solution import SearchedSolution, all_parameters, broadcast, by_name, criterion_name
from invgym.runtime.errors import InputError
from invgym.scenarios.criterion import Criterion, LongRunAverage

_EPISODES, _STEPS, _WARM_UP = 512, 4000, 1000


class HiddenSolution(SearchedSolution):
    """`value` is the cost of the best policy that knows only what it has seen and done, or a lower bound."""

    def __init__(self, simulator: HiddenSimulator) -> None:
        super().__init__(simulator)
        self._tables, self._plan = simulator.tables, simulator.plan

    @property
    def bounds(self) -> tuple[float, float]:
        """The optimum is proven to lie between these."""
        return self._plan.lower, self._plan.upper

    @property
    def visible_value(self) -> float:
        """The optimum if nothing were hidden."""
        plan, prior = solver.plan_of(self._tables, self.scenario.gamma), self._tables.rules.prior
        is_average = criterion_name(self.scenario) == "average"
        return float(plan.value + (0 if is_average else prior @ plan.values[: len(prior)] - plan.values[0]))

    def action(self, /, belief: Any = None, **state: Any) -> dict[str, Any]:
        """The best decisions on the grid of beliefs.

        Args:
            belief: The probability of each hidden value, along the last axis. By default it is the prior.
            **state: The visible quantities by name, as numbers or as arrays that are broadcast.
        """
        beliefs = np.atleast_1d(self._tables.rules.prior if belief is None else belief)
        given, shape = broadcast({**state, "belief": beliefs[..., 0]})
        given["belief"] = np.broadcast_to(beliefs, (*shape, beliefs.shape[-1])).reshape(-1, beliefs.shape[-1])
        found = self._simulator.read_state(GivenState(given, len(given["belief"])))
        visible = found["number"] // beliefs.shape[-1]
        regrets = regrets_at(self._tables, self._plan, visible, found["belief"])
        return by_name(self._tables.rules, regrets.argmin(axis=1), shape)

    def to_mdp(self) -> NoReturn:
        raise InputError("a model with a hidden quantity has endlessly many beliefs, and so no tables")

    @property
    def notes(self) -> list[str]:
        points = size_of(len(self._tables.rules.prior), self._plan.intervals)
        kind = "The value is their middle" if self._plan.is_exact else "The value is the lower bound"
        return [
            f"On a grid of {points:,} beliefs, the optimum is proven to lie from {self._plan.lower:.7g} to "
            f"{self._plan.upper:.7g}. {kind}.",
            *self.scenario._notes,
        ]

    @property
    def _cache_key(self) -> Any:
        """No hash covers what a heuristic does at every belief."""
        return None if self._tables.heuristics else [self._tables.edition, self.scenario.to_dict()]

    @property
    def _shortened(self) -> Criterion | None:
        criterion = self.scenario.criterion.for_scoring()
        if not isinstance(criterion, LongRunAverage):
            return None
        warm_up = max(_WARM_UP, criterion.warm_up)
        return LongRunAverage(_STEPS, warm_up=warm_up, period=criterion.period).for_scoring()

    def _find_value(self) -> Estimate:
        return Estimate(float(np.mean(self.bounds)) if self._plan.is_exact else self._plan.lower)

    def _estimate(self, name: str) -> Estimate:
        if name == "optimal":
            return self._value
        if name in ("constant", "random"):  # they ignore the belief
            return Estimate(baselines.exact_value(self._tables, self.scenario.gamma, name))
        return Estimate.of(self.value + self._simulate(name, _EPISODES, observation="belief")["regret"])

    def _details(self) -> dict[str, Any]:
        return {
            "criterion": criterion_name(self.scenario),
            "lower_bound": self._plan.lower,
            "upper_bound": self._plan.upper,
            "visible_value": self.visible_value,
            "cost_of_not_seeing": self.value - self.visible_value,
            "parameters": all_parameters(self),
        }
