"""The plots of fits and backtests, each against the time of the sales."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from invgym.planning.results import Outcome
from invgym.planning.sales.reader import Sales
from invgym.runtime.plots import panels, plain
from invgym.runtime.types import Array, Figure

_MOST_PERIODS = 120  # more of a backtest would be too dense to read
_SHOWN_POLICIES = 3
_LEGEND = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}


def forecast_figure(sales: Sales, means: Array, levels: Array) -> Figure:
    """Draw the sales beside the forecast and the demand level before each period."""
    drawn, (axes,), when = _time_panels(sales, 1, height=3.4)
    axes.plot(when, sales.counts[:, 0], ".", color="0.45", markersize=3, label="sales")
    axes.plot(when[1:], means[1:-1], color="C0", linewidth=0.6, label="forecast, a period before")
    axes.plot(when[1:], levels[1:-1], color="C3", label="level")
    axes.set(ylabel=f"demand per {sales.timeline.name}", ylim=(0, None))
    axes.legend(**_LEGEND)
    return drawn


def states_figure(sales: Sales, names: list[str], rates: Array, smoothed: Array) -> Figure:
    """Draw the sales, and the probability of each state of a hidden world in each period: the mean of the
    `smoothed` ones at its two ends."""
    from matplotlib import colormaps

    drawn, (above, below), when = _time_panels(sales, 2, height_ratios=[2, 1], height=2.4)
    probabilities = (smoothed[:-1] + smoothed[1:]) / 2
    period, inferred = sales.timeline.name, rates[probabilities.argmax(axis=1)]
    above.plot(when, sales.counts[:, 0], ".", color="0.45", markersize=3, label="count")
    above.step(when, inferred, where="mid", color="C3", linewidth=0.9, label="rate of the likeliest state")
    above.set(ylabel=f"demand per {period}", ylim=(0, None))
    labels = [f"{name}: {rate:.4g} per {period}" for name, rate in zip(names, rates, strict=True)]
    colors = colormaps["viridis"](np.linspace(0.1, 0.95, len(names)))
    below.stackplot(when, probabilities.T, labels=labels, colors=colors, step="mid", linewidth=0)
    below.set(ylabel="probability of each state,\ngiven all counts", ylim=(0, 1), xlim=(when[0], when[-1]))
    above.legend(**_LEGEND)
    below.legend(**_LEGEND, reverse=True)
    return drawn


def backtest_figure(sales: Sales, outcomes: Mapping[str, Outcome]) -> Figure:
    """Draw the last of the scored periods, in the file's units. Several items are added up."""
    drawn, (sold, ordered, stock), when = _time_panels(sales, 3, height=1.9)
    shown, unit = slice(max(sales.start, len(when) - _MOST_PERIODS), None), sales.unit
    sold.fill_between(when[shown], unit * sales.counts[shown].sum(axis=1), step="mid", color="0.45", lw=0)
    sold.set(ylabel="sales", ylim=(0, None))
    for index, name in enumerate(sorted(outcomes, key=lambda name: name != "fitted")[:_SHOWN_POLICIES]):
        style = {"where": "mid", "linewidth": 1.0 if index else 2.0, "label": plain(name)}
        ordered.step(when[shown], unit * outcomes[name].orders[shown], **style)
        stock.step(when[shown], unit * outcomes[name].stock[shown], **style)
    stock.axhline(0, color="black", linewidth=0.6)
    ordered.set(ylabel="ordered")
    stock.set(ylabel="stock less backlog")
    ordered.legend(**_LEGEND)
    return drawn


def _time_panels(sales: Sales, rows: int, **layout: Any) -> tuple[Figure, list[Any], Array]:
    """Return a titled figure, its panels, which share an axis of time, and the time of each period."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    drawn, axes = panels(rows, sharex=True, **layout)
    drawn.set_figwidth(11)
    axes[0].set_title(plain(", ".join(sales.names[:8])))
    if sales.timeline.unit == "number":
        axes[-1].set_xlabel("period")
    else:
        axes[-1].xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
    return drawn, axes, sales.timeline.moments(sales.periods)
