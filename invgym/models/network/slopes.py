"""The slopes of a node's cost-to-go, position by position. `solver.py` has the equation."""

import math

import numpy as np

from invgym.runtime.jit import kernel
from invgym.runtime.types import Array
from invgym.scenarios.demand import convolve
from invgym.scenarios.world import World

_SETTLED = 1e-10
"""The slopes have settled into their final pattern once they follow it to this share of their size."""
_MOST_WORK, _MOST_ENTRIES = 4e9, 3e7
"""The limits on the tables of all nodes together."""


def after_demand(world: World, values: Array) -> Array:
    """``E[values(next w, y - D)]``, for values that are not negative, constant to the left of the table and 0
    to its right. The table grows by the largest demand."""
    mixed = np.pad(world.moves @ values, ((0, 0), (world.largest_demand, 0)), "edge")
    return np.array(list(map(convolve, mixed, world.probabilities)))[:, world.largest_demand :]


class Slopes:
    """It solves ``slope(w, y) = own(w, y) + E[slope(next w, y - D), where above its level]`` upwards."""

    def __init__(self, world: World, own: Array, tie: float) -> None:
        self._world, self._own, self._tie = world, own, tie
        self._rising = np.zeros(world.size, dtype=bool)
        """The states whose level lies below the positions that are still to come."""
        self._known = int((own > -tie).any(axis=0).argmax())
        self._slopes = own[:, : self._known]
        self._mixed = np.zeros(self._slopes.shape)
        """The slopes of V, averaged over the world's move."""

    def go_on_from(self, slopes: Array, of_values: Array) -> None:
        """Take these slopes of G and of V as known. Nothing is ordered above them."""
        self._slopes, self._mixed, self._known = slopes, self._world.moves @ of_values, slopes.shape[1]
        self._rising[:] = True

    def up_to_levels(self) -> Array:
        self._extend(self._own.shape[1])
        return self._slopes

    def until_settled(self, nodes: int) -> tuple[Array, int, float]:
        """The slopes, up to where each exceeds the one a stride below by a fixed step. Returns all three.

        A higher position takes longer to sell, so its slope grows by the holding cost over the mean demand.
        """
        world, stride = self._world, _stride(self._world)
        step, memory = self._own[0, -1] * stride / world.mean, world.largest_demand + stride
        most = min(_MOST_WORK / (world.largest_demand + 3 * world.size), _MOST_ENTRIES) / world.size / nodes
        width = max(self._own.shape[1], self._known) + 2 * memory
        while True:
            self._extend(width)
            last, earlier = self._slopes[:, -memory:], self._slopes[:, -memory - stride : -stride]
            if np.abs(last - earlier - step).max() <= _SETTLED * last.max() + self._tie or 1.5 * width > most:
                return self._slopes, stride, step
            width += width // 2

    def _extend(self, width: int) -> None:
        world, more = self._world, ((0, 0), (0, width - self._slopes.shape[1]))
        self._slopes, self._mixed = np.pad(self._slopes, more), np.pad(self._mixed, more)
        while self._known < width:
            # With no demand the position stays, so the slopes of one position depend on each other.
            moves = world.moves * self._rising
            inverse = np.linalg.inv(np.eye(world.size) - world.probabilities[:, :1] * moves)
            given = world.probabilities, moves, inverse, self._own, self._rising, self._tie
            self._known = _climb(*given, self._slopes, self._mixed, np.zeros(world.size), self._known)
            if self._known < width:
                self._rising |= self._slopes[:, self._known] > -self._tie


@kernel
def _climb(
    probabilities: Array, moves: Array, inverse: Array, own: Array, rising: Array, tie: float, slopes: Array,
    mixed: Array, scratch: Array, start: int,
) -> int:  # fmt: skip
    """Fill in the positions from `start` on. Stop at one that is the level of a state, and return it."""
    states = len(rising)
    for place in range(start, slopes.shape[1]):
        for state in range(states):
            total = own[state, min(place, own.shape[1] - 1)]
            for demand in range(1, min(probabilities.shape[1], place + 1)):
                total += probabilities[state, np.uint64(demand)] * mixed[state, np.uint64(place - demand)]
            scratch[state] = total
        turns = False
        for state in range(states):
            slopes[state, place] = 0.0
            for other in range(states):
                slopes[state, place] += inverse[state, other] * scratch[other]
            turns |= slopes[state, place] > -tie and not rising[state]
        if turns:
            return place
        for state in range(states):
            for other in range(states):
                mixed[state, place] += moves[state, other] * slopes[other, place]
    return int(slopes.shape[1])


def _stride(world: World) -> int:
    """The greatest common divisor of the demands over all ways from a state back to itself. It is 1 unless
    demand comes in packs, or is known exactly."""
    first, stride = int(world.closed_sets[0][0]), 0
    reached, sums = [first], {first: 0}
    for state in reached:
        demands = np.flatnonzero(world.probabilities[state])
        for following in np.flatnonzero(world.moves[state]).tolist():
            if following not in sums:
                sums[following] = sums[state] + int(demands[0])
                reached.append(following)
            stride = math.gcd(stride, int(np.gcd.reduce(sums[state] + demands - sums[following])))
    return stride
