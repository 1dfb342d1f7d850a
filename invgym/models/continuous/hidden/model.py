"""The hidden world: its record, and how it is described and drawn."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from invgym.core.baselines import Baseline, ConstantRule
from invgym.core.description import Panel
from invgym.core.interface import Interface
from invgym.core.model import Backtesting, Model
from invgym.core.rollout import Agent, episode
from invgym.core.simulator import BaseSimulator
from invgym.environments.plots import legend
from invgym.models.continuous.engine.model import (
    ItemDescription,
    draw_demand,
    draw_field,
    learning,
    shared,
    shown_steps,
)
from invgym.models.continuous.hidden.baselines import rules
from invgym.models.continuous.hidden.scenario import Scenario
from invgym.models.continuous.hidden.simulator import Simulator
from invgym.models.continuous.hidden.solution import Solution
from invgym.models.continuous.hidden.solver import costs_and_filter
from invgym.runtime.plots import panels, plain
from invgym.runtime.types import Array, Figure

_RECENT = 4
"""A history is summarised by the mean of this many latest counts, and by that of its whole window."""


class HiddenDescription(ItemDescription[Simulator]):
    state_title = "hidden state"

    def rules(self) -> list[str]:
        evidence = (
            "`counts` has the demand of the latest steps, newest last."
            if self.simulator.window
            else "`belief` has the probability of each phase of each state, in their order."
        )
        return [
            *super().rules(),
            "You never see the state. It starts as in `prior`, or else as the first listed.",
            evidence,
        ]

    def told(self) -> dict[str, str]:
        """The stock would give away when inside a step the demands came."""
        return {"demand": "demand"}

    def quantities(self, seen: dict[str, Array]) -> dict[str, Array]:
        if "belief" in seen:
            evidence = self._by_state(seen["belief"])
        else:
            lengths = {min(_RECENT, self.simulator.window), self.simulator.window} - {1}
            evidence = {f"mean of {n} counts": seen["counts"][:, -n:].mean(axis=1) for n in sorted(lengths)}
            evidence["last count"] = seen["counts"][:, -1]
        return evidence | _beside_evidence(seen)

    def plotted(self, simulator: Simulator) -> dict[str, Array]:
        """The best level depends on the counts only through the belief, whether or not the agent sees it."""
        beliefs = self._by_state(simulator._beliefs[:, 0])
        if len(beliefs) <= 2:  # the first says nothing more
            del beliefs[next(iter(beliefs))]
        return beliefs or super().plotted(simulator)

    def _by_state(self, belief: Array) -> dict[str, Array]:
        probabilities = self.simulator.filter.by_state(belief).T
        return {f"belief in {name}": each for name, each in zip(self.state_names, probabilities, strict=True)}

    def best(self, simulator: Simulator) -> Array:
        return simulator.copies["hint"][:, None]

    def summary(self, seen: dict[str, Any]) -> dict[str, Any]:
        summary = _beside_evidence(seen)
        if "belief" in seen:
            probabilities = self.simulator.filter.by_state(seen["belief"][None])[0]
            summary |= {"likeliest": self.state_names[probabilities.argmax()], "belief": probabilities.max()}
        return summary

    def panels(self, seen: dict[str, Array], reports: Array) -> list[Panel]:
        panels = super().panels(seen, reports)
        if "belief" in seen:
            probabilities = self.simulator.filter.by_state(seen["belief"]).T
            panels.append(Panel("belief", dict(zip(self.state_names, probabilities, strict=True))))
        return panels


def _beside_evidence(seen: dict[str, Any]) -> dict[str, Any]:
    return {name: seen[name] for name in ("time", "position") if name in seen}


def figures(
    simulator: BaseSimulator[Scenario], interface: Interface, agents: Mapping[str, Agent]
) -> dict[str, Figure]:
    scenario, length = simulator.scenario, shown_steps(simulator.scenario)
    reports = {name: episode(agent, simulator, interface, length)[0] for name, agent in agents.items()}
    believing = simulator.resized(1, observation="belief")
    plain_view = Interface(believing)
    idle = Baseline(believing, plain_view, ConstantRule(0))
    report, observations = episode(idle, believing, plain_view, length)
    seen = believing.decode(observations)
    figure, (demand, belief, position) = panels(3, height=1.8, sharex=True)
    draw_demand(demand, scenario, report)
    probabilities = costs_and_filter(scenario)[1].by_state(seen["belief"])
    for state, probability in enumerate(np.transpose(probabilities)):
        belief.plot(seen["time"], probability, color=f"C{state + 2}", label=plain(scenario.names[state]))
    belief.set(ylabel="belief", ylim=(-0.03, 1.03))
    legend(belief)
    draw_field(position, scenario, reports, "position")
    position.set(xlabel="time")
    return {"episode": figure}


def _backtesting(scenario: Scenario) -> Backtesting:
    def costs(report: Array) -> tuple[Array, Array, Array]:
        """The costs of holding, backlog and interest on the stock's price, as in (2.3)."""
        stock, backlog = report["stock"] * scenario.step, report["backlog"] * scenario.step
        return scenario.holding * stock, scenario.backlog * backlog, scenario.interest * (stock - backlog)

    return Backtesting(costs, step=scenario.step, is_random=not isinstance(scenario.lead_time, float))


MODEL = Model(
    scenario=Scenario,
    simulator=Simulator,
    solution=Solution,
    baselines=rules,
    figures=figures,
    shared=shared,
    description=HiddenDescription,
    learning=learning,
    backtesting=_backtesting,
)
