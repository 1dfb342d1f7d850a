"""The decisions of agents side by side, over the two quantities that matter most."""

from collections.abc import Mapping
from itertools import combinations, islice
from typing import Any, NamedTuple

import numpy as np

from invgym.core.interface import Interface
from invgym.core.model import model_of
from invgym.core.rollout import Agent, Copies, episode_keys, steps
from invgym.core.simulator import BaseSimulator
from invgym.runtime.plots import panels, plain, whole_ticks
from invgym.runtime.types import Array, Figure

_EPISODES, _STEPS, _MOST_CELLS, _MOST_DECISIONS, _MOST_QUANTITIES = 512, 200, 40, 3, 12


class _Played(NamedTuple):
    """A row for each step."""

    quantities: dict[str, Array]
    decisions: Array


def figures(
    simulator: BaseSimulator[Any], interface: Interface, agents: Mapping[str, Agent]
) -> dict[str, Figure]:
    """The decisions come from play, since an agent may look at more than two quantities."""
    played = {name: _play(agent, simulator, interface) for name, agent in agents.items()}
    first, names = next(iter(played.values())), model_of(simulator.scenario).description(simulator).choices
    edges = {
        key: _edges(np.concatenate([each.quantities[key] for each in played.values()]))
        for key in first.quantities
    }
    pairs: list[tuple[str, ...]] = list(combinations(list(edges)[:_MOST_QUANTITIES], 2)) or [tuple(edges)]
    keys = min(pairs, key=lambda pair: _unexplained(first, {key: edges[key] for key in pair}))
    shown = range(min(len(names), _MOST_DECISIONS))
    figure, grid = panels(len(shown), len(played), sharex=True, sharey=len(keys) > 1 or "row")
    for column, row in zip(shown, np.reshape(grid, (len(shown), -1)), strict=True):
        means = [_means(each, {key: edges[key] for key in keys})[0][..., column] for each in played.values()]
        low, high = np.nanmin(means), np.nanmax(means)
        for name, own, axes in zip(played, means, row, strict=True):
            axes.set(title=plain(name), xlabel=plain(keys[0]))
            if len(keys) == 1:
                axes.stairs(own, edges[keys[0]], baseline=None, linewidth=2)
                axes.set(ylabel=plain(names[column].name))
            else:
                mesh = axes.pcolormesh(*(edges[key] for key in keys), own.T, vmin=low, vmax=high)
                axes.set(ylabel=plain(keys[1]))
                axes.grid(False)
            for axis, key in zip((axes.xaxis, axes.yaxis), keys, strict=False):
                if first.quantities[key].dtype.kind == "i":
                    whole_ticks(axis)
        if len(keys) > 1:
            figure.colorbar(mesh, ax=row, label=plain(names[column].name))
    figure.suptitle("Mean decisions, in the states that each agent reaches", fontsize="medium")
    return {"policy": figure}


def _play(agent: Agent, simulator: BaseSimulator[Any], interface: Interface) -> _Played:
    description, keys = model_of(simulator.scenario).description(simulator), episode_keys(0, _EPISODES)
    copies = Copies(batch := simulator.resized(_EPISODES), interface)
    copies.reset(keys)
    before, is_live, seen, decisions = description.plotted(batch), np.ones(_EPISODES, bool), [], []
    for _ in islice(steps(agent, copies, keys), _STEPS):
        seen.append({key: values[is_live] for key, values in before.items()})
        decisions.append(description.in_units(batch.decisions[is_live]))
        before, is_live = description.plotted(batch), ~batch.report["ended"]
    return _Played(
        {key: np.concatenate([each[key] for each in seen]) for key in before}, np.vstack(decisions)
    )


def _edges(values: Array) -> Array:
    if values.dtype.kind == "f":
        return np.linspace(values.min(), values.max() + 1e-9, _MOST_CELLS // 2 + 1)
    width = np.ptp(values) // _MOST_CELLS + 1
    return np.arange(values.min(), values.max() + width + 1, width) - 0.5


def _means(played: _Played, edges: dict[str, Array]) -> tuple[Array, Array]:
    """The mean decisions in each cell, or NaN; and those in the cell of each step."""
    shape = [len(each) - 1 for each in edges.values()]
    places = [np.digitize(played.quantities[key], each) - 1 for key, each in edges.items()]
    cells, size = np.ravel_multi_index(places, shape), int(np.prod(shape))
    sums = np.column_stack([np.bincount(cells, each, size) for each in played.decisions.T])
    counts = np.bincount(cells, minlength=size)[:, None]
    means = sums / np.where(counts, counts, np.nan)
    return means.reshape(*shape, -1), means[cells]


def _unexplained(played: _Played, edges: dict[str, Array]) -> float:
    errors = played.decisions - _means(played, edges)[1]
    return float((errors.var(axis=0) / played.decisions.var(axis=0).clip(1e-12)).sum())
