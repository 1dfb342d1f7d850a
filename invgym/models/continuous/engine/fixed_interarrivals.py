"""Fixed interarrival times make the costs jump with the time since a demand, and a mesh blurs each jump.

While the state does not change, the demand is known: if the interarrival time is ``g``, and ``b`` has passed
since a demand, then ``floor((b + t) / g)`` demands come by the time ``t``. So the mesh's error on those paths
is known too, and is taken out. What remains is an integral over the time of a change. If the stays have
phases, and the change restarts the interarrival time, the blur cancels in the integral but for terms of
second order.
"""

import math
from typing import Any, Self

import numpy as np

from invgym.models.continuous.engine.calendar import Season
from invgym.models.continuous.engine.calendar_costs import Calendar
from invgym.models.continuous.engine.clocks import Clock, PhaseClock
from invgym.models.continuous.engine.distributions import expm
from invgym.models.continuous.engine.process import DemandProcess
from invgym.models.continuous.engine.scenario import VisibleItem
from invgym.models.continuous.engine.times import Fixed, has_phases
from invgym.models.continuous.engine.transforms import (
    Propagator,
    cost_rates,
    lead_time_demand,
    probabilities_and_mean,
)
from invgym.runtime.types import Array

_CELLS = 2048
"""The number of cells in the midpoint rule for the discounted probability of no change."""
MAX_DEMANDS = 1_000
"""The most demands in one stay."""


def _has_fixed_interarrivals(scenario: VisibleItem) -> bool:
    return any(isinstance(state.interarrival, Fixed) for state in scenario.states)


def is_blurred(scenario: VisibleItem) -> bool:
    """Whether jumps survive a change of state, or run across a mesh of ages. Halving the mesh then does not
    show its error."""
    stays, kept = scenario.durations, scenario.carry_over == "keep"
    return _has_fixed_interarrivals(scenario) and any(kept or not has_phases(stay) for stay in stays)


def can_correct(scenario: VisibleItem) -> bool:
    """Whether the correction applies. With a fixed stay it does not, because the mesh's errors on the paths
    with and without a change then offset each other."""
    return _has_fixed_interarrivals(scenario) and not scenario.has_fixed_stay


class NoChangeCorrection:
    """This removes the mesh's error on the paths with no change of state."""

    def __init__(self, process: DemandProcess) -> None:
        scenario = self._scenario = process.scenario
        self._process, self._ending = process, process.without_changes()
        self._states = [
            _FixedInterarrivals(process, index)
            for index, state in enumerate(scenario.states)
            if isinstance(state.interarrival, Fixed)
        ]

    def lead_time_demand(self, count: int) -> tuple[Array, Array]:
        """`transforms.lead_time_demand`, corrected. A change just after the start of the lead time cuts a
        blurred jump at its end in two. So the error of the integral over the lead time is taken out as well,
        at the rate of such changes."""
        process, ending, scenario = self._process, self._ending, self._scenario
        lead_time, ones = scenario.lead_time, np.ones(len(process))
        if not isinstance(lead_time, float):
            return lead_time_demand(process, count)
        silent, demanding = process.silent - ending.silent, process.demanding - ending.demanding
        entered = (abs(silent) + abs(demanding)).sum(axis=0) > 0
        known = []
        for state in self._states:
            rows = np.flatnonzero(entered[state.nodes])
            times = np.diff(state.time_until(0, lead_time, state.demand_times(lead_time)))[rows]
            known.append((state, state.nodes.start + rows, times))

        def transform(z: complex) -> Array:
            propagator = Propagator(ending, z, scenario.discount_rate)
            at_end = propagator.after(lead_time, ones)
            during, errors = propagator.for_ever(ones - at_end), np.zeros((2, len(ones)), complex)
            for state, rows, times in known:
                errors[0, state.nodes] = np.kron(state.survival, z**state.demands) - at_end[state.nodes]
                errors[1, rows] = times @ z ** np.arange(times.shape[1]) - during[rows]
            whole = at_end
            if entered.any():
                whole = Propagator(process, z, scenario.discount_rate).after(lead_time, ones)
            return np.asarray(whole + errors[0] + silent @ errors[1] + z * (demanding @ errors[1]))

        return probabilities_and_mean(transform, count)

    def step_correction(self, rates: Array, z: complex) -> Array:
        """What to add to the mesh's cost of a step, with each demand so far weighted by `z`.

        With no change in a fixed lead time, the cost rate takes two values between demands. The rest of it
        jumps only at a demand, as a multiple of the sawtooth ``b / g`` does.
        """
        scenario, step = self._scenario, self._scenario.step
        known, jumps = np.zeros((2, *rates.shape), np.result_type(z))
        exact, sawtooth = np.zeros_like(known), np.zeros((2, len(rates)), known.dtype)
        for state in self._states:
            nodes, interarrival, demand_times = state.nodes, state.interarrival, state.demand_times(step)
            powers = z ** np.arange(demand_times.shape[1] - 1)
            if isinstance(scenario.lead_time, float):
                known[nodes] = np.kron(state.survival[:, None], self._costs(state.demands, rates))
                whole, rest = divmod(scenario.lead_time, interarrival)
                cuts = np.stack([demand_times[:, :-1], demand_times[:, 1:] - rest, demand_times[:, 1:]], 1)
                times = np.diff(state.time_until(scenario.lead_time, step, cuts), axis=1) @ powers
                exact[nodes] = times @ self._costs(whole + np.arange(2), rates)
            ends = state.clock.weights(np.array([interarrival, 0.0]))
            others = (rates - known)[nodes].reshape(-1, len(state.clock), rates.shape[1])
            jumps[nodes] = np.repeat((ends[0] - z * ends[1]) @ others, len(state.clock), axis=0)
            times, moments = (np.diff(state.time_until(0, step, demand_times, power)) for power in (0, 1))
            began = np.tile(demand_times[:, :-1], (len(state.survival), 1))
            sawtooth[0, nodes] = np.tile(state.clock.ages, len(state.survival)) / interarrival
            sawtooth[1, nodes] = (moments - began * times) @ powers / interarrival
        propagator = Propagator(self._ending, z, scenario.discount_rate)
        blurred = propagator.during(step, np.column_stack([known, sawtooth[0]]))
        # The blur lies at the end of the step, so it is the jump at that age of the stay that counts.
        aged = Propagator(self._ending, complex(1)).after(step, np.column_stack([jumps, np.ones(len(rates))]))
        jumps = aged[:, :-1] / np.maximum(aged[:, -1:].real, 1e-3)
        correction = exact - blurred[:, :-1] + (sawtooth[1] - blurred[:, -1])[:, None] * jumps
        return np.asarray(correction if isinstance(z, complex) else correction.real)

    def _costs(self, demands: Array, like: Array) -> Array:
        """The cost rate, not discounted, by lead-time demand and level."""
        probabilities = 1.0 * (demands[:, None] == np.arange(like.shape[1] - 1))
        return cost_rates(self._scenario, probabilities, demands, total=1.0)


class _FixedInterarrivals:
    def __init__(self, process: DemandProcess, state: int) -> None:
        self._stays, self._discount_rate = process.world.stays[state].clocks, process.scenario.discount_rate
        self.nodes, self.clock = process.nodes(state), process.interarrivals[state]
        self.interarrival, lead_time = self.clock.distribution.high, process.scenario.mean_lead_time
        self.demands = (self.clock.ages + lead_time) // self.interarrival
        """By node of the interarrival time, the demand of a lead time with no change."""
        self.survival = self._discounted_survival(np.array([lead_time]))[:, 0]
        """By node of the stay, the discounted probability of no change in a lead time."""

    def demand_times(self, span: float) -> Array:
        """By node of the interarrival time, the times of demands from the last one until past the span."""
        return np.asarray(
            self.interarrival * np.arange(math.ceil(span / self.interarrival) + 2) - self.clock.ages[:, None]
        )

    def time_until(self, lead_time: float, span: float, cuts: Array, power: int = 0) -> Array:
        """By node, the integral of ``t**power`` times the discounted probability of no change in
        ``lead_time + t``. It runs from 0 to each of the node's `cuts`, and no further than `span`."""
        width = span / _CELLS or 1.0
        times = span / _CELLS * (np.arange(_CELLS) + 0.5)
        density = self._discounted_survival(lead_time + times)
        places = np.clip(cuts, 0, span) / width
        cell = np.minimum(places, _CELLS - 1).astype(np.int64)
        before = width * np.pad((density * times**power).cumsum(axis=1), ((0, 0), (1, 0)))[:, cell]
        inside = width * (places - cell) * (width * (cell + places) / 2) ** power * density[:, cell]
        return np.asarray(before + inside).reshape(-1, *cuts.shape[1:])

    def _discounted_survival(self, times: Array) -> Array:
        survival = np.vstack([_survival(clock, times) for clock in self._stays])
        return np.asarray(survival * np.exp(-self._discount_rate * times))


def _survival(clock: Clock, times: Array) -> Array:
    """By node, the survival probability at each of these evenly spaced times."""
    if not isinstance(clock, PhaseClock):
        lasted = clock.distribution.log_survival(clock.ages)[:, None]
        return np.asarray(np.exp(clock.distribution.log_survival(clock.ages[:, None] + times) - lasted))
    generator = clock.flow.toarray()
    columns = expm(generator * times[0]).sum(axis=1, keepdims=True)
    onward = expm(generator * np.ptp(times[:2]))
    while columns.shape[1] < len(times):
        columns, onward = np.hstack([columns, onward @ columns]), onward @ onward
    return np.asarray(columns[:, : len(times)])


class RegularCalendar(Calendar):
    """A calendar whose demands come at fixed interarrival times, which start afresh with each stay.

    The time since a demand then follows from the age, and so does the demand of a lead time on each path
    of the world. The cost rate is constant between two jumps, and the mesh of ages has an edge at each.
    """

    @classmethod
    def of(cls, scenario: VisibleItem) -> Self | None:
        if not scenario.disposal or not isinstance(scenario.lead_time, float):
            return None
        for index, state in enumerate(scenario.states):
            demands = state.rate * np.array([way.duration.mean for way in scenario.exits(index)])
            is_regular = isinstance(state.interarrival, Fixed) and 0 < demands.max(initial=0) <= MAX_DEMANDS
            ends_on_a_demand = is_regular and np.allclose(demands, demands.round(), rtol=1e-14, atol=0)
            if not (ends_on_a_demand if scenario.carry_over == "keep" else is_regular or not state.rate):
                return None
        return super().of(scenario)

    @staticmethod
    def _demand_by(scenario: VisibleItem, season: Season, age: Any) -> Any:
        """A demand that is due just as the stay ends still comes."""
        return np.floor(scenario.states[season.state].rate * age * (1 + 1e-14))

    @staticmethod
    def _probabilities(means: Array, count: int) -> Array:
        return np.asarray(1.0 * (means[:, None] == np.arange(count)))

    def _kinks(self, index: int) -> Array:
        lead_time, step, length = self.scenario.mean_lead_time, self.scenario.step, self.seasons[index].length
        starts = {(index, 0.0), *((each.season, length + each.start) for each in self.following[index])}
        times = np.concatenate([start + self._demand_times(season) for season, start in starts])
        return np.append(super()._kinks(index), times[:, None] - [0, step, lead_time, lead_time + step])

    def _demand_times(self, index: int) -> Array:
        season, rate = self.seasons[index], self.demand_rates[index]
        count = self._demand_by(self.scenario, season, season.length) if rate else 0
        return np.asarray(np.arange(1, count + 1) / (rate or 1))
