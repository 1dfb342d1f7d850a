"""The largest order of each node. The default comes from a formula, so the spaces need no solution.

An optimal node orders the last demand, plus the rise of its level if the world has moved. After a shortage it
takes at most what its supplier has just received. So one limit serves a whole chain.
"""

import math

import numpy as np

from invgym.models.network.scenario import MAX_UNITS, Scenario
from invgym.runtime.errors import InputError
from invgym.runtime.memory import recent
from invgym.runtime.types import Array
from invgym.scenarios.schema import unchecked_copy
from invgym.scenarios.world import World, fractiles

RARE = 1e-7
"""A limit may fall short of a demand that is as rare as this."""
_MARGIN = 1.2


@recent(32)
def max_orders(scenario: Scenario) -> Array:
    defaults = default_max_orders(scenario)
    return np.array(
        [node.max_order or default for node, default in zip(scenario.nodes, defaults, strict=True)]
    )


def shared(scenarios: list[Scenario]) -> tuple[list[Scenario], Scenario]:
    """The members of a family, with each node's largest default, and a network of the longest lead times."""
    if len({len(each.nodes) for each in scenarios}) > 1:
        return scenarios, scenarios[0]
    if any(each.tree.suppliers != scenarios[0].tree.suppliers for each in scenarios):
        raise InputError(
            "nodes: members with other suppliers cannot share spaces; put them in separate families"
        )
    largest, members = np.max(list(map(default_max_orders, scenarios)), axis=0).tolist(), []
    for each in scenarios:
        limits = [node.max_order or most for node, most in zip(each.nodes, largest, strict=True)]
        members.append(_with_each_node(each, "max_order", limits))
    longest = np.max([each.tree.lead_times for each in scenarios], axis=0)
    return members, _with_each_node(members[0], "lead_time", longest.tolist())


def _with_each_node(scenario: Scenario, key: str, values: list[int]) -> Scenario:
    nodes = (unchecked_copy(node, **{key: each}) for node, each in zip(scenario.nodes, values, strict=True))
    return unchecked_copy(scenario, nodes=tuple(nodes))


def default_max_orders(scenario: Scenario) -> list[int]:
    tree, needed = scenario.tree, dict[int, float]()
    for node in tree.downwards:
        world = tree.worlds[node]
        if tree.is_chain and node != tree.top:
            needed[node] = needed[tree.top]
            continue
        spike = fractiles(world.probabilities, 1 - RARE / 100).max()
        needed[node] = spike + _largest_rise(world, tree.depths[node] + 1) + _largest_batch(scenario, world)
        if not tree.is_chain and node != tree.top:  # a shop that went short makes up for several periods
            needed[node] += 2 * world.means.max()
    return [min(5 * math.ceil(_MARGIN * needed[node] / 5), MAX_UNITS) for node in range(tree.size)]


def _largest_rise(world: World, periods: int) -> float:
    """By how much the levels of two states may differ, where they cover the demand of up to `periods`."""
    rise = 0.0
    for count in range(1, periods + 1 if world.size > 1 else 0):
        means, deviations = world.moments_over(count)
        rise = max(rise, (means + 3 * deviations).max() - means.min())
    return rise


def _largest_batch(scenario: Scenario, world: World) -> float:
    """This echelon's share of the economic order quantity with backlogs, at the highest demand."""
    tree = scenario.tree
    top, shortage = scenario.nodes[tree.top], min(scenario.nodes[shop].shortage for shop in tree.shops)
    if not top.fixed_cost:
        return 0.0
    batch = math.sqrt(2 * top.fixed_cost * tree.world.means.max() * (1 / top.holding + 1 / shortage))
    return float(1.3 * batch * world.means.max() / tree.world.means.max())
