"""The optimum without disposal on a calendar, over just the ages at which steps begin.

The Bellman equation and the tables are those of `no_disposal`. No order moves the world, so the equation
closes on the relative values ``U[node, x] = V[node, x] - V[node, 0]``, and they converge as soon as the
position is forgotten, however slight the discount. Gauss-Seidel value iteration updates them backwards in
time, until no node's successors have moved by more than `TOLERANCE` times the mean cost of a step. The value
is then the discounted sum, over the visits to each node, of the least action value at position 0.
"""

import math
from collections.abc import Callable
from functools import cached_property
from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from invgym.models.continuous.engine.calendar import Segment, StepAges
from invgym.models.continuous.engine.calendar_costs import Calendar
from invgym.models.continuous.engine.checks import require_close
from invgym.models.continuous.engine.clocks import PhaseClock, PointClock, subdivide
from invgym.models.continuous.engine.costs import Costs
from invgym.models.continuous.engine.policies import Schedule, quadrature
from invgym.models.continuous.engine.process import DemandProcess
from invgym.models.continuous.engine.scenario import Branch
from invgym.models.continuous.engine.times import Fixed
from invgym.runtime.cache import on_disk
from invgym.runtime.errors import InputError
from invgym.runtime.progress import track
from invgym.runtime.types import Array
from invgym.scenarios.distributions import poisson_cutoff
from invgym.scenarios.schema import unchecked_copy

TOLERANCE = 1e-9
MAX_AGES = 4_000
MAX_WORK = 1e9
"""Limit on ``ages * levels * depths``."""
MAX_TABLE = 60_000_000
"""The limit on that product for an environment, which keeps two tables of that size."""


class _Step(NamedTuple):
    """One step from one node. Row 0 of each matrix has plain weights, and row ``k`` those of the paths on
    which at least ``k`` demands have come."""

    mesh_nodes: Array
    cost_weights: Array
    """The weights on the cost rates at the `mesh_nodes`."""
    successors: Array
    moves: Array
    """The discounted weights on the values of the `successors`."""


class CalendarPlan:
    def __init__(self, calendar: Calendar, costs: Costs, step_ages: StepAges, depth: int) -> None:
        self._calendar, self._costs, self._step_ages, self._depth = calendar, costs, step_ages, depth
        self._nodes = [(state, age) for state, ages in enumerate(step_ages.ages) for age in ages.tolist()]
        self._offsets = np.cumsum([0, *map(len, step_ages.ages)])
        self._clocks = [clock for stay in costs.process.world.stays for clock in stay.clocks]
        self._clock_offsets = np.cumsum([0, *map(len, self._clocks)])
        self._visits = np.concatenate(step_ages.visits)
        self._cache_key = calendar.scenario, costs.max_level, depth, step_ages
        self._require_within(MAX_WORK, "the solver")

    @cached_property
    def process(self) -> DemandProcess:
        """A process with a node for each state and age at which a step begins. It only indexes the tables."""
        scenario, stays = self._calendar.scenario, self._costs.process.world.stays
        states = [
            unchecked_copy(
                state, duration=Fixed(value=stay.longest), next={state.name: Branch(probability=1)}
            )
            if state.next
            else state
            for state, stay in zip(scenario.states, stays, strict=True)
        ]
        return DemandProcess(
            unchecked_copy(scenario, states=tuple(states)),
            1,
            clock_of=lambda state, length: (
                PointClock(length, self._step_ages.ages[state]) if length < math.inf else PhaseClock(None)
            ),
        )

    @cached_property
    def value(self) -> float:
        """The optimal cost from the start of an episode."""
        return float(self._visits @ self._solved[1])

    def action_values_at(self, state: int, age: float) -> Array:
        ages = self._step_ages.ages[state]
        nearest = np.abs(ages - age).argmin()
        if self._calendar.scenario.exits(state) and not math.isclose(ages[nearest], age, rel_tol=1e-6):
            raise InputError(
                f"age is {age:g}; on this calendar no step begins there, and the nearest is {ages[nearest]:g}"
            )
        return self._table(self._steps[self._offsets[state] + nearest], self._solved[0])

    def schedule(self, state: int, until: float) -> Schedule:
        """The best level from position 0, at each age at which a step begins with a new one."""
        ages = self._step_ages.ages[state]
        ages = ages[ages <= until]
        levels = np.array([self.action_values_at(state, age)[:, 0].argmin() for age in ages])
        is_new = np.diff(levels, prepend=-1) != 0
        return Schedule(ages[is_new], levels[is_new])

    def value_of_levels(self, levels: Array) -> float:
        """The cost of asking for ``levels[node, position]``."""
        positions = np.arange(self._costs.max_level + 1)
        least = self._iterate_values(lambda node, table: by_level(table, positions, levels[node]))[1]
        return float(self._visits @ least)

    def value_of_random(self) -> float:
        return float(self._visits @ self._iterate_values(lambda _, table: _mean_from(table))[1])

    def interpolate_from(self, process: DemandProcess, table: Array) -> Array:
        """A table over the nodes of another process, at the states and ages of these nodes."""
        by_state = enumerate(self._step_ages.ages)
        return np.vstack([process.interpolate(table, *each, np.zeros(1))[:, 0] for each in by_state])

    @cached_property
    @on_disk
    def step_costs(self) -> Array:
        return self._whole_table(with_values=False)

    @cached_property
    @on_disk
    def action_values(self) -> Array:
        """The action values, less a constant for each node, which no regret depends on."""
        return self._whole_table(with_values=True)

    def _require_within(self, limit: float, whose: str) -> None:
        if len(self._nodes) * self._costs.max_level * self._depth > limit:
            raise InputError(
                f"disposal: without it, steps that begin at {len(self._nodes):,} ages, times "
                f"{self._costs.max_level:,} levels, times up to {self._depth:,} demands in a step are beyond "
                f"the limit of {limit:.0e} for {whose}; make the stays whole numbers of steps, lower "
                "max_level, or use larger units"
            )

    def _whole_table(self, with_values: bool) -> Array:
        self._require_within(MAX_TABLE, "an environment")
        values = self._solved[0] if with_values else None
        # Nodes lie last in memory, as a kernel reads them.
        table = np.empty((self._costs.max_level + 1, self._depth + 1, len(self._nodes))).transpose(2, 0, 1)
        for first in track(range(0, len(table), 16), "Tabulating action values"):
            block = [self._table(step, values) for step in self._steps[first : first + 16]]
            widths = [((0, 0), (0, self._depth + 1 - each.shape[1])) for each in block]
            table[first : first + 16] = [np.pad(*pair, "edge") for pair in zip(block, widths, strict=True)]
        return table

    @cached_property
    @on_disk
    def _solved(self) -> tuple[Array, Array]:
        """The result of `_iterate_values`, once a fresh pass has found that it solves the equation."""
        values, least = self._iterate_values(lambda _, table: _least_from(table))
        mean_cost = (1 - self._calendar.scenario.gamma) * abs(self._visits @ least)
        allowed = 100 * TOLERANCE * mean_cost + 1e-11 * np.abs(values).max()
        for node, step in enumerate(self._steps):
            best = _least_from(self._table(step, values))
            require_close("the Bellman equation", best, values[node] + least[node], allowed)
        return values, least

    def _iterate_values(self, choose: Callable[[int, Array], Array]) -> tuple[Array, Array]:
        """``U``, and by node the action value at position 0. `choose` takes a node and its table of action
        values, and returns the value of the policy's action at each position."""
        steps, gamma = self._steps, self._calendar.scenario.gamma
        values, least = np.zeros((len(steps), self._costs.max_level + 1)), np.zeros(len(steps))
        predecessors: list[list[int]] = [[] for _ in steps]
        for node, step in enumerate(steps):
            for successor in step.successors:
                predecessors[successor].append(node)
            if step.successors.tolist() == [node] and not step.moves[1:].any():  # the stock stays for ever
                values[node] = choose(node, self._table(step, None)) / (1 - gamma)
                values[node] -= values[node, 0]
        occupancy = self._visits * (1 - gamma)
        moved = np.full(len(steps), np.inf)

        def converge(nodes: Array) -> None:
            allowed = 0.0
            while moved[nodes].max() > allowed:
                for node in nodes[::-1]:
                    if moved[node] > allowed:
                        best = choose(node, self._table(steps[node], values))
                        change = np.abs(best - best[0] - values[node]).max()
                        values[node], least[node], moved[node] = best - best[0], best[0], 0
                        moved[predecessors[node]] += change
                allowed = max(TOLERANCE * abs(occupancy @ least), 1e-13 * abs(values[nodes]).max(), 1e-300)

        for nodes in track(_latest_first(predecessors), "Planning without disposal"):
            converge(nodes)
        return values, least

    def _table(self, step: _Step, values: Array | None) -> Array:
        """A step's costs by position and depth, plus the next `values` if they are given. The k-th demand
        takes the position from ``x - k + 1`` to ``x - k``."""
        weights, rows = step.cost_weights, self._costs.rates[step.mesh_nodes]
        if values is not None:
            weights, rows = np.hstack([weights, step.moves]), np.vstack([rows, values[step.successors]])
        depth, levels = len(weights) - 1, rows.shape[1]
        falls = np.zeros((depth + 1, depth + levels))
        falls[0, depth:], falls[1:, depth:-1] = weights[0] @ rows, -weights[1:] @ np.diff(rows)
        shifted = sliding_window_view(falls, levels, axis=1)[np.arange(depth + 1), np.arange(depth, -1, -1)]
        return np.asarray(shifted.cumsum(axis=0).T)

    @cached_property
    def _steps(self) -> list[_Step]:
        return [self._step_from(state, age) for state, age in track(self._nodes, "Laying out the calendar")]

    def _segments_from(self, state: int, age: float) -> list[Segment]:
        """The seasons that a step from here can meet, timed from its start."""
        calendar, step = self._calendar, self._calendar.scenario.step
        ongoing = {
            index: season
            for index, season in enumerate(calendar.seasons)
            if season.state == state and season.length > age + 1e-9 * step
        }
        segments = []
        for index, season in ongoing.items():
            probability = season.probability / sum(each.probability for each in ongoing.values())
            left, rate = season.length - age, calendar.demand_rates[index]
            segments.append(Segment(index, probability, -age, -rate * age))
            segments += [
                Segment(later, probability * onward, left + start, rate * left + demand)
                for later, onward, start, demand in calendar.following[index]
                if left + start <= step * (1 + 1e-9)
            ]
        return segments

    def _step_from(self, state: int, age: float) -> _Step:
        calendar, scenario = self._calendar, self._calendar.scenario
        step, segments = scenario.step, self._segments_from(state, age)
        busiest = max(calendar.demand_rates[each.season] for each in segments)
        counts = np.arange(1, 1 + min(self._depth, poisson_cutoff(busiest * step, 1e-12) + 1))[:, None]
        weights = np.zeros((len(counts) + 1, len(self._costs.process)))
        moves: dict[int, Array] = {}

        def at_least(means: Array) -> Array:
            return np.vstack([np.ones(len(means)), scipy.special.gammainc(counts, np.maximum(means, 0))])

        # Even steps in the square root of the mean demand follow the spread of a Poisson count.
        cuts = step * np.linspace(0, 1, 3 + math.ceil(2 * math.sqrt(busiest * step))) ** 2
        cuts = subdivide(cuts, 1 + int(scenario.discount_rate * step))
        for index, probability, start, demand in segments:
            season, clock, rate = calendar.seasons[index], self._clocks[index], calendar.demand_rates[index]
            first, last = max(start, 0), min(start + season.length, step)
            if first < last:
                times, widths = quadrature(np.append(first + cuts, start + clock.edges).clip(first, last))
                widths *= probability * np.exp(-scenario.discount_rate * times)
                nodes = slice(*self._clock_offsets[index : index + 2])
                drained = at_least(demand + rate * (times - start))
                weights[:, nodes] += drained * widths @ clock.weights(times - start)
            if start + season.length > step * (1 + 1e-9):
                nearest = np.abs(self._step_ages.ages[season.state] - (step - start)).argmin()
                node = int(self._offsets[season.state] + nearest)
                drained = at_least(np.array([demand + rate * (step - start)]))
                moves[node] = moves.get(node, 0) + scenario.gamma * probability * drained
        used = np.flatnonzero(weights.any(axis=0))
        return _Step(used, weights[:, used], np.array(list(moves)), np.hstack(list(moves.values())))


def _latest_first(predecessors: list[list[int]]) -> list[Array]:
    """The communicating classes of the nodes, each listed before all the classes that lead to it."""
    links = np.array([(earlier, node) for node, each in enumerate(predecessors) for earlier in each]).T
    graph = scipy.sparse.csr_array(
        (np.ones(links.shape[1]), tuple(links.astype(np.int32))), shape=2 * (len(predecessors),)
    )
    classes = scipy.sparse.csgraph.connected_components(graph, connection="strong")[1]
    order = TopologicalSorter[int]({each: [] for each in classes.tolist()})
    for earlier, later in classes[links].T.tolist():
        order.add(earlier, *{later} - {earlier})
    return [np.flatnonzero(classes == each) for each in order.static_order()]


def by_level(table: Array, positions: Array | int, levels: Array) -> Array:
    """The entries of a table by position and depth, for asking for these levels at these positions."""
    depths = np.clip(positions - levels, 0, table.shape[1] - 1)
    return np.asarray(table[np.maximum(positions, levels), depths])


def _mean_from(table: Array) -> Array:
    """By position, the mean entry over all the levels that can be asked for."""
    positions, depths = np.arange(len(table)), np.arange(table.shape[1])
    ordering = table[::-1, 0].cumsum()[::-1]
    draining = (table * ((depths > 0) & (depths <= positions[:, None]))).sum(axis=1)
    return np.asarray(
        (ordering + draining + np.maximum(positions - depths[-1], 0) * table[:, -1]) / len(table)
    )


def _least_from(table: Array) -> Array:
    """By position, the least entry that can be reached: by draining to any depth, or by ordering up."""
    return np.asarray(np.minimum(table.min(axis=1), np.minimum.accumulate(table[::-1, 0])[::-1]))
