"""The real system: customers see the price at once, while earlier orders are still in transit."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from invgym._jit import helper, kernel
from invgym._types import Array, Record
from invgym.core.batch import report_dtype
from invgym.models.continuous.dynamic_pricing.scenario import Scenario
from invgym.models.continuous.dynamic_pricing.solver import is_solved, plan
from invgym.models.continuous.engine.kernel.events import begin_step, finish_step, prefetch_queue, report_step
from invgym.models.continuous.engine.kernel.records import Packed
from invgym.models.continuous.engine.simulator import ITEM_FIELDS, QUEUE_FULL
from invgym.models.continuous.pricing.packing import (
    PRICE_FIELDS,
    choices_of,
    pack_priced_scenario,
    price_of,
    rate_at,
)
from invgym.models.continuous.semi_markov.simulator import VisibleBatch, observe

_ENTRY = np.dtype(
    [("waiting_profit", "f8"), ("waiting_loss", "f8"), ("supplied_profit", "f8"), ("supplied_loss", "f8")]
)


class Tables(NamedTuple):
    prices: Array
    entries: Array
    """By price, state and stock; empty where the optimum is not known. An action's expected profit and its
    regret are the `waiting` part at the net inventory plus the `supplied` part at the level."""
    step_slope: float


class Simulator(VisibleBatch[Scenario]):
    def __init__(self, scenario: Scenario, size: int, reward: str = "realized") -> None:
        super().__init__(
            scenario,
            size,
            pack_priced_scenario(scenario, reward, customers=True),
            shows_since_demand=False,
            options={"reward": reward},
            choices=choices_of(scenario),
            report=report_dtype(*PRICE_FIELDS, *ITEM_FIELDS),
        )
        self._tables = _pack_tables(scenario)
        self.measures_loss = is_solved(scenario)
        self.reference = "exact" if self.measures_loss else "best-known"

    @property
    def scales(self) -> dict[str, Any]:
        prices = {"prices": self.scenario.prices, "price_range": self.scenario.price_range}
        return {**super().scales, **prices}

    def _kernel(self) -> tuple[Callable[..., int], tuple[Any, ...]]:
        exchange = (self.decisions, self.observations, self.report)
        return _step, (self.packed, self._tables, (self.copies, self.transit), exchange)


@lru_cache(maxsize=8)
def _pack_tables(scenario: Scenario) -> Tables:
    if not is_solved(scenario):
        return Tables(np.array(scenario.prices or ()), np.zeros((0, 0, 0), _ENTRY), 0.0)
    best = plan(scenario)
    entries = np.zeros(best.waiting.shape, _ENTRY)
    entries["waiting_profit"], entries["supplied_profit"] = (
        best.steps.waiting.profits,
        best.steps.supplied.profits,
    )
    entries["waiting_loss"] = best.values - best.by_price
    entries["supplied_loss"] = best.supplied.max(axis=2, keepdims=True) - best.supplied
    return Tables(best.prices, entries, best.steps.step_slope)


@kernel
def _step(
    packed: Packed,
    tables: Tables,
    state: tuple[Array, Array],
    exchange: tuple[Array, Array, Array],
    start: int,
    stop: int,
) -> int:
    copies, transit = state
    decisions, observations, reports = exchange
    system, status = packed.system[0], 0
    for index in range(start, stop):
        copy, report = copies[index], reports[index]
        price, level = price_of(tables.prices, decisions[index, 0]), int(decisions[index, 1])
        prefetch_queue(copies, transit, index)
        if not system.resuming:
            if len(tables.entries):
                _profit_and_regret(tables, copy, report, int(decisions[index, 0]), level)
            begin_step(system, copy, transit[index], level)
        elif not copy.paused:
            continue
        if not finish_step(packed, copy, transit[index], level, price):
            status = QUEUE_FULL
            continue
        margin, cost = price - system.unit_cost, report_step(system, copy, report)
        report.price, report.revenue = price, price * copy.discounted_demand
        report.purchase_cost += system.unit_cost * copy.discounted_demand
        if not len(tables.entries):
            # Demand does not move the world, so in a step that the world sat through, its mean is known.
            steady = copy.entered <= (copy.steps - 1) * system.step
            sales = (
                system.annuity * rate_at(packed.states[copy.state], price)
                if steady
                else copy.discounted_demand
            )
            report.expected_reward = margin * sales - cost
        report.reward = margin * copy.discounted_demand - cost if system.realized else report.expected_reward
        observe(packed, copy, observations[index])
    return status


@helper
def _profit_and_regret(tables: Tables, copy: Record, report: Record, price: int, level: int) -> None:
    here, there = (
        tables.entries[price, copy.state, max(copy.net, 0)],
        tables.entries[price, copy.state, level],
    )
    report.expected_reward = (
        here.waiting_profit + there.supplied_profit + tables.step_slope * min(copy.net, 0)
    )
    report.regret = here.waiting_loss + there.supplied_loss
