"""The best single price and level under dynamic pricing, with any stays and any lead time."""

from typing import NamedTuple

import numpy as np

from invgym.models.continuous.engine.costs import Costs, calendar_of, costs_up_to, tabulate
from invgym.models.continuous.engine.demand.process import DemandProcess
from invgym.models.continuous.engine.demand.transforms import lead_time_discount
from invgym.models.continuous.pricing.profit import max_level_of, purchase_price
from invgym.models.continuous.pricing.scenario import PricedItem
from invgym.models.continuous.pricing.solver import search_price, thesis_offers
from invgym.models.continuous.pricing.state_prices import costs_at, time_in_states
from invgym.runtime.cache import on_disk
from invgym.runtime.memory import recent
from invgym.runtime.progress import track
from invgym.runtime.types import Array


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
