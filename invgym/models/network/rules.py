"""The one rule of which all baselines with levels are cases: each node asks for what its position lacks."""

from typing import NamedTuple

import numpy as np

from invgym.models.network.dynamics import Network, end_period, sell, ship
from invgym.models.network.regrets import Tables, look_up
from invgym.runtime.jit import helper, kernel
from invgym.runtime.types import Array


class Rule(NamedTuple):
    levels: Array
    """By state and node, the position that it orders up to."""
    least_orders: Array
    """By state, the least that the top orders, if it orders at all."""
    balances: bool = False
    """Whether the nodes of one supplier ask for only what it has, and share a shortage by marginal cost."""


@helper
def _ask(
    network: Network, tables: Tables, rule: Rule, state: int, stock: Array, held: Array, asked: Array
) -> None:
    """`held` has the positions that the rule counts."""
    for index in range(len(asked)):
        asked[index] = min(max(rule.levels[state, index] - held[index], 0), network.nodes[index].max_order)
    top = network.downwards[0]
    if rule.levels[state, top] - held[top] < rule.least_orders[state]:
        asked[top] = 0
    for index in network.downwards[: len(asked) if rule.balances else 0]:
        node = network.nodes[index]
        children = network.children[node.first_child : node.last_child]
        short = -stock[index] - (0 if node.lead_time else asked[index]) if len(children) else 0
        for child in children:
            short += asked[child]
        while short > 0:  # take units from the node to which they are worth the least, many at first
            cheapest, least = -1, np.inf
            for child in children:
                position = (
                    held[child] + asked[child] + tables.levels[state, child] - rule.levels[state, child]
                )
                worth = look_up(tables.values, tables.costs[child], state, position - 1)
                worth -= look_up(tables.values, tables.costs[child], state, position)
                if asked[child] and worth < least:
                    cheapest, least = child, worth
            taken = min(asked[cheapest], 1 + short // (8 * len(children)))
            asked[cheapest] -= taken
            short -= taken


@kernel
def fill_orders(
    network: Network, tables: Tables, rule: Rule, states: Array, stocks: Array, held: Array, asked: Array
) -> None:
    for row in range(len(states)):
        _ask(network, tables, rule, states[row], stocks[row], held[row], asked[row])


@kernel
def simulate_path(
    network: Network, tables: Tables, rule: Rule, path: Array, warm_up: int, units: Array, scratch: Array
) -> float:
    """The mean cost along a path, whose rows are the world's state and then each shop's demand."""
    count, total = len(network.nodes), 0.0
    positions = units[count : 2 * count]
    shipped, remainders = scratch[0], scratch[1]
    for period in range(len(path)):
        _ask(network, tables, rule, path[period, 0], units, positions, shipped)
        ship(network, units, shipped, remainders)
        cost = network.fixed_cost * (shipped[network.downwards[0]] > 0)
        for number, shop in enumerate(network.shops):
            cost += network.nodes[shop].shortage * max(path[period, 1 + number] - units[shop], 0)
            sell(network.nodes[shop], units, shop, path[period, 1 + number])
        holding, transit = end_period(network, units)
        total += (cost + holding + transit) * (period >= warm_up)
    return total / (len(path) - warm_up)
