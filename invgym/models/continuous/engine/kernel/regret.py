"""The expected cost and the regret of a level, from the solver's tables, inside a kernel."""

import math
from typing import NamedTuple

import numpy as np

from invgym.runtime.jit import fused, helper, select, short_loop
from invgym.runtime.types import Array

CONVEX, PLANNED, RELAXED = range(3)


class RegretTables(NamedTuple):
    """Arrays by ``[position * depths + depth, node]``, as in `semi_markov.no_disposal`, and their `search`.

    `CONVEX` is for disposal: there is only depth 0, and the best level minimises a convex cost. `PLANNED`
    takes the least of the `action_values` that the position allows. `RELAXED` takes the least cost from any
    position, as if stock could be sent back first, which gives a lower bound.
    """

    costs: Array
    action_values: Array
    max_level: int
    depths: int
    search: int


class Mixture(NamedTuple):
    """A belief: the node ``first + i * stride + j`` has the weight ``outer[i] * inner[j]``."""

    first: int
    stride: int
    outer: Array
    inner: Array


def pack_tables(costs: Array, action_values: Array | None = None) -> RegretTables:
    """Pack tables whose axes are ``[node, level]`` or ``[node, position, depth]``."""
    search = CONVEX if costs.ndim == 2 else RELAXED if action_values is None else PLANNED
    nodes, levels, depths = np.atleast_3d(costs).shape
    packed = np.ascontiguousarray(costs.reshape(nodes, -1).T)
    values = packed if action_values is None else np.ascontiguousarray(action_values.reshape(nodes, -1).T)
    return RegretTables(packed, values, levels - 1, depths, search)


@helper
def plain_belief(first: int, weights: Array, scratch: Array) -> Mixture:
    """The belief that has these weights on the nodes from `first` on."""
    scratch[0] = 1.0
    return Mixture(first, 0, scratch[:1], weights)


@helper
def cost_and_regret(
    tables: RegretTables, belief: Mixture, position: int, level: int, lowest: int, highest: int
) -> tuple[float, float, int]:
    """The expected cost of the step, its unclamped regret, and the smallest best level (unless `RELAXED`).

    A `CONVEX` search starts at `lowest`, and goes either way. A `PLANNED` one goes from there to `highest`.
    """
    if tables.search == CONVEX:
        best, least, cost = _least_convex(tables.costs, belief, lowest, level)
        return cost, cost - least, best
    row = _row(tables, position, level)
    cost = _means(tables.costs, (row, row, row, row), belief)[0]
    value = _means(tables.action_values, (row, row, row, row), belief)[0]
    best, least = 0, math.inf
    if tables.search == RELAXED:
        lowest, highest = 0, len(tables.costs) - 1
    for first in range(lowest, highest + 1, 4):
        rows = (
            _candidate(tables, position, first),
            _candidate(tables, position, first + 1),
            _candidate(tables, position, first + 2),
            _candidate(tables, position, first + 3),
        )
        for offset, candidate in enumerate(_means(tables.action_values, rows, belief)):
            best, least = select(candidate < least, first + offset, best), min(candidate, least)
    return cost, value - least, best


@helper
def _row(tables: RegretTables, position: int, level: int) -> int:
    start = max(position, level)
    return start * tables.depths + min(start - level, tables.depths - 1)


@helper
def _candidate(tables: RegretTables, position: int, number: int) -> int:
    if tables.search == PLANNED:
        return _row(tables, position, min(number, tables.max_level))
    return min(number, len(tables.costs) - 1)


@fused
def _means(
    table: Array, rows: tuple[int, int, int, int], belief: Mixture
) -> tuple[float, float, float, float]:
    """The means of four rows under the belief. One pass for all four takes little longer than for one."""
    a, b = table[np.uint64(rows[0])], table[np.uint64(rows[1])]
    c, d = table[np.uint64(rows[2])], table[np.uint64(rows[3])]
    at_a = at_b = at_c = at_d = 0.0
    for i in range(len(belief.outer)):
        for j in range(len(belief.inner)):
            short_loop()
            node, weight = np.uint64(belief.first + i * belief.stride + j), belief.outer[i] * belief.inner[j]
            at_a += weight * a[node]
            at_b += weight * b[node]
            at_c += weight * c[node]
            at_d += weight * d[node]
    return at_a, at_b, at_c, at_d


@helper
def _least_convex(costs: Array, belief: Mixture, hint: int, chosen: int) -> tuple[int, float, float]:
    """Walk downhill from the hint, with strides that double while they pay. Returns the best level, its
    cost, and that of the `chosen` one."""
    level, stride = hint, 1
    while True:
        lower, upper = max(level - stride, 0), min(level + stride, len(costs) - 1)
        below, least, above, asked = _means(costs, (lower, level, upper, chosen), belief)
        if lower < level and below <= least:
            level, stride = lower, stride * 2
        elif above < least:
            level, stride = upper, stride * 2
        elif stride == 1:
            return level, least, asked
        else:
            stride >>= 1
