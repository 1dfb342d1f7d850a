"""The least total cost until the end, without a discount, where every policy ends.

    V(s) = min over a of cost(s, a) + E V(next state),    and V = 0 once the episode has ended

If no policy lasts more than ``N`` steps on average, then any ``V`` is off by at most ``N`` times its largest
residual. ``N`` solves the same equation with a cost of -1 for each step.

A sweep updates the states in place, from the last that was found to the first. Where the state counts the
periods, one sweep is backward induction. Where states recur, steps of policy iteration speed the sweeps up.

Row ``state * actions + action`` of `transitions` has a pair's next states. A forbidden pair costs infinity.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from invgym.mdp.chains import is_narrow
from invgym.mdp.value_iteration import ROUNDING, TOLERANCE
from invgym.runtime.errors import SolverError
from invgym.runtime.jit import kernel
from invgym.runtime.types import Array, Sparse

_MOST_WORK, _MOST_SWEEPS, _SWEEPS_TO_A_POLICY_STEP = 1e11, 100_000, 20
_LONGEST = 1e10
_MEANS_TO_AN_EPISODE = 57
"""By Markov's inequality, under 1e-9 of all episodes last longer than so many times ``N``."""


class Ending(NamedTuple):
    transitions: Sparse
    costs: Array
    """By state and action."""
    is_live: Array
    """By state, whether the episode goes on."""

    def solve(self, tolerance: float = TOLERANCE) -> tuple[Array, float]:
        """The value of each state, and the most by which any can be off."""
        return self._iterated(self._longest_mean(), tolerance)

    def graph(self) -> Sparse:
        """By state, the next states under any action."""
        table, actions = self.transitions, self.costs.shape[1]
        by_state = np.ones(table.nnz, np.float32), table.indices.copy(), table.indptr[::actions].copy()
        graph = scipy.sparse.csr_array(by_state, (len(self.is_live),) * 2)
        graph.sum_duplicates()
        return graph

    def longest_episode(self) -> int:
        """The most steps that an episode can last. Where states recur, all but 1e-9 of them end sooner."""
        graph = self.graph()
        parts = scipy.sparse.csgraph.connected_components(graph, connection="strong", return_labels=False)
        if parts < len(self.is_live) or graph.diagonal()[self.is_live].any():
            return math.ceil(_MEANS_TO_AN_EPISODE * self._longest_mean())
        steps, timed = np.zeros(len(self.is_live)), self._timed()
        while timed._sweep(steps, is_worst=True):
            pass
        return int(-steps.min())

    def endless_states(self) -> Array:
        """The states from which some policy never ends."""
        may_end = ~self.is_live
        while _spread_the_end(self.transitions.indptr, self.transitions.indices, may_end):
            pass
        return np.flatnonzero(~may_end)

    def _timed(self) -> "Ending":
        return self._replace(costs=np.where(np.isinf(self.costs), np.inf, -1.0))

    def _longest_mean(self) -> float:
        longest = 1 - 1.01 * self._timed()._iterated(1, 1e-3)[0].min()
        if not longest < _LONGEST:
            raise SolverError(
                f"a policy lasts {longest:.2g} steps on average; give a discount_factor below 1"
            )
        return float(longest)

    def _iterated(self, longest: float, tolerance: float) -> tuple[Array, float]:
        values, states = np.zeros(len(self.is_live)), np.flatnonzero(self.is_live)
        for sweep in range(1, int(min(_MOST_WORK / self.transitions.nnz, _MOST_SWEEPS))):
            change = self._sweep(values, is_worst=False)
            # A state's residual comes from those of its successors that changed after its update.
            rounding = ROUNDING * np.abs(values).max()
            bound = longest * (change + rounding)
            if not change or bound <= max(tolerance * min(1, abs(values[0])), 1e-10 * abs(values[0])):
                return values, float(bound)
            if change <= rounding and bound <= 10 * tolerance * abs(values[0]):
                return values, float(bound)
            if not sweep % _SWEEPS_TO_A_POLICY_STEP and change > rounding:
                policy = (self.costs + (self.transitions @ values).reshape(self.costs.shape)).argmin(axis=1)
                pairs = states * self.costs.shape[1] + policy[states]
                if not (chain := self.transitions[pairs][:, states]).nnz or is_narrow(chain):
                    system = scipy.sparse.eye_array(len(states)) - chain
                    values[states] = scipy.sparse.linalg.spsolve(system.tocsc(), self.costs.ravel()[pairs])
        raise SolverError(
            "the total cost does not settle, as the end is so rare; give a discount_factor below 1"
        )

    def _sweep(self, values: Array, is_worst: bool) -> float:
        table = self.transitions
        return _sweep(table.indptr, table.indices, table.data, self.costs, self.is_live, values, is_worst)


@kernel
def _sweep(
    ends: Array, targets: Array, shares: Array, costs: Array, is_live: Array, values: Array, is_worst: bool
) -> float:
    """Returns the largest change. With `is_worst`, the least next value stands in for their mean."""
    change, actions = 0.0, costs.shape[1]
    for state in range(len(values) - 1, -1, -1):
        if not is_live[state]:
            continue
        best = np.inf
        for action in range(actions):
            mean = least = 0.0
            for outcome in range(ends[state * actions + action], ends[state * actions + action + 1]):
                mean += shares[outcome] * values[targets[outcome]]
                least = min(least, values[targets[outcome]])
            best = min(best, costs[state, action] + (least if is_worst else mean))
        change = max(change, abs(best - values[state]))
        values[state] = best
    return change


@kernel
def _spread_the_end(ends: Array, targets: Array, may_end: Array) -> bool:
    """Mark the states in which every allowed action may lead to a marked one. Returns whether any is new."""
    is_new, actions = False, (len(ends) - 1) // len(may_end)
    for state in range(len(may_end) - 1, -1, -1):
        is_drawn_in = not may_end[state]
        for pair in range(state * actions, (state + 1) * actions * is_drawn_in):
            enters = ends[pair] == ends[pair + 1]
            for outcome in range(ends[pair], ends[pair + 1]):
                enters |= may_end[targets[outcome]]
            is_drawn_in &= enters
        may_end[state] |= is_drawn_in
        is_new |= is_drawn_in
    return is_new
