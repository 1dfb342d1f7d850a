"""Baselines for dynamic pricing."""

import numpy as np

from invgym.core.baselines import ConstantRule, Rule, Rules, Seen
from invgym.core.batch import Batch
from invgym.models.continuous.dynamic_pricing.best_constant import best_constant
from invgym.models.continuous.dynamic_pricing.scenario import Scenario
from invgym.models.continuous.dynamic_pricing.solver import can_plan, has_small_state, is_solved, plan
from invgym.models.continuous.pricing.baselines import ByState, price_decisions
from invgym.models.continuous.pricing.scenario import PricedItem
from invgym.models.continuous.pricing.solver import thesis_offers
from invgym.models.continuous.pricing.state_prices import costs_at
from invgym.models.continuous.semi_markov.baselines import TableRule
from invgym.models.continuous.semi_markov.solver import Policy
from invgym.runtime.types import Array


def rules(batch: Batch[Scenario]) -> Rules:
    scenario = batch.scenario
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
