"""The record of the warehouse."""

import numpy as np

from invgym.core.model import Backtesting, Learning, Model, with_max_level
from invgym.models.warehouse.baselines import rules
from invgym.models.warehouse.description import WarehouseDescription
from invgym.models.warehouse.plots import figures
from invgym.models.warehouse.policy_values import Values
from invgym.models.warehouse.problem import warehouse_of
from invgym.models.warehouse.scenario import Scenario
from invgym.models.warehouse.simulator import Simulator
from invgym.models.warehouse.solution import Solution
from invgym.runtime.types import Array


def _costs(report: Array) -> tuple[Array, Array, Array]:
    return report["holding_cost"], report["backlog_cost"], 0 * report["holding_cost"]


def _shared(scenarios: list[Scenario]) -> tuple[list[Scenario], Scenario]:
    count = len(scenarios[0].items)
    levels = np.array([np.resize(warehouse_of(each).max_levels * each.unit, count) for each in scenarios])
    if (levels == levels[0]).all():
        return scenarios, scenarios[0]
    return with_max_level(scenarios, float(levels.max()))


MODEL = Model(
    scenario=Scenario,
    simulator=Simulator,
    solution=Solution,
    baselines=rules,
    figures=figures,
    shared=_shared,
    values=Values,
    description=WarehouseDescription,
    learning=lambda scenario: Learning(delay=max(item.interval for item in scenario.items)),
    backtesting=lambda scenario: Backtesting(_costs, items=scenario.names),
)
