"""The periodic model in words and units."""

from typing import Any

import numpy as np

from invgym.core.description import Choice, Description, Panel
from invgym.models.periodic.simulator import Simulator
from invgym.runtime.types import Array


class PeriodicDescription(Description[Simulator]):
    shown_steps = 60

    @property
    def choices(self) -> list[Choice]:
        express = Choice("express order", "expediting too much", "expediting too little")
        return [Choice("order"), express][: len(self.system.choices)]

    def quantities(self, seen: dict[str, Array]) -> dict[str, Array]:
        due = {f"due in {periods}": each for periods, each in enumerate(seen["pipeline"].T, start=1)}
        return {"state": seen["state"], "position": seen["position"], **_by_age(seen["stock"]), **due}

    def taken(self, batch: Simulator) -> Array:
        """The orders that were placed, which the cut-offs may have changed."""
        placed = np.column_stack([batch.report["ordered"], batch.report["expedited"]])
        return placed[:, : len(batch.choices)].clip(0, batch.system.max_order)

    def summary(self, seen: dict[str, Any]) -> dict[str, Any]:
        """A rendering shows the stock after the next arrival, whereas `info` has that after the demand."""
        stock = {"oldest_to_newest" if np.ndim(seen["stock"]) else "net_inventory": seen["stock"]}
        pipeline = {"pipeline": seen["pipeline"]} if len(seen["pipeline"]) else {}
        return {"position": seen["position"], **stock, **pipeline}

    def panels(self, seen: dict[str, Array], reports: Array) -> list[Panel]:
        system, steps = self.system.system, reports[1:]
        stocks = _by_age(seen["stock"].clip(min=0))
        orders = {"regular": steps["ordered"]}
        if system.has_backlog:
            stocks["backlog"] = seen["stock"].clip(max=0)
        if system.has_express:
            orders["express"] = steps["expedited"]
        unfilled = "backlogged" if system.has_backlog else "lost"
        demand = {"filled": steps["filled"], unfilled: steps["demand"] - steps["filled"]}
        return [
            Panel("before ordering", stocks, {"position": seen["position"]}),
            Panel("orders", orders),
            Panel("demand", demand, {"wasted stock": steps["wasted"]} if system.perishes else {}),
        ]


def _by_age(stock: Array) -> dict[str, Array]:
    if stock.ndim == 1:
        return {"stock": stock}
    return {f"stock aged {age}": each for age, each in enumerate(stock.T[::-1])}
