"""The layouts that several models' plots share. The first agent is drawn thick, and the others over it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from invgym.core.interface import Interface
from invgym.core.rollout import Agent, Copies, episode_keys, steps
from invgym.core.simulator import BaseSimulator
from invgym.runtime.plots import panels, plain, whole_ticks
from invgym.runtime.types import Array, Figure

_EPISODES, _BINS = 256, 50
_FEWEST_IN_A_BIN = 5


def in_play(
    agent: Agent, simulator: BaseSimulator[Any], interface: Interface, length: int
) -> Iterator[tuple[dict[str, Array], BaseSimulator[Any]]]:
    """For the first steps of many episodes, yield what the agent saw, and the batch after its step."""
    batch, keys = simulator.resized(_EPISODES), episode_keys(0, _EPISODES)
    copies = Copies(batch, interface)
    copies.reset(keys)
    seen = batch.decode(batch.observations)
    for _ in islice(steps(agent, copies, keys), length):
        yield seen, batch
        seen = batch.decode(batch.observations)


def choices_figure(
    played: Mapping[str, Sequence[Sequence[Array]]],
    titles: Sequence[str],
    across: str,
    choices: Sequence[str],
    is_shown: Callable[[Array], Array] | None = None,
) -> Figure:
    """A panel for each choice in each state of the world, against the quantity `across`.

    The choices come from simulated play, since an agent may look at more than that quantity. By agent and
    step, `played` has the states, that quantity and then each choice. `is_shown` leaves out its far values.
    """
    shown = [(choice, state) for choice in range(len(choices)) for state in range(len(titles))]
    columns = len(titles) if len(choices) > 1 else min(len(titles), 4)
    figure, grid = panels(math.ceil(len(shown) / columns), columns, sharey=len(choices) == 1 or "row")
    for index, (name, rows) in enumerate(played.items()):
        states, places, *chosen = map(np.concatenate, zip(*rows, strict=True))
        for (choice, state), axes in zip(shown, grid, strict=False):
            axes.set(title=plain(titles[state]), xlabel=across, ylabel=choices[choice])
            if len(here := np.flatnonzero(states == state)):
                here = here[is_shown(places[here])] if is_shown else here
                _draw_band(axes, places[here], chosen[choice][here], plain(name), index)
    for axes in grid[len(shown) :]:
        axes.set_visible(False)
    grid[0].legend(frameon=False)
    figure.suptitle("Choices in play: median, and 10th to 90th percentile", fontsize="medium")
    return figure


def _draw_band(axes: Any, places: Array, choices: Array, name: str, index: int) -> None:
    bins = places // (np.ptp(places) / _BINS or 1)
    met, counts = np.unique(bins, return_counts=True)
    members = [bins == each for each in met[counts >= min(counts.max(), _FEWEST_IN_A_BIN)]]
    middles = [places[each].mean() for each in members]
    quantiles = [np.quantile(choices[each], [0.1, 0.5, 0.9], method="nearest") for each in members]
    low, median, high = np.transpose(quantiles)
    axes.fill_between(middles, low, high, step="mid", alpha=0.15, color=f"C{index}", linewidth=0)
    axes.step(middles, median, where="mid", color=f"C{index}", linewidth=1.4 if index else 3, label=name)
    for axis, values in ((axes.xaxis, places), (axes.yaxis, choices)):
        if values.dtype.kind == "i":
            whole_ticks(axis)


def episode_figure(traces: Mapping[str, Mapping[str, Array]], demand: Array | None = None) -> Figure:
    """A panel for any demand, and one for each quantity. `traces` is by agent and quantity."""
    labels = list(next(iter(traces.values())))
    figure, grid = panels(len(labels) + (demand is not None), height=1.4, sharex=True)
    if demand is not None:
        grid[0].stairs(demand, fill=True, color="0.45")
        grid.pop(0).set(ylabel="demand", xlim=(0, max(len(demand), 1)))
    for label, axes in zip(labels, grid, strict=True):
        draw_traces(axes, {name: own[label] for name, own in traces.items()}, label)
    legend(grid[0])
    grid[-1].set(xlabel="period")
    return figure


def draw_traces(axes: Any, traces: Mapping[str, Array], label: str, step: float = 1.0) -> None:
    for index, (name, values) in enumerate(traces.items()):
        edges = np.arange(len(values) + 1) * step
        axes.stairs(values, edges, baseline=None, linewidth=1.2 if index else 2.4, label=plain(name))
    axes.set(ylabel=plain(label))
    whole_ticks(axes.yaxis, 4)


def legend(axes: Any) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
