"""The best constant action: one level for each item, asked for in every period.

Levels that do not fit together are cut back by the environment, so a constant action does react to the stock.
Its cost is not known to be convex in the levels. A local search on simulated episodes finds a good action,
and in a small warehouse a branch and bound then finds the best. Both limit their work by counting it, not by
the clock, so a scenario always gets the same action.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from invgym.core.rollout import episode_keys
from invgym.models.warehouse import solver
from invgym.models.warehouse.heuristics import Heuristics
from invgym.models.warehouse.problem import Warehouse, count_states, warehouse_of
from invgym.models.warehouse.scenario import Scenario
from invgym.models.warehouse.simulator import Simulator
from invgym.runtime.cache import on_disk
from invgym.runtime.memory import recent
from invgym.runtime.types import Array

_SEED = 1958  # differs from the seed of the episodes that estimate the value, or the search would bias it
_PARTITIONS = 13  # the starting points that the local search compares
_ITEM_PERIODS_PER_ACTION = 60_000  # sets the number of episodes on which an action is simulated
_ITEM_PERIODS = 24_000_000  # the budget of the whole local search
_MAX_VISITS = 150_000_000  # the budget of the branch and bound, in states visited
_VISITS_PER_CALL = 2_000  # Python's overhead for one stage or simulated period, counted in visits


class Constant(NamedTuple):
    levels: Array
    value: float | None
    """The exact expected cost, where that can be computed."""
    note: str
    """A sentence that says how the levels were found."""


@recent(8)
@on_disk
def best_constant(scenario: Scenario) -> Constant:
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
        simulator.seed(np.tile(episode_keys(_SEED, self.episodes), count), np.arange(simulator.size))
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
                before = np.bincount(states, probabilities, grid.total.size)
                after = grid.after_demand(before, wait).ravel()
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
