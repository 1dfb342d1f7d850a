"""The slopes of a node's cost-to-go, position by position. `solver.py` has the equation."""

import math
from typing import NamedTuple

import numpy as np

from invgym.runtime.jit import kernel
from invgym.runtime.types import Array
from invgym.scenarios.distributions import convolve
from invgym.scenarios.world import World

_SETTLED = 1e-10
"""The slopes have settled into their final pattern once they follow it to this share of their size."""
_NOISE = 1e-11
"""Or to this share of the shortage cost, since with free holding they are all about 0."""
_MOST_WORK, _MOST_ENTRIES = 4e9, 3e7
"""The limits on the tables of all nodes together."""


class Echelon(NamedTuple):
    """One node's part of the solution. Its arrays are by state, and then by position from `low` up."""

    cost: float
    """Its part of the cost per period."""
    levels: Array
    reorder_points: Array
    """It orders at these positions and below."""
    low: int
    slopes: Array
    """The slopes of G, up to the highest level at least. Below `low` they stay as they are there."""
    savings: Array
    """Minus the slopes of P, from -1 up. They are 0 from there on."""
    own_slopes: Array
    """The slopes of G without its term in V. They are e from there on."""


def after_demand(world: World, values: Array) -> Array:
    """``E[values(next w, y - D)]``, for values that are not negative, constant to the left of the table and 0
    to its right. The table grows by the largest demand."""
    mixed = np.pad(world.moves @ values, ((0, 0), (world.largest_demand, 0)), "edge")
    return np.array(list(map(convolve, mixed, world.probabilities)))[:, world.largest_demand :]


class Slopes:
    """It solves ``slope(w, y) = own(w, y) + E[max(slope(next w, y - D), 0)]`` upwards.

    Ties play no part here. If a slope just below 0 counted as rising, it would feed on itself, and pull down
    all that follow it.
    """

    def __init__(self, world: World, own: Array) -> None:
        self._world = world
        self._own = own
        self._rising = np.zeros(world.size, dtype=bool)
        """The states whose level lies below the positions that are still to come."""
        self._known = int((own >= 0).any(axis=0).argmax())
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
        noise = _NOISE * -self._own[0, 0]
        while True:
            self._extend(width)
            last, earlier = self._slopes[:, -memory:], self._slopes[:, -memory - stride : -stride]
            if np.abs(last - earlier - step).max() <= _SETTLED * last.max() + noise or 1.5 * width > most:
                return self._slopes, stride, step
            width += width // 2

    def _extend(self, width: int) -> None:
        world, more = self._world, ((0, 0), (0, width - self._slopes.shape[1]))
        self._slopes, self._mixed = np.pad(self._slopes, more), np.pad(self._mixed, more)
        while self._known < width:
            # With no demand the position stays, so the slopes of one position depend on each other.
            moves = world.moves * self._rising
            inverse = np.linalg.inv(np.eye(world.size) - world.probabilities[:, :1] * moves)
            given = world.probabilities, moves, inverse, self._own, self._rising
            self._known = _climb(*given, self._slopes, self._mixed, np.zeros(world.size), self._known)
            if self._known < width:
                self._rising |= self._slopes[:, self._known] >= 0


@kernel
def _climb(
    probabilities: Array, moves: Array, inverse: Array, own: Array, rising: Array, slopes: Array,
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
            turns |= slopes[state, place] >= 0 and not rising[state]
        if turns:
            return place
        for state in range(states):
            for other in range(states):
                mixed[state, place] += moves[state, other] * max(slopes[other, place], 0.0)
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
