"""The optimal policy of the warehouse, where it is known, its heuristics, and a constant."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from invgym.core.baselines import ConstantRule, Rules, Seen
from invgym.core.rollout import episode_keys
from invgym.models.warehouse import solver
from invgym.models.warehouse.bound import bound_of
from invgym.models.warehouse.heuristics import NAMES, Heuristics
from invgym.models.warehouse.problem import Warehouse, count_states, warehouse_of
from invgym.models.warehouse.scenario import Scenario
from invgym.models.warehouse.simulator import Simulator
from invgym.runtime.cache import on_disk
from invgym.runtime.memory import chunks, recent
from invgym.runtime.types import Array

Levels: TypeAlias = Callable[[int, Array], Array]
"""From a stage and rows of stock on hand to the stock after the deliveries."""
_INDEX_SEED, _CONSTANT_SEED = 1988, 1958
"""They differ from the seed of the episodes that estimate the values, or the searches would bias those."""

_ROUNDS, _PULL = 6, 0.4
_MOST_PERIODS, _MOST_UNITS = 6_000, 3_000_000
"""Tuning the index simulates so many periods in all, and ranks so many units in a round."""
_RESPONSE, _PASSES = 4.0, 3
"""A price doubles if the stock carried exceeds the usual by the items' summed deviations over `_RESPONSE`."""

_PARTITIONS = 13  # the starting points that the local search compares
_ITEM_PERIODS_PER_ACTION = 60_000  # sets the number of episodes on which an action is simulated
_ITEM_PERIODS = 24_000_000  # the budget of the whole local search
_MAX_VISITS = 150_000_000  # the budget of the branch and bound, in states visited
_VISITS_PER_CALL = 2_000  # Python's overhead for one stage or simulated period, counted in visits


def levels_rule(warehouse: Warehouse, name: str) -> Levels:
    """A baseline's rule. For `optimal` the recursion must fit its limits, unless the warehouse `is_direct`.

    Without the recursion, `greedy` stands in. It is optimal while no stock is above the optimal levels, as it
    never is under this rule. From a higher stock it minimises the cost of the cycles that start now.
    """
    if name == "index" and not warehouse.is_direct:
        return partial(Index(warehouse).levels, tuned_prices(warehouse.scenario))
    if name not in NAMES and solver.fits(warehouse, warehouse.max_levels):
        return partial(solver.planned_levels, warehouse, solver.optimal_plan(warehouse.scenario))
    heuristics = Heuristics(warehouse)
    targets = heuristics.targets(name if name in NAMES else "greedy")
    return lambda stage, stock: heuristics.levels(stage, targets[stage], stock)


def rules(simulator: Simulator) -> Rules:
    names = [*["optimal"] * (simulator.reference == "exact"), "index", *NAMES]
    by_stage: Rules = {name: partial(_ByStage, simulator.warehouse, name) for name in names}
    return by_stage | {"constant": lambda: ConstantRule(*best_constant(simulator.scenario).levels)}


class _ByStage:
    """A rule that decides stage by stage. The level of an item that is not due is its stock."""

    def __init__(self, warehouse: Warehouse, name: str) -> None:
        self._warehouse = warehouse
        self._levels = levels_rule(warehouse, name)

    def __call__(self, seen: Seen) -> Array:
        levels = np.rint(seen["stock"] / self._warehouse.scenario.unit).astype(np.int64)
        for period in np.unique(seen["period"]):
            stage, rows = self._warehouse.stage(period), seen["period"] == period
            if stage is not None:
                levels[rows] = self._levels(stage, levels[rows])
        return levels


class Prices(NamedTuple):
    by_period: Array
    """Of a step of stock, padded with 0 for the cycles that outlast the horizon."""
    usual: Array | None = None
    """By period, the mean stock carried into it and into each later one; None before any tuning."""


class Index:
    """The index policy: a unit is worth its saving in the cycle, less the price of the space that it is
    expected to take in later periods. The free space goes to the best units, while their worth is positive.

    Prices start as the bound's multipliers. Simulation then moves each towards the mean worth of the first
    unit that found no room in its period. A price also rises when more stock than usual will be carried into
    its period.
    """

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
        batch.seed(episode_keys(_INDEX_SEED, episodes))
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


class Constant(NamedTuple):
    levels: Array
    value: float | None
    """The exact expected cost, where that can be computed."""
    note: str
    """A sentence that says how the levels were found."""


@recent(8)
@on_disk
def best_constant(scenario: Scenario) -> Constant:
    """The best constant action: one level for each item, asked for in every period.

    Levels that do not fit together are cut back by the environment, so a constant action does react to the
    stock. Its cost is not known to be convex in the levels. A local search on simulated episodes finds a good
    action, and in a small warehouse a branch and bound then finds the best. Both limit their work by counting
    it, not by the clock, so a scenario always gets the same action.
    """
    warehouse = warehouse_of(scenario)
    if warehouse.is_direct:
        levels = Heuristics(warehouse).partition
        note = "`constant` is the best of all constant actions, since fixed levels are optimal here."
        return Constant(levels, warehouse.value_of_fixed(levels), note)
    simulation = _LocalSearch(warehouse)
    levels = simulation.run()
    note = (
        "The search for `constant` is not exhaustive, so a better constant action may exist: it compared "
        f"{simulation.tried:,} actions on {simulation.episodes:,} simulated episodes."
    )
    if not solver.fits(warehouse, warehouse.max_levels):
        return Constant(levels, None, note)
    value = solver.constant_value(warehouse, levels)
    if 10 * count_states(warehouse.max_levels) * len(warehouse.periods) <= _MAX_VISITS:
        search = _BranchAndBound(warehouse, levels, value)
        if search.run():
            note = "`constant` is the best of all constant actions, by an exhaustive search."
        levels, value = search.levels, solver.constant_value(warehouse, search.levels)
    return Constant(levels, value, note)


class _LocalSearch:
    """Start from the best partition of a range of capacities, from the true one up to room for every item.
    Then move one level at a time, by steps that are halved when none helps, on common random numbers."""

    def __init__(self, warehouse: Warehouse) -> None:
        self._warehouse = warehouse
        horizon, items = warehouse.scenario.horizon, len(warehouse.cycles)
        self.episodes = int(np.clip(_ITEM_PERIODS_PER_ACTION // (horizon * items), 2, 200))
        self.tried = 0
        self._allowed = _ITEM_PERIODS // (horizon * max(items * self.episodes, _VISITS_PER_CALL // 10))
        self._simulators: dict[int, Simulator] = {}

    def run(self) -> Array:
        warehouse, heuristics = self._warehouse, Heuristics(self._warehouse)
        spaces = np.linspace(warehouse.capacity, warehouse.useful.sum(), _PARTITIONS).astype(np.int64)
        cost, levels = self._best_of(np.array([heuristics.partition_of(each) for each in np.unique(spaces)]))
        steps = np.maximum(warehouse.useful // 8, 1)
        while True:
            before = cost
            for item in np.flatnonzero(warehouse.deliveries):
                if self.tried + 2 > self._allowed:
                    return levels
                moved = np.tile(levels, (2, 1))
                moved[:, item] += (-steps[item], steps[item])
                if (found := self._best_of(moved.clip(0, warehouse.max_levels)))[0] < cost:
                    cost, levels = found
            if cost == before:
                if steps.max() == 1:
                    return levels
                steps = np.maximum(steps // 2, 1)

    def _best_of(self, actions: Array) -> tuple[float, Array]:
        """Return the least mean cost among these rows of levels, and its row."""
        count, scenario = len(actions), self._warehouse.scenario
        if count not in self._simulators:
            self._simulators[count] = Simulator(scenario, count * self.episodes, regret=False)
        simulator = self._simulators[count]
        simulator.seed(np.tile(episode_keys(_CONSTANT_SEED, self.episodes), count), np.arange(simulator.size))
        simulator.reset()
        simulator.decisions[:] = actions.repeat(self.episodes, axis=0)
        totals = np.zeros(simulator.size)
        for _ in range(scenario.horizon):
            simulator.step()
            totals -= simulator.report["expected_reward"]
        self.tried += count
        costs = totals.reshape(count, -1).mean(axis=1)
        return float(costs.min()), actions[costs.argmin()]


class _BranchAndBound:
    """Carry the distribution of the stocks forward, and branch on an item's level at its first delivery.

    A policy costs the optimum plus its expected regret in each stage. No regret is negative, so a branch ends
    as soon as its regret so far reaches that of the best action found.
    """

    def __init__(self, warehouse: Warehouse, levels: Array, value: float) -> None:
        self._warehouse, self._grid = warehouse, solver.Grid(warehouse, warehouse.max_levels)
        self._plan = solver.optimal_plan(warehouse.scenario)
        self._first_stages = np.where(warehouse.deliveries, warehouse.due.argmax(axis=0), -1)
        self._rounding, self._visits = 1e-12 * value, 0
        self._least_regret = value - self._plan["cost"][0, self._plan["best"][0, 0]]
        self.levels = levels

    def run(self) -> bool:
        """Improve `levels`, and say whether every action was ruled out or valued."""
        self._branch(0, np.zeros(1, dtype=np.int64), np.ones(1), 0.0, np.zeros_like(self.levels))
        return self._visits <= _MAX_VISITS

    def _branch(self, stage: int, states: Array, probabilities: Array, regret: float, levels: Array) -> None:
        new = np.flatnonzero(self._first_stages == stage)
        # Levels near the best so far come first: a better action found early ends more branches.
        distances = (abs(np.arange(self._warehouse.max_levels[item] + 1) - self.levels[item]) for item in new)
        for choice in product(*(each.argsort(kind="stable") for each in distances)):
            if self._visits > _MAX_VISITS:
                return
            levels[new] = choice
            self._follow(stage, states, probabilities, regret, levels)

    def _follow(self, first: int, states: Array, probabilities: Array, regret: float, levels: Array) -> None:
        warehouse, grid = self._warehouse, self._grid
        for stage in range(first, len(warehouse.periods)):
            if stage > first:
                self._visits += grid.total.size
                wait = int(warehouse.periods[stage] - warehouse.periods[stage - 1])
                before = np.bincount(states, probabilities, grid.total.size).reshape(grid.shape)
                after = solver.along_each_axis([each.T for each in grid.depletions(wait)], before).ravel()
                states = np.flatnonzero(after)
                probabilities = after[states]
                if stage in self._first_stages:
                    return self._branch(stage, states, probabilities, regret, levels)
            self._visits += _VISITS_PER_CALL + 2 * len(states)
            stocks = warehouse.kept(stage, np.stack(np.unravel_index(states, grid.shape), axis=1)).T
            best = self._plan["best"][stage, np.ravel_multi_index(tuple(stocks), grid.shape)]
            states, costs = grid.delivered(list(stocks), grid.due(stage), levels), self._plan["cost"][stage]
            regret += float(probabilities @ (costs[states] - costs[best]))
            if regret >= self._least_regret - self._rounding:
                return None
        self._least_regret, self.levels = regret, levels.copy()
        return None
