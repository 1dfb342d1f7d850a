"""The top of a network with a fixed cost K. Its optimal policy is (s, S) by state, found by iterating

G(w, y) = own(w, y) + E[V(next w, y - D)]        V(w, z) = min(G(w, z), K + the least G(w, y) over y > z)
"""

import math

import numpy as np
import scipy

from invgym.mdp.value_iteration import iterate
from invgym.runtime.types import Array, Sparse
from invgym.scenarios.world import World

TOLERANCE = 1e-9
_MAX_ITERATIONS, _MOST_TRANSITIONS = 200_000, 10_000_000
_TIE = 1e-9


def batch_policy(
    world: World, own_slopes: Array, fixed_cost: float, size: float
) -> tuple[float, Array, Array, int, Array, Array]:
    """`own_slopes` begin at the position -1. Returns the cost per period above the least `own`, S, s, the
    lowest position, and from there the slopes of G and of `own`.

    The tolerance is relative to `size`, the rest of the cost, and not to a fixed cost that may be negligible.
    """
    # The economic order quantity and its backlog suggest a range, which doubles until the policy fits in it.
    ends = np.abs(own_slopes[0, [0, -1]])
    reaches = np.minimum(fixed_cost / ends, 3 * np.sqrt(fixed_cost * world.means.max() / ends))
    below, above = (2 + math.ceil(each) for each in reaches)
    while True:
        slopes = np.pad(own_slopes, ((0, 0), (below - 1, above)), "edge")
        # Summing outwards from the least cost keeps its digits, however dear a backlog is.
        own = np.pad(slopes.clip(min=0).cumsum(axis=1), ((0, 0), (1, 0)))
        own[:, :-1] -= slopes.clip(max=0)[:, ::-1].cumsum(axis=1)[:, ::-1]
        cost, costs = _Bellman(world, own + size, fixed_cost).solve()
        excess = costs - costs.min(axis=1, keepdims=True)
        levels = (excess <= _TIE * fixed_cost).argmax(axis=1)
        points = (excess <= (1 + _TIE) * fixed_cost).argmax(axis=1) - 1
        if points.min() >= 1 and levels.max() < own.shape[1] - above // 2:
            return cost - size, levels - below, points - below, -below, np.diff(costs), slopes
        below, above = 2 * below, 2 * above


class _Bellman:
    """A position below the range is worth as much as its lowest, since both order up to S."""

    def __init__(self, world: World, own: Array, fixed_cost: float) -> None:
        self._world, self._own, self._fixed_cost = world, own, fixed_cost

    def solve(self) -> tuple[float, Array]:
        """The cost per period, and G."""
        counts, moves = np.full(self._world.size, self._own.shape[1]), self._world.moves
        found = iterate(
            self._update, counts, moves, 1.0, 0, _MAX_ITERATIONS, self._transitions, tolerance=TOLERANCE
        )
        return found.value, self._costs

    def _update(self, values: Array) -> Array:
        world = self._world
        mixed = np.pad(
            world.moves @ values.reshape(self._own.shape), ((0, 0), (world.largest_demand, 0)), "edge"
        )
        ahead = [
            scipy.signal.convolve(*pair, "valid") for pair in zip(mixed, world.probabilities, strict=True)
        ]
        self._costs = self._own + ahead
        least = np.minimum.accumulate(self._costs[:, ::-1], axis=1)[:, ::-1]
        self._orders = least + self._fixed_cost < self._costs
        return np.asarray(np.minimum(self._costs, least + self._fixed_cost).ravel())

    def _transitions(self) -> Sparse | None:
        world, (_, width) = self._world, self._own.shape
        if np.count_nonzero(world.moves) * width * world.largest_demand > _MOST_TRANSITIONS:
            return None
        positions, blocks = np.arange(width), []
        for costs, orders, moves, probabilities in zip(
            self._costs, self._orders, world.moves, world.probabilities, strict=True
        ):
            demands = np.flatnonzero(probabilities)
            best = np.flatnonzero(costs == np.minimum.accumulate(costs[::-1])[::-1])
            after = np.where(orders, best[best.searchsorted(positions)], positions)
            places = positions.repeat(len(demands)), (after[:, None] - demands).clip(0).ravel()
            sold = scipy.sparse.csr_array((np.tile(probabilities[demands], width), places), (width, width))
            blocks.append(scipy.sparse.kron(moves[None], sold, format="csr"))
        return scipy.sparse.vstack(blocks, format="csr")
