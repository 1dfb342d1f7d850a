"""The one record of all finite models, and how they are described and valued."""

from collections.abc import Collection
from itertools import takewhile
from typing import Any

import numpy as np

from invgym.core.baselines import Rules
from invgym.core.description import Choice, Description, Panel
from invgym.core.model import Learning, Model
from invgym.core.solution import BaseSolution
from invgym.mdp.policy_values import ChainValues, Policy, TotalValues
from invgym.models.finite.baselines import rules
from invgym.models.finite.hidden import baselines as hidden_baselines
from invgym.models.finite.hidden.simulator import HiddenSimulator
from invgym.models.finite.hidden.solution import HiddenSolution
from invgym.models.finite.plots import figures
from invgym.models.finite.scenario import FiniteModel
from invgym.models.finite.simulator import DrawnSimulator, FiniteSimulator, Simulator
from invgym.models.finite.solution import DrawnSolution, Solution
from invgym.models.finite.solver import is_total
from invgym.models.finite.tables import pinned
from invgym.runtime.errors import ArgumentError, InputError, require_choice
from invgym.runtime.types import Array, Sparse

_MOST_SHOWN = 4
_DELAY = 8
"""A class does not say how long an action takes to show its effect. This suits short lead times."""


class FiniteDescription(Description[FiniteSimulator]):
    shown_steps = 80

    @property
    def choices(self) -> list[Choice]:
        names = self.simulator.rules.decisions
        return [Choice(name, f"too high a value of {name}", f"too low a value of {name}") for name in names]

    @property
    def state_names(self) -> list[str]:
        return []

    def rules(self) -> list[str]:
        scenario = self.simulator.scenario
        own = takewhile(lambda kind: kind is not FiniteModel, type(scenario).__mro__)
        text = next((kind.__doc__ for kind in own if kind.__doc__), "The rules are not told.")
        forbidden = "In place of a forbidden action, the nearest allowed one is played."
        return [" ".join(text.split()), *scenario._notes, *[forbidden] * self.simulator.has_masks]

    def facts(self) -> dict[str, Any]:
        keys = self.simulator.scenario.to_dict()
        return {key: each for key, each in keys.items() if key not in ("model", "discount_factor", "exact")}

    def demand_keys(self) -> Collection[str]:
        if not (keys := self.simulator.scenario.demand_keys()):
            raise InputError("reveal=False must know what to leave out; give the model a method demand_keys")
        for key in keys:
            require_choice("key in demand_keys", key, type(self.simulator.scenario).model_fields)
        return keys

    def told(self) -> dict[str, str]:
        keys = (key for key in self.simulator.rules.reported if key not in self.simulator.hidden_keys)
        return {"cut_off": "replaced"} | {key: key for key in keys}

    def quantities(self, seen: dict[str, Array]) -> dict[str, Array]:
        """Shared code takes a quantity `state` for a world's, whose values have names."""
        return {"the state" if name == "state" else name: values for name, values in seen.items()}

    def summary(self, seen: dict[str, Any]) -> dict[str, Any]:
        return seen

    def panels(self, seen: dict[str, Array], reports: Array) -> list[Panel]:
        shown = list(seen.items())[:_MOST_SHOWN]
        pairs = [Panel("state", lines=dict(shown[first : first + 2])) for first in range(0, len(shown), 2)]
        return [*pairs, Panel("cost", {"cost": reports[1:]["cost"]})]


class HiddenDescription(FiniteDescription):
    def rules(self) -> list[str]:
        seen = "`belief` has the present probability of each of its values."
        if self.simulator.options["observation"] == "history":
            seen = "You see your decisions and the signals of the latest steps, newest last."
        hidden = f"You never see `{self.simulator.rules.hidden}`, which counts from 0."
        return [*super().rules(), hidden, seen]

    def facts(self) -> dict[str, Any]:
        return {**super().facts(), "prior": self.simulator.rules.prior.tolist()}

    def demand_keys(self) -> Collection[str]:
        return [*super().demand_keys(), "prior"]

    def quantities(self, seen: dict[str, Array]) -> dict[str, Array]:
        """Of two hidden values, the belief in the first says nothing more."""
        rules = self.simulator.rules
        beliefs = list(enumerate(seen["belief"].T))[len(rules.prior) == 2 :] if "belief" in seen else []
        named = {f"belief in {rules.hidden} {value}": each for value, each in beliefs}
        return named | self._latest(seen)

    def _latest(self, seen: dict[str, Array]) -> dict[str, Array]:
        """The visible quantities, and the last step of a history."""
        latest = {name: each[:, -1] if each.ndim > 1 else each for name, each in seen.items()}
        return super().quantities({name: each for name, each in latest.items() if name != "belief"})

    def plotted(self, simulator: FiniteSimulator) -> dict[str, Array]:
        return self.quantities(self.simulator.informed.decode(simulator.situations))

    def summary(self, seen: dict[str, Any]) -> dict[str, Any]:
        quantities = self.quantities({key: seen[key][None] for key in seen})
        return {name: each[0] for name, each in quantities.items()}

    def panels(self, seen: dict[str, Array], reports: Array) -> list[Panel]:
        shown = super().panels(self._latest(seen), reports)
        if "belief" not in seen:
            return shown
        beliefs = Panel("belief", {str(value): each for value, each in enumerate(seen["belief"].T)})
        lines = {name: reports[1:][name] for name in self.simulator.rules.signals[:2]}
        signals = [Panel("signals", lines=lines)] if lines else []
        return [beliefs, *signals, *shown[-2:]]


class Process:
    def __init__(self, simulator: Simulator) -> None:
        self._simulator, self._tables = simulator, simulator.tables
        self.count = simulator.tables.expected_costs.size

    def numbers(self, observations: Array) -> Array:
        return self._simulator.numbers_of(np.rint(observations))

    def observations(self, numbers: Array) -> Array:
        """No policy need know what to do once the episode has ended, so it is asked about the start."""
        live = numbers * self._tables.is_live[numbers]
        return self._simulator.observations_in({"number": live}, len(numbers))

    def decide(self, numbers: Array, decisions: Array) -> tuple[Array, Array]:
        actions = self._tables.rules.numbers(decisions)
        if self._tables.played is not None:
            actions = self._tables.played[numbers, actions]
        pairs = numbers * len(self._tables.actions) + actions
        return self._tables.expected_costs.ravel()[pairs], pairs

    def transitions(self, afterstates: Array) -> Sparse:
        return self._tables.transitions[afterstates]


def _simulator(
    scenario: FiniteModel,
    size: int,
    reward: str = "realized",
    regret: bool = True,
    observation: str | None = None,
    window: int | None = None,
) -> FiniteSimulator:
    given: dict[str, Any] = {"observation": observation, "window": window}
    shown = {key: each for key, each in given.items() if each is not None}
    if scenario.hidden():
        return HiddenSimulator(scenario, size, reward, regret, **shown)
    if shown:
        raise ArgumentError(
            f"{min(shown)} is for a model with a hidden quantity, and {scenario.model} has none"
        )
    return (Simulator if scenario.exact else DrawnSimulator)(scenario, size, reward, regret)


def _solution(scenario: FiniteModel) -> BaseSolution[FiniteModel]:
    if scenario.hidden():
        return HiddenSolution(HiddenSimulator(scenario, 1, observation="belief"))
    return Solution(scenario) if scenario.exact else DrawnSolution(DrawnSimulator(scenario, 1))


def _rules(simulator: FiniteSimulator) -> Rules:
    return hidden_baselines.rules(simulator) if isinstance(simulator, HiddenSimulator) else rules(simulator)


def _description(simulator: FiniteSimulator) -> FiniteDescription:
    return HiddenDescription(simulator) if simulator.rules.hidden else FiniteDescription(simulator)


def _learning(scenario: FiniteModel) -> Learning:
    return Learning(_DELAY, traits=("Finite", "Hidden") if scenario.hidden() else ("Finite",))


def _values(simulator: FiniteSimulator, policy: Policy, gamma: float) -> ChainValues:
    if not isinstance(simulator, Simulator) or simulator.rules.hidden:
        raise InputError(
            "true_values cannot list this model's states or beliefs; estimate the gap with invgym.evaluate"
        )
    kind = TotalValues if is_total(simulator.tables, gamma) else ChainValues
    return kind(Process(simulator), policy, gamma)


MODEL = Model(
    scenario=FiniteModel,  # type: ignore[type-abstract]
    simulator=_simulator,
    solution=_solution,
    baselines=_rules,
    figures=figures,
    values=_values,
    description=_description,
    learning=_learning,
    pinned=pinned,
)
