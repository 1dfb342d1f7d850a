"""The names, units and panels with which `explain` and rendering show a warehouse."""

from typing import Any

import numpy as np

from invgym.core.description import Choice, Description, Panel
from invgym.models.warehouse.simulator import Simulator
from invgym.runtime.types import Array

_MOST_NAMED_ITEMS = 4  # with more items, `explain` gets only the totals


class WarehouseDescription(Description[Simulator]):
    are_items = True
    shown_steps = 60

    @property
    def choices(self) -> list[Choice]:
        return [Choice(name) for name in self.system.scenario.names]

    def quantities(self, seen: dict[str, Array]) -> dict[str, Array]:
        names = self.system.scenario.names
        named = names if len(names) <= _MOST_NAMED_ITEMS else []
        by_item = {
            f"{key} of {name}": seen[key][:, item]
            for key in ("wait", "stock")
            for item, name in enumerate(named)
        }
        backlog = seen["backlog"].sum(axis=1)
        return {**by_item, "period": seen["period"], "free": seen["free"], "backlog": backlog}

    def in_units(self, decisions: Array) -> Array:
        return decisions * self.system.scenario.unit

    def taken(self, batch: Simulator) -> Array:
        """The stock after the deliveries: a level may find no room, or its item may not be due."""
        return np.asarray(np.maximum(batch.net + np.rint(batch.report["demands"] / batch.scenario.unit), 0))

    asked = taken

    def summary(self, seen: dict[str, Any]) -> dict[str, Any]:
        capacity = self.system.scenario.capacity
        return {"period": seen["period"], "capacity": capacity, "free": seen["free"], "stocks": seen["stock"]}

    def panels(self, seen: dict[str, Array], reports: Array) -> list[Panel]:
        scenario, steps = self.system.scenario, reports[1:]
        net = seen["stock"] - seen["backlog"]
        net[:-1] += steps["orders"]  # the present period's deliveries are yet to be chosen
        stocks = dict(zip(scenario.names, net.clip(min=0).T, strict=True))
        return [
            Panel("stock after deliveries", stocks, {"capacity": np.full(len(net), scenario.capacity)}),
            Panel("backlog after demand", dict(zip(scenario.names, seen["backlog"][1:].T, strict=True))),
        ]
