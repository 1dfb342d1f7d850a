"""The baselines, with their parameters."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from invgym.core.baselines import ConstantRule, Rules, Seen
from invgym.core.simulator import BaseSimulator
from invgym.models.network.dynamics import Network, end_period, network_of, sell, ship, start_units
from invgym.models.network.kernel import RegretTables, look_up, tables_of
from invgym.models.network.scenario import Scenario, Tree, max_orders
from invgym.models.network.simulator import reference_of
from invgym.models.network.solver import echelons_of
from invgym.runtime.cache import on_disk
from invgym.runtime.jit import helper, kernel
from invgym.runtime.memory import recent
from invgym.runtime.progress import working
from invgym.runtime.types import Array
from invgym.scenarios.world import fractiles

_SEED = 1960
_PATH_WORK, _PERIODS = 1_000_000, (10_000, 60_000)
"""The path has as many periods as this work allows, within these limits. A place of `units` is one unit."""
_BUDGET = 6e8
"""The work of one search."""
_ROUNDS_UP_FROM = 9.5
"""Shang and Song round a level down at a low backlog cost, and up at a high one. This ratio of that cost to
the shop's holding parts their two cases, whatever the unit of money."""


class Rule(NamedTuple):
    levels: Array
    """By state and node, the position that it orders up to."""
    least_orders: Array
    """By state, the least that the top orders, if it orders at all."""
    balances: bool = False
    """Whether the nodes of one supplier ask for only what it has, and share a shortage by marginal cost."""


@helper
def _ask(
    network: Network, tables: RegretTables, rule: Rule, state: int, stock: Array, held: Array, asked: Array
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
                offset = tables.levels[state, child] - rule.levels[state, child]
                position = held[child] + asked[child] + offset
                worth = look_up(tables.values, tables.costs[child], state, position - 1)
                worth -= look_up(tables.values, tables.costs[child], state, position)
                if asked[child] and worth < least:
                    cheapest, least = child, worth
            taken = min(asked[cheapest], 1 + short // (8 * len(children)))
            asked[cheapest] -= taken
            short -= taken


@kernel
def fill_orders(
    network: Network,
    tables: RegretTables,
    rule: Rule,
    states: Array,
    stocks: Array,
    held: Array,
    asked: Array,
) -> None:
    for row in range(len(states)):
        _ask(network, tables, rule, states[row], stocks[row], held[row], asked[row])


@kernel
def simulate_path(
    network: Network,
    tables: RegretTables,
    rule: Rule,
    path: Array,
    warm_up: int,
    units: Array,
    scratch: Array,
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


def improved(scenario: Scenario, rule: Rule) -> Array:
    """By node, the best amount to add to a rule's levels in every state.

    A pattern search finds it on one simulated path of demand. The search is local, and its budget is counted
    in work and not in time, so it always gives the same answer.
    """
    network, tables, tree = network_of(scenario), tables_of(scenario), scenario.tree
    start, warm_up = start_units(scenario), scenario.criterion.warm_up
    path = _path(scenario, warm_up + int(np.clip(_PATH_WORK // len(start), *_PERIODS)))
    costs, most = dict[bytes, float](), _BUDGET / (len(path) * len(start) * (3 if rule.balances else 1))

    def cost(shifts: Array) -> float:
        if (key := shifts.tobytes()) not in costs and len(costs) < most:
            shifted, scratch = rule._replace(levels=rule.levels + shifts), np.zeros((2, tree.size), np.int64)
            costs[key] = simulate_path(network, tables, shifted, path, warm_up, start.copy(), scratch)
        return costs.get(key, np.inf)

    spreads = np.array([tree.worlds[node].variance ** 0.5 for node in range(tree.size)])
    best, share = np.zeros(tree.size, dtype=np.int64), 1.0
    while True:
        before, strides = best, np.ceil(share * spreads).clip(1).astype(np.int64)
        for move in _moves(scenario, strides):
            for sign in (1, -1):
                while cost(best) > cost(best + sign * move):
                    best = best + sign * move
        if best is before and strides.max() == 1:
            return best
        share /= 2


def _moves(scenario: Scenario, strides: Array) -> Iterator[Array]:
    """Add stock everywhere, at all shops, or at one node; or move it to a node from its supplier."""
    tree = scenario.tree
    added = np.diag(strides)
    moved = [
        added[node] - strides[node] * (np.arange(tree.size) == tree.suppliers[node])
        for node in tree.downwards[1:]
    ]
    for move in (strides, added[tree.shops].sum(axis=0), *added[tree.downwards], *moved):
        yield tree.echelon_sums(move)


def _path(scenario: Scenario, periods: int) -> Array:
    generator, tree = np.random.default_rng(_SEED), scenario.tree
    path = np.zeros((periods, 1 + len(tree.shops)), dtype=np.int64)
    path[:, 0] = tree.world.sample_states(generator, np.zeros(periods, dtype=bool))
    for column, shop in enumerate(tree.shops, start=1):
        path[:, column] = tree.worlds[shop].sample_demands(generator, path[:, 0])
    return path


def baseline_names(scenario: Scenario) -> list[str]:
    best = "optimal" if reference_of(scenario) == "exact" else "balanced"
    return [best, "echelon-base-stock", "local-base-stock", "newsvendor", "constant"]


def rules(simulator: BaseSimulator[Scenario]) -> Rules:
    built: Rules = {
        name: partial(_Orders, simulator.scenario, name) for name in baseline_names(simulator.scenario)
    }
    return built | {"constant": lambda: ConstantRule(*constant_orders(simulator.scenario))}


class _Orders:
    def __init__(self, scenario: Scenario, name: str) -> None:
        self._network = network_of(scenario)
        self._tables = tables_of(scenario)
        self._rule = rule_of(scenario, name)
        self._tree = scenario.tree
        self._is_local = name == "local-base-stock"

    def __call__(self, seen: Seen) -> Array:
        stock = np.ascontiguousarray(seen["stock"])
        held = seen["position"].copy()
        if self._is_local:
            held[:] = _local_positions(self._tree, self._rule.levels[0], seen)
        asked = np.empty_like(held)
        fill_orders(self._network, self._tables, self._rule, seen["state"].copy(), stock, held, asked)
        return asked


@recent(32)
@on_disk
def rule_of(scenario: Scenario, name: str) -> Rule:
    tree, echelons = scenario.tree, echelons_of(scenario)
    levels = np.column_stack([each.levels for each in echelons])
    any_order = np.ones(tree.world.size, np.int64)
    if name == "newsvendor":
        return Rule(newsvendor_levels(scenario), any_order)
    if name == "local-base-stock":
        # Once no node is above its level, it ships what the echelon policy does (Axsäter and Rosling, 1993).
        sums = rule_of(scenario, "echelon-base-stock").levels
        below = np.column_stack([sums[:, children].sum(axis=1) for children in tree.children])
        return Rule(sums - below, any_order)
    if name in ("optimal", "balanced"):
        top = echelons[tree.top]
        rule = Rule(levels, top.levels - top.reorder_points, balances=not tree.is_chain)
    else:
        usual = np.rint(tree.world.shares @ levels).astype(np.int64)
        rule = Rule(np.tile(usual, (tree.world.size, 1)), any_order)
    if name == "optimal" or (name == "echelon-base-stock" and has_fixed_levels(scenario)):
        return rule
    with working(f"Searching for the best levels of {name}"):
        return rule._replace(levels=rule.levels + improved(scenario, rule))


def has_fixed_levels(scenario: Scenario) -> bool:
    """Whether the optimal policy is an echelon base-stock policy that needs no state."""
    return reference_of(scenario) == "exact" and scenario.tree.world.size == 1 and not scenario.cycle


def _local_positions(tree: Tree, levels: Array, seen: Seen) -> Array:
    """Each node's stock and pipeline, less what it owes, which is all that those below it lack.

    The environment drops a request that is not met. So a node asks again for what it is owed, and its request
    is its new order plus its supplier's backlog.
    """
    positions = seen["stock"] + seen["pipeline"].sum(axis=2)
    for node in reversed(tree.downwards[1:]):
        positions[:, tree.suppliers[node]] -= np.maximum(levels[node] - positions[:, node], 0)
    return np.asarray(positions)


def newsvendor_levels(scenario: Scenario) -> Array:
    """Shang and Song (2003): the mean of two newsvendors' levels for the demand until an order reaches the
    shops. One holds a unit at this node's cost, and the other at the shop's. Here the demand is that of the
    present state, and in a tree the shops' costs and lead times are averaged by their demand."""
    tree, nodes, columns = scenario.tree, scenario.nodes, []
    for index, node in enumerate(nodes):
        shops = tree.shops_of(index)
        above = nodes[tree.suppliers[index]].holding if index != tree.top else 0.0
        by_shop = [
            (nodes[shop].shortage, nodes[shop].holding, tree.lead_time_between(index, shop)) for shop in shops
        ]
        shortage, holding, lead_time = np.average(by_shop, axis=0, weights=tree.means[shops])
        demand = tree.worlds[index].demand_over(round(lead_time) + 1)
        both = sum(
            fractiles(demand, (shortage + above) / (shortage + each)) for each in (node.holding, holding)
        )
        columns.append((both + (shortage > _ROUNDS_UP_FROM * holding)) // 2)
    return np.column_stack(columns).astype(np.int64)


def constant_orders(scenario: Scenario) -> list[int]:
    """Each shop gets a whole number next to its mean demand, and each other node passes on what it gets."""
    tree, orders = scenario.tree, np.zeros(len(scenario.nodes), dtype=np.int64)
    for shop in tree.shops:
        node, mean = scenario.nodes[shop], tree.means[shop].round(6)
        if node.lost_sale:  # any more would pile up for ever, unless the demand is certain
            orders[shop] = np.ceil(mean) - 1 if tree.worlds[shop].variance > 1e-9 else mean
        else:  # the stock or the backlog grows without end, so take the cheaper of the two
            orders[shop] = mean // 1 + (node.shortage * (mean % 1) > node.holding * (1 - mean % 1))
    return list(np.minimum(tree.echelon_sums(orders), max_orders(scenario)).tolist())
