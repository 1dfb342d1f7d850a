"""Orders that cross (Temizoz, Imdahl, Dijkman, Lamghari-Idrissi and van Jaarsveld, deep controlled
learning)."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from invgym.models.finite.scenario import FiniteModel, Heuristic, Outcome, Quantities
from invgym.scenarios.schema import Positive, PositiveCount


class RandomLeadTimes(FiniteModel):
    """Demand is Poisson in continuous time, and is backlogged. Each unit has its own exponential lead time.

    Its mean is `lead_time`. A step runs from an `order` to the next demand. A unit in `stock` costs `holding`
    per unit of time, and one that waits costs `backlog`. A step is charged its expected cost given the number
    of arrivals in it, times `demand_rate`, so that the mean cost of a step is the cost per unit of time.
    """

    demand_rate: Positive = 5.0
    lead_time: Positive = 2.0
    holding: Positive = 1.0
    backlog: Positive = 1.0
    max_order: PositiveCount = 6
    max_position: PositiveCount | None = None
    max_backlog: PositiveCount | None = None

    def demand_keys(self) -> tuple[str, ...]:
        return ("demand_rate",)

    def start(self) -> dict[str, int]:
        return {"stock": 0, "on_order": 0}

    def actions(self) -> dict[str, int]:
        return {"order": self.max_order}

    def outcomes(self, state: Quantities, action: Quantities) -> Iterator[Outcome]:
        """With n units on order, the next event comes at the rate ``demand_rate + n / lead_time``. An outcome
        is the number of arrivals before the next demand, and has the expected cost given that number."""
        stock, room = state["stock"], self._most - state["on_order"] - state["stock"].clip(0)
        on_order = state["on_order"] + np.minimum(action["order"], room)
        reached, cost = np.ones(len(stock)), np.zeros(len(stock))
        for _ in range(on_order.max() + 1):
            is_demand = self.demand_rate / (self.demand_rate + on_order / self.lead_time)
            # The mean wait for the event, times demand_rate, equals the probability that it is a demand.
            cost = cost + is_demand * np.maximum(self.holding * stock, -self.backlog * stock)
            after = {"stock": np.maximum(stock - 1, -self._owed), "on_order": on_order}
            yield reached * is_demand, cost, after
            reached, stock, on_order = reached * (1 - is_demand), stock + 1, (on_order - 1).clip(0)

    def heuristics(self) -> dict[str, list[Heuristic]]:
        reach = math.ceil(4 * math.sqrt(self._mean))
        levels = range(max(round(self._mean) - reach, 0), round(self._mean) + reach + 1)
        return {"base-stock": [partial(self._base_stock, level=level) for level in levels]}

    def _base_stock(self, state: Quantities, level: int) -> Quantities:
        return {"order": (level - state["stock"] - state["on_order"]).clip(0, self.max_order)}

    @property
    def _mean(self) -> float:
        """The mean number on order, under any policy that meets the demand."""
        return self.demand_rate * self.lead_time

    @property
    def _most(self) -> int:
        """The optimum orders far more than that at times, since the first of many units arrives sooner."""
        return self.max_position or math.ceil(self._mean + 12 * math.sqrt(self._mean) + 12)

    @property
    def _owed(self) -> int:
        """This backlog costs more than holding no stock at all, so that no policy gains by the cut-off."""
        return self.max_backlog or math.ceil(self._mean + 5 * math.sqrt(self._mean) + 5)

    @property
    def _notes(self) -> list[str]:
        return [
            f"The model is cut off at {self._most} units on hand and on order, and turns demand away at a "
            f"backlog of {self._owed}. Other values of max_position and max_backlog may change the cost."
        ]
