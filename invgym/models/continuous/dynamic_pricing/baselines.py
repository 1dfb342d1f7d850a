"""Baselines for dynamic pricing."""

from typing import NamedTuple

import numpy as np

from invgym.core.baselines import ConstantRule, Rule, Rules, Seen
from invgym.core.simulator import BaseSimulator
from invgym.models.continuous.dynamic_pricing.scenario import Scenario
from invgym.models.continuous.dynamic_pricing.solver import can_plan, has_small_state, is_solved, plan
from invgym.models.continuous.engine.costs import Costs, calendar_of, costs_up_to, tabulate
from invgym.models.continuous.engine.process import DemandProcess
from invgym.models.continuous.engine.transforms import lead_time_discount
from invgym.models.continuous.pricing.baselines import ByState, price_decisions
from invgym.models.continuous.pricing.scenario import PricedItem
from invgym.models.continuous.pricing.solver import max_level_of, purchase_price, search_price, thesis_offers
from invgym.models.continuous.pricing.state_prices import costs_at, time_in_states
from invgym.models.continuous.semi_markov.solver import Policy, TableRule
from invgym.runtime.cache import on_disk
from invgym.runtime.memory import recent
from invgym.runtime.progress import track
from invgym.runtime.types import Array


def rules(simulator: BaseSimulator[Scenario]) -> Rules:
    scenario = simulator.scenario
    planned: Rules = {"optimal" if is_solved(scenario) else "markov": lambda: ByStock(scenario)}
    looking: Rules = {"look-ahead": lambda: ByAge(scenario, thesis_offers(scenario).prices)}
    return {
        **(planned if can_plan(scenario) else {}),
        **(looking if len(scenario.states) > 1 and not has_small_state(scenario) else {}),
        "thesis": lambda: ByState(scenario, thesis_offers(scenario)),
        "constant": lambda: _constant(scenario),
        "cost-plus": lambda: ByAge(scenario, np.full(len(scenario.states), scenario.cost_plus_price)),
    }


def _constant(scenario: PricedItem) -> Rule:
    best = best_constant(scenario)
    return ConstantRule(price_decisions(scenario, np.array([best.price]))[0], best.level)


class ByStock:
    """The plan's price and level for the state and the net inventory."""

    def __init__(self, scenario: PricedItem) -> None:
        best = plan(scenario)
        prices, levels = best.choices
        self._decisions = np.stack([prices if scenario.prices else best.prices[prices], levels], axis=-1)

    def __call__(self, seen: Seen) -> Array:
        stock = np.clip(seen["net_inventory"], 0, self._decisions.shape[1] - 1)
        return np.asarray(self._decisions[seen["state"], stock])


class ByAge:
    """A price for each state, and the level that chapter 2 then finds for the state and its age."""

    def __init__(self, scenario: PricedItem, prices: Array) -> None:
        costs = costs_at(scenario, prices)
        self._prices = price_decisions(scenario, prices)
        self._levels = TableRule(Policy(costs.process, costs.per_step))

    def __call__(self, seen: Seen) -> Array:
        return np.column_stack([self._prices[seen["state"]], self._levels(seen)])


class Constant(NamedTuple):
    price: float
    level: int
    value: float


@recent(8)
@on_disk
def best_constant(scenario: PricedItem) -> Constant:
    """The prices are compared on the coarsest mesh, whose error hardly depends on the price."""

    def roughly(price: float) -> float:
        priced, max_level = scenario.with_prices([price] * len(scenario.states)), max_level_of(scenario)
        calendar = calendar_of(priced)
        costs = costs_up_to(priced, max_level) if calendar else tabulate(DemandProcess(priced), max_level)
        return float(_profits(scenario, price, costs).max())

    def at_best_levels(prices: Array) -> Array:
        return np.array([roughly(each) for each in track(prices, "Trying prices")])

    price = search_price(scenario, at_best_levels, points=17, also=thesis_offers(scenario).prices.tolist())
    profits = _profits(scenario, price, costs_at(scenario, np.full(len(scenario.states), price)))
    return Constant(price, int(profits.argmax()), float(profits.max()))


def _profits(scenario: PricedItem, price: float, costs: Costs) -> Array:
    """The profit of each level at this price. At level 0 every customer waits for one lead time, and the
    costs of chapter 2 give each level's difference from that."""
    alpha = scenario.discount_rate
    sales, by_level = time_in_states(costs) @ scenario.rates_at(price), costs.constant_values[0]
    waiting = scenario.backlog * (1 - lead_time_discount(scenario.lead_time, alpha)) / alpha
    return np.asarray(by_level[0] - by_level + sales * (price - purchase_price(scenario) - waiting))
