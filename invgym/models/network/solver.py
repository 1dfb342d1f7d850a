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
cost at the top, with which G is not convex, takes value iteration.
"""

from typing import NamedTuple

import numpy as np

from invgym.models.network.fixed_cost import batch_policy
from invgym.models.network.scenario import Scenario
from invgym.models.network.slopes import Slopes, after_demand
from invgym.runtime.cache import on_disk
from invgym.runtime.memory import recent
from invgym.runtime.progress import track
from invgym.runtime.types import Array
from invgym.scenarios.world import stacked

TIE = 1e-11
"""A slope below this share of the shortage cost counts as 0, and the lowest of equal levels is taken."""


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


@recent(8)
@on_disk
def echelons_of(scenario: Scenario) -> list[Echelon]:
    """Each node's solution. A lost sale is priced as a period's backlog, which serves only the heuristics."""
    tree, found = scenario.tree, dict[int, Echelon]()
    for node in track(tree.downwards[::-1], "Solving the echelons"):
        found[node] = _solve(scenario, node, [found[child] for child in tree.children[node]])
    return [found[node] for node in range(tree.size)]


def value_of(scenario: Scenario) -> float:
    """Every unit spends each lead time in transit, whatever the policy."""
    transit = [node.transit * node.lead_time for node in scenario.nodes] @ scenario.tree.means
    return float(max(sum(echelon.cost for echelon in echelons_of(scenario)) + transit, 0))


def echelon_holding(scenario: Scenario, node: int) -> float:
    supplier = scenario.tree.suppliers[node]
    return scenario.nodes[node].holding - (scenario.nodes[supplier].holding if supplier >= 0 else 0)


def keeps_its_stock(scenario: Scenario, node: int) -> bool:
    """Whether the solution respects that the node cannot give stock back."""
    return scenario.tree.is_chain or node == scenario.tree.top


def _solve(scenario: Scenario, index: int, below: list[Echelon]) -> Echelon:
    node = scenario.nodes[index]
    world = scenario.tree.worlds[index]
    holding = echelon_holding(scenario, index)
    if below:
        savings = _savings_of_split(below)
    else:
        at_least = world.probabilities[:, ::-1].cumsum(axis=1)[:, ::-1]
        savings = (node.holding + node.shortage) * np.pad(at_least, ((0, 0), (0, 1)))
    delayed, tie = savings, TIE * savings[0, 0]
    for _ in range(node.lead_time):
        delayed = after_demand(world, delayed)
        delayed = np.pad(
            delayed[:, : np.flatnonzero(delayed.max(axis=0) > tie / 100)[-1] + 1], ((0, 0), (0, 1))
        )
    own = holding - delayed
    # This is G at 0, without its term in V. Demand takes stock out of the echelon before it is charged.
    periods = node.lead_time + (0 if below else 1)
    at_zero = scenario.tree.world.shares @ (
        delayed[:, 1:].sum(axis=1) - node.holding * world.mean_over(periods)
    )
    if node.fixed_cost:
        cost, levels, points, low, slopes, own = batch_policy(world, own, node.fixed_cost)
        return Echelon(at_zero + cost, levels, points, low, slopes, savings, own)
    slopes = Slopes(world, own, tie).up_to_levels() if keeps_its_stock(scenario, index) else own
    levels = (slopes > -tie).argmax(axis=1) - 1
    falling = np.arange(slopes.shape[1]) <= levels[:, None]
    cost = at_zero + scenario.tree.world.shares @ (slopes * falling)[:, 1:].sum(axis=1)
    return Echelon(float(cost), levels, levels - 1, -1, slopes, savings, own)


def _savings_of_split(below: list[Echelon]) -> Array:
    """Each further unit goes where it saves the most. None saves more than a unit of the cheapest backlog,
    since that shop could be left short in its place."""
    most, rows = min(-echelon.slopes[0, 0] for echelon in below), []
    for state in range(len(below[0].levels)):
        units = np.concatenate([-each.slopes[state, 1 : each.levels[state] + 1] for each in below])
        rows.append(np.concatenate([[most], np.sort(units.clip(max=most))[::-1], [0]]))
    return stacked(rows)
