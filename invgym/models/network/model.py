"""The network model: its record, and how it is described and drawn."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from invgym.core.description import MARKOV_WORLD, Choice, Description, Panel
from invgym.core.interface import Interface
from invgym.core.model import Learning, Model
from invgym.core.rollout import Agent, episode, episode_keys, play
from invgym.environments.plots import episode_figure
from invgym.models.network.baselines import rules
from invgym.models.network.scenario import Scenario, shared
from invgym.models.network.simulator import Simulator
from invgym.models.network.solution import Solution
from invgym.runtime.plots import panels, plain
from invgym.runtime.types import Array, Figure

_MOST_NAMED_NODES = 24
_EPISODES, _SHOWN_STEPS, _MOST_NODES = 64, 80, 5


class NetworkDescription(Description[Simulator]):
    are_items = True
    item_decision = "order"
    shown_steps = 60

    @property
    def choices(self) -> list[Choice]:
        return [Choice(name) for name in self.simulator.scenario.node_names]

    def rules(self) -> list[str]:
        return [
            "One item moves down a tree of nodes. In each period, what is due arrives, and you ask for a "
            "quantity for each node. From the top down, each node's supplier ships that from its stock. If "
            "it has too little, it shares that in proportion to the requests, and drops the rest. The node "
            "without a supplier gets all that it asks for, and pays fixed_cost unless that is 0. A shipment "
            "arrives lead_time periods later; with 0, at once.",
            "Then the nodes that supply no other meet their demand. What they lack waits as negative stock, "
            "at `backlog` for each unit and period, or else is lost, at lost_sale. Each unit then on hand "
            "costs its node's `holding`, and each on its way to a node costs its `transit`.",
            *[MARKOV_WORLD] * (len(self.state_names) > 1),
            "You see each node's stock after the arrivals, its pipeline due in 1, 2, ... periods, and its "
            "position: the sum of both, over it and all nodes below it.",
        ]

    def told(self) -> dict[str, str]:
        return {"shipped": "sent_to", "demands": "demand", "stocks": "left"}

    def quantities(self, seen: dict[str, Array]) -> dict[str, Array]:
        names = self.simulator.scenario.node_names
        nodes = self.simulator.scenario.tree.downwards[:_MOST_NAMED_NODES]
        by_node = {
            f"{key} of {names[node]}": seen[key][:, node] for key in ("position", "stock") for node in nodes
        }
        return {"state": seen["state"], **by_node}

    def taken(self, simulator: Simulator) -> Array:
        return simulator.report["shipped"]

    def regrets(self, simulator: Simulator) -> Array:
        return simulator.report["regrets"]

    def summary(self, seen: dict[str, Any]) -> dict[str, Any]:
        return {"stock": seen["stock"], "position": seen["position"]} if len(seen["stock"]) <= 6 else {}

    def panels(self, seen: dict[str, Array], reports: Array) -> list[Panel]:
        """Each place of the network is a row, so that goods on their way move down and to the right."""
        scenario, steps, places = self.simulator.scenario, reports[1:], {}
        for node in scenario.tree.downwards:
            due = seen["pipeline"][:, node, : max(scenario.nodes[node].lead_time - 1, 0)]
            places[scenario.node_names[node]] = np.vstack([due.T[::-1], seen["stock"][:, node]])
        demand = {"filled": steps["filled"], "unmet": steps["demand"] - steps["filled"]}
        return [Panel("units on the way and on hand; red is backlog", rows=places), Panel("demand", demand)]


def figures(simulator: Simulator, interface: Interface, agents: Mapping[str, Agent]) -> dict[str, Figure]:
    return {"stock": _stock(simulator, interface, agents), "episode": _episode(simulator, interface, agents)}


def _stock(simulator: Simulator, interface: Interface, agents: Mapping[str, Agent]) -> Figure:
    figure, (axes,) = panels(height=3.4)
    nodes, width = simulator.scenario.tree.downwards, 0.8 / len(agents)
    for index, (name, agent) in enumerate(agents.items()):
        stocks = play(agent, simulator, interface, episode_keys(0, _EPISODES))["stocks"].mean(axis=0)
        places = np.arange(len(nodes)) + (index - (len(agents) - 1) / 2) * width
        axes.bar(places, stocks[nodes], width, label=plain(name))
    labels = [plain(simulator.scenario.node_names[node]) for node in nodes]
    axes.set_xticks(range(len(nodes)), labels, rotation=90 if len(nodes) > 8 else 0)
    axes.set(ylabel="mean net stock after the demand")
    axes.legend(frameon=False)
    return figure


def _episode(simulator: Simulator, interface: Interface, agents: Mapping[str, Agent]) -> Figure:
    tree, names, traces = simulator.scenario.tree, simulator.scenario.node_names, {}
    shown = np.take(tree.downwards, np.linspace(0, tree.size - 1, _MOST_NODES).round().astype(int))
    for name, agent in agents.items():
        reports, observations = episode(agent, simulator, interface, _SHOWN_STEPS)
        positions = simulator.decode(observations)["position"][:-1] + reports["shipped"][1:]
        traces[name] = {names[node]: positions[:, node] for node in shown}
    figure = episode_figure(traces, reports["demand"][1:])
    figure.suptitle("Echelon positions after ordering", fontsize="medium")
    return figure


def _learning(scenario: Scenario) -> Learning:
    """A shipment changes its supplier's holding cost at once, so there is no dead time."""
    tree = scenario.tree
    delay = float(tree.depths[tree.top] + max(1, scenario.cycle))
    return Learning(delay, traits=("Network",), positions=tuple(range(-tree.size, 0)))


def _views(simulator: Simulator) -> dict[str, Array]:
    """A node sees the world's state, its own stock and pipeline, and its echelon position."""
    owners = [-1 if name == "state" else index[0] for name, index in simulator.entries.names]
    return {
        name: np.flatnonzero(np.isin(owners, (-1, node)))
        for node, name in enumerate(simulator.scenario.node_names)
    }


MODEL = Model(
    scenario=Scenario,
    simulator=Simulator,
    solution=Solution,
    baselines=rules,
    figures=figures,
    dynamics="invgym.models.network.gradients:Dynamics",
    description=NetworkDescription,
    learning=_learning,
    views=_views,
    shared=shared,
)
