"""The baselines, with their parameters."""

from functools import partial

import numpy as np

from invgym.core.baselines import ConstantRule, Rules, Seen
from invgym.core.batch import Batch
from invgym.models.network.dynamics import network_of
from invgym.models.network.limits import max_orders
from invgym.models.network.regrets import tables_of
from invgym.models.network.rules import Rule, fill_orders
from invgym.models.network.scenario import Scenario
from invgym.models.network.search import improved
from invgym.models.network.simulator import reference_of
from invgym.models.network.solver import echelons_of
from invgym.models.network.tree import Tree
from invgym.runtime.cache import on_disk
from invgym.runtime.memory import recent
from invgym.runtime.progress import working
from invgym.runtime.types import Array
from invgym.scenarios.world import fractiles

_ROUNDS_UP_FROM = 9.5
"""Shang and Song round a level down at a low backlog cost, and up at a high one. This ratio of that cost to
the shop's holding parts their two cases, whatever the unit of money."""


def baseline_names(scenario: Scenario) -> list[str]:
    best = "optimal" if reference_of(scenario) == "exact" else "balanced"
    return [best, "echelon-base-stock", "local-base-stock", "newsvendor", "constant"]


def rules(batch: Batch[Scenario]) -> Rules:
    built: Rules = {name: partial(_Orders, batch.scenario, name) for name in baseline_names(batch.scenario)}
    return built | {"constant": lambda: ConstantRule(*constant_orders(batch.scenario))}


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
