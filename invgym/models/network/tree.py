"""Who supplies whom, and the demand that passes through each node. Nodes are numbered in the file's order."""

from collections.abc import Mapping, Sequence
from functools import cached_property, reduce

import numpy as np

from invgym.runtime.types import Array
from invgym.scenarios.demand import convolve
from invgym.scenarios.world import World, stacked

_NEGLIGIBLE = 1e-15
"""The sum of several shops' demands is cut off where less than this probability is left."""


class Tree:
    """A node's *echelon* is the node with all that lie below it."""

    def __init__(
        self, suppliers: Sequence[int], lead_times: Sequence[int], moves: Array, demands: Mapping[int, Array]
    ) -> None:
        """The top's supplier is -1. `demands` has each shop's probabilities, by state and demand."""
        self.suppliers, self.lead_times, self.size = list(suppliers), np.array(lead_times), len(suppliers)
        self.top, self.shops = self.suppliers.index(-1), sorted(demands)
        self.children: list[list[int]] = [[] for _ in suppliers]
        for node, supplier in enumerate(suppliers):
            if supplier >= 0:
                self.children[supplier].append(node)
        self.downwards = [self.top]
        """All nodes, each after its supplier."""
        for node in self.downwards:
            self.downwards += self.children[node]
        self.is_chain = len(self.shops) == 1
        self.worlds: dict[int, World] = {}
        """By node, the world with the total demand of its echelon."""
        self.depths = self.lead_times.copy()
        """By node, the most periods that its order takes to reach a shop."""
        for node in reversed(self.downwards):
            below = [self.worlds[child] for child in self.children[node]]
            if len(below) == 1:
                self.worlds[node] = below[0]
            else:
                self.worlds[node] = World(moves, _total(below) if below else demands[node])
            self.depths[node] += self.depths[self.children[node]].max(initial=0)
        self.world = self.worlds[self.top]
        self.means = np.array([self.world.shares @ self.worlds[node].means for node in range(self.size)])

    @cached_property
    def shares(self) -> Array:
        """The long-run share of each state. Unlike the world's own, which discounts slightly, they are exact
        however seldom it moves: Grassmann, Taksar and Heyman's elimination subtracts nothing."""
        states = self.world.closed_sets[0]
        moves = self.world.moves[np.ix_(states, states)]
        for last in range(len(states) - 1, 0, -1):
            moves[:last, last] /= moves[last, :last].sum()
            moves[:last, :last] += np.outer(moves[:last, last], moves[last, :last])
        visits = np.ones(len(states))
        for last in range(1, len(states)):
            visits[last] = visits[:last] @ moves[:last, last]
        return np.bincount(states, visits / visits.sum(), self.world.size)

    def keeps_its_stock(self, node: int) -> bool:
        """Whether the solution respects that the node cannot give stock back."""
        return self.is_chain or node == self.top

    def shops_of(self, node: int) -> list[int]:
        """The shops in a node's echelon."""
        return [shop for child in self.children[node] for shop in self.shops_of(child)] or [node]

    def lead_time_between(self, node: int, shop: int) -> int:
        """The periods from a node's order until it can be at this shop of its echelon."""
        above = 0 if shop == node else self.lead_time_between(node, self.suppliers[shop])
        return int(self.lead_times[shop]) + above

    def echelon_sums(self, by_node: Array) -> Array:
        """Along the last axis, each node's quantity plus those of all the nodes below it."""
        sums = by_node.copy()
        for node in reversed(self.downwards[1:]):
            sums[..., self.suppliers[node]] += sums[..., node]
        return sums


def _total(worlds: Sequence[World]) -> Array:
    """Given the state, the shops' demands are independent."""

    def add(one: Array, other: Array) -> Array:
        both = convolve(one, other)
        return both[: np.count_nonzero(both[::-1].cumsum() > _NEGLIGIBLE)]

    rows = stacked(
        [reduce(add, each) for each in zip(*(world.probabilities for world in worlds), strict=True)]
    )
    return np.asarray(rows / rows.sum(axis=1, keepdims=True))
