"""Policies that follow a belief as it changes with time: when their level changes, and their exact values.

The values are for a level by state and age, under Poisson demand and with disposal.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial import legendre

from invgym.models.continuous.engine.calendar import StepAges, step_ages
from invgym.models.continuous.engine.costs import Costs
from invgym.models.continuous.engine.process import DemandProcess
from invgym.models.continuous.engine.transforms import Propagator
from invgym.models.continuous.engine.world import NEGLIGIBLE, Stay
from invgym.runtime.memory import chunks
from invgym.runtime.types import Array

_GAUSS_POINTS, _GAUSS_WEIGHTS = legendre.leggauss(5)
_QUADRATURE_TOLERANCE = 1e-6
"""If `Occupancy.error` is above this, values are simulated instead."""


class Schedule(NamedTuple):
    """Each level holds from its time until the next."""

    times: Array
    levels: Array

    def at(self, times: Array) -> Array:
        return np.asarray(self.levels[np.searchsorted(self.times, times, side="right") - 1])

    def pairs(self) -> list[tuple[float, int]]:
        return list(zip(self.times.tolist(), self.levels.tolist(), strict=True))


def best_levels(costs: Array) -> Array:
    """The smallest minimiser of each row of a convex cost. Slopes within rounding of 0 count as ties."""
    slopes = np.diff(costs, axis=-1)
    rising = slopes >= -1e-11 * np.abs(slopes).max(axis=-1, keepdims=True)
    return np.asarray(np.where(rising.any(axis=-1), rising.argmax(axis=-1), slopes.shape[-1]))


def schedule(belief: Callable[[Array], Array], costs: Array, grid: Array) -> Schedule:
    """The smallest minimiser of ``belief(time) @ costs`` from the first time of the grid to its last.

    Each change between two times of the grid is a root of the slope between two levels (2.5.1, 3.2.3), which
    bisection finds to rounding error.
    """
    levels = np.concatenate([best_levels(belief(part) @ costs) for part in chunks(grid, max(costs.shape))])
    jumps = np.diff(levels)
    cell = np.repeat(np.arange(len(jumps)), np.abs(jumps))
    if not len(cell):
        return Schedule(grid[:1], levels[:1])
    direction = np.sign(jumps[cell])
    reached = levels[0] + np.cumsum(direction)
    lower = reached - (direction > 0)
    slopes = (costs[:, lower + 1] - costs[:, lower]).T
    early, late = grid[cell], grid[cell + 1]
    for _ in range(44):
        middle = (early + late) / 2
        changed = ((belief(middle) * slopes).sum(axis=1) < 0) == (direction > 0)
        early, late = np.where(changed, early, middle), np.where(changed, middle, late)
    times = np.maximum.accumulate(np.append(grid[0], late))
    lasts = np.append(np.diff(times) > 0, True)
    return Schedule(times[lasts], np.append(levels[0], reached)[lasts])


def oldest_age(process: DemandProcess, state: int) -> float:
    """Beyond this age, either the survival or the discount factor is negligible."""
    return min(process.world.stays[state].age_at(-NEGLIGIBLE), NEGLIGIBLE / process.scenario.discount_rate)


def schedules(process: DemandProcess, table: Array) -> list[Schedule]:
    """For each state, the level by age that minimises a table of costs."""
    return [
        schedule(stay.weights, table[process.nodes(state)], stay.grid(oldest_age(process, state)))
        for state, stay in enumerate(process.world.stays)
    ]


def continuous_values(costs: Costs) -> Array:
    """The values ``V_i`` of section 2.3.4: those of continuous review, on entering each state."""
    process, alpha = costs.process, costs.process.scenario.discount_rate
    within, onward = [], []
    for state, policy in enumerate(schedules(process, costs.rates)):
        stay, oldest = process.world.stays[state], oldest_age(process, state)
        ages, widths = quadrature(stay.grid(oldest), policy.times, np.arange(0, oldest, 1 / alpha))
        survival = np.exp(stay.log_joint_survival(ages) - alpha * ages[:, None]) * widths[:, None]
        within.append(survival.sum(axis=1) @ _cost_at(stay, costs.rates[process.nodes(state)], policy, ages))
        onward.append((1 - alpha * survival.sum(axis=0) / stay.probabilities) @ stay.targets)
    return np.asarray(np.linalg.solve(np.eye(len(within)) - np.array(onward), within))


class Occupancy:
    """The discounted occupancy measure: how often a step begins in each state at each age.

    A stay that was entered ``lag`` before some step is met again at the ages ``lag + k * step``. The rate of
    entries at each lag follows from the discounted distribution over nodes at the starts of steps.
    """

    def __init__(self, process: DemandProcess, start: Array) -> None:
        scenario = process.scenario
        self._process, self._start = process, start
        propagator, size = Propagator(process), len(process)
        ahead = np.eye(size) - scenario.gamma * propagator.matrix(scenario.step)
        self._at_nodes = np.linalg.solve(ahead.T, start @ process.entries)
        fastest = max(np.abs(process.generator.diagonal())) if process.is_exact else 0.0
        parts = int(np.clip(64 * fastest * scenario.step, 128, 20_000))
        tick, rows = propagator.matrix(scenario.step / parts), [scenario.gamma * self._at_nodes]
        for _ in range(parts):
            rows.append(rows[-1] @ tick)
        lags = np.linspace(0, scenario.step, parts + 1)
        self._entering = [
            scipy.interpolate.CubicSpline(lags, rates)
            for rates in (np.array(rows[::-1]) @ process.world.ends).T
        ]

    def value(self, per_step: Array, policy: Sequence[Schedule]) -> float:
        """The discounted sum of a table of step costs, at the levels that the policy holds."""
        process, total = self._process, 0.0
        for state, (stay, levels) in enumerate(zip(process.world.stays, policy, strict=True)):
            table = per_step[process.nodes(state)]
            if len(levels.times) == 1:
                total += self._at_nodes[process.nodes(state)] @ table[:, levels.levels[0]]
            else:
                ages, visits = self._visits(state, levels.times)
                total += visits @ _cost_at(stay, table, levels, ages)
        return float(total)

    def error(self) -> float:
        """The relative error of the quadrature in the discounted number of steps, which is known."""
        process = self._process
        total = sum(
            self._visits(state, np.zeros(1))[1].sum()
            if len(stay) > 1
            else self._at_nodes[process.offsets[state]]
            for state, stay in enumerate(process.world.stays)
        )
        return float(abs(total * (1 - process.scenario.gamma) - 1))

    def _visits(self, state: int, cuts: Array) -> tuple[Array, Array]:
        process, step = self._process, self._process.scenario.step
        stay, oldest = process.world.stays[state], oldest_age(process, state)
        first_stay = step * np.arange(math.ceil(oldest / step))
        ages, widths = quadrature(stay.grid(oldest), cuts, first_stay)
        visits = np.append(
            widths * self._entering[state](ages % step), np.full(len(first_stay), self._start[state])
        )
        steps = np.append(ages // step, np.arange(len(first_stay)))
        ages = np.append(ages, first_stay)
        return ages, visits * np.exp(stay.log_survival(ages) - process.scenario.discount_rate * step * steps)


class CalendarOccupancy:
    """The occupancy measure of a calendar, whose steps begin at a finite list of ages."""

    def __init__(self, process: DemandProcess, step_ages: StepAges) -> None:
        self._process, self._step_ages = process, step_ages

    def value(self, per_step: Array, policy: Sequence[Schedule]) -> float:
        process, total = self._process, 0.0
        for state, (ages, visits) in enumerate(zip(*self._step_ages, strict=True)):
            stay, table = process.world.stays[state], per_step[process.nodes(state)]
            total += visits @ _cost_at(stay, table, policy[state], ages)
        return float(total)


def occupancy_of(process: DemandProcess, start: list[float]) -> Occupancy | CalendarOccupancy | None:
    """The occupancy measure from these probabilities of the first state. It is None for renewal demand or
    without disposal, and if its ages have neither a smooth density nor a short list."""
    scenario = process.scenario
    if not scenario.is_poisson or not scenario.disposal:
        return None
    if ages := step_ages(scenario, start):
        return CalendarOccupancy(process, ages)
    if scenario.has_fixed_stay or len(process) > 2000:
        return None
    occupancy = Occupancy(process, np.array(start))
    return occupancy if occupancy.error() <= _QUADRATURE_TOLERANCE else None


def quadrature(*cuts: Array) -> tuple[Array, Array]:
    """Gauss points and weights on the pieces between all these cuts."""
    edges = np.unique(np.concatenate(cuts))
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + _GAUSS_POINTS)).ravel(), (half * _GAUSS_WEIGHTS).ravel()


def _cost_at(stay: Stay, table: Array, policy: Schedule, ages: Array) -> Array:
    parts = chunks(ages, len(stay))
    return np.concatenate(
        [np.einsum("an,na->a", stay.weights(part), table[:, policy.at(part)]) for part in parts]
    )
