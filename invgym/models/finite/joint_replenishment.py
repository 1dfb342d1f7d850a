"""Two items that share full trucks (Vanvuchelen, Gijsbrechts and Boute, 2020)."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Annotated

import numpy as np
from pydantic import Field

from invgym.models.finite.scenario import FiniteModel, Heuristic, Outcome, Quantities
from invgym.runtime.types import Array
from invgym.scenarios.schema import NonNegative, Positive, PositiveCount

_STOCKS = ("stock_1", "stock_2")
_Size = Annotated[PositiveCount, Field(le=100)]


class JointReplenishment(FiniteModel):
    """An order arrives at once, and then each item meets a demand that is uniform from 0 to its `max_demand`.

    The action is the number of `trucks`, and how many of their `units_1` are of item 1, up to all. The rest
    are item 2. Each truck holds `truck_size` units and costs `truck_cost`, and each item that gets any costs
    its `minor_cost`. After the demand, each unit in stock costs `holding`, and each that waits costs
    `backlog`. Each unit beyond a cut-off is then removed, at a further `truck_cost + minor_cost + backlog`.
    """

    max_demand: tuple[_Size, _Size] = (5, 3)
    holding: tuple[Positive, Positive] = (1.0, 1.0)
    backlog: tuple[Positive, Positive] = (19.0, 19.0)
    minor_cost: tuple[NonNegative, NonNegative] = (40.0, 10.0)
    truck_cost: NonNegative = 75.0
    truck_size: _Size = 6
    max_trucks: _Size | None = None
    max_stock: PositiveCount | None = None
    max_backlog: PositiveCount | None = None

    def demand_keys(self) -> tuple[str, ...]:
        return ("max_demand",)

    def start(self) -> dict[str, int]:
        return dict.fromkeys(_STOCKS, 0)

    def actions(self) -> dict[str, int]:
        return {"trucks": self._trucks, "units_1": self._trucks * self.truck_size}

    def outcomes(self, state: Quantities, action: Quantities) -> Iterator[Outcome]:
        load = self.truck_size * action["trucks"]
        first = np.minimum(action["units_1"], load)
        items = [
            self._item(item, state[_STOCKS[item]], order) for item, order in enumerate((first, load - first))
        ]
        probability, freight = 1 / math.prod(map(len, items)), self.truck_cost * action["trucks"]
        for (cost_1, stock_1), (cost_2, stock_2) in product(*items):
            yield probability, freight + cost_1 + cost_2, {"stock_1": stock_1, "stock_2": stock_2}

    def _item(self, item: int, stock: Array, order: Array) -> list[tuple[Array, Array]]:
        """One item's cost and next stock, for each of its demands."""
        net = stock + order - np.arange(self.max_demand[item] + 1)[:, None]
        low, high = self._range(item)
        kept = net.clip(low, high)
        costs = np.maximum(self.holding[item] * net, -self.backlog[item] * net)
        costs += self.minor_cost[item] * (order > 0)
        # A unit beyond a cut-off costs a delivery of its own, so that no policy gains by the cut-off.
        costs += (self.truck_cost + self.minor_cost[item] + self.backlog[item]) * np.abs(net - kept)
        return list(zip(costs, kept, strict=True))

    def heuristics(self) -> dict[str, list[Heuristic]]:
        levels, points = (
            [sorted({round(most * share) for share in np.linspace(low, high, 8)}) for most in self.max_demand]
            for low, high in ((0.4, 1.8), (0.0, 1.0))
        )
        loads = range(1, min(self._trucks, 3) + 1)
        return {
            "order-up-to": [
                partial(self._order_up_to, level_1=one, level_2=two) for one, two in product(*levels)
            ],
            "own-trucks": [
                partial(self._own_trucks, point_1=one, point_2=two, trucks_1=first, trucks_2=second)
                for one, two, first, second in product(*points, loads, loads[:2])
            ],
        }

    def _order_up_to(self, state: Quantities, level_1: int, level_2: int) -> Quantities:
        """Send the trucks that the joint shortfall fills by half or more, and leave both equally far from
        their levels."""
        short_1, short_2 = level_1 - state["stock_1"], level_2 - state["stock_2"]
        short = short_1.clip(0) + short_2.clip(0)
        trucks = ((short + self.truck_size // 2) // self.truck_size).clip(0, self._trucks)
        load = self.truck_size * trucks
        return {"trucks": trucks, "units_1": ((load + short_1 - short_2 + 1) // 2).clip(0, load)}

    def _own_trucks(
        self, state: Quantities, point_1: int, point_2: int, trucks_1: int, trucks_2: int
    ) -> Quantities:
        """Each item orders whole trucks for itself when its stock is below its reorder point."""
        first, second = trucks_1 * (state["stock_1"] < point_1), trucks_2 * (state["stock_2"] < point_2)
        return {"trucks": (first + second).clip(0, self._trucks), "units_1": self.truck_size * first}

    def _lot(self, item: int) -> float:
        """The economic order quantity with backlog, but at least one period's largest demand."""
        rate = self.max_demand[item] * (1 / self.holding[item] + 1 / self.backlog[item])
        return max(math.sqrt(self.minor_cost[item] * rate), self.max_demand[item])

    @property
    def _trucks(self) -> int:
        return self.max_trucks or 1 + math.ceil((self._lot(0) + self._lot(1)) / self.truck_size)

    def _range(self, item: int) -> tuple[int, int]:
        lot, most = self._lot(item) + self.truck_size, self.max_demand[item]
        owed = self.holding[item] / (self.holding[item] + self.backlog[item])
        deepest = self.max_backlog or math.ceil(owed * lot) + 2 * most
        return -deepest, self.max_stock or math.ceil(lot) + most

    @property
    def _notes(self) -> list[str]:
        ranges = " and ".join("{} to {}".format(*self._range(item)) for item in range(2))
        return [
            f"The model is cut off at {self._trucks} trucks, and at stocks of {ranges}. Higher values of "
            "max_trucks, max_stock and max_backlog may cost less."
        ]
