"""The periodic model on its full states, which are all that an agent sees. The solver merges some of them.

A state is a row with the world's state and then `units`, as in `dynamics.py`. An afterstate is that row
once the orders are placed.
"""

import numpy as np
import scipy

from invgym.core.given_state import GivenState
from invgym.mdp.numbering import Numbering
from invgym.models.periodic import kernel
from invgym.models.periodic.simulator import Simulator
from invgym.models.periodic.state_space import expand
from invgym.runtime.chunks import chunks
from invgym.runtime.types import Array, Sparse


class Process:
    def __init__(self, system: Simulator) -> None:
        self._system, self._width = system, 1 + system.scenario.ages + system.scenario.lead_time
        self.numbering, self._ordered = Numbering(self._width), Numbering(self._width)
        self.numbering.add(np.zeros((1, self._width), np.int64))

    @property
    def count(self) -> int:
        return max(self.numbering.count, self._ordered.count)

    def numbers(self, observations: Array) -> Array:
        state = self._system.read_state(GivenState(self._system.decode(observations), len(observations)))
        rows = np.column_stack([state["state"], state["units"]])
        return self.numbering.add(
            np.ascontiguousarray(np.pad(rows, ((0, 0), (0, self._width - rows.shape[1]))))
        )

    def observations(self, numbers: Array) -> Array:
        rows = self.numbering.states[numbers]
        return self._system.observations_in({"state": rows[:, 0], "units": rows[:, 1:]}, len(rows))

    def decide(self, numbers: Array, decisions: Array) -> tuple[Array, Array]:
        rows, costs, system = self.numbering.states[numbers], np.empty(len(numbers)), self._system.system
        kernel.order_in_each(
            system, self._system.setting, rows, np.ascontiguousarray(decisions, np.int64), costs
        )
        if system.has_backlog and system.lead_time:  # from here on, only the sum of the two matters
            rows[:, 1], rows[:, 2] = rows[:, 1] + rows[:, 2], 0
        return costs, self._ordered.add(rows)

    def transitions(self, afterstates: Array) -> Sparse:
        entries = self._width * self._system.scenario.world.largest_demand
        parts = [self._transitions(self._ordered.states[part]) for part in chunks(afterstates, entries)]
        for part in parts:
            part.resize(part.shape[0], self.numbering.count)
        return scipy.sparse.vstack(parts, format="csr")

    def _transitions(self, ordered: Array) -> Sparse:
        """With lost sales, all demands that empty the shelf lead to the same state."""
        system, world = self._system.system, self._system.scenario.world
        last = np.full(len(ordered), world.largest_demand)
        last = last if system.has_backlog else np.minimum(last, ordered[:, 1 : 1 + system.ages].sum(axis=1))
        rows, demands = expand(last + 1)
        states, at_least = ordered[rows, 0], world.probabilities[:, ::-1].cumsum(axis=1)[:, ::-1]
        probabilities = np.where(
            demands < last[rows], world.probabilities[states, demands], at_least[states, demands]
        )
        moves = scipy.sparse.csr_array(world.moves)
        outcomes, ways = expand(np.diff(moves.indptr)[states] * (probabilities > 0))
        ways += moves.indptr[states[outcomes]]
        following = ordered[rows[outcomes]]
        kernel.sell_in_each(system, following, demands[outcomes])
        following[:, 0] = moves.indices[ways]
        ends = np.append(0, np.bincount(rows[outcomes], minlength=len(ordered)).cumsum()).astype(np.int32)
        entries = probabilities[outcomes] * moves.data[ways], self.numbering.add(following), ends
        return scipy.sparse.csr_array(entries, (len(ordered), self.numbering.count))
