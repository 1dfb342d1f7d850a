"""The semi-Markov world, as a generator over the nodes of its stays."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy

from invgym.models.continuous.engine.clocks import AgeClock, Clock, Mesh, PhaseClock, subdivide
from invgym.models.continuous.engine.distributions import distribution_of, normalised
from invgym.models.continuous.engine.scenario import SingleItem
from invgym.models.continuous.engine.times import Time, has_phases
from invgym.runtime.types import Array, Sparse

NEGLIGIBLE = 30.0
"""A probability or a discount factor below ``exp(-NEGLIGIBLE)`` is left out of sums."""
_ROUNDING = 1e-5
"""A fixed stay this close to its end counts as over. That end often falls just on the start of a step, and
neither ``3 * 0.3`` nor an age in float32 hits it exactly."""

ClockOf = Callable[[int, float], Clock]
"""A function from a calendar's state and the length of a stay to that stay's clock."""


def farthest_age(scenario: SingleItem) -> float:
    """The age up to which tables reach."""
    return max(NEGLIGIBLE / scenario.discount_rate, scenario.episode_steps * scenario.step)


class Stay:
    """The stay in one state. Each distinct duration has a clock, which is chosen, unseen, on entry.

    With `by_age`, nodes are ages even where there are phases, for problems that are not linear in the belief.
    The mesh then ends where the stay's survival probability is 1e-9.
    """

    def __init__(
        self, scenario: SingleItem, index: int, mesh: Mesh, by_age: bool, clock_of: ClockOf | None
    ) -> None:
        targets: dict[Time, Array] = {}
        for way in scenario.exits(index):
            targets.setdefault(way.duration, np.zeros(len(scenario.states)))[way.target] += way.probability
        by_age = by_age and not scenario.is_memoryless(index)
        far = 0.0 if by_age else farthest_age(scenario)
        self.clocks: list[Clock] = []
        for time in targets:
            if clock_of:
                self.clocks.append(clock_of(index, time.mean))
            elif by_age or not has_phases(time):
                distributions = [distribution_of(each) for each in (targets if by_age else [time])]
                self.clocks.append(AgeClock(distribution_of(time), mesh.edges(distributions, far)))
            else:
                self.clocks.append(PhaseClock(time))
        self.clocks = self.clocks or [PhaseClock(None)]
        self.targets = np.array(list(targets.values()) or [np.zeros(len(scenario.states))])
        """For each clock, the probability that it is chosen and that each state follows."""
        self.probabilities = self.targets.sum(axis=1) if targets else np.ones(1)
        ways = list(zip(self.clocks, self.probabilities, self.targets, strict=True))
        self.start = np.concatenate([weight * clock.start for clock, weight, _ in ways])
        self.ends = np.concatenate([np.outer(clock.end, to / weight) for clock, weight, to in ways])
        self.flow = scipy.sparse.block_diag([clock.flow for clock in self.clocks], format="csr")
        self.ages = np.concatenate([clock.ages for clock in self.clocks])
        self.longest = max(clock.distribution.high for clock in self.clocks)
        self.fixed_ends = np.array(
            [c.distribution.high if c.distribution.variance == 0 else math.inf for c in self.clocks]
        )
        self._over_at = np.where(self.fixed_ends < self.longest, self.fixed_ends * (1 - _ROUNDING), math.inf)
        self.edges = np.unique(np.concatenate([self._over_at, *(clock.edges for clock in self.clocks)]))
        self.edges = self.edges[self.edges < math.inf]
        self.is_exact = all(isinstance(clock, PhaseClock) for clock in self.clocks)

    def __len__(self) -> int:
        return len(self.start)

    def log_joint_survival(self, ages: Array) -> Array:
        """For each age and clock, the log probability that it was chosen and has not yet ended."""
        by_clock = np.stack([clock.distribution.log_survival(ages) for clock in self.clocks], -1)
        return np.asarray(np.log(self.probabilities) + by_clock)

    def log_survival(self, ages: Array) -> Array:
        return np.asarray(scipy.special.logsumexp(self.log_joint_survival(ages), axis=-1))

    def weights(self, ages: Array) -> Array:
        """The belief over the nodes at each age."""
        if len(self.clocks) == 1:
            return self.clocks[0].weights(ages)
        log_survival = self.log_joint_survival(np.minimum(ages, self.longest * (1 - 1e-12)))
        posterior = normalised(np.where(ages[:, None] < self._over_at, log_survival, -np.inf))
        return np.hstack([posterior[:, [k]] * clock.weights(ages) for k, clock in enumerate(self.clocks)])

    def age_at(self, log_survival: float) -> float:
        """An age by which the survival has fallen this far; infinite if the state lasts for ever."""
        return (
            max(float(clock.distribution.time_at(np.array([log_survival]))[0]) for clock in self.clocks)
            or math.inf
        )

    def grid(self, until: float) -> Array:
        """Ages from 0 to `until`, close enough together for the belief to change little between two."""
        until = min(until, self.longest)
        first = 1e-4 * min(
            until, *(1 / max(clock.end.max(), 1 / clock.distribution.mean, 1e-300) for clock in self.clocks)
        )
        if first == 0:
            return np.zeros(1)
        ages = np.append(
            np.geomspace(first, until, int(48 * math.log(until / first))), subdivide(self.edges, 4)
        )
        return np.unique(ages[ages <= until])


class SemiMarkovWorld:
    def __init__(
        self, scenario: SingleItem, refinement: int = 0, by_age: bool = False, clock_of: ClockOf | None = None
    ) -> None:
        self.mesh = Mesh(refinement, scenario.mean_lead_time, scenario.step)
        self.stays = [
            Stay(scenario, index, self.mesh, by_age, clock_of) for index in range(len(scenario.states))
        ]
        self.is_exact = all(stay.is_exact for stay in self.stays)
        self.owner = np.repeat(np.arange(len(self.stays)), [len(stay) for stay in self.stays])
        """The state to which each node belongs."""

    @cached_property
    def entries(self) -> Sparse:
        """For each state, the weights on all nodes at the moment when it is entered."""
        return scipy.sparse.csr_array(scipy.sparse.block_diag([stay.start[None] for stay in self.stays]))

    @cached_property
    def ends(self) -> Array:
        """For each node, the rate at which each state follows it."""
        return np.concatenate([stay.ends for stay in self.stays])

    @cached_property
    def generator(self) -> Sparse:
        flow = scipy.sparse.block_diag([stay.flow for stay in self.stays])
        return scipy.sparse.csr_array(flow + scipy.sparse.csr_array(self.ends) @ self.entries)
