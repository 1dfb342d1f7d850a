"""The two halves of a Bellman update, as kernels. `solver.py` has the equation."""

import math

import numpy as np

from invgym.models.periodic.layout import Index, after_order, refilled, rest_after
from invgym.models.periodic.problem import Orders, Period
from invgym.runtime.jit import helper, kernel
from invgym.runtime.types import Array

LANES = 8
"""The number of order quantities whose values are summed in one pass over the demands."""
_TIE = 1e-11
"""A larger order must be better by this share, so that rounding errors do not decide a tie."""


@helper
def demands_of(index: Index, period: Period, state: int, stock: int) -> tuple[int, int]:
    """The first and the last demand to sum over. The last one takes the probability of all larger ones."""
    last = min(index.stock_sums[stock], period.largest_demands[state])
    return min(period.least_demands[state], last), last


@helper
def _means(
    index: Index, period: Period, state: int, stock: int, ahead: Array, order: int
) -> tuple[float, ...]:
    """The mean of `ahead` over the demand, for `LANES` orders from this one on."""
    first, last = demands_of(index, period, state, stock)
    row, column = np.uint64(state), np.uint64(order)
    a = b = c = d = e = f = g = h = 0.0
    for demand in range(first, last + 1):
        units = np.uint64(demand)
        probability = period.probabilities[row, units] if demand < last else period.at_least[row, units]
        rest = np.uint64(rest_after(index, stock, demand))
        a += probability * ahead[rest, column]
        b += probability * ahead[rest, column + np.uint64(1)]
        c += probability * ahead[rest, column + np.uint64(2)]
        d += probability * ahead[rest, column + np.uint64(3)]
        e += probability * ahead[rest, column + np.uint64(4)]
        f += probability * ahead[rest, column + np.uint64(5)]
        g += probability * ahead[rest, column + np.uint64(6)]
        h += probability * ahead[rest, column + np.uint64(7)]
    return a, b, c, d, e, f, g, h


@helper
def _average_over_orders(orders: Orders, ahead: Array, rests: int, highest: int) -> None:
    """Replace ``ahead[rest, q]`` by the mean value, with its price, of a uniform order capped at q."""
    for rest in range(rests):
        total = 0.0
        for order in range(highest + 1):
            value = ahead[rest, order] + order * orders.unit_cost + (order > 0) * orders.fixed_cost
            total += value
            ahead[rest, order] = (total + (orders.most - order) * value) / (orders.most + 1)


@kernel
def ship(
    index: Index,
    period: Period,
    orders: Orders,
    expected: Array,
    at_random: bool,
    results: tuple[Array, Array],
    ahead: Array,
    first: int,
    stride: int,
) -> None:
    """For every `stride`-th pair of the world's state and a pipeline, the best order to ship, and its value.

    `expected` has the discounted values of the next period's states, averaged over the world's move. `ahead`
    is scratch, by rest and order. `at_random` asks for the mean over the orders, not their minimum.
    """
    values, choices = results
    pipelines = len(index.pipeline_sums)
    for pair in range(first, len(expected) * pipelines, stride):
        state, pipeline = divmod(pair, pipelines)
        room, following = index.total - index.pipeline_sums[pipeline], expected[state]
        highest = min(orders.most, room - index.floor)
        for order in range(highest + 1):
            start, arriving = after_order(index, pipeline, order)
            for rest in range(index.rests_within[room - order]):
                ahead[np.uint64(rest), np.uint64(order)] = following[
                    np.uint64(start + refilled(index, rest, arriving))
                ]
        if at_random:
            _average_over_orders(orders, ahead, index.rests_within[room], highest)
        for stock in range(index.floor, index.stocks_within[room]):
            most = min(orders.most, room - index.stock_sums[stock])
            best, least = 0, _means(index, period, state, stock, ahead, most)[0] if at_random else math.inf
            for block in range(0, 0 if at_random else most + 1, LANES):
                for lane, mean in enumerate(_means(index, period, state, stock, ahead, block)):
                    order = block + lane
                    if order <= most:
                        value = mean + order * orders.unit_cost + (order > 0) * orders.fixed_cost
                        best = order if value + _TIE * abs(value) < least else best
                        least = min(least, value)
            place = np.uint64(index.starts[pipeline] + stock)
            values[state, place], choices[state, place] = period.costs[state, stock] + least, best


@helper
def _best_top_up(one_more: Array, orders: Orders, after: Array, place: int) -> tuple[int, float]:
    """The best quantity of at least 1, and its value without the fixed cost."""
    best, least = 0, math.inf
    for quantity in range(1, orders.most + 1):
        place = one_more[place]
        if place < 0:
            break
        value = after[place] + quantity * orders.unit_cost
        if value + _TIE * abs(value) < least:
            best, least = quantity, value
    return best, least


@kernel
def top_up(
    index: Index, one_more: Array, orders: Orders, after: Array, results: tuple[Array, Array], scratch: Array
) -> None:
    """Find the best top-up in each state, for one state of the world, from the values `after` a top-up.

    The best positive quantity is 1, or one more than the best in the state with one more unit. All quantities
    are tried only where that exceeds the order limit. A stock below the floor must be raised to it at least.
    """
    values, choices = results
    for pipeline in range(len(index.pipeline_sums) - 1, -1, -1):
        start = index.starts[pipeline]
        for place in range(index.starts[pipeline + 1] - 1, start + index.floor - 1, -1):
            higher, best, least = one_more[place], 0, math.inf
            if higher >= 0 and scratch[higher, 0] >= orders.most:
                best, least = _best_top_up(one_more, orders, after, place)
            elif higher >= 0:
                further = scratch[higher, 1] + _TIE * abs(after[higher]) < after[higher]
                best = int(scratch[higher, 0]) + 1 if further else 1
                least = min(scratch[higher, 1], after[higher]) + orders.unit_cost
            scratch[place, 0], scratch[place, 1] = best, least
            least += orders.fixed_cost
            values[place] = min(least, after[place])
            choices[place] = best if least + _TIE * abs(after[place]) < after[place] else 0
        # The less that a stock lacks, the further beyond the floor one order reaches.
        floor = reached = start + index.floor
        extra, best, least = 0, 0, after[floor]
        for place in range(start, floor):
            lacking = floor - place
            while lacking + extra < orders.most and one_more[reached] >= 0:
                reached, extra = one_more[reached], extra + 1
                value = after[reached] + extra * orders.unit_cost
                best = extra if value + _TIE * abs(value) < least else best
                least = min(least, value)
            choices[place] = lacking + best
            values[place] = least + lacking * orders.unit_cost + orders.fixed_cost


@kernel
def top_up_at_random(index: Index, one_more: Array, orders: Orders, after: Array, values: Array) -> None:
    """Find each state's mean value under a uniformly random top-up, clipped to what the cut-offs allow."""
    for pipeline in range(len(index.pipeline_sums)):
        floor = index.starts[pipeline] + index.floor
        for place in range(index.starts[pipeline], index.starts[pipeline + 1]):
            reached, quantity, total = max(place, floor), max(floor - place, 0), 0.0
            for asked in range(orders.most + 1):
                if asked > quantity and one_more[reached] >= 0:
                    reached, quantity = one_more[reached], asked
                total += after[reached] + quantity * orders.unit_cost + (quantity > 0) * orders.fixed_cost
            values[place] = total / (orders.most + 1)
