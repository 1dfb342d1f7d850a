"""The regret of each node's order, from tables of its cost-to-go that extend to any position.

In a chain it is ``G(y)`` less the least G that the supplier's stock allowed, with any fixed cost. In a tree,
the nodes of one supplier together lose the sum of their G less that of the best split of its stock. They
share that loss in proportion to their own G, counted from its least value.
"""

from typing import NamedTuple

import numpy as np

from invgym.models.network.dynamics import Network
from invgym.models.network.scenario import Scenario
from invgym.models.network.slopes import Echelon, Slopes
from invgym.models.network.solver import echelons_of
from invgym.runtime.cache import on_disk
from invgym.runtime.jit import helper
from invgym.runtime.memory import recent
from invgym.runtime.progress import track
from invgym.runtime.types import Array, Record

_TABLE = np.dtype(
    [("start", "i8"), ("low", "i8"), ("width", "i8"), ("stride", "i8"), ("bend", "f8")], align=True
)
"""A function of the state and the position. It is linear below `low`. Above the table, its differences over
one `stride` grow by `bend` with each stride."""


class Tables(NamedTuple):
    values: Array
    costs: Array
    """By node, where G is in `values`. Its least value is 0 in each state."""
    penalties: Array
    """By node, where P is."""
    levels: Array
    """The best echelon positions, by state and node."""


@recent(8)
@on_disk
def tables_of(scenario: Scenario) -> Tables:
    echelons, parts, records = echelons_of(scenario), list[Array](), []

    def add(values: Array, low: int, stride: int = 1, bend: float = 0.0) -> None:
        records.append((sum(map(len, parts)), low, values.shape[1], stride, bend))
        parts.append(values.ravel())

    for node, echelon in enumerate(track(echelons, "Tabulating regrets")):
        slopes, stride, step = _all_slopes(scenario, node, echelon)
        costs = np.pad(slopes.cumsum(axis=1), ((0, 0), (1, 0)))
        least = np.take_along_axis(costs, echelon.levels[:, None] - echelon.low, 1)
        add(costs - least, echelon.low, stride, step * stride)
        add(np.pad(echelon.savings[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1))), -1)
    tables, levels = np.array(records, _TABLE), np.column_stack([each.levels for each in echelons])
    return Tables(np.concatenate(parts), tables[::2].copy(), tables[1::2].copy(), levels)


def _all_slopes(scenario: Scenario, node: int, echelon: Echelon) -> tuple[Array, int, float]:
    if not scenario.tree.keeps_its_stock(node):
        return echelon.slopes, 1, 0.0
    slopes = Slopes(scenario.tree.worlds[node], echelon.own_slopes)
    if fixed_cost := scenario.nodes[node].fixed_cost:
        costs = np.pad(echelon.slopes.cumsum(axis=1), ((0, 0), (1, 0)))
        least = np.minimum.accumulate(costs[:, ::-1], axis=1)[:, ::-1]
        slopes.go_on_from(echelon.slopes, np.diff(np.minimum(costs, least + fixed_cost)))
    return slopes.until_settled(scenario.tree.size if scenario.tree.is_chain else 1)


@helper
def look_up(values: Array, table: Record, state: int, position: int) -> float:
    row, place = table.start + state * table.width, position - table.low
    if 0 <= place < table.width:
        return float(values[np.uint64(row + place)])
    if place < 0:
        return float(values[row] + place * (values[row + 1] - values[row]))
    strides = place - table.width + 1
    if table.stride > 1:  # a division is slow, and seldom needed
        strides = (strides - 1) // table.stride + 1
    inside = row + place - strides * table.stride
    rise = values[np.uint64(inside)] - values[np.uint64(inside - table.stride)]
    return float(values[np.uint64(inside)] + strides * (rise + table.bend * (strides + 1) / 2))


@helper
def node_regrets(
    network: Network, tables: Tables, state: int, units: Array, shipped: Array, regrets: Array
) -> float:
    """Write the regrets of shipments that have just left, and return their sum before each is clamped."""
    count, values, total = len(network.nodes), tables.values, 0.0
    for index in range(np.uint64(count)):
        node = network.nodes[index]
        before = units[count + np.int64(index)]
        level = tables.levels[state, index]
        after = before + shipped[index]
        regrets[index] = look_up(values, tables.costs[index], state, after)
        if node.supplier < 0:
            fixed_cost = network.fixed_cost
            staying = look_up(values, tables.costs[index], state, before)
            least = min(staying, fixed_cost) if before < level else staying
            regrets[index] += fixed_cost * (after > before) - least
        elif network.is_chain:
            best = min(max(level, before), after + units[np.uint64(node.supplier)])
            regrets[index] -= look_up(values, tables.costs[index], state, best)
        if node.supplier < 0 or network.is_chain:
            total += regrets[index]
    for index in range(0 if network.is_chain else count):
        total += _share_loss(network, tables, state, index, units, shipped, regrets)
    for index in range(np.uint64(count)):
        regrets[index] = max(regrets[index], 0.0)
    return total


@helper
def _share_loss(
    network: Network, tables: Tables, state: int, index: int, units: Array, shipped: Array, regrets: Array
) -> float:
    node, stock, costs = network.nodes[index], units[index], 0.0
    children = network.children[node.first_child : node.last_child]
    for child in children:
        stock += units[len(network.nodes) + child] + shipped[child]
        costs += regrets[child]
    if costs <= 0:
        return 0.0
    penalty = look_up(tables.values, tables.penalties[index], state, stock)
    if not units[index] and len(children) > 1:
        price = look_up(tables.values, tables.penalties[index], state, stock - 1) - penalty
        for child in children:
            position = units[len(network.nodes) + child] + shipped[child]
            worth = look_up(tables.values, tables.costs[child], state, position - 1) - regrets[child]
            regrets[child] = max(price - worth, 0.0) + 1e-12 * costs
    weights = 0.0
    for child in children:
        weights += regrets[child]
    for child in children:
        regrets[child] *= (costs - penalty) / weights
    return costs - penalty
