"""A step of the environment: the period itself, its expected cost, its regrets and the next observation."""

from typing import NamedTuple

import numpy as np

from invgym.core.simulator import write_regret
from invgym.core.world_simulator import move_world
from invgym.models.network.dynamics import Network, end_period, sell, ship
from invgym.models.network.scenario import Scenario
from invgym.models.network.slopes import Echelon, Slopes
from invgym.models.network.solver import echelons_of
from invgym.runtime.cache import on_disk
from invgym.runtime.jit import helper, kernel, short_loop
from invgym.runtime.memory import recent
from invgym.runtime.progress import track
from invgym.runtime.streams import Sampler, draw
from invgym.runtime.types import Array, Record

_TABLE = np.dtype(
    [("start", "i8"), ("low", "i8"), ("width", "i8"), ("stride", "i8"), ("bend", "f8")], align=True
)
"""A function of the state and the position. It is linear below `low`. Above the table, its differences over
one `stride` grow by `bend` with each stride."""


class RegretTables(NamedTuple):
    values: Array
    costs: Array
    """By node, where G is in `values`. Its least value is 0 in each state."""
    penalties: Array
    """By node, where P is."""
    levels: Array
    """The best echelon positions, by state and node."""


@recent(8)
@on_disk
def tables_of(scenario: Scenario) -> RegretTables:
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
    return RegretTables(np.concatenate(parts), tables[::2].copy(), tables[1::2].copy(), levels)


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
def _node_regrets(
    network: Network, tables: RegretTables | None, state: int, units: Array, shipped: Array, regrets: Array
) -> float:
    """The regret of each node's order, from tables of its cost-to-go that extend to any position.

    In a chain it is ``G(y)`` less the least G that the supplier's stock allowed, with any fixed cost. In a
    tree, the nodes of one supplier together lose the sum of their G less that of the best split of its
    stock. They share that loss in proportion to their own G, counted from its least value.

    Write the regrets of shipments that have just left, and return their sum before each is clamped. Without
    tables, all are 0.
    """
    if tables is None:
        for index in range(len(regrets)):
            regrets[index] = 0.0
        return 0.0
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
    network: Network,
    tables: RegretTables,
    state: int,
    index: int,
    units: Array,
    shipped: Array,
    regrets: Array,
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


class Setting(NamedTuple):
    """All that a step needs beside the `Network`. Tables of demand have a row for each shop and state."""

    demands: Sampler
    moves: Sampler
    left_over: Array
    """``E(y - D)+``, for y from 0 to just beyond the largest demand."""
    means: Array
    shown: Array
    """The places of `units` that an observation shows, after the world's state."""
    steps: int
    realized: bool


@helper
def _observe(setting: Setting, units: Array, observation: Array) -> None:
    first = len(observation) - len(setting.shown)
    for place in range(np.uint64(len(setting.shown))):
        short_loop()
        observation[np.uint64(first) + place] = units[np.uint64(setting.shown[place])]


@helper
def _meet_demands(
    network: Network, setting: Setting, copy: Record, units: Array, demands: Array, report: Record
) -> float:
    """Draw and meet the demands, and return by how much the shops' cost is expected to exceed what it was."""
    states, last, excess = len(setting.moves.guides), setting.left_over.shape[1] - 1, 0.0
    report.demand = report.filled = report.lost = 0
    report.backlog = report.backlog_cost = report.lost_sale_cost = 0.0
    for number, index in enumerate(network.shops):
        node = network.nodes[np.uint64(index)]
        row = np.uint64(number * states + copy.state)
        net = units[np.uint64(index)]
        demands[np.uint64(index)] = demand = draw(setting.demands, int(row), copy.demand_stream)
        sold = sell(node, units, index, demand)
        short = max(demand - net, 0)
        report.demand += demand
        report.filled += sold
        if node.loses_sales:
            report.lost += short
            report.lost_sale_cost += node.shortage * short
        else:
            report.backlog += short
            report.backlog_cost += node.shortage * short
        left = setting.left_over[row, np.uint64(min(max(net, 0), last))] + max(net - last, 0)
        excess += node.holding * (left - max(net - demand, 0))
        excess += node.shortage * (max(left - net + setting.means[row], 0.0) - short)
    return excess


@kernel
def step(
    network: Network, setting: Setting, tables: RegretTables | None, copies: Array, all_units: Array,
    decisions: Array, observations: Array, outputs: tuple[Array, ...], start: int, stop: int,
) -> int:  # fmt: skip
    reports, all_regrets, all_shipped, all_demands, all_stocks = outputs
    count = np.uint64(len(network.nodes))
    for row in range(np.uint64(start), np.uint64(stop)):
        copy, units, report = copies[row], all_units[row], reports[row]
        shipped, demands, stocks = all_shipped[row], all_demands[row], all_stocks[row]
        for index in range(count):
            short_loop()
            shipped[index], demands[index] = int(decisions[row, index]), 0
        ship(network, units, shipped, stocks)
        write_regret(report, _node_regrets(network, tables, copy.state, units, shipped, all_regrets[row]))
        excess, on_hand = _meet_demands(network, setting, copy, units, demands, report), 0
        for index in range(count):
            short_loop()
            stocks[index] = units[index]
            on_hand += max(units[index], 0)
        report.stock, report.purchase_cost = on_hand, network.fixed_cost * (shipped[network.downwards[0]] > 0)
        report.holding_cost, report.transit_cost = end_period(network, units)
        cost = report.purchase_cost + report.holding_cost + report.transit_cost
        cost += report.backlog_cost + report.lost_sale_cost
        report.realized_reward, report.expected_reward = 0.0 - cost, 0.0 - cost - excess
        report.reward = report.realized_reward if setting.realized else report.expected_reward
        move_world(setting.moves, setting.steps, copy, observations[row], report)
        _observe(setting, units, observations[row])
    return 0


@kernel
def observe(setting: Setting, units: Array, observations: Array, rows: Array) -> None:
    for row in rows:
        _observe(setting, units[row], observations[row])
