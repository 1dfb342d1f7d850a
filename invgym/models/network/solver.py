"""The decomposition by echelon, of Clark and Scarf (1960), in a Markov world as in Chen and Song (2001).

Each node chooses its echelon position ``y`` after ordering, from its position ``z`` before. With ``w`` the
world's state, ``D`` the echelon's demand, and ``e`` the node's holding cost less its supplier's,

    G(w, y) = e y + E[P(later w, y - the D of a lead time)] + E[V(next w, y - D)] + a constant
    V(w, z) = the least G(w, y) over y >= z, less the cost per period

For a shop, ``P(w, x) = (holding + backlog) E(D - x)+``. For another node it is the penalty of holding only
``x`` for those below: in a chain, ``P(w, x) = G_below(w, min(x, its level)) - its least G``.

In a tree, a node may also take stock back from those that it supplies (Federgruen and Zipkin, 1984). Their
``V`` is then constant, ``P`` is the cost of the best split of ``x``, and the result is a lower bound.

All is computed on the slopes ``G(w, y + 1) - G(w, y)``. G is convex, so V's slope is G's where that is
positive, and 0 elsewhere. A slope then follows from those at lower positions, with no iteration. Only a fixed
cost at the top, with which G is not convex, takes value iteration. `check.py` then checks the result.
"""

import math

import numpy as np
import scipy

from invgym.mdp.value_iteration import iterate
from invgym.models.network.check import relative_error
from invgym.models.network.scenario import Scenario
from invgym.models.network.slopes import Echelon, Slopes, after_demand
from invgym.runtime.cache import on_disk
from invgym.runtime.errors import SolverError
from invgym.runtime.memory import recent
from invgym.runtime.progress import track
from invgym.runtime.types import Array, Sparse
from invgym.scenarios.world import World, stacked

_ATTEMPTS = ((1e-11, 1e-8), (1e-16, 1e-6))
"""Each has a tie, and the relative error that the check allows it. A slope below the tie, as a share of the
shortage cost, counts as 0, and the lowest of equal levels is taken. The first tie is well above rounding,
but is too coarse where the costs differ widely."""
TOLERANCE = 1e-9
"""That of value iteration, with a fixed cost."""
_MAX_ITERATIONS, _MOST_TRANSITIONS = 200_000, 10_000_000
_BATCH_TIE = 1e-9


@recent(8)
@on_disk
def echelons_of(scenario: Scenario) -> list[Echelon]:
    """Each node's solution. A lost sale is priced as a period's backlog, which serves only the heuristics."""
    tree = scenario.tree
    for tie, tolerance in _ATTEMPTS:
        found: dict[int, Echelon] = {}
        for node in track(tree.downwards[::-1], "Solving the echelons"):
            found[node] = _solve(scenario, node, [found[child] for child in tree.children[node]], tie)
        echelons = [found[node] for node in range(tree.size)]
        error = 0.0 if scenario.loses_sales else relative_error(scenario, echelons)
        if error <= tolerance:
            return echelons
    raise SolverError(
        f"the network's solution failed its check: the optimality equation leaves a relative error of "
        f"{error:.2g}, and the tolerance is {tolerance:g}. Rounding does that where costs differ very "
        "widely, or where demand is very rare"
    )


def value_of(scenario: Scenario) -> float:
    """Every unit spends each lead time in transit, whatever the policy."""
    tree = scenario.tree
    means = np.array([tree.shares @ tree.worlds[node].means for node in range(tree.size)])
    transit = [node.transit * node.lead_time for node in scenario.nodes] @ means
    return float(max(sum(echelon.cost for echelon in echelons_of(scenario)) + transit, 0))


def echelon_holding(scenario: Scenario, node: int) -> float:
    supplier = scenario.tree.suppliers[node]
    return scenario.nodes[node].holding - (scenario.nodes[supplier].holding if supplier >= 0 else 0)


def _solve(scenario: Scenario, index: int, below: list[Echelon], relative_tie: float) -> Echelon:
    tree = scenario.tree
    node = scenario.nodes[index]
    world = tree.worlds[index]
    holding = echelon_holding(scenario, index)
    if below:
        savings = _savings_of_split(below)
    else:
        at_least = world.probabilities[:, ::-1].cumsum(axis=1)[:, ::-1]
        savings = (node.holding + node.shortage) * np.pad(at_least, ((0, 0), (0, 1)))
    tie = relative_tie * savings[0, 0]
    delayed = savings
    for _ in range(node.lead_time):
        delayed = after_demand(world, delayed)
        delayed = np.pad(
            delayed[:, : np.flatnonzero(delayed.max(axis=0) > tie / 100)[-1] + 1], ((0, 0), (0, 1))
        )
    own = holding - delayed
    # This is G at 0, without its term in V. Demand takes stock out of the echelon before it is charged.
    periods = node.lead_time + (0 if below else 1)
    at_zero = tree.shares @ (delayed[:, 1:].sum(axis=1) - node.holding * world.mean_over(periods))
    if node.fixed_cost:
        least = at_zero + tree.shares @ own[:, 1:].clip(max=0).sum(axis=1)
        size = max(least + sum(echelon.cost for echelon in below), min(holding, savings[0, 0] - holding))
        cost, levels, points, low, slopes, own = _batch_policy(world, own, node.fixed_cost, size)
        return Echelon(least + cost, levels, points, low, slopes, savings, own)
    slopes = Slopes(world, own).up_to_levels() if tree.keeps_its_stock(index) else own
    # G falls up to 0 at least, since a backlog is never free.
    falling = np.logical_and.accumulate(slopes[:, 1:] < -tie, axis=1)
    levels = falling.sum(axis=1)
    cost = at_zero + tree.shares @ (slopes[:, 1:] * falling).sum(axis=1)
    return Echelon(float(cost), levels, levels - 1, -1, slopes, savings, own)


def _savings_of_split(below: list[Echelon]) -> Array:
    """Each further unit goes where it saves the most. None saves more than a unit of the cheapest backlog,
    since that shop could be left short in its place."""
    most, rows = min(-echelon.slopes[0, 0] for echelon in below), []
    for state in range(len(below[0].levels)):
        units = np.concatenate([-each.slopes[state, 1 : each.levels[state] + 1] for each in below])
        rows.append(np.concatenate([[most], np.sort(units.clip(max=most))[::-1], [0]]))
    return stacked(rows)


def _batch_policy(
    world: World, own_slopes: Array, fixed_cost: float, size: float
) -> tuple[float, Array, Array, int, Array, Array]:
    """The top of a network with a fixed cost K. Its optimal policy is (s, S) by state, found by iterating

    G(w, y) = own(w, y) + E[V(next w, y - D)]       V(w, z) = min(G(w, z), K + the least G(w, y) over y > z)

    `own_slopes` begin at the position -1. Returns the cost per period above the least `own`, S, s, the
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
        levels = (excess <= _BATCH_TIE * fixed_cost).argmax(axis=1)
        points = (excess <= (1 + _BATCH_TIE) * fixed_cost).argmax(axis=1) - 1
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
