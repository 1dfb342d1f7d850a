"""Playing recorded demand through an environment, and what each policy would have cost."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from invgym._errors import InputError
from invgym._types import Array
from invgym.core.actions import Actions
from invgym.core.baselines import Baseline, ConstantRule
from invgym.core.batch import Batch
from invgym.core.loading import load_scenario
from invgym.core.model import Backtesting
from invgym.core.registry import PACKAGES, model_named, model_of
from invgym.core.rollout import Agent, Copies, episode_keys, steps
from invgym.core.scenario import BaseScenario
from invgym.planning.options import MAX_REPLAYED
from invgym.sales.cells import fold
from invgym.sales.options import Reading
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


def _backtesting(scenario: BaseScenario) -> Backtesting:
    if (describe := model_of(scenario).backtesting) is None:
        able = " or ".join(repr(name) for name in PACKAGES if model_named(name).backtesting)
        raise InputError(f"--replay needs a scenario of the model {able}, not {scenario.model!r}")
    return describe(scenario)


def read_demand(scenario: BaseScenario, path: Path, reading: Reading) -> Sales:
    """For one item, the periods before ``reading.since`` stay in, for policies to learn the state from."""
    terms = _backtesting(scenario)
    if (items := terms.items) is None:
        sales = read_sales(path, reading, step=terms.step or 1.0, keep_earlier=True)
        if sales.counts.sum() > MAX_REPLAYED:
            raise InputError(
                f"{path}: has {sales.counts.sum():,} units of demand, and a replay takes up to "
                f"{MAX_REPLAYED:,}; take a part with --until, or count in larger units"
            )
        return sales
    columns = reading.columns or tuple(items)
    if len(columns) != len(items):
        raise InputError(
            f"give --column once for each of the {len(items)} items, in their order, or not at all"
        )
    if sorted(map(fold, columns)) == sorted(map(fold, items)):
        columns = tuple(items)
    return read_sales(path, replace(reading, columns=columns), several=True)


class Replay:
    """Each period of `sales` is one step. Agents and their systems must be made for `self.scenario`."""

    def __init__(self, scenario: BaseScenario, sales: Sales, seed: int = 0) -> None:
        self._sales, self._seed, self.terms = sales, seed, _backtesting(scenario)
        step = self.terms.step
        horizon = len(sales.periods) * (step or 1)
        try:
            self.scenario = load_scenario({**scenario.to_dict(), "horizon": horizon})
        except InputError as error:
            raise InputError(f"{sales.source}: its {sales.span()} make the horizon of the {error}") from None
        self._demand = sale_times(sales, seed) * step if step else sales.counts

    def play(self, agent: Agent, system: Batch[Any], actions: Actions, is_random: bool = False) -> Outcome:
        """The outcome from ``sales.start`` on."""
        is_random |= self.terms.is_random
        batch = self._copies(system, RUNS if is_random else 1)
        try:
            played = [
                [each.mean() for each in (*self.terms.costs(batch.report), batch.report["filled"])]
                for _ in steps(agent, Copies(batch, actions), episode_keys(self._seed, batch.size))
            ]
        except InputError as error:
            raise InputError(f"{self._sales.source}: {error}") from None
        holding, backlog, interest, filled = np.array(played[self._sales.start :]).T
        demand = self._sales.counts[self._sales.start :].sum()
        fill_rate = float(filled.sum() / demand) if demand else None
        return Outcome(holding + backlog + interest, float(holding.sum()), float(backlog.sum()), fill_rate)

    def best_past_level(self, system: Batch[Any]) -> int:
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

    def play_constant(self, system: Batch[Any], level: int) -> Outcome:
        actions = Actions(system.choices, None)
        return self.play(Baseline(system, actions, ConstantRule(level)), system, actions)

    def _past_costs(self, system: Batch[Any], levels: Array) -> Array:
        batch, total = self._copies(system, len(levels)), np.zeros(len(levels))
        batch.seed(episode_keys(self._seed, 1).repeat(len(levels)))
        batch.reset()
        batch.decisions[:, 0] = levels
        for _ in range(self._sales.start):
            batch.step()
            total += sum(self.terms.costs(batch.report))
        return total

    def _copies(self, system: Batch[Any], size: int) -> Batch[Any]:
        batch = system.resized(size)
        batch.replay(self._demand)
        return batch


def sale_times(sales: Sales, seed: int) -> Array:
    """In periods: a log's own, or else uniformly random in each period, as Poisson demand is given its count.

    Even spacing would be smoother than any real demand, and would flatter both cost and fill rate.
    """
    times = sales.moments
    if times is None:
        periods = np.repeat(np.arange(len(sales.counts)), sales.counts[:, 0])
        times = np.sort(periods + (1 - _INSIDE) * np.random.default_rng(seed).random(len(periods)))
    return np.asarray(np.maximum(times, np.floor(times) + _INSIDE))
