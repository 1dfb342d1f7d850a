"""A heat map of each action's regret against the best predictor of mistakes, with the agent's choices."""

import math
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from invgym.core.description import Description
from invgym.core.interface import Interface
from invgym.core.model import model_of
from invgym.core.rollout import Agent, Copies, episode_keys, steps
from invgym.core.simulator import BaseSimulator
from invgym.environments.regrets import regrets_of
from invgym.runtime.plots import panels, plain, whole_ticks
from invgym.runtime.types import Array, Figure
from invgym.scoring.explaining.explanation import Explanation

_EPISODES, _STEPS, _SAMPLED_STEPS = 128, 240, 80
_MOST_ACTIONS, _COLUMNS, _MOST_STATES = 161, 32, 8


class _Samples(NamedTuple):
    """A row for each sampled situation."""

    state: Array
    quantity: Array
    chosen: Array
    regrets: Array
    """The regret of each candidate value of one decision, with the others as the agent chose them."""


def regret_figure(
    agent: Agent, simulator: BaseSimulator[Any], interface: Interface, name: str, explanation: Explanation
) -> Figure:
    """Draw the heat map. If an action has several decisions, the one that loses the most is shown."""
    description = model_of(simulator.scenario).description(simulator)
    column, telling = _worst_decision(description, explanation), explanation.telling or "state"
    choice = simulator.choices[column]
    candidates = np.linspace(choice.low, choice.high, _MOST_ACTIONS)
    candidates = np.unique(candidates.round()) if choice.whole else candidates
    in_units = description.in_units(np.outer(candidates, np.arange(len(simulator.choices)) == column))[
        :, column
    ]
    candidates, in_units = candidates[in_units.argsort()], np.sort(in_units)
    telling, samples = _sample(agent, description, interface, telling, column, candidates)
    states = np.unique(samples.state)[:_MOST_STATES] if telling != "state" else np.zeros(1, dtype=np.int64)
    columns = min(len(states), 4)
    figure, grid = panels(math.ceil(len(states) / columns), columns, height=3.0, sharey=True)
    highest = 1.4 * max(in_units[samples.regrets.argmin(axis=1)].max(), np.quantile(samples.chosen, 0.99)) + 2
    shown = samples.regrets[:, in_units <= highest]
    top = float(np.quantile(shown[np.isfinite(shown)], 0.75)) or 1.0
    for state, axes in zip(states, grid, strict=False):
        here = (samples.state == state) | (telling == "state")
        mesh = _draw(axes, _Samples(*(each[here] for each in samples)), in_units, top, plain(name))
        axes.set(xlabel=plain(telling))
        if telling == "state":
            met = np.unique(samples.state)
            axes.set_xticks(met, [plain(description.state_names[each]) for each in met])
        elif len(states) > 1:
            axes.set(title=plain(description.state_names[state]))
    for axes in grid[len(states) :]:
        axes.set_visible(False)
    label = plain(description.choices[column].name)
    grid[0].set(ylabel=f"{description.item_decision} of {label}" if description.are_items else label)
    grid[0].set_ylim(top=min(grid[0].get_ylim()[1], highest))
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    figure.colorbar(mesh, ax=grid, label="mean regret of the action", extend="max")
    figure.suptitle(
        "The regret of each action, and the agent's choices (median, 10th to 90th percentile)",
        fontsize="medium",
    )
    return figure


def _worst_decision(description: Description[Any], explanation: Explanation) -> int:
    def loss(choice: Any) -> float:
        if description.are_items:
            return explanation.by_item[choice.name]
        return explanation.by_mistake[choice.too_high] + explanation.by_mistake[choice.too_low]

    return int(np.argmax([loss(choice) for choice in description.choices]))


def _sample(
    agent: Agent,
    description: Description[Any],
    interface: Interface,
    telling: str,
    column: int,
    candidates: Array,
) -> tuple[str, _Samples]:
    """Sample situations that the agent meets, and name the quantity to plot them against. That is `telling`,
    unless it is not `plotted`, or is constant wherever the decision matters."""
    simulator, everyone, samples = description.simulator.resized(_EPISODES), np.arange(_EPISODES), []
    criterion, seen = simulator.scenario.criterion, []
    counted = np.arange(criterion.marks(episode_keys(0, 1))[0, 1], criterion.steps)[:_STEPS]
    wanted = set(np.random.default_rng(0).permutation(counted)[:_SAMPLED_STEPS].tolist())
    copies, keys = Copies(simulator, interface), episode_keys(0, _EPISODES)
    copies.reset(keys)
    before = simulator.select(everyone)
    for step in islice(steps(agent, copies, keys), max(wanted) + 1):
        if step in wanted:
            tried = np.repeat(simulator.decisions[:, None], len(candidates), axis=1)
            tried[:, :, column] = candidates
            named = description.plotted(before)
            state = named.get("state", 0 * everyone)
            chosen = description.in_units(simulator.decisions)[:, column].copy()
            seen.append(named)
            samples.append(_Samples(state, state, chosen, regrets_of(before, tried)))
        if step + 1 in wanted:
            before = simulator.select(everyone)
    joined = _Samples(*map(np.concatenate, zip(*samples, strict=True)))
    matters = np.ptp(joined.regrets, axis=1) > 0  # the level of an item that is not due has no effect
    matters |= not matters.any()
    joined = _Samples(*(each[matters] for each in joined))
    quantities = {name: np.concatenate([each[name] for each in seen])[matters] for name in seen[0]}
    varying = [name for name, values in quantities.items() if np.ptp(values)]
    best = joined.regrets.argmin(axis=1)
    if varying and telling not in varying:
        telling = max(
            varying, key=lambda name: abs(np.cov(quantities[name], best)[0, 1]) / quantities[name].std()
        )
    elif telling not in quantities and not description.state_names:
        telling = next(iter(quantities))
    return telling, joined._replace(quantity=quantities.get(telling, joined.state))


def _draw(axes: Any, samples: _Samples, candidates: Array, top: float, name: str) -> Any:
    from matplotlib.colors import PowerNorm

    low, high = np.quantile(samples.quantity, [0.005, 0.995], method="nearest")
    met = np.unique(samples.quantity[(low <= samples.quantity) & (samples.quantity <= high)])
    edges = _edges(
        met[:: math.ceil(len(met) / _COLUMNS)]
        if len(met) < 4 * _COLUMNS
        else np.linspace(low, high, _COLUMNS)
    )
    if (met % 1 == 0).all():
        whole_ticks(axes.xaxis)
    bins, middles = np.digitize(samples.quantity, edges) - 1, (edges[1:] + edges[:-1]) / 2
    means, chosen = np.full((len(middles), len(candidates)), np.nan), np.full((len(middles), 3), np.nan)
    for each in np.intersect1d(bins, np.arange(len(middles))):
        means[each] = np.ma.masked_invalid(samples.regrets[bins == each]).mean(axis=0).filled(np.nan)
        chosen[each] = np.quantile(samples.chosen[bins == each], [0.1, 0.5, 0.9], method="nearest")
    mesh = axes.pcolormesh(edges, _edges(candidates), means.T, cmap="YlOrRd", norm=PowerNorm(0.5, 0, top))
    best = np.where(
        np.isnan(means).all(axis=1), np.nan, candidates[np.nan_to_num(means, nan=np.inf).argmin(axis=1)]
    )
    axes.stairs(best, edges, baseline=None, color="C0", linewidth=3, label="least mean regret")
    spread = [chosen[:, 1] - chosen[:, 0], chosen[:, 2] - chosen[:, 1]]
    axes.errorbar(
        middles, chosen[:, 1], spread, fmt="o", color="black", markersize=3, linewidth=0.8, label=name
    )
    axes.grid(False)
    if (candidates % 1 == 0).all():
        whole_ticks(axes.yaxis)
    return mesh


def _edges(middles: Array) -> Array:
    if len(middles) == 1:
        return np.asarray(middles + np.array([-0.5, 0.5]))
    between = (middles[1:] + middles[:-1]) / 2
    return np.array([2 * middles[0] - between[0], *between, 2 * middles[-1] - between[-1]])
