"""Panels of one episode of one item."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from invgym.environments.plots import draw_traces, legend
from invgym.models.continuous.engine.scenario import SingleItem
from invgym.runtime.plots import plain
from invgym.runtime.types import Array

_MOST_NAMED_STATES = 8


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
