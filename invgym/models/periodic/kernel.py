"""A step of the environment: the period itself, its expected cost, its regret and the next observation."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from invgym.core.simulator import write_regret
from invgym.core.world_simulator import move_world
from invgym.models.periodic.bellman_kernels import demands_of
from invgym.models.periodic.dynamics import (
    System,
    age,
    apply_cutoffs,
    period_cost,
    place_orders,
    positions,
    purchase_cost,
    sell,
)
from invgym.models.periodic.layout import Index, after_order, refilled, rest_after
from invgym.models.periodic.problem import Period, problem_of
from invgym.models.periodic.scenario import Scenario
from invgym.models.periodic.solver import plan_of
from invgym.runtime.jit import BLOCK, helper, kernel, new_list, prefetch, short_loop
from invgym.runtime.streams import Sampler, draw
from invgym.runtime.types import Array, Record

MAX_TABULATED = 8_000_000
"""The most pairs of a state and an order whose values are worked out beforehand."""


class Optimum(NamedTuple):
    """The regret of an order, from the solver's tables, inside a kernel:

    regret = the price of the orders + the value after them - the value of the best orders.
    """

    numbering: Index
    period: Period
    values: Array
    """By the number of a situation, the value of the best orders."""
    expected: Array
    after: Array
    """The value after the orders, at ``number * orders + the shipped order``; empty if not tabulated."""
    orders: int
    """How many different orders can be shipped; 1 if all are top-ups."""
    has_top_up: bool
    offset: int
    shift: int


@lru_cache(maxsize=2)
def optimum_of(scenario: Scenario, tabulated: bool) -> Optimum:
    """The solver's tables, for kernels. `tabulated` speeds up a large batch, and takes up to 64 MB."""
    plan, problem = plan_of(scenario), problem_of(scenario)
    layout, orders = problem.layout, problem.shipped.most + 1
    optimum = Optimum(
        problem.space.index,
        problem.period,
        plan.values.ravel(),
        plan.expected,
        plan.after_top_up.ravel(),
        orders,
        problem.top_up is not None,
        layout.offset,
        layout.shift,
    )
    if tabulated and layout.lead_time and plan.values.size * orders <= MAX_TABULATED:
        optimum = optimum._replace(after=np.zeros(plan.values.size * orders))
        _tabulate(optimum)
    return optimum


@kernel
def _tabulate(optimum: Optimum) -> None:
    index = optimum.numbering
    for state in range(len(optimum.expected)):
        for pipeline in range(len(index.pipeline_sums)):
            room = index.total - index.pipeline_sums[pipeline]
            for stock in range(index.floor, index.stocks_within[room]):
                first = number_of(optimum, state, stock, pipeline) * optimum.orders
                for order in range(min(optimum.orders, room - index.stock_sums[stock] + 1)):
                    optimum.after[first + order] = value_after(optimum, state, stock, pipeline, order)


@helper
def parts_of(system: System, optimum: Optimum, units: Array) -> tuple[int, int]:
    """The solver's numbers for the stock and for the pipeline."""
    index, stock, pipeline = optimum.numbering, 0, 0
    if system.perishes:
        for place in range(system.ages):
            short_loop()
            stock = index.stock_tree[np.uint64(stock)] + units[place]
        stock = index.stock_rank[np.uint64(stock)]
    else:
        stock = optimum.offset
        for place in range(optimum.shift + 1):
            short_loop()
            stock += units[place]
    for place in range(system.ages + optimum.shift, len(units) - 1):
        short_loop()
        pipeline = index.pipeline_tree[np.uint64(pipeline)] + units[np.uint64(place)]
    return stock, pipeline


@helper
def number_of(optimum: Optimum, state: int, stock: int, pipeline: int) -> int:
    return int(state * optimum.expected.shape[1] + optimum.numbering.starts[np.uint64(pipeline)] + stock)


@helper
def value_after(optimum: Optimum, state: int, stock: int, pipeline: int, order: int) -> float:
    """The optimal value of a situation after its top-up, once this order has been shipped and paid for."""
    index, period = optimum.numbering, optimum.period
    start, arriving = after_order(index, pipeline, order)
    first, last = demands_of(index, period, state, stock)
    row, total = np.uint64(state), 0.0
    for demand in range(first, last + 1):
        column = np.uint64(demand)
        probability = period.probabilities[row, column] if demand < last else period.at_least[row, column]
        following = start + refilled(index, rest_after(index, stock, demand), arriving)
        total += probability * optimum.expected[row, np.uint64(following)]
    return float(period.costs[row, np.uint64(stock)] + total)


class Setting(NamedTuple):
    """All that a step needs beside the `System`."""

    demands: Sampler
    moves: Sampler
    means: Array
    left_over: Array
    """``E(y - D)+`` by the world's state, for y from 0 to just beyond the largest demand."""
    shown: int
    """How many entries of `units` an observation shows, between the world's state and the position."""
    steps: int
    realized: bool


@helper
def _left_over(setting: Setting, state: int, net: int) -> float:
    last = setting.left_over.shape[1] - 1
    tabulated = setting.left_over[np.uint64(state), np.uint64(min(max(net, 0), last))]
    return float(tabulated) + max(net - last, 0)


@helper
def _expected_cost(system: System, setting: Setting, state: int, units: Array) -> float:
    """The expected cost of this period's holding, shortage and waste, once the orders are placed."""
    net = 0
    for place in range(system.ages):
        short_loop()
        net += units[place]
    left = _left_over(setting, state, net)
    cost = system.holding * left + system.shortage * max(left - net + setting.means[state], 0.0)
    if system.perishes:
        wasted = _left_over(setting, state, net - units[0] if system.newest_first else units[0])
        cost += (system.waste - system.holding) * (left - wasted if system.newest_first else wasted)
    return float(cost)


@helper
def _observe(setting: Setting, units: Array, observation: Array) -> int:
    """Write all but the world's state, and return the position."""
    first, position = len(observation) - setting.shown - 1, 0
    for place in range(setting.shown):
        short_loop()
        observation[np.uint64(first + place)] = units[place]
        position += units[place]
    observation[np.uint64(first + setting.shown)] = position
    return position


@helper
def _meet_demand(system: System, setting: Setting, copy: Record, units: Array, report: Record) -> float:
    """Draw a demand, meet it, and fill in the report. Return the period's cost."""
    demand = draw(setting.demands, copy.state, copy.demand_stream)
    sold, wasted, net = sell(system, units, demand)
    report.demand, report.filled, report.wasted = demand, sold, wasted
    report.lost = 0 if system.has_backlog else demand - sold
    report.stock, report.backlog = max(net, 0), max(-net, 0)
    report.holding_cost, report.waste_cost = system.holding * report.stock, system.waste * wasted
    report.backlog_cost = system.shortage * report.backlog
    report.lost_sale_cost = system.shortage * report.lost
    return period_cost(system, report.ordered, report.expedited, demand - sold, wasted, net)


@helper
def _order(
    system: System,
    optimum: Optimum | None,
    state: int,
    units: Array,
    order: int,
    express: int,
    report: Record,
) -> tuple[int, int]:
    """Place the orders, and return the indices of the values before and after them in the optimum's tables.
    If the value after them is not tabulated, it is computed and stored in ``report.regret`` for now."""
    if optimum is None:
        place_orders(system, units, order, express)
        return 0, 0
    stock, pipeline = parts_of(system, optimum, units)
    before = after = number_of(optimum, state, stock, pipeline)
    place_orders(system, units, order, express)
    if optimum.has_top_up:
        stock, pipeline = parts_of(system, optimum, units)
        after = number_of(optimum, state, stock, pipeline)
    if not len(optimum.after):
        report.regret = value_after(optimum, state, stock, pipeline, order)
    after = after * optimum.orders + min(order, optimum.orders - 1)
    prefetch(optimum.values, before)
    prefetch(optimum.after, after)
    return before, after


@helper
def _look_up_regret(optimum: Optimum | None, before: int, after: int, report: Record) -> None:
    if optimum is None:
        write_regret(report, 0.0)
    else:
        chosen = report.purchase_cost + (optimum.after[after] if len(optimum.after) else report.regret)
        write_regret(report, chosen - optimum.values[before], 1e-13 * abs(chosen))


@kernel
def step(
    system: System, setting: Setting, optimum: Optimum | None, copies: Array, all_units: Array,
    decisions: Array, observations: Array, reports: Array, start: int, stop: int,
) -> int:  # fmt: skip
    """Step the copies in blocks. A block's regrets come last, once their prefetched values have arrived."""
    before, after = new_list(), new_list()
    for first in range(start, stop, BLOCK):
        size = min(BLOCK, stop - first)
        for place in range(size):
            row = np.uint64(first + place)
            copy, units, report = copies[row], all_units[row], reports[row]
            position, near = positions(system, units)
            express = int(decisions[row, 1]) if system.has_express else 0
            order, express, cuts = apply_cutoffs(system, position, near, int(decisions[row, 0]), express)
            report.cut_off, report.purchase_cost = cuts != 0, purchase_cost(system, order, express)
            before[place], after[place] = _order(system, optimum, copy.state, units, order, express, report)
            report.ordered, report.expedited = order, express
            expected_cost = _expected_cost(system, setting, copy.state, units)
            report.expected_reward = 0.0 - report.purchase_cost - expected_cost
            report.realized_reward = 0.0 - _meet_demand(system, setting, copy, units, report)
            report.reward = report.realized_reward if setting.realized else report.expected_reward
            age(units)
            move_world(setting.moves, setting.steps, copy, observations[row], report)
            report.position = _observe(setting, units, observations[row])
        for place in range(size):
            _look_up_regret(optimum, before[place], after[place], reports[np.uint64(first + place)])
    return 0


@kernel
def observe(setting: Setting, units: Array, observations: Array, rows: Array) -> None:
    for row in rows:
        _observe(setting, units[row], observations[row])


@kernel
def order_in_each(system: System, setting: Setting, states: Array, decisions: Array, costs: Array) -> None:
    """Place the orders in these rows of a `Process`, and write the expected cost of each period."""
    for row in range(len(states)):
        units = states[row, 1:]
        position, near = positions(system, units)
        express = decisions[row, 1] if system.has_express else 0
        order, express, _ = apply_cutoffs(system, position, near, decisions[row, 0], express)
        place_orders(system, units, order, express)
        expected_cost = _expected_cost(system, setting, states[row, 0], units)
        costs[row] = purchase_cost(system, order, express) + expected_cost


@kernel
def sell_in_each(system: System, states: Array, demands: Array) -> None:
    for row in range(len(states)):
        sell(system, states[row, 1:], demands[row])
        age(states[row, 1:])
