"""A finite model in its own words, and its plot."""

from collections.abc import Mapping
from typing import Any

from invgym.core.description import Choice, Description, Panel
from invgym.core.interface import Interface
from invgym.core.plots import episode_figure
from invgym.core.rollout import Agent, episode
from invgym.models.finite.simulator import Simulator
from invgym.runtime.types import Array, Figure

_MOST_SHOWN, _SHOWN_STEPS = 4, 80


class FiniteDescription(Description[Simulator]):
    shown_steps = _SHOWN_STEPS

    @property
    def choices(self) -> list[Choice]:
        names = self.system.tables.decisions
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


def figures(system: Simulator, interface: Interface, agents: Mapping[str, Agent]) -> dict[str, Figure]:
    """The first quantities of the state in one episode, on the same random numbers for all agents."""
    traces = {}
    for name, agent in agents.items():
        seen = system.decode(episode(agent, system, interface, _SHOWN_STEPS)[1])
        traces[name] = dict(list(seen.items())[:_MOST_SHOWN])
    return {"episode": episode_figure(traces)}
