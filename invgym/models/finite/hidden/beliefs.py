"""Beliefs: how what an agent sees of a step changes them, and a grid on which they are interpolated.

A *sighting* is a visible state and an action, with the next visible state and the signals that follow. With
``M[h, k]`` its probability from the hidden value ``h``, together with that of moving to ``k``, the next
belief is ``belief @ M``, divided by its sum.

On the grid, every belief is a convex combination of a few neighbours. A belief is known by the ratios of its
entries to the largest. Each ratio has nodes from 0 to 1, which crowd towards 0, since a hidden value that
seldom changes keeps beliefs near the edges. Each box between the nodes is cut into simplices, as by Kuhn.
Ratios are linear in a belief up to its scale, so the weights are exact.
"""

from typing import NamedTuple

import numpy as np

from invgym.core.actions import all_actions
from invgym.mdp.numbering import Numbering
from invgym.models.finite.tables import Tables
from invgym.runtime.jit import helper, kernel, short_loop
from invgym.runtime.memory import recent
from invgym.runtime.types import Array

FLOOR = 1e-200
"""This is added to a belief before an update, so that a sighting which it rules out still gives one."""
_MOST_ENTRIES = 50_000_000
_POWER = 3
_GUIDES = 4096


class Filter:
    """The tables' state ``visible * values + hidden`` has each hidden value beside each visible state.

    Attributes:
        sightings: Its rows are the pair ``visible * actions + action``, the next visible state and the
            signals, in the order of the pairs.
        ends: By pair, where its sightings begin.
        of_outcome: For each of the tables' outcomes, its sighting.
        matrices: By sighting, ``M``.
    """

    def __init__(self, tables: Tables) -> None:
        rules, table, actions = tables.rules, tables.transitions, len(tables.actions)
        self.values = values = len(rules.prior)
        states, action = np.divmod(np.arange(table.shape[0]).repeat(np.diff(table.indptr)), actions)
        signals = tables.measures[: len(rules.signals)]
        keys = np.column_stack([states // values * actions + action, table.indices // values, *signals])
        order, self.sightings = keys[:, 0].argsort(kind="stable"), Numbering(keys.shape[1])
        self.of_outcome = np.empty(len(keys), np.int32)
        self.of_outcome[order] = self.sightings.add(keys[order].astype(np.int64))
        if self.sightings.count * values**2 > _MOST_ENTRIES:
            rules.refuse(f"the model is too large: {self.sightings.count:,} different things can be seen")
        self.ends = self.sightings.states[:, 0].searchsorted(np.arange(table.shape[0] // values + 1))
        self.matrices = np.zeros((self.sightings.count, values, values))
        np.add.at(self.matrices, (self.of_outcome, states % values, table.indices % values), table.data)
        seen = np.empty(self.sightings.count)
        seen[self.of_outcome] = tables.costs
        for outcome in np.flatnonzero(~np.isclose(tables.costs, seen[self.of_outcome], 1e-9, 1e-12))[:1]:
            rules.refuse_pair(
                tables.states[states[outcome]],
                tables.actions[action[outcome]],
                f"a cost is {tables.costs[outcome]:.12g}, but {seen[self.of_outcome[outcome]]:.12g} in an "
                "outcome with the same signals and next visible state. So the reward shows more than the "
                "agent sees: add a signal for that, or take it out of the cost",
            )

    def sightings_of(self, pairs: Array) -> tuple[Array, Array]:
        """All sightings of these pairs, each with its pair's place among them."""
        counts = self.ends[pairs + 1] - self.ends[pairs]
        rows = np.arange(len(pairs)).repeat(counts)
        return rows, np.arange(len(rows)) + (self.ends[pairs] - counts.cumsum() + counts)[rows]

    def updated(self, beliefs: Array, sightings: Array) -> Array:
        joint = np.einsum("nh,nhk->nk", beliefs + FLOOR, self.matrices[sightings])
        return np.asarray(joint / joint.sum(axis=1, keepdims=True))


filter_of = recent(4)(Filter)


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
