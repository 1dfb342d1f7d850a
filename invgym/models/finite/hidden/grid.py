"""A grid of beliefs, on which every belief is a convex combination of a few neighbours.

A belief is known by the ratios of its entries to the largest. Each ratio has nodes from 0 to 1, which crowd
towards 0, since a hidden value that seldom changes keeps beliefs near the edges. Each box between the nodes
is cut into simplices, as by Kuhn. Ratios are linear in a belief up to its scale, so the weights are exact.
"""

from typing import NamedTuple

import numpy as np

from invgym.core.actions import all_actions
from invgym.runtime.jit import helper, kernel, short_loop
from invgym.runtime.memory import recent
from invgym.runtime.types import Array

_POWER = 3
_GUIDES = 4096


class Grid(NamedTuple):
    nodes: Array
    guides: Array
    """For evenly spaced ratios, the node at or below each."""
    numbers: Array
    """By the largest entry and the nodes of the others, the number of a point."""
    beliefs: Array
    """By point."""
    masses: Array
    """By point, the sum of its ratios."""

    def located(self, beliefs: Array) -> tuple[Array, Array]:
        """For each row, the points around it, and weights that add up to its sum."""
        points, weights = np.empty(beliefs.shape, np.int64), np.empty(beliefs.shape)
        _locate_all(self, np.ascontiguousarray(beliefs, np.float64), points, weights)
        return points, weights


def size_of(values: int, intervals: int) -> int:
    return int((intervals + 1) ** values - intervals**values)


@recent(4)
def grid_of(values: int, intervals: int) -> Grid:
    nodes, others = np.linspace(0, 1, intervals + 1) ** _POWER, all_actions([intervals + 1] * (values - 1))
    faces = np.vstack([np.insert(others, largest, intervals, axis=1) for largest in range(values)])
    places, numbers = np.unique(faces, axis=0, return_inverse=True)
    guides = (nodes.searchsorted(np.arange(_GUIDES + 1) / _GUIDES, "right") - 1).clip(max=intervals - 1)
    masses = nodes[places].sum(axis=1)
    return Grid(nodes, guides, numbers.ravel(), nodes[places] / masses[:, None], masses)


@helper
def locate(grid: Grid, belief: Array, points: Array, weights: Array) -> None:
    """At first, `weights` has each ratio's way through its box, sorted, and `points` its stride."""
    values, largest = len(belief), 0
    for value in range(1, values):
        short_loop()
        largest = value if belief[value] > belief[largest] else largest
    corner, stride, count, scale = 0, 1, 0, 1 / max(belief[largest], 1e-300)
    for value in range(values - 1, -1, -1):
        if value == largest:
            continue
        ratio = min(belief[value] * scale, 1.0)
        node = grid.guides[int(ratio * _GUIDES)]
        while ratio > grid.nodes[node + 1]:
            node += 1
        way, place = (ratio - grid.nodes[node]) / (grid.nodes[node + 1] - grid.nodes[node]), count
        while place and weights[place - 1] < way:
            weights[place], points[place] = weights[place - 1], points[place - 1]
            place -= 1
        weights[place], points[place] = way, stride
        corner, stride, count = corner + node * stride, stride * len(grid.nodes), count + 1
    corner, above = corner + largest * stride, 1.0
    weights[count], points[count] = 0.0, 0
    for place in range(values):
        short_loop()
        way, stride, point = weights[place], points[place], grid.numbers[corner]
        weights[place], points[place] = (above - way) * belief[largest] * grid.masses[point], point
        corner, above = corner + stride, way


@kernel
def _locate_all(grid: Grid, beliefs: Array, points: Array, weights: Array) -> None:
    for row in range(len(beliefs)):
        locate(grid, beliefs[row], points[row], weights[row])
