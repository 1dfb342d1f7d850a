"""Demand as a Markovian arrival process, whose nodes pair those of a stay and of an interarrival time."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy

from invgym.models.continuous.engine.clocks import AgeClock, Clock, PhaseClock
from invgym.models.continuous.engine.distributions import distribution_of, phase_form
from invgym.models.continuous.engine.scenario import VisibleItem
from invgym.models.continuous.engine.times import has_phases
from invgym.models.continuous.engine.world import ClockOf, SemiMarkovWorld, farthest_age
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array, Sparse

MAX_PHASES = 600
"""The most nodes of a process whose nodes are all phases."""
MAX_NODES = 60_000
"""The most nodes of a process on a mesh."""


class DemandProcess:
    """`silent` (D0) has the transition rates that bring no demand, and `demanding` (D1) those that bring one.

    A Poisson stream is a renewal stream whose interarrival time has one phase. Within a state, node
    ``stay_node * len(interarrival) + interarrival_node`` stands for that pair.
    """

    def __init__(
        self,
        scenario: VisibleItem,
        refinement: int = 0,
        by_age: bool = False,
        clock_of: ClockOf | None = None,
        interarrivals: Sequence[Clock] = (),
    ) -> None:
        self.scenario, self.refinement = scenario, refinement
        self.world = SemiMarkovWorld(scenario, refinement, by_age, clock_of)
        self.interarrivals = list(interarrivals) or self._interarrival_clocks(
            by_age and not scenario.is_poisson
        )
        self.clock_pairs = list(zip(self.world.stays, self.interarrivals, strict=True))
        """For each state, its stay and its interarrival time."""
        self.has_exact_interarrivals = all(isinstance(clock, PhaseClock) for clock in self.interarrivals)
        self.is_exact = self.world.is_exact and self.has_exact_interarrivals
        self.peak_rate = max(state.rate for state in scenario.states)
        sizes = [len(stay) * len(interarrival) for stay, interarrival in self.clock_pairs]
        self.offsets = np.cumsum([0, *sizes])
        limit = MAX_PHASES if self.is_exact else MAX_NODES
        if len(self) > limit:
            raise InputError(
                f"states: describing the stays and interarrival times takes {len(self):,} phases or "
                f"nodes; the limit is {limit:,}, so use fewer states or smaller shapes"
            )
        self.silent, self.demanding = self._transitions()
        self.generator = self.silent + self.demanding
        starts = [np.kron(stay.start, interarrival.start)[None] for stay, interarrival in self.clock_pairs]
        self.entries = scipy.sparse.csr_array(scipy.sparse.block_diag(starts))
        """For each state, the weights on all nodes on entering it with a fresh interarrival time."""

    def __len__(self) -> int:
        return int(self.offsets[-1])

    @cached_property
    def dense(self) -> tuple[Array, Array]:
        """`silent` and `demanding` as plain arrays."""
        return self.silent.toarray(), self.demanding.toarray()

    def without_changes(self) -> "DemandProcess":
        """The process that ends when the stay does."""
        ended = copy.copy(self)
        ended.silent, ended.demanding = self._transitions(changes=False)
        ended.generator = ended.silent + ended.demanding
        return ended

    def nodes(self, state: int) -> slice:
        return slice(self.offsets[state], self.offsets[state + 1])

    def interpolate(self, table: Array, state: int, ages: Array, since_demand: Array) -> Array:
        """A table over nodes, read at every age (first axis) and time since the last demand (second)."""
        stay, interarrival = self.world.stays[state], self.interarrivals[state]
        block = table[self.nodes(state)].reshape(len(stay), len(interarrival), -1)
        return np.asarray(
            interarrival.weights(since_demand) @ np.tensordot(stay.weights(ages), block, axes=1)
        )

    def _interarrival_clocks(self, by_age: bool) -> list[Clock]:
        scenario, mesh = self.scenario, self.world.mesh
        interarrivals = [state.interarrival_time for state in scenario.states]
        distributions = [distribution_of(interarrival) for interarrival in interarrivals]
        changes = any(state.next for state in scenario.states)
        if not by_age and (scenario.is_poisson or self._phases_survive_a_change()):
            return [PhaseClock(interarrival) for interarrival in interarrivals]
        if scenario.carry_over == "keep" and changes:
            far = farthest_age(scenario) if None in interarrivals else 0.0
            edges = mesh.edges(distributions, far, repeats=True)
            return [AgeClock(distribution, edges) for distribution in distributions]
        by_age = by_age or (scenario.carry_over == "quantile" and changes)
        return [
            PhaseClock(interarrival)
            if interarrival is None or (has_phases(interarrival) and not by_age)
            else AgeClock(distribution, mesh.edges([distribution], repeats=True))
            for interarrival, distribution in zip(interarrivals, distributions, strict=True)
        ]

    def _phases_survive_a_change(self) -> bool:
        """Interarrival times that differ only in scale keep their phase under the `quantile` rule."""
        interarrivals = [state.interarrival_time for state in self.scenario.states if state.interarrival_time]
        if self.scenario.carry_over != "quantile" or not all(map(has_phases, interarrivals)):
            return False
        shapes = [np.vstack([phase_form(time)[0], phase_form(time)[1] * time.mean]) for time in interarrivals]
        return all(
            shape.shape == shapes[0].shape and np.allclose(shape, shapes[0], 1e-12, 0) for shape in shapes
        )

    def _carry_over(self, source: int, target: int) -> tuple[Array, Array]:
        """Two matrices that take the interarrival time's nodes across a change of state: one for no demand,
        and one for a demand that comes at once."""
        old, new, rule = self.interarrivals[source], self.interarrivals[target], self.scenario.carry_over
        nothing = np.zeros((len(old), len(new)))
        if rule == "forget" or len(old) == 1 or len(new) == 1:
            return nothing + new.start, nothing
        if isinstance(old, PhaseClock):
            return np.eye(len(old)), nothing
        since = (
            old.ages if rule == "keep" else new.distribution.time_at(old.distribution.log_survival(old.ages))
        )
        overdue = (since >= new.distribution.high)[:, None] if new.distribution.high < math.inf else False
        return np.where(overdue, 0, new.weights(since)), np.where(overdue, new.start, nothing)

    def _transitions(self, changes: bool = True) -> tuple[Sparse, Sparse]:
        silent, demanding = [], []
        for source, (stay, interarrival) in enumerate(self.clock_pairs):
            renewal = scipy.sparse.kron(
                scipy.sparse.eye_array(len(stay)), _outer(interarrival.end, interarrival.start)
            )
            silent.append(self._triplets(scipy.sparse.kronsum(interarrival.flow, stay.flow), source, source))
            demanding.append(self._triplets(renewal, source, source))
            for target in np.flatnonzero(stay.targets.any(axis=0) & changes).tolist():
                change = _outer(stay.ends[:, target], self.world.stays[target].start)
                for blocks, carry in zip((silent, demanding), self._carry_over(source, target), strict=True):
                    block = scipy.sparse.kron(change, scipy.sparse.csr_array(carry))
                    blocks.append(self._triplets(block, source, target))
        return self._assemble(silent), self._assemble(demanding)

    def _triplets(self, block: Sparse, source: int, target: int) -> Array:
        rows, columns, rates = scipy.sparse.find(block)
        return np.array([rates, rows + self.offsets[source], columns + self.offsets[target]])

    def _assemble(self, blocks: list[Array]) -> Sparse:
        rates, *places = np.hstack(blocks)
        return scipy.sparse.csr_array((rates, np.array(places, dtype=np.int32)), shape=(len(self), len(self)))


def _outer(column: Array, row: Array) -> Sparse:
    return scipy.sparse.csr_array(column[:, None]) @ scipy.sparse.csr_array(row[None])
