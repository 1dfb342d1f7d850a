"""The learning curves of the benchmark's page."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from invgym.scoring.curves import draw_curves
from invgym.sweeps.suites import best_heuristic, gap, published

PICTURES = {
    "benchmark-thesis": ("thesis",),
    "benchmark-test-beds": ("test-beds", "finite"),
    "benchmark-networks": ("networks", "families"),
}
ALGORITHMS = ("ppo", "a2c", "sac", "dqn")
COLUMNS = 4


def figures() -> dict[str, Figure]:
    return {
        file: _figure({name: part for suite in suites for name, part in published(suite).items()})
        for file, suites in PICTURES.items()
    }


def _figure(scenarios: Mapping[str, Mapping[str, Any]]) -> Figure:
    """A panel for each scenario with a curve. The runs differ in length, so each is drawn against its own."""
    parts = {name: part for name, part in scenarios.items() if part["agents"].get("ppo", {}).get("curve")}
    rows = math.ceil(len(parts) / COLUMNS)
    legend: dict[str, Any] = {}
    figure = Figure(figsize=(10, 2.3 * rows + 0.4), layout="constrained")
    for number, (name, part) in enumerate(parts.items()):
        axes = figure.add_subplot(rows, COLUMNS, number + 1)
        runs = {agent: part["agents"].get(agent, {"curve": []}) for agent in ALGORITHMS}
        lines = {
            agent: [(100 * steps / run["steps"], value) for steps, value in run["curve"]]
            for agent, run in runs.items()
        }
        draw_curves(axes, lines, {"best heuristic": gap(part["baselines"][best_heuristic(part)])})
        axes.legend().remove()
        axes.set(xlabel="% of the run's steps", ylabel="" if number % COLUMNS else "gap (%)")
        axes.set_title(name, loc="left", fontsize="medium")
        legend |= {str(line.get_label()): line for line in axes.lines if np.size(line.get_xydata())}
    figure.legend(handles=legend.values(), loc="outside upper center", ncols=5, frameon=False)
    return figure
