"""A network in words and units."""

from typing import Any

import numpy as np

from invgym.core.description import Choice, Description, Panel
from invgym.models.network.simulator import Simulator
from invgym.runtime.types import Array

_MOST_NAMED_NODES = 24


class NetworkDescription(Description[Simulator]):
    are_items = True
    item_decision = "order"
    shown_steps = 60

    @property
    def choices(self) -> list[Choice]:
        return [Choice(name) for name in self.system.scenario.node_names]

    def quantities(self, seen: dict[str, Array]) -> dict[str, Array]:
        names = self.system.scenario.node_names
        nodes = self.system.scenario.tree.downwards[:_MOST_NAMED_NODES]
        by_node = {
            f"{key} of {names[node]}": seen[key][:, node] for key in ("position", "stock") for node in nodes
        }
        return {"state": seen["state"], **by_node}

    def taken(self, batch: Simulator) -> Array:
        return batch.report["shipped"]

    def regrets(self, batch: Simulator) -> Array:
        return batch.report["regrets"]

    def summary(self, seen: dict[str, Any]) -> dict[str, Any]:
        return {"stock": seen["stock"], "position": seen["position"]} if len(seen["stock"]) <= 6 else {}

    def panels(self, seen: dict[str, Array], reports: Array) -> list[Panel]:
        """Each place of the network is a row, so that goods on their way move down and to the right."""
        scenario, steps, places = self.system.scenario, reports[1:], {}
        for node in scenario.tree.downwards:
            due = seen["pipeline"][:, node, : max(scenario.nodes[node].lead_time - 1, 0)]
            places[scenario.node_names[node]] = np.vstack([due.T[::-1], seen["stock"][:, node]])
        demand = {"filled": steps["filled"], "unmet": steps["demand"] - steps["filled"]}
        return [Panel("units on the way and on hand; red is backlog", rows=places), Panel("demand", demand)]
