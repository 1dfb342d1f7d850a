"""The semi-Markov model: its record and its plots."""

from collections.abc import Mapping

import numpy as np

from invgym.core.interface import Interface
from invgym.core.model import Model
from invgym.core.rollout import Agent, episode
from invgym.core.simulator import BaseSimulator
from invgym.environments.plots import choices_figure, in_play
from invgym.models.continuous.engine.model import (
    ItemDescription,
    draw_demand,
    draw_field,
    learning,
    shared,
    shown_steps,
)
from invgym.models.continuous.semi_markov.scenario import Scenario
from invgym.models.continuous.semi_markov.simulator import Simulator
from invgym.models.continuous.semi_markov.solution import Solution
from invgym.models.continuous.semi_markov.solver import rules
from invgym.runtime.plots import panels
from invgym.runtime.types import Array, Figure

_MOST_STATES, _STEPS = 12, 800


def figures(
    simulator: BaseSimulator[Scenario], interface: Interface, agents: Mapping[str, Agent]
) -> dict[str, Figure]:
    scenario, length = simulator.scenario, shown_steps(simulator.scenario)
    reports = {name: episode(agent, simulator, interface, length)[0] for name, agent in agents.items()}
    figure, (demand, position, net) = panels(3, height=1.8, sharex=True)
    draw_demand(demand, scenario, next(iter(reports.values())))
    draw_field(position, scenario, reports, "position")
    draw_field(net, scenario, reports, "net_inventory")
    net.set(xlabel="time")
    return {"levels": _levels(simulator, interface, agents), "episode": figure}


def _levels(simulator: BaseSimulator[Scenario], interface: Interface, agents: Mapping[str, Agent]) -> Figure:
    played = {
        name: [
            (seen["state"], seen["age"], batch.decisions[:, 0].astype(np.int64))
            for seen, batch in in_play(agent, simulator, interface, _STEPS)
        ]
        for name, agent in agents.items()
    }
    names = simulator.scenario.names[:_MOST_STATES]
    figure = choices_figure(played, names, "age of the state", ["level"], _is_usual)
    figure.axes[0].set_ylim(0, 1.1 * max(1, *(each.dataLim.ymax for each in figure.axes)))
    return figure


def _is_usual(ages: Array) -> Array:
    return np.asarray(ages <= np.quantile(ages, 0.995))


MODEL = Model(
    scenario=Scenario,
    simulator=Simulator,
    solution=Solution,
    baselines=rules,
    figures=figures,
    shared=shared,
    description=ItemDescription,
    learning=learning,
)
