"""Fixed interarrival times on a calendar, where the time since a demand does not follow from the age.

That happens if the time is kept across a change, or if a state lasts for ever. No mesh resolves the costs
then. But steps begin at a finite list of points (state, age, time since a demand), and from each the times of
all demands are known on each path of the world. So the cost of a step is a finite sum, and so is the value.
Times are counted in whole ticks, so that events which coincide do so exactly.
"""

import heapq
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from invgym.models.continuous.engine.calendar import discounted_visits, seasons_of
from invgym.models.continuous.engine.checks import MAX_TABLE, check_step_costs, require_close
from invgym.models.continuous.engine.clocks import PointClock
from invgym.models.continuous.engine.costs import calendar_of, costs_of
from invgym.models.continuous.engine.process import MAX_NODES, DemandProcess
from invgym.models.continuous.engine.times import Fixed
from invgym.models.continuous.engine.transforms import cost_rates
from invgym.models.continuous.engine.world import farthest_age
from invgym.models.continuous.semi_markov.scenario import Scenario
from invgym.runtime.cache import on_disk
from invgym.runtime.memory import recent
from invgym.runtime.progress import working
from invgym.runtime.types import Array
from invgym.scenarios.schema import unchecked_copy

MAX_PATHS = 20_000
"""The most paths through a step and a lead time, from all points together."""

Point = tuple[int, int, int]


class EnumeratedCalendar(NamedTuple):
    process: DemandProcess
    """Its nodes pair the points' ages and times since a demand. It only indexes the table."""
    per_step: Array
    value: float
    constant_values: Array


@recent(8)
@working("Following the calendar")
def enumerated_calendar(scenario: Scenario, max_level: int | None = None) -> EnumeratedCalendar | None:
    """The exact costs and values, or None for another kind of world, or one with too many points or paths.
    Where `max_level` is given, no mesh is solved to find it."""
    times = [*scenario.durations, *(state.interarrival for state in scenario.states if state.rate)]
    if not (scenario.durations and scenario.disposal and isinstance(scenario.lead_time, float)):
        return None
    if not all(isinstance(time, Fixed) for time in times) or calendar_of(scenario):
        return None
    if (found := _points_of(scenario, max_level or costs_of(scenario).max_level)) is None:
        return None
    points, table, visits = found
    laid_out = _on_nodes(scenario, points, table)
    return laid_out and EnumeratedCalendar(
        *laid_out, max(float(visits @ table.min(axis=1)), 0.0), visits @ table
    )


@on_disk
def _points_of(scenario: Scenario, max_level: int) -> tuple[Array, Array, Array] | None:
    """The points, each one's cost of each level, and each one's expected discounted visits."""
    enumerator = _PathEnumerator(scenario)
    points: dict[Point, int] = {}
    costs, moves, queue = [], [], [(0, (0, 0, 0))]
    while queue:
        steps, point = heapq.heappop(queue)
        if point in points or steps * scenario.step > farthest_age(scenario):
            continue
        points[point] = len(points)
        costs.append(np.zeros(max_level + 1))
        for probability, demands, following in enumerator.paths(point):
            costs[-1] += probability * enumerator.step_costs(demands, max_level)
            moves.append((points[point], following, scenario.gamma * probability))
            heapq.heappush(queue, (steps + 1, following))
            if len(moves) > MAX_PATHS or len(points) * max_level > MAX_TABLE:
                return None
    visits = discounted_visits(points, moves, np.eye(1, len(points))[0])
    require_close("the discounted number of steps", visits.sum() * (1 - scenario.gamma), 1, 1e-6)
    check_step_costs(scenario, np.array(costs), 1e-6)
    in_time = np.array(list(points), dtype=float) * [1, enumerator.tick, enumerator.tick]
    return in_time, np.array(costs), visits


def _on_nodes(scenario: Scenario, points: Array, costs: Array) -> tuple[DemandProcess, Array] | None:
    """The costs as a table over nodes. A node at which no step begins keeps a cost of 0."""
    ages, since_clocks, blocks, entries = [], [], [], 0
    for state in range(len(scenario.states)):
        own = points[:, 0] == state
        (age, row), (since, column) = (
            np.unique(np.append(each, 0), return_inverse=True) for each in points[own, 1:].T
        )
        lengths = len({way.duration for way in scenario.exits(state)}) or 1
        entries += lengths * len(age) * len(since)
        if entries > MAX_NODES or entries * costs.shape[1] > MAX_TABLE:
            return None
        block = np.zeros((len(age), len(since), costs.shape[1]))
        block[row[:-1], column[:-1]] = costs[own]
        blocks += lengths * [block.reshape(-1, costs.shape[1])]
        ages.append(age)
        since_clocks.append(PointClock(since[-1] + scenario.step, since))
    process = DemandProcess(
        unchecked_copy(scenario, carry_over="forget"),
        clock_of=lambda state, length: PointClock(length, ages[state]),
        interarrivals=since_clocks,
    )
    return process, np.concatenate(blocks)


class _PathEnumerator:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._seasons = scenario, seasons_of(scenario)
        interarrivals = [state.interarrival.mean if state.interarrival else 0.0 for state in scenario.states]
        lengths = [season.length if season.targets else 0.0 for season in self._seasons]
        in_steps = {
            time: Fraction(time / scenario.step).limit_denominator(10**9)
            for time in (*interarrivals, *lengths, scenario.mean_lead_time)
        }
        self._step = math.lcm(*(each.denominator for each in in_steps.values()))
        self._interarrivals, self._lengths = (
            [int(in_steps[t] * self._step) for t in each] for each in (interarrivals, lengths)
        )
        self._reach = self._step + int(in_steps[scenario.mean_lead_time] * self._step)
        self.tick = scenario.step / self._step

    def paths(self, point: Point) -> Iterator[tuple[float, list[int], Point]]:
        """Each path's probability, its demand times within a step and a lead time, and its next point."""
        state, age, since = point
        pending: list[tuple[float, int, int, int, list[int], Point]] = [(1.0, state, -age, -since, [], point)]
        while pending:
            probability, state, entered, last, before, following = pending.pop()
            interarrival, now = self._interarrivals[state], max(entered, 0)
            ongoing = [
                (season, entered + length if length else self._reach + 1)
                for season, length in zip(self._seasons, self._lengths, strict=True)
                if season.state == state and (not length or entered + length > 0)
            ]
            for season, end in ongoing:
                joint = probability * season.probability / sum(each.probability for each, _ in ongoing)
                first, until = max(last + interarrival, now), min(end, self._reach)
                times = list(range(first, until + 1, interarrival)) if interarrival else []
                if now <= self._step < end:
                    latest = max([last, *(time for time in times if time <= self._step)])
                    age = self._step - entered if season.targets else 0
                    following = (state, age, min(self._step - latest, max(self._interarrivals)))
                if end > self._reach:
                    yield joint, before + times, following
                    continue
                kept = max([last, *times[-1:]]) if self._scenario.carry_over == "keep" else end
                for target, onward in season.targets.items():
                    pending.append((joint * onward, target, end, kept, before + times, following))

    def step_costs(self, demands: list[int], max_level: int) -> Array:
        """The lead-time demand is constant between the times at which a demand enters or leaves it."""
        scenario, times = self._scenario, np.array(demands, dtype=float) * self.tick
        alpha, lead_time = scenario.discount_rate, scenario.mean_lead_time
        cuts = np.unique(
            np.concatenate([[0, scenario.step], times, times - lead_time]).clip(0, scenario.step)
        )
        middles = (cuts[1:] + cuts[:-1]) / 2
        counts = np.searchsorted(times, middles + lead_time) - np.searchsorted(times, middles)
        weights = -np.exp(-alpha * (cuts[:-1] + lead_time)) * np.expm1(-alpha * np.diff(cuts)) / alpha
        probabilities = np.bincount(counts, weights, max_level)[None, :max_level]
        return np.asarray(cost_rates(scenario, probabilities, (weights @ counts)[None], weights.sum())[0])
