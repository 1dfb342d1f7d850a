"""A step of the environment: the period itself, its expected cost, its regrets and the next observation."""

from typing import NamedTuple

import numpy as np

from invgym.core.batch import write_regret
from invgym.core.streams import Sampler, draw
from invgym.core.world_batch import move_world
from invgym.models.network.dynamics import Network, end_period, sell, ship
from invgym.models.network.regrets import Tables, node_regrets
from invgym.runtime.intrinsics import short_loop
from invgym.runtime.jit import helper, kernel
from invgym.runtime.types import Array, Record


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


@helper
def _write_regrets(
    network: Network,
    tables: Tables | None,
    state: int,
    units: Array,
    shipped: Array,
    regrets: Array,
    report: Record,
) -> None:
    if tables is None:
        write_regret(report, 0.0)
        for index in range(len(regrets)):
            regrets[index] = 0.0
    else:
        write_regret(report, node_regrets(network, tables, state, units, shipped, regrets))


@kernel
def step(
    network: Network, setting: Setting, tables: Tables | None, copies: Array, all_units: Array,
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
        _write_regrets(network, tables, copy.state, units, shipped, all_regrets[row], report)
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
