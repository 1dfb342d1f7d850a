"""A warehouse in words and units."""

import numpy as np

from invgym._types import Array
from invgym.core.description import Choice, Description
from invgym.models.warehouse.simulator import Simulator

_MOST_NAMED_ITEMS = 4


class WarehouseDescription(Description[Simulator]):
    are_items = True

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
        return {
            **by_item,
            "period": seen["period"],
            "free": seen["free"],
            "backlog": seen["backlog"].sum(axis=1),
        }

    def in_units(self, decisions: Array) -> Array:
        return decisions * self.system.scenario.unit

    def taken(self, batch: Simulator) -> Array:
        """The stock after the deliveries: a level may find no room, or its item may not be due."""
        return np.asarray(np.maximum(batch.net + np.rint(batch.report["demands"] / batch.scenario.unit), 0))
