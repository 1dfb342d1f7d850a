"""Orders against the inventory position, and some periods of one episode."""

from collections.abc import Mapping

from invgym.core.interface import Interface
from invgym.core.plots import choices_figure, episode_figure, in_play
from invgym.core.rollout import Agent, episode
from invgym.models.periodic.simulator import Simulator
from invgym.runtime.types import Figure

_MOST_PANELS, _STEPS, _SHOWN_STEPS = 14, 300, 70
_ORDERS = ("ordered", "expedited")


def figures(system: Simulator, interface: Interface, agents: Mapping[str, Agent]) -> dict[str, Figure]:
    return {"orders": _orders(system, interface, agents), "episode": _episode(system, interface, agents)}


def _orders(system: Simulator, interface: Interface, agents: Mapping[str, Agent]) -> Figure:
    scenario, played = system.scenario, {}
    labels = ["regular order", "express order"] if scenario.expedite else ["order"]
    for name, agent in agents.items():
        rows = [
            (seen["state"], seen["position"], *(batch.report[key].copy() for key in _ORDERS))
            for seen, batch in in_play(agent, system, interface, _STEPS)
        ]
        played[name] = rows[min(2 * scenario.lead_time + 5, len(rows) // 2) :]  # past the empty start
    titles = scenario.names[: _MOST_PANELS // len(labels)] if scenario.states else [""]
    return choices_figure(played, titles, "inventory position", labels)


def _episode(system: Simulator, interface: Interface, agents: Mapping[str, Agent]) -> Figure:
    traces = {}
    for name, agent in agents.items():
        report = episode(agent, system, interface, _SHOWN_STEPS)[0]
        traces[name] = {
            "units ordered": report["ordered"] + report["expedited"],
            "net inventory\nafter demand": report["stock"] - report["backlog"],
        }
        if system.scenario.lost_sale:
            label = "units lost\nor wasted" if system.system.perishes else "units lost"
            traces[name][label] = report["lost"] + report["wasted"]
    return episode_figure(traces, report["demand"])
