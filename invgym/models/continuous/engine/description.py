"""The rules of one item in continuous time."""

from typing import Any

from invgym.core.description import Description, SimulatorT

STOCK_COSTS = (
    "With net inventory x, costs run at holding*max(x,0) + backlog*max(-x,0) + discount_rate*unit_cost*x per "
    "unit of time, discounted continuously at discount_rate."
)


class ItemDescription(Description[SimulatorT]):
    def rules(self) -> list[str]:
        return [
            *self._ordering(),
            "Demand is Poisson at the state's demand_rate, or comes one unit at a time with its "
            "interarrival.",
            *self._world(),
            STOCK_COSTS,
        ]

    def _ordering(self) -> list[str]:
        return [
            "You stock one item. Time is continuous, and every `step` units of it you choose a level.",
            "The position, which is the net inventory plus all on order, moves to that level at once"
            + (", by an order or a return." if self.simulator.scenario.disposal else ", but never falls."),
            "Each demand is reordered at once. Orders take effect after lead_time, in sequence. Demand that "
            "finds no stock waits, which makes the net inventory negative.",
        ]

    def _world(self) -> list[str]:
        return [
            "A state lasts for its duration, or for ever without one, and then moves as in `next`. Its age "
            "is how long it has lasted."
        ]

    def facts(self) -> dict[str, Any]:
        return {key: each for key, each in super().facts().items() if key not in ("disposal", "carry_over")}

    def told(self) -> dict[str, str]:
        return {"demand": "demand", "stock": "mean_stock", "backlog": "mean_backlog"}
