"""The index policy: a unit is worth its saving in the cycle, less the price of the space that it is expected
to take in later periods. The free space goes to the best units, while their worth is positive.

Prices start as the bound's multipliers. Simulation then moves each towards the mean worth of the first unit
that found no room in its period. A price also rises when more stock than usual will be carried into its
period.
"""

from typing import NamedTuple

import numpy as np

from invgym.core.rollout import episode_keys
from invgym.models.warehouse.bound import bound_of
from invgym.models.warehouse.problem import Warehouse, warehouse_of
from invgym.models.warehouse.scenario import Scenario
from invgym.models.warehouse.simulator import Simulator
from invgym.runtime.cache import on_disk
from invgym.runtime.memory import chunks, recent
from invgym.runtime.types import Array

_SEED = 1988  # differs from the seed of the episodes that estimate the value, or the tuning would bias it
_ROUNDS, _PULL = 6, 0.4
_MOST_PERIODS, _MOST_UNITS = 6_000, 3_000_000
"""Tuning simulates so many periods in all, and ranks so many units in a round."""
_RESPONSE, _PASSES = 4.0, 3
"""A price doubles if the stock carried exceeds the usual by the items' summed deviations over `_RESPONSE`."""


class Prices(NamedTuple):
    by_period: Array
    """Of a step of stock, padded with 0 for the cycles that outlast the horizon."""
    usual: Array | None = None
    """By period, the mean stock carried into it and into each later one; None before any tuning."""


class Index:
    def __init__(self, warehouse: Warehouse) -> None:
        self._warehouse, self.reach = warehouse, int(warehouse.intervals.max())
        self._slope = _RESPONSE / max(sum(cycle.deviation for cycle in warehouse.cycles), 1)
        self._held = np.hstack(
            [np.pad(each, ((0, self.reach - len(each)), (0, 0))) for each in warehouse.held]
        ).T
        """For one item and level after another, the mean stock in each period of its cycle."""
        self._firsts = np.append(0, (warehouse.max_levels + 1).cumsum()[:-1])

    def _units_of(self, due: Array) -> tuple[Array, Array, Array, Array]:
        """For each useful unit of the items due: its item, the level below it, its saving and survival."""
        warehouse, items = self._warehouse, np.flatnonzero(due)
        owners = items.repeat(warehouse.useful[items])
        bases = np.arange(len(owners)) - owners.searchsorted(owners)
        savings = np.concatenate([warehouse.cycles[item].savings[: warehouse.useful[item]] for item in items])
        rows = self._firsts[owners] + bases
        return owners, bases, savings, (self._held[rows + 1] - self._held[rows])[:, 1:].T

    def levels(self, prices: Prices, stage: int, stock: Array) -> Array:
        parts = chunks(stock, int(self._warehouse.useful.sum()) + stock.shape[1] * self.reach)
        return np.concatenate([self.decide(prices, stage, part)[0] for part in parts])

    def decide(self, prices: Prices, stage: int, stock: Array) -> tuple[Array, Array, Array]:
        """For each row of stock: the levels, the worth of the first unit left out, and the stock carried."""
        warehouse, period, due = self._warehouse, self._warehouse.periods[stage], self._warehouse.due[stage]
        owners, bases, savings, survival = self._units_of(due)
        kept, rows = warehouse.kept(stage, stock), np.arange(len(stock))
        free, lacking = (warehouse.capacity - kept.sum(axis=1)).clip(0, len(owners)), bases >= kept[:, owners]
        waiting = np.flatnonzero(~due)
        lasts = np.arange(self.reach) < ((warehouse.offsets - period) % warehouse.intervals)[waiting, None]
        others = (self._held[self._firsts[waiting] + kept[:, waiting]] * lasts).sum(axis=1)
        usual_prices = prices.by_period[period : period + self.reach]
        own_prices = np.tile(usual_prices, (len(stock), 1))
        for done in range(1 if prices.usual is None else _PASSES):
            worth = (savings - own_prices[:, 1:] @ survival).clip(0) * lacking
            last = -np.sort(-np.pad(worth, ((0, 0), (0, 1))), axis=1)[rows, free][:, None]
            taken, tied = worth > last, (worth == last) & (last > 0)
            taken |= tied & (tied.cumsum(axis=1) <= (free - taken.sum(axis=1))[:, None])
            counts = np.pad(taken.cumsum(axis=1), ((0, 0), (1, 0)))
            levels = kept + np.diff(counts[:, owners.searchsorted(np.arange(len(due) + 1))], axis=1)
            carried = others + self._held[self._firsts[due] + levels[:, due]].sum(axis=1)
            if prices.usual is not None:
                wanted = usual_prices * (1 + self._slope * (carried - prices.usual[period])).clip(0)
                own_prices += (wanted - own_prices) / (done + 1.5)
        return levels, last[:, 0], carried


@recent(8)
@on_disk
def tuned_prices(scenario: Scenario) -> Prices:
    """The best of each round's prices, on common episodes."""
    warehouse = warehouse_of(scenario)
    index, tried = Index(warehouse), []
    prices = Prices(np.pad(bound_of(scenario).multipliers, (0, index.reach)))
    episodes = int(np.clip(_MOST_UNITS // max(int(warehouse.deliveries @ warehouse.useful), 1), 8, 400))
    batch = Simulator(scenario, episodes, regret=False)
    for _ in range(min(_ROUNDS, _MOST_PERIODS // scenario.horizon)):
        batch.seed(episode_keys(_SEED, episodes))
        batch.reset()
        cost, pulled, usual = 0.0, prices.by_period.copy(), np.zeros((scenario.horizon, index.reach))
        for period in range(scenario.horizon):
            if (stage := warehouse.stage(period)) is not None:
                batch.decisions[:], worth, carried = index.decide(prices, stage, batch.net.clip(0))
                pulled[period] += _PULL * (worth.mean() - pulled[period])
                usual[period] = carried.mean(axis=0)
            batch.step()
            cost -= batch.report["expected_reward"].sum()
        tried.append((cost, prices))
        prices = Prices(pulled, usual)
    return min(tried, key=lambda pair: pair[0], default=(0, prices))[1]
