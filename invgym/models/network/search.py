"""The best levels of a heuristic, by a pattern search on one simulated path of demand.

The search is local, and its budget is counted in work and not in time, so it always gives the same answer.
"""

from collections.abc import Iterator

import numpy as np

from invgym.models.network.dynamics import network_of, start_units
from invgym.models.network.regrets import tables_of
from invgym.models.network.rules import Rule, simulate_path
from invgym.models.network.scenario import Scenario
from invgym.runtime.types import Array

_SEED = 1960
_PATH_WORK, _PERIODS = 1_000_000, (10_000, 60_000)
"""The path has as many periods as this work allows, within these limits. A place of `units` is one unit."""
_BUDGET = 6e8
"""The work of one search."""


def improved(scenario: Scenario, rule: Rule) -> Array:
    """By node, the amount to add to the rule's levels in every state."""
    network, tables, tree = network_of(scenario), tables_of(scenario), scenario.tree
    start, warm_up = start_units(scenario), scenario.criterion.warm_up
    path = _path(scenario, warm_up + int(np.clip(_PATH_WORK // len(start), *_PERIODS)))
    costs, most = dict[bytes, float](), _BUDGET / (len(path) * len(start) * (3 if rule.balances else 1))

    def cost(shifts: Array) -> float:
        if (key := shifts.tobytes()) not in costs and len(costs) < most:
            shifted, scratch = rule._replace(levels=rule.levels + shifts), np.zeros((2, tree.size), np.int64)
            costs[key] = simulate_path(network, tables, shifted, path, warm_up, start.copy(), scratch)
        return costs.get(key, np.inf)

    spreads = np.array([tree.worlds[node].variance ** 0.5 for node in range(tree.size)])
    best, share = np.zeros(tree.size, dtype=np.int64), 1.0
    while True:
        before, strides = best, np.ceil(share * spreads).clip(1).astype(np.int64)
        for move in _moves(scenario, strides):
            for sign in (1, -1):
                while cost(best) > cost(best + sign * move):
                    best = best + sign * move
        if best is before and strides.max() == 1:
            return best
        share /= 2


def _moves(scenario: Scenario, strides: Array) -> Iterator[Array]:
    """Add stock everywhere, at all shops, or at one node; or move it to a node from its supplier."""
    tree = scenario.tree
    added = np.diag(strides)
    moved = [
        added[node] - strides[node] * (np.arange(tree.size) == tree.suppliers[node])
        for node in tree.downwards[1:]
    ]
    for move in (strides, added[tree.shops].sum(axis=0), *added[tree.downwards], *moved):
        yield tree.echelon_sums(move)


def _path(scenario: Scenario, periods: int) -> Array:
    generator, tree = np.random.default_rng(_SEED), scenario.tree
    path = np.zeros((periods, 1 + len(tree.shops)), dtype=np.int64)
    path[:, 0] = tree.world.sample_states(generator, np.zeros(periods, dtype=bool))
    for column, shop in enumerate(tree.shops, start=1):
        path[:, column] = tree.worlds[shop].sample_demands(generator, path[:, 0])
    return path
