"""The periodic model in words and units."""

import numpy as np

from invgym._types import Array
from invgym.core.description import Choice, Description
from invgym.models.periodic.simulator import Simulator


class PeriodicDescription(Description[Simulator]):
    @property
    def choices(self) -> list[Choice]:
        express = Choice("express order", "expediting too much", "expediting too little")
        return [Choice("order"), express][: len(self.system.choices)]

    def quantities(self, seen: dict[str, Array]) -> dict[str, Array]:
        stock = seen["stock"]
        if stock.ndim == 1:
            stocks = {"stock": stock}
        else:
            stocks = {f"stock aged {age}": each for age, each in enumerate(stock.T[::-1])}
        due = {f"due in {periods}": each for periods, each in enumerate(seen["pipeline"].T, start=1)}
        return {"state": seen["state"], "position": seen["position"], **stocks, **due}

    def taken(self, batch: Simulator) -> Array:
        """The cut-offs may have changed an order."""
        placed = np.column_stack([batch.report["ordered"], batch.report["expedited"]])
        return placed[:, : len(batch.choices)].clip(0, batch.system.max_order)
