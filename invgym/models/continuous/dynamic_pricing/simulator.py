"""The simulator of dynamic pricing: customers see a price at once, while earlier orders are in transit."""

from typing import Any, NamedTuple

import numpy as np

from invgym.core.observations import Sizes
from invgym.core.simulator import Call, write_regret
from invgym.models.continuous.dynamic_pricing.scenario import Scenario
from invgym.models.continuous.dynamic_pricing.solver import is_solved, plan
from invgym.models.continuous.engine.kernel.events import rate_at
from invgym.models.continuous.engine.simulator import ITEM_FIELDS
from invgym.models.continuous.pricing.simulator import (
    PRICE_FIELDS,
    pack_priced_scenario,
    price_choice,
    price_of,
    typical_offer,
)
from invgym.models.continuous.semi_markov.simulator import VisibleSimulator
from invgym.runtime.jit import kernel
from invgym.runtime.memory import recent
from invgym.runtime.types import Array

_ENTRY = np.dtype(
    [("waiting_profit", "f8"), ("waiting_loss", "f8"), ("supplied_profit", "f8"), ("supplied_loss", "f8")]
)


class RegretTables(NamedTuple):
    prices: Array
    entries: Array
    """The entries by price, state and stock; empty where the optimum is not known. An action's expected
    profit and its regret are the `waiting` part at the net inventory plus the `supplied` part at the
    level."""
    step_slope: float


class Simulator(VisibleSimulator[Scenario]):
    _fields = (*PRICE_FIELDS, *ITEM_FIELDS)

    def __init__(self, scenario: Scenario, size: int, reward: str = "realized", regret: bool = True) -> None:
        packed = pack_priced_scenario(scenario, reward, customers=True)
        super().__init__(scenario, size, packed, regret, price_choice(scenario), reward=reward)
        self._tables = _pack_tables(scenario, is_solved(scenario) and (regret or reward == "expected"))
        self.measures_loss = is_solved(scenario)
        self.reference = "exact" if self.measures_loss else "best-known"

    @property
    def labels(self) -> dict[str, Any]:
        return {**super().labels, "prices": self.scenario.prices}

    def typical_sizes(self) -> Sizes:
        stock, price = typical_offer(self)
        return Sizes(self._quantities(stock), [price, stock.level], stock.cost)

    def _before_events(self) -> list[Call]:
        return [(_set_prices, self._tables, self.copies, self.decisions)]

    def _after_events(self) -> list[Call]:
        solved = len(self._tables.entries) > 0
        sales = (_add_sales, self.packed.system, self.packed.states, solved, self.copies)
        return [sales, *super()._after_events()]


@recent(8)
def _pack_tables(scenario: Scenario, solved: bool) -> RegretTables:
    if not solved:
        return RegretTables(np.array(scenario.prices or ()), np.zeros((0, 0, 0), _ENTRY), 0.0)
    best = plan(scenario)
    entries = np.zeros(best.waiting.shape, _ENTRY)
    entries["waiting_profit"] = best.steps.waiting.profits
    entries["supplied_profit"] = best.steps.supplied.profits
    entries["waiting_loss"] = best.values - best.by_price
    entries["supplied_loss"] = best.supplied.max(axis=2, keepdims=True) - best.supplied
    return RegretTables(best.prices, entries, best.steps.step_slope)


@kernel
def _set_prices(
    tables: RegretTables, copies: Array, decisions: Array, reports: Array, start: int, stop: int
) -> int:
    for index in range(np.uint64(start), np.uint64(stop)):
        copy, report, price = copies[index], reports[index], decisions[index, 0]
        copy.price = price_of(tables.prices, price)
        if len(tables.entries):
            at_net = tables.entries[int(price), copy.state, max(copy.net, 0)]
            at_level = tables.entries[int(price), copy.state, int(decisions[index, 1])]
            profit = at_net.waiting_profit + at_level.supplied_profit
            report.expected_reward = profit + tables.step_slope * min(copy.net, 0)
            write_regret(report, at_net.waiting_loss + at_level.supplied_loss)
    return 0


@kernel
def _add_sales(
    systems: Array, states: Array, solved: bool, copies: Array, reports: Array, start: int, stop: int
) -> int:
    """Turn the costs that `events.play` has reported into a profit."""
    system = systems[0]
    for index in range(np.uint64(start), np.uint64(stop)):
        copy, report = copies[index], reports[index]
        margin = copy.price - system.unit_cost
        cost = report.holding_cost + report.backlog_cost + report.purchase_cost
        report.price, report.revenue = copy.price, copy.price * copy.discounted_demand
        report.purchase_cost += system.unit_cost * copy.discounted_demand
        if not solved:
            # Demand does not move the world, so the mean demand of a step with no change is known.
            steady = copy.entered <= (copy.steps - 1) * system.step
            sales = (
                system.annuity * rate_at(states[copy.state], copy.price) if steady else copy.discounted_demand
            )
            report.expected_reward = margin * sales - cost
        report.realized_reward = margin * copy.discounted_demand - cost
        report.reward = report.realized_reward if system.realized else report.expected_reward
    return 0
