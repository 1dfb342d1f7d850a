"""The learning curves of the benchmark's page."""

from matplotlib.figure import Figure

from invgym.scoring.curves import draw_curves
from invgym.sweeps.suites import best_heuristic, gap, published

SHOWN = {
    "exploration": ("sold-out", "unknown-curve"),
    "memory": ("memory-64",),
    "large-warehouse": ("twenty-items",),
    "thesis": ("seasons", "life-cycle"),
}


def figure() -> Figure:
    drawn = Figure(figsize=(10, 7.5), layout="constrained")
    parts = {name: published(suite)[name] for suite, names in SHOWN.items() for name in names}
    for axes, (name, part) in zip(drawn.subplots(3, 2).flat, parts.items(), strict=True):
        curves = {agent: row["curve"] for agent, row in part["agents"].items() if row["curve"]}
        heuristic = best_heuristic(part)
        draw_curves(axes, curves, {heuristic: gap(part["baselines"][heuristic])})
        axes.legend(loc="lower left", fontsize="small")
        axes.set_title(name, loc="left", fontsize="medium")
    return drawn
