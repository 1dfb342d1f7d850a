"""The expected cost and the regret of a level, from the solver's tables, inside a kernel."""

import math
from typing import NamedTuple

import numpy as np

from invgym._errors import InputError
from invgym._jit import helper
from invgym._types import Array

CONVEX, PLANNED, RELAXED = range(3)
MAX_RELAXED = 30_000
"""The most levels times demands in a step for which a bound is searched."""


class Tables(NamedTuple):
    """Arrays with the axes ``[position, depth, node]``, as in `solvers.no_disposal`, and how to search them.

    `CONVEX`: with disposal there is only depth 0, and the best level minimises a convex cost.
    `PLANNED`: the best action has the least of the `action_values` that the position allows.
    `RELAXED`: the least cost from any position, as if stock could be sent back first. It is a lower bound.
    """

    costs: Array
    action_values: Array
    search: int


class Mixture(NamedTuple):
    """A belief: the node ``first + i * stride + j`` has the weight ``outer[i] * inner[j]``."""

    first: int
    stride: int
    outer: Array
    inner: Array


def pack_tables(costs: Array, action_values: Array | None = None) -> Tables:
    """From tables with the axes ``[node, level]`` or ``[node, position, depth]``."""
    packed = np.ascontiguousarray(np.atleast_3d(costs).transpose(1, 2, 0))
    if action_values is not None:
        return Tables(packed, np.ascontiguousarray(action_values.transpose(1, 2, 0)), PLANNED)
    if costs.ndim == 3 and costs[0].size > MAX_RELAXED:
        raise InputError(
            f"disposal: without it, levels times demands in a step come to {costs[0].size:,}; the limit for a "
            f"hidden world or renewal demand is {MAX_RELAXED:,}, so lower max_level or count in larger units"
        )
    return Tables(packed, packed, CONVEX if costs.ndim == 2 else RELAXED)


@helper
def plain_belief(first: int, weights: Array, scratch: Array) -> Mixture:
    """These weights on the nodes from `first` on."""
    scratch[0] = 1.0
    return Mixture(first, 0, scratch[:1], weights)


@helper
def _mean(table: Array, position: int, depth: int, belief: Mixture) -> float:
    row, total = table[position, depth], 0.0
    for i in range(len(belief.outer)):
        part = 0.0
        for j in range(len(belief.inner)):
            part += belief.inner[j] * row[np.uint64(belief.first + i * belief.stride + j)]
        total += belief.outer[i] * part
    return total


@helper
def _means(
    costs: Array, levels: tuple[int, int, int, int], belief: Mixture
) -> tuple[float, float, float, float]:
    """Four levels in one pass over the belief, which takes little longer than one."""
    a, b, c, d = np.uint64(levels[0]), np.uint64(levels[1]), np.uint64(levels[2]), np.uint64(levels[3])
    at_a = at_b = at_c = at_d = 0.0
    for i in range(len(belief.outer)):
        for j in range(len(belief.inner)):
            node, weight = np.uint64(belief.first + i * belief.stride + j), belief.outer[i] * belief.inner[j]
            at_a += weight * costs[a, 0, node]
            at_b += weight * costs[b, 0, node]
            at_c += weight * costs[c, 0, node]
            at_d += weight * costs[d, 0, node]
    return at_a, at_b, at_c, at_d


@helper
def _least_convex(costs: Array, belief: Mixture, hint: int, chosen: int) -> tuple[int, float, float]:
    """Walk downhill from the hint, with strides that double while they pay."""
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


@helper
def best_level(tables: Tables, belief: Mixture, position: int, hint: int) -> tuple[int, float]:
    """The smallest best level, and its value."""
    values = tables.action_values
    if tables.search == CONVEX:
        return _least_convex(values, belief, hint, hint)[:2]
    best, least = 0, math.inf
    first, last = (position, position) if tables.search == PLANNED else (0, len(values) - 1)
    for start in range(first, len(values)):
        for depth in range(min(start, values.shape[1] - 1) if start <= last else 0, -1, -1):
            value = _mean(values, start, depth, belief)
            if value < least:
                best, least = start - depth, value
    return best, least


@helper
def judge(tables: Tables, belief: Mixture, position: int, level: int, hint: int) -> tuple[float, float, int]:
    """The expected cost of the step, its regret, and the best level."""
    if tables.search == CONVEX:
        best, least, cost = _least_convex(tables.costs, belief, hint, level)
        return cost, max(cost - least, 0.0), best
    start = max(position, level)
    depth = min(start - level, tables.costs.shape[1] - 1)
    cost = _mean(tables.costs, start, depth, belief)
    value = _mean(tables.action_values, start, depth, belief) if tables.search == PLANNED else cost
    best, least = best_level(tables, belief, position, hint)
    return cost, max(value - least, 0.0), best
