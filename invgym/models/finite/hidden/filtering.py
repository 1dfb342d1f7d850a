"""What an agent can see of a step, and what it may then believe.

A *sighting* is a visible state and an action, with the next visible state and the signals that follow. With
``M[h, k]`` its probability from the hidden value ``h``, together with that of moving to ``k``, the next
belief is ``belief @ M``, divided by its sum.
"""

import numpy as np

from invgym.mdp.chains import closed_sets
from invgym.mdp.numbering import Numbering
from invgym.models.finite.solver import under
from invgym.models.finite.tables import Tables
from invgym.runtime.memory import recent
from invgym.runtime.types import Array

FLOOR = 1e-200
"""This is added to a belief before an update, so that a sighting which it rules out still gives one."""
_MOST_ENTRIES = 50_000_000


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


def require_mixing(tables: Tables) -> None:
    """At average cost, whatever it takes to find out a value that never changes would count for nothing."""
    sets = {frozenset(tables.states[each, -1].tolist()) for each in closed_sets(under(tables, None)[0])}
    if len(sets) > 1:
        tables.rules.refuse(
            f"{tables.rules.hidden} never changes from {min(map(min, sets))} to all its other values, so the "
            "average cost depends on it, and ignores the cost of finding it out. Let it change, or give a "
            "discount_factor below 1, or write is_terminal()"
        )
