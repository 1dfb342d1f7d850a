"""Playing recorded demand through an environment, and what each policy would have cost."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.special import stdtrit

from invgym._errors import InputError
from invgym._types import Array
from invgym.core.actions import Actions
from invgym.core.batch import Batch
from invgym.core.loading import load_scenario
from invgym.core.rollout import Agent, episode_keys, steps
from invgym.core.rules import Baseline, always
from invgym.sales.cells import fold
from invgym.sales.options import MAX_REPLAYED, Reading
from invgym.sales.reader import Sales, read_sales

RUNS = 32
"""Plays to average over, where the policy or the lead time is random."""
BLOCKS = 10
_LEVELS_AT_ONCE = 33
_INSIDE = 1e-6
"""A step takes only the sales after its start, so one at the very start is moved this far in."""


class Outcome(NamedTuple):
    """Nothing is discounted."""

    costs: Array
    """By period."""
    holding_cost: float
    backlog_cost: float
    fill_rate: float | None

    def excess_interval(self, other: "Outcome") -> tuple[float, float] | None:
        """A 95% t-interval for the excess cost per period, which takes `BLOCKS` stretches as independent."""
        excess = self.costs - other.costs
        if len(excess) < 5 * BLOCKS:
            return None
        means = [block.mean() for block in np.array_split(excess, BLOCKS)]
        margin = stdtrit(BLOCKS - 1, 0.975) * np.std(means, ddof=1) / np.sqrt(BLOCKS)
        return float(excess.mean() - margin), float(excess.mean() + margin)


def read_demand(scenario: Any, path: Path, reading: Reading) -> Sales:
    """A hidden world keeps the periods before ``reading.since``, for its policies to learn the state from."""
    if scenario.model == "hidden":
        sales = read_sales(path, reading, step=scenario.step, keep_earlier=True)
        if sales.counts.sum() > MAX_REPLAYED:
            raise InputError(
                f"{path}: has {sales.counts.sum():,} units of demand, and a replay takes up to "
                f"{MAX_REPLAYED:,}; take a part with --until, or count in larger units"
            )
        return sales
    if scenario.model != "warehouse":
        raise InputError(
            f"--replay needs a scenario of the model 'hidden' or 'warehouse', not {scenario.model!r}"
        )
    columns, items = reading.columns or tuple(scenario.names), scenario.names
    if len(columns) != len(items):
        raise InputError(
            f"give --column once for each of the {len(items)} items, in their order, or not at all"
        )
    if sorted(map(fold, columns)) == sorted(map(fold, items)):
        columns = tuple(items)
    return read_sales(path, replace(reading, columns=columns), several=True)


class Replay:
    """Each period of `sales` is one step. Agents and their systems must be made for `self.scenario`."""

    def __init__(self, scenario: Any, sales: Sales, seed: int = 0) -> None:
        self._sales, self._seed, self._is_hidden = sales, seed, scenario.model == "hidden"
        horizon = len(sales.periods) * (scenario.step if self._is_hidden else 1)
        try:
            self.scenario = load_scenario({**scenario.to_dict(), "horizon": horizon})
        except InputError as error:
            raise InputError(f"{sales.source}: its {sales.span()} make the horizon of the {error}") from None
        self._demand = sale_times(sales, seed) * scenario.step if self._is_hidden else sales.counts

    def play(self, agent: Agent, system: Batch, actions: Actions, is_random: bool = False) -> Outcome:
        """The outcome from ``sales.start`` on."""
        is_random |= self._is_hidden and not isinstance(self.scenario.lead_time, float)
        batch = self._copies(system, RUNS if is_random else 1)
        try:
            played = [
                [each.mean() for each in (*self._costs(batch.report), batch.report["filled"])]
                for _ in steps(agent, batch, actions, episode_keys(self._seed, batch.size))
            ]
        except InputError as error:
            raise InputError(f"{self._sales.source}: {error}") from None
        holding, backlog, interest, filled = np.array(played[self._sales.start :]).T
        demand = self._sales.counts[self._sales.start :].sum()
        fill_rate = float(filled.sum() / demand) if demand else None
        return Outcome(holding + backlog + interest, float(holding.sum()), float(backlog.sum()), fill_rate)

    def best_past_level(self, system: Batch) -> int:
        """The constant level that would have cost least before ``sales.start``.

        That cost is convex in the level, so a grid can close in on the best.
        """
        low, high = 0, int(system.choices[0].high)
        while True:
            levels = np.unique(np.linspace(low, high, _LEVELS_AT_ONCE).round().astype(np.int64))
            best = int(self._past_costs(system, levels).argmin())
            if len(levels) == high - low + 1:
                return int(levels[best])
            low, high = levels[max(best - 1, 0)], levels[min(best + 1, len(levels) - 1)]

    def play_constant(self, system: Batch, level: int) -> Outcome:
        actions = Actions(system.choices, None)
        return self.play(Baseline(system, actions, always(level)), system, actions)

    def _past_costs(self, system: Batch, levels: Array) -> Array:
        batch, total = self._copies(system, len(levels)), np.zeros(len(levels))
        batch.seed(episode_keys(self._seed, 1).repeat(len(levels)))
        batch.reset()
        batch.decisions[:, 0] = levels
        for _ in range(self._sales.start):
            batch.step()
            total += sum(self._costs(batch.report))
        return total

    def _copies(self, system: Batch, size: int) -> Batch:
        batch: Any = system.resized(size)
        batch.replay(self._demand)
        return cast(Batch, batch)

    def _costs(self, report: Array) -> tuple[Array, Array, Array]:
        """A step's cost of holding, of backlog, and of interest on the stock's price, as in (2.3)."""
        scenario = self.scenario
        if not self._is_hidden:
            return report["holding_cost"], report["backlog_cost"], np.zeros(len(report))
        stock, backlog = report["stock"] * scenario.step, report["backlog"] * scenario.step
        interest = scenario.discount_rate * scenario.unit_cost
        return scenario.holding * stock, scenario.backlog * backlog, interest * (stock - backlog)


def sale_times(sales: Sales, seed: int) -> Array:
    """In periods: a log's own, or else uniformly random in each period, as Poisson demand is given its count.

    Even spacing would be smoother than any real demand, and would flatter both cost and fill rate.
    """
    times = sales.moments
    if times is None:
        periods = np.repeat(np.arange(len(sales.counts)), sales.counts[:, 0])
        times = np.sort(periods + (1 - _INSIDE) * np.random.default_rng(seed).random(len(periods)))
    return np.asarray(np.maximum(times, np.floor(times) + _INSIDE))
