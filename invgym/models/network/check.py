"""The residual of the optimality equation, which every decomposition must pass before it is used.

The solver works on slopes, and relies on convexity. Here the equation of `solver.py` is written out on the
costs themselves, with the holding cost of each node's own shelf. If G solves it, then its right side less G
depends on the world's state alone, and the long-run mean of that is the node's cost. The range of the
residual over the positions bounds the error of that cost (Odoni).
"""

import math
from collections.abc import Sequence

import numpy as np

from invgym.models.network.scenario import Scenario
from invgym.models.network.slopes import Echelon
from invgym.runtime.types import Array
from invgym.scenarios.distributions import convolve
from invgym.scenarios.world import World, left_over


def relative_error(scenario: Scenario, echelons: Sequence[Echelon]) -> float:
    """The most by which the cost can differ from the optimum, or from that of the levels, with rounding.

    It is relative to the cost. An optimum can be 0, so the cost counts as at least that of one standard
    deviation of Poisson demand, or of one unit, at the least of the shops' costs.
    """
    shops = [scenario.nodes[shop] for shop in scenario.tree.shops]
    unit = min(cost for shop in shops for cost in (shop.holding, shop.shortage) if cost)
    error = sum(_error(scenario, index, echelons) for index in range(len(echelons)))
    least = unit * math.sqrt(max(scenario.tree.world.mean, 1))
    return error / max(sum(echelon.cost for echelon in echelons), least)


def _error(scenario: Scenario, index: int, echelons: Sequence[Echelon]) -> float:
    tree = scenario.tree
    echelon = echelons[index]
    fixed_cost = scenario.nodes[index].fixed_cost
    costs = _costs(echelon)
    if not fixed_cost:  # G is convex, so it rises for good once it has begun to
        costs = costs[:, : echelon.levels.max() - echelon.low + 2]
    positions = echelon.low + np.arange(costs.shape[1])
    at_level = costs[:, echelon.levels - echelon.low].diagonal()[:, None]
    right = _own_costs(scenario, index, positions, echelons)
    loss = at_level.max()
    if tree.keeps_its_stock(index):
        values = np.minimum(costs, fixed_cost + np.minimum.accumulate(costs[:, ::-1], axis=1)[:, ::-1])
        chosen = np.where(positions <= echelon.reorder_points[:, None], fixed_cost + at_level, costs)
        loss = (chosen - values).max()
        right += _a_period_later(tree.worlds[index], values, 0.0)
    residual = right - costs
    rounding = np.finfo(float).eps * np.abs(right).max()
    missed = abs(tree.shares @ residual.mean(axis=1) - echelon.cost)
    return float(missed + np.ptp(residual, axis=1).max() + loss + rounding)


def _costs(echelon: Echelon) -> Array:
    """G, with a least value of 0 in each state."""
    costs = np.pad(echelon.slopes.cumsum(axis=1), ((0, 0), (1, 0)))
    return np.asarray(costs - costs.min(axis=1, keepdims=True))


def _own_costs(scenario: Scenario, index: int, positions: Array, echelons: Sequence[Echelon]) -> Array:
    """G without its term in V: the cost when the order has arrived, less what the supplier need not hold."""
    tree = scenario.tree
    node = scenario.nodes[index]
    world = tree.worlds[index]
    below = [echelons[child] for child in tree.children[index]]
    if below:
        savings = echelons[index].savings
        prices = savings[:, (positions + 1).clip(0, savings.shape[1] - 1)]
        costs = node.holding * positions + _penalty(below, prices, positions)
        per_unit_short = min(-echelon.slopes[0, 0] for echelon in below) - node.holding
    else:
        held = left_over(world.probabilities, positions)
        short = left_over(world.probabilities[:, ::-1], world.largest_demand - positions)
        costs = node.holding * held + node.shortage * short
        per_unit_short = node.shortage
    for _ in range(node.lead_time):
        costs = _a_period_later(world, costs, per_unit_short)
    above = 0.0 if index == tree.top else scenario.nodes[tree.suppliers[index]].holding
    return np.asarray(costs - above * positions)


def _penalty(below: list[Echelon], prices: Array, stocks: Array) -> Array:
    """What the nodes below lose if each buys stock at these prices, less the worth of the stock. At any
    prices that is at most P, and at the right ones it is P."""
    penalty = -prices * stocks
    for echelon in below:
        for state, costs in enumerate(_costs(echelon)):
            places = np.maximum.accumulate(echelon.slopes[state]).searchsorted(-prices[state])
            penalty[state] += costs[places] + prices[state] * (echelon.low + places)
    return np.asarray(penalty)


def _a_period_later(world: World, costs: Array, per_unit_short: float) -> Array:
    """``E[costs(next w, y - D)]``, for costs that rise by `per_unit_short` with each unit below the table."""
    reach = world.largest_demand
    mixed = world.moves @ np.hstack([costs[:, :1] + per_unit_short * np.arange(reach, 0, -1), costs])
    least = mixed.min()  # `convolve` takes nothing negative
    sums = np.array(list(map(convolve, mixed - least, world.probabilities)))
    return np.asarray(least + sums[:, reach : mixed.shape[1]])
