"""The one record of all finite models, and how they are described, drawn and valued."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from invgym.core.description import Choice, Description, Panel
from invgym.core.interface import Interface
from invgym.core.model import Learning, Model
from invgym.core.rollout import Agent, episode
from invgym.environments.plots import episode_figure
from invgym.mdp.policy_values import ChainValues
from invgym.models.finite.baselines import rules
from invgym.models.finite.scenario import FiniteModel
from invgym.models.finite.simulator import Simulator
from invgym.models.finite.solution import Solution
from invgym.models.finite.tables import pinned
from invgym.runtime.types import Array, Figure, Sparse

_MOST_SHOWN, _SHOWN_STEPS = 4, 80
_DELAY = 8
"""A class does not say how long an action takes to show its effect. This suits short lead times."""


class FiniteDescription(Description[Simulator]):
    shown_steps = _SHOWN_STEPS

    @property
    def choices(self) -> list[Choice]:
        names = self.simulator.tables.decisions
        return [Choice(name, f"too high a value of {name}", f"too low a value of {name}") for name in names]

    @property
    def state_names(self) -> list[str]:
        return []

    def quantities(self, seen: dict[str, Array]) -> dict[str, Array]:
        """Shared code takes a quantity `state` for a world's, whose values have names."""
        return {"the state" if name == "state" else name: values for name, values in seen.items()}

    def summary(self, seen: dict[str, Any]) -> dict[str, Any]:
        return seen

    def panels(self, seen: dict[str, Array], reports: Array) -> list[Panel]:
        shown = list(seen.items())[:_MOST_SHOWN]
        pairs = [Panel("state", lines=dict(shown[first : first + 2])) for first in range(0, len(shown), 2)]
        return [*pairs, Panel("cost", {"cost": reports[1:]["cost"]})]


def figures(simulator: Simulator, interface: Interface, agents: Mapping[str, Agent]) -> dict[str, Figure]:
    """The first quantities of the state in one episode, on the same random numbers for all agents."""
    traces = {}
    for name, agent in agents.items():
        seen = simulator.decode(episode(agent, simulator, interface, _SHOWN_STEPS)[1])
        traces[name] = dict(list(seen.items())[:_MOST_SHOWN])
    return {"episode": episode_figure(traces)}


class Process:
    def __init__(self, simulator: Simulator) -> None:
        self._simulator, self._tables, self.count = (
            simulator,
            simulator.tables,
            simulator.tables.expected_costs.size,
        )

    def numbers(self, observations: Array) -> Array:
        return self._simulator.numbers_of(self._simulator.decode(observations))

    def observations(self, numbers: Array) -> Array:
        return self._simulator.observations_in({"number": numbers}, len(numbers))

    def decide(self, numbers: Array, decisions: Array) -> tuple[Array, Array]:
        pairs = np.ravel_multi_index((numbers, *decisions.T), (len(self._tables.states), *self._tables.shape))
        return self._tables.expected_costs.ravel()[pairs], np.asarray(pairs)

    def transitions(self, afterstates: Array) -> Sparse:
        return self._tables.transitions[afterstates]


MODEL = Model(
    scenario=FiniteModel,  # type: ignore[type-abstract]
    simulator=Simulator,
    solution=Solution,
    baselines=rules,
    figures=figures,
    values=lambda simulator, policy, gamma: ChainValues(Process(simulator), policy, gamma),
    description=FiniteDescription,
    learning=lambda _: Learning(_DELAY, traits=("Finite",)),
    pinned=pinned,
)
