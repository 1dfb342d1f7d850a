"""What the records of the models share: the rules in words, an episode's panels, and hints for training."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from invgym.core.description import Description, SimulatorT
from invgym.core.model import Learning, model_of, with_max_level
from invgym.environments.plots import draw_traces, legend
from invgym.models.continuous.engine.scenario import ItemT, SingleItem
from invgym.runtime.plots import plain
from invgym.runtime.types import Array

STOCK_COSTS = (
    "With net inventory x, costs run at holding*max(x,0) + backlog*max(-x,0) + discount_rate*unit_cost*x per "
    "unit of time, discounted continuously at discount_rate."
)
_MOST_NAMED_STATES = 8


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


def shown_steps(scenario: SingleItem) -> int:
    """The number of steps to draw, which is enough for a few changes of state."""
    stays = sum(stay for stay in map(scenario.mean_stay, range(len(scenario.states))) if np.isfinite(stay))
    return int(min(scenario.episode_steps, np.clip(3 * stays / scenario.step, 80, 320)))


def draw_demand(axes: Any, scenario: SingleItem, report: Array) -> None:
    """Demand per step, over a background in the colour of the true state at the end of each step."""
    edges = np.arange(len(report) + 1) * scenario.step
    top = 1.1 * max(1, report["demand"].max())
    for state in np.unique(report["state"]):
        label = plain(scenario.names[state]) if len(scenario.states) <= _MOST_NAMED_STATES else None
        axes.stairs(
            top * (report["state"] == state), edges, fill=True, alpha=0.2, color=f"C{state + 2}", label=label
        )
    axes.stairs(report["demand"], edges, fill=True, color="0.25")
    axes.set(ylabel="demand", ylim=(0, top), xlim=(0, edges[-1]))
    legend(axes)


def draw_field(axes: Any, scenario: SingleItem, reports: Mapping[str, Array], field: str) -> None:
    traces = {name: report[field] for name, report in reports.items()}
    draw_traces(axes, traces, field.replace("_", " "), scenario.step)
    legend(axes)


def learning(scenario: SingleItem) -> Learning:
    """No order changes a cost before it arrives. Only a fixed lead time says when that is."""
    lead_steps, fixed = scenario.mean_lead_time / scenario.step, isinstance(scenario.lead_time, float)
    traits: tuple[str, ...] = () if scenario.disposal else ("NoDisposal",)
    if not fixed:
        traits += ("RandomLeadTime",)
    return Learning(1 + lead_steps, int(lead_steps + 1e-9) if fixed else 0, traits)


def shared(scenarios: list[ItemT]) -> tuple[list[ItemT], ItemT]:
    """The members of a family, with the highest of their default levels."""
    simulators = (model_of(each).simulator(each, 1, regret=False) for each in scenarios)
    return with_max_level(scenarios, max(simulator.choices[-1].high for simulator in simulators))
