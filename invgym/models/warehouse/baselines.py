"""The optimal policy of the warehouse, where it is known, its heuristics, and a constant."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from invgym.core.baselines import ConstantRule, Rules, Seen
from invgym.models.warehouse import solver
from invgym.models.warehouse.best_constant import best_constant
from invgym.models.warehouse.heuristics import NAMES, Heuristics
from invgym.models.warehouse.index import Index, tuned_prices
from invgym.models.warehouse.problem import Warehouse
from invgym.models.warehouse.simulator import Simulator
from invgym.runtime.types import Array

Levels: TypeAlias = Callable[[int, Array], Array]
"""From a stage and rows of stock on hand to the stock after the deliveries."""


def heuristic_levels(warehouse: Warehouse, name: str) -> Levels:
    heuristics = Heuristics(warehouse)
    targets = heuristics.targets(name)
    return lambda stage, stock: heuristics.levels(stage, targets[stage], stock)


def optimal_levels(warehouse: Warehouse) -> Levels:
    """Return the optimal rule. The recursion must fit its limits, unless the warehouse `is_direct`.

    Without the recursion the rule is optimal while no stock is above the optimal levels, as it never is under
    this rule. From a higher stock it minimises the cost of the cycles that start now.
    """
    if solver.fits(warehouse, warehouse.max_levels):
        return partial(solver.planned_levels, warehouse, solver.optimal_plan(warehouse.scenario))
    return heuristic_levels(warehouse, "greedy")


def rules(simulator: Simulator) -> Rules:
    names = [*["optimal"] * (simulator.reference == "exact"), "index", *NAMES]
    by_stage: Rules = {name: partial(_ByStage, simulator.warehouse, name) for name in names}
    return by_stage | {"constant": lambda: ConstantRule(*best_constant(simulator.scenario).levels)}


class _ByStage:
    """A rule that decides stage by stage. The level of an item that is not due is its stock."""

    def __init__(self, warehouse: Warehouse, name: str) -> None:
        self._warehouse = warehouse
        if name in NAMES:
            self._levels = heuristic_levels(warehouse, name)
        elif name == "optimal" or warehouse.is_direct:
            self._levels = optimal_levels(warehouse)
        else:
            self._levels = partial(Index(warehouse).levels, tuned_prices(warehouse.scenario))

    def __call__(self, seen: Seen) -> Array:
        levels = np.rint(seen["stock"] / self._warehouse.scenario.unit).astype(np.int64)
        for period in np.unique(seen["period"]):
            stage, rows = self._warehouse.stage(period), seen["period"] == period
            if stage is not None:
                levels[rows] = self._levels(stage, levels[rows])
        return levels
