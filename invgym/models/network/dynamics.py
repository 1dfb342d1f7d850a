"""The events of one period, which the environment and the search for heuristics' parameters share.

A row of `units` has each node's stock, then each node's echelon position before ordering, and then, node by
node, what is due in 1, 2, ... `lead_time` periods. A backlog is a negative stock.
"""

from typing import NamedTuple

import numpy as np

from invgym.models.network.scenario import Scenario, max_orders
from invgym.runtime.jit import helper, short_loop
from invgym.runtime.types import Array, Record

NODE = np.dtype(
    [
        ("holding", "f8"),
        ("transit", "f8"),
        ("shortage", "f8"),  # of a unit that is lost, or that waits for a period
        ("max_order", "i8"),
        ("supplier", "i8"),
        ("lead_time", "i8"),
        ("pipeline", "i8"),  # where its pipeline begins in `units`
        ("first_child", "i8"),  # those that it supplies are `children[first_child:last_child]`
        ("last_child", "i8"),
        ("loses_sales", "?"),
    ],
    align=True,
)


class Network(NamedTuple):
    """A scenario in a form that kernels can read."""

    nodes: Array
    children: Array
    downwards: Array
    """All nodes, each after its supplier."""
    shops: Array
    fixed_cost: float
    is_chain: bool


def network_of(scenario: Scenario) -> Network:
    tree, nodes = scenario.tree, np.zeros(len(scenario.nodes), NODE)
    for key in ("holding", "transit", "shortage", "lead_time"):
        nodes[key] = [getattr(node, key) for node in scenario.nodes]
    nodes["loses_sales"] = [bool(node.lost_sale) for node in scenario.nodes]
    nodes["max_order"], nodes["supplier"] = max_orders(scenario), tree.suppliers
    nodes["pipeline"] = 2 * tree.size + tree.lead_times.cumsum() - tree.lead_times
    nodes["last_child"] = np.cumsum(counts := list(map(len, tree.children)))
    nodes["first_child"] = nodes["last_child"] - counts
    children = np.array([child for own in tree.children for child in own], dtype=np.int64)
    fixed_cost = scenario.nodes[tree.top].fixed_cost
    return Network(nodes, children, np.array(tree.downwards), np.array(tree.shops), fixed_cost, tree.is_chain)


def units_of(scenario: Scenario, stock: Array, pipeline: Array) -> Array:
    """Rows of `units`, from the stock by node, and the pipeline by node and period as `decode` gives it."""
    tree = scenario.tree
    padded = np.pad(pipeline, ((0, 0), (0, 0), (0, 1)))
    due = padded[:, np.arange(padded.shape[2]) < tree.lead_times[:, None]]
    positions = tree.echelon_sums(stock + pipeline.sum(axis=2))
    return np.column_stack([stock, positions, due]).astype(np.int64, order="C")


def usual_start(scenario: Scenario) -> tuple[Array, Array]:
    """The stock and the pipeline at the start: the rounded mean demand in each place."""
    tree = scenario.tree
    means = np.rint(tree.means.round(6)).astype(np.int64)
    return means, means[:, None] * (np.arange(1, tree.lead_times.max()) < tree.lead_times[:, None])


def start_units(scenario: Scenario) -> Array:
    return np.asarray(units_of(scenario, *(each[None] for each in usual_start(scenario)))[0])


@helper
def ship(network: Network, units: Array, shipped: Array, scratch: Array) -> None:
    """From the top down, turn the requests in `shipped` into shipments, and send those off."""
    for index in network.downwards:
        node = network.nodes[np.uint64(index)]
        arrival = node.pipeline + node.lead_time - 1 if node.lead_time else index
        units[np.uint64(arrival)] += shipped[np.uint64(index)]
        stock, asked = units[np.uint64(index)], 0
        for place in range(node.first_child, node.last_child):
            short_loop()
            asked += shipped[np.uint64(network.children[np.uint64(place)])]
        if node.last_child - node.first_child == 1:
            asked = shipped[np.uint64(network.children[np.uint64(node.first_child)])] = min(asked, stock)
        elif asked > max(stock, 0):
            _share_out(network, node, stock, asked, shipped, scratch)
            asked = stock
        units[np.uint64(index)] = stock - asked


@helper
def _share_out(
    network: Network, node: Record, stock: int, asked: int, shipped: Array, remainders: Array
) -> None:
    """Share in proportion. The odd units go to the largest remainders, and then to the earlier node."""
    odd = stock
    for place in range(node.first_child, node.last_child):
        child = network.children[place]
        shipped[child], remainders[child] = divmod(shipped[child] * stock, asked)
        odd -= shipped[child]
    for _ in range(odd):
        largest = network.children[node.first_child]
        for place in range(node.first_child + 1, node.last_child):
            if remainders[network.children[place]] > remainders[largest]:
                largest = network.children[place]
        shipped[largest] += 1
        remainders[largest] = -1


@helper
def sell(node: Record, units: Array, index: int, demand: int) -> int:
    """Meet a shop's demand, and return the units that were there for it."""
    sold = min(demand, max(units[np.uint64(index)], 0))
    units[np.uint64(index)] -= sold if node.loses_sales else demand
    return int(sold)


@helper
def end_period(network: Network, units: Array) -> tuple[float, float]:
    """Return the costs of holding and of transit. Then let what is due arrive, and sum the positions."""
    count, holding, transit = len(network.nodes), 0.0, 0.0
    for step in range(count):
        index = np.uint64(network.downwards[count - 1 - step])
        node, stock, coming, carried = network.nodes[index], units[index], 0, 0
        for place in range(node.pipeline + node.lead_time - 1, node.pipeline - 1, -1):
            short_loop()
            units[np.uint64(place)], carried = carried, units[np.uint64(place)]
            coming += carried
        holding += node.holding * max(stock, 0)
        transit += node.transit * coming
        units[index], position = stock + carried, stock + coming
        for place in range(node.first_child, node.last_child):
            short_loop()
            position += units[np.uint64(count + network.children[np.uint64(place)])]
        units[np.uint64(count) + index] = position
    return holding, transit
