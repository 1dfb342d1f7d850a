"""Where each policy keeps its stock, and each node's echelon position in one episode."""

from collections.abc import Mapping

import numpy as np

from invgym.core.interface import Interface
from invgym.core.plots import episode_figure
from invgym.core.rollout import Agent, episode, episode_keys, play
from invgym.models.network.simulator import Simulator
from invgym.runtime.plots import panels, plain
from invgym.runtime.types import Figure

_EPISODES, _SHOWN_STEPS, _MOST_NODES = 64, 80, 5


def figures(system: Simulator, interface: Interface, agents: Mapping[str, Agent]) -> dict[str, Figure]:
    return {"stock": _stock(system, interface, agents), "episode": _episode(system, interface, agents)}


def _stock(system: Simulator, interface: Interface, agents: Mapping[str, Agent]) -> Figure:
    figure, (axes,) = panels(height=3.4)
    nodes, width = system.scenario.tree.downwards, 0.8 / len(agents)
    for index, (name, agent) in enumerate(agents.items()):
        stocks = play(agent, system, interface, episode_keys(0, _EPISODES))["stocks"].mean(axis=0)
        places = np.arange(len(nodes)) + (index - (len(agents) - 1) / 2) * width
        axes.bar(places, stocks[nodes], width, label=plain(name))
    labels = [plain(system.scenario.node_names[node]) for node in nodes]
    axes.set_xticks(range(len(nodes)), labels, rotation=90 if len(nodes) > 8 else 0)
    axes.set(ylabel="mean net stock after the demand")
    axes.legend(frameon=False)
    return figure


def _episode(system: Simulator, interface: Interface, agents: Mapping[str, Agent]) -> Figure:
    tree, names, traces = system.scenario.tree, system.scenario.node_names, {}
    shown = np.take(tree.downwards, np.linspace(0, tree.size - 1, _MOST_NODES).round().astype(int))
    for name, agent in agents.items():
        reports, observations = episode(agent, system, interface, _SHOWN_STEPS)
        positions = system.decode(observations)["position"][:-1] + reports["shipped"][1:]
        traces[name] = {names[node]: positions[:, node] for node in shown}
    figure = episode_figure(traces, reports["demand"][1:])
    figure.suptitle("Echelon positions after ordering", fontsize="medium")
    return figure
