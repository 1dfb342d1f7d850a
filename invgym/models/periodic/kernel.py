"""A step of the environment: the period itself, its expected cost, its regret and the next observation."""

from typing import NamedTuple

import numpy as np

from invgym._jit import helper, kernel
from invgym._types import Array, Record
from invgym.core.scaling import squash
from invgym.core.streams import STREAM, open_stream, uniform
from invgym.models.periodic.dynamics import System, age, allowed, period_cost, place_orders, positions, sell
from invgym.models.periodic.problem import Period
from invgym.models.periodic.space import Index, after_order, refilled, rest_after
from invgym.models.periodic.sweeps import demands_of

COPY = np.dtype(
    [("demand_stream", STREAM), ("world_stream", STREAM), ("steps", "i8"), ("state", "i8")], align=True
)


class Chance(NamedTuple):
    """Rows of cumulative chances. ``guides[row, k]`` is the first entry that reaches ``k / 256``."""

    cumulative: Array
    guides: Array

    @classmethod
    def of(cls, chances: Array) -> "Chance":
        cumulative = chances.cumsum(axis=1)
        cumulative /= cumulative[:, -1:]
        shares = np.arange(256) / 256
        return cls(cumulative, np.array([row.searchsorted(shares) for row in cumulative], dtype=np.int32))


class Setting(NamedTuple):
    """All that a step needs beside the `System`."""

    demands: Chance
    moves: Chance
    means: Array
    left_over: Array
    """``E(y - D)+`` by the world's state, for y from 0 to just beyond the largest demand."""
    scales: Array
    """What each entry of `units`, and then the position, is multiplied by in an observation."""
    backlog_scale: float
    steps: int
    realized: bool


class Optimum(NamedTuple):
    """The solver's tables. Without any `values`, there is no regret."""

    numbering: Index
    period: Period
    values: Array
    expected: Array
    after_top_up: Array
    offset: int
    shift: int


@helper
def _draw(chance: Chance, row: int, stream: Record) -> int:
    share, row_ = uniform(stream), np.uint64(row)
    outcome = np.uint64(chance.guides[row_, np.uint64(share * chance.guides.shape[1])])
    while chance.cumulative[row_, outcome] < share:
        outcome += np.uint64(1)
    return np.int64(outcome)  # type: ignore[return-value]


@helper
def _left_over(setting: Setting, state: int, level: int) -> float:
    last = setting.left_over.shape[1] - 1
    return float(setting.left_over[np.uint64(state), np.uint64(min(max(level, 0), last))]) + max(
        level - last, 0
    )


@helper
def _expected_cost(system: System, setting: Setting, state: int, units: Array) -> float:
    """Of this period's holding, shortage and waste, once the orders are placed."""
    level = 0
    for place in range(system.ages):
        level += units[place]
    left = _left_over(setting, state, level)
    cost = system.holding * left + system.shortage * max(left - level + setting.means[state], 0.0)
    if system.perishes:
        wasted = _left_over(setting, state, level - units[0] if system.newest_first else units[0])
        cost += (system.waste - system.holding) * (left - wasted if system.newest_first else wasted)
    return float(cost)


@helper
def _numbers(system: System, optimum: Optimum, units: Array) -> tuple[int, int]:
    """The solver's numbers for the stock and for the pipeline."""
    index, stock, pipeline = optimum.numbering, 0, 0
    if system.perishes:
        for place in range(system.ages):
            stock = index.stock_tree[np.uint64(stock)] + units[place]
        stock = index.stock_rank[np.uint64(stock)]
    else:
        stock = optimum.offset
        for place in range(optimum.shift + 1):
            stock += units[place]
    for place in range(system.ages + optimum.shift, len(units) - 1):
        pipeline = index.pipeline_tree[np.uint64(pipeline)] + units[place]
    return stock, pipeline


@helper
def _value_after(system: System, optimum: Optimum, state: int, units: Array) -> float:
    """The optimal value of a situation whose orders have been placed and paid for."""
    index, period = optimum.numbering, optimum.period
    stock, pipeline = _numbers(system, optimum, units)
    if len(optimum.after_top_up):
        return float(optimum.after_top_up[np.uint64(state), np.uint64(stock)])
    start, arriving = after_order(index, pipeline, units[-1])
    first, last = demands_of(index, period, state, stock)
    row, total = np.uint64(state), 0.0
    for demand in range(first, last + 1):
        column = np.uint64(demand)
        chance = period.chances[row, column] if demand < last else period.at_least[row, column]
        following = start + refilled(index, rest_after(index, stock, demand), arriving)
        total += chance * optimum.expected[row, np.uint64(following)]
    return float(period.costs[row, np.uint64(stock)] + total)


@helper
def _observe(system: System, setting: Setting, units: Array, observation: Array) -> int:
    """Write all but the world's state, and return the position."""
    shown, position = len(setting.scales) - 1, 0
    first = len(observation) - shown - 1
    for place in range(shown):
        observation[np.uint64(first + place)] = units[place] * setting.scales[place]
        position += units[place]
    observation[np.uint64(first + shown)] = position * setting.scales[shown]
    if system.has_backlog:
        observation[np.uint64(first)] = squash(float(units[0]), setting.backlog_scale)
    return position


@helper
def _play(
    system: System, setting: Setting, copy: Record, units: Array, order: int, express: int, report: Record
) -> float:
    """Meet a demand, and report on it. Returns the period's cost."""
    demand = _draw(setting.demands, copy.state, copy.demand_stream)
    sold, wasted, net = sell(system, units, demand)
    report.demand, report.filled, report.wasted = demand, sold, wasted
    report.lost = 0 if system.has_backlog else demand - sold
    report.stock, report.backlog = max(net, 0), max(-net, 0)
    report.ordered, report.expedited = order, express
    report.holding_cost, report.waste_cost = system.holding * report.stock, system.waste * wasted
    report.backlog_cost, report.lost_sale_cost = (
        system.shortage * report.backlog,
        system.shortage * report.lost,
    )
    return period_cost(system, order, express, demand - sold, wasted, net)


@kernel
def step(
    system: System,
    setting: Setting,
    optimum: Optimum,
    state: tuple[Array, Array],
    exchange: tuple[Array, Array, Array],
    start: int,
    stop: int,
) -> int:
    copies, all_units = state
    decisions, observations, reports = exchange
    for row in range(start, stop):
        copy, units, report = copies[row], all_units[row], reports[row]
        position, near = positions(system, units)
        express = int(decisions[row, 1]) if system.has_express else 0
        order, express, cuts = allowed(system, position, near, int(decisions[row, 0]), express)
        report.cut_off, report.purchase_cost = cuts != 0, period_cost(system, order, express, 0, 0, 0)
        report.regret = 0.0
        if len(optimum.values):
            stock, pipeline = _numbers(system, optimum, units)
            report.regret = -optimum.values[
                np.uint64(copy.state), np.uint64(optimum.numbering.starts[pipeline] + stock)
            ]
        place_orders(system, units, order, express)
        if len(optimum.values):
            chosen = report.purchase_cost + _value_after(system, optimum, copy.state, units)
            regret = report.regret + chosen
            report.regret = regret if regret > 1e-13 * abs(chosen) else 0.0
        report.expected_reward = (
            0.0 - report.purchase_cost - _expected_cost(system, setting, copy.state, units)
        )
        cost = _play(system, setting, copy, units, order, express, report)
        report.reward = 0.0 - cost if setting.realized else report.expected_reward
        age(units)
        if len(setting.means) > 1:
            observations[row, copy.state] = 0
            copy.state = _draw(setting.moves, copy.state, copy.world_stream)
            observations[row, copy.state] = 1
        copy.steps += 1
        report.position = _observe(system, setting, units, observations[row])
        report.state, report.ended = copy.state, copy.steps >= setting.steps
    return 0


@kernel
def begin(copies: Array, keys: Array, episodes: Array, rows: Array) -> None:
    for row in rows:
        copy = copies[row]
        open_stream(copy.world_stream, keys[row], episodes[row], 1)
        open_stream(copy.demand_stream, keys[row], episodes[row], 2)
        copy.steps = copy.state = 0


@kernel
def observe(system: System, setting: Setting, units: Array, observations: Array, rows: Array) -> None:
    for row in rows:
        _observe(system, setting, units[row], observations[row])
