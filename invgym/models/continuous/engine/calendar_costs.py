"""The costs of a calendar with Poisson demand, in closed form.

Given the path of the world, the demand of a fixed lead time is Poisson, so ``f`` is a mixture of newsvendor
costs over the paths. For a lead time with phases, the generating function solves a linear equation with
constant rates in each season. The cost of a step is the discounted integral of ``f`` along the paths.

Both are tabulated as a cubic in the age on each cell of a mesh. The mesh has an edge at each kink, and a cell
is halved until its cubics are within `TOLERANCE` of the closed form at both its ends and its middle, where
their error peaks, for every level.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, Self

import numpy as np
import scipy

from invgym.models.continuous.engine.calendar import Season, Segment, is_calendar, seasons_of, segments_after
from invgym.models.continuous.engine.checks import require_table_fits
from invgym.models.continuous.engine.clocks import CELL_NODES, AgeClock, Clock, PhaseClock, cell_weights
from invgym.models.continuous.engine.distributions import Uniform, expm, log_poisson, phase_form
from invgym.models.continuous.engine.process import DemandProcess
from invgym.models.continuous.engine.scenario import VisibleItem
from invgym.models.continuous.engine.times import Time
from invgym.models.continuous.engine.transforms import cost_rates, probabilities_and_mean
from invgym.models.continuous.engine.world import NEGLIGIBLE
from invgym.runtime.cache import on_disk_as
from invgym.runtime.errors import SolverError
from invgym.runtime.memory import chunks
from invgym.runtime.progress import track
from invgym.runtime.types import Array

TOLERANCE = 1e-6
_MAX_HALVINGS = 40
_CHECKED = np.array([-0.9999, 0.0, 0.9999])
"""A cell is checked just inside its ends, since a cost can jump at an edge."""


class Calendar:
    """The closed form of one calendar. For each season, `following` lists the segments that begin within a
    step and a fixed lead time of its end."""

    def __init__(self, scenario: VisibleItem, seasons: list[Season], following: list[list[Segment]]) -> None:
        self.scenario, self.seasons, self.following = scenario, seasons, following
        self.demand_rates = [scenario.states[season.state].rate for season in seasons]
        self._cache_key = scenario

    @classmethod
    def of(cls, scenario: VisibleItem) -> Self | None:
        """The scenario's calendar, or None if its world is no calendar or has too many paths."""
        if not is_calendar(scenario):
            return None
        seasons = seasons_of(scenario)
        demands = [cls._demand_by(scenario, each, each.length) if each.targets else 0.0 for each in seasons]
        span = scenario.step + (scenario.lead_time if isinstance(scenario.lead_time, float) else 0)
        following = []
        for season in seasons:
            if (segments := segments_after(seasons, demands, season, span)) is None:
                return None
            following.append(segments)
        return cls(scenario, seasons, following)

    @staticmethod
    def _demand_by(scenario: VisibleItem, season: Season, age: Any) -> Any:
        """The mean demand of a season up to this age."""
        return scenario.states[season.state].rate * age

    @staticmethod
    def _probabilities(means: Array, count: int) -> Array:
        """For each mean, the probabilities of the demands below `count`."""
        poisson = np.exp(log_poisson(np.arange(2 * count + 20), means[:, None]))
        # Rounding in the logarithms scales a whole row, which matters at a high backlog cost.
        mass = poisson.sum(axis=1, keepdims=True)
        return np.asarray(poisson[:, :count] / np.where(abs(mass - 1) < 1e-9, mass, 1))

    def _kinks(self, index: int) -> Array:
        """The ages at which ``f`` or ``F`` is not smooth, since a change enters the lead time or the step."""
        lead_time, step = self.scenario.mean_lead_time, self.scenario.step
        changes = self.seasons[index].length + np.unique([each.start for each in self.following[index]])
        return np.ravel(changes[:, None] - [step, lead_time, lead_time + step])

    def tabulate(self, max_level: int) -> tuple[DemandProcess, Array, Array]:
        """The process on the mesh, and ``f`` and ``F`` by node and level."""
        clocks, rates, per_step = self._fitted(max_level)
        by_length = {season[:2]: clock for season, clock in zip(self.seasons, clocks, strict=True)}
        process = DemandProcess(
            self.scenario.with_poisson_demand(), 2, clock_of=lambda state, length: by_length[state, length]
        )
        return process, rates, per_step

    def _clocks(self, edges: list[Array]) -> list[Clock]:
        return [
            AgeClock(Uniform(season.length, season.length), each)
            if season.length < math.inf
            else PhaseClock(None)
            for season, each in zip(self.seasons, edges, strict=True)
        ]

    @on_disk_as(
        lambda fitted: ([clock.edges for clock in fitted[0]], *fitted[1:]),
        lambda stored, calendar, _: (calendar._clocks(stored[0]), *stored[1:]),
    )
    def _fitted(self, max_level: int) -> tuple[list[Clock], Array, Array]:
        scenario, indices = self.scenario, range(len(self.seasons))
        clocks = [self._first_clock(index) for index in indices]
        require_table_fits(sum(map(len, clocks)), max_level)
        demand: Callable[[int, Array], tuple[Array, Array]]
        if isinstance(scenario.lead_time, float):
            demand = partial(self._fixed_lead_time_demand, scenario.lead_time, max_level)
        else:
            demand = self._random_lead_time_demand(scenario.lead_time, max_level)

        def fit(name: str, exact: Callable[[int, Array], Array]) -> list[Array]:
            tables = []
            for index in track(indices, f"Tabulating {name}"):
                others = sum(map(len, clocks)) - len(clocks[index])
                clocks[index], table = _fit(clocks[index], partial(exact, index), others, self._cost_floor)
                tables.append(table)
            return tables

        rates = fit("cost rates", lambda index, ages: cost_rates(scenario, *demand(index, ages)))
        coarse = list(zip(clocks, rates, strict=True))
        per_step = fit("the costs of a step", partial(self._step_costs, coarse))
        rates = [
            np.vstack(
                [scipy.sparse.csr_array(old.weights(part)) @ table for part in chunks(new.ages, len(old))]
            )
            for (old, table), new in zip(coarse, clocks, strict=True)
        ]
        return clocks, np.concatenate(rates), np.concatenate(per_step)

    @property
    def _cost_floor(self) -> float:
        """The tolerance of a cost below this one, as where there is no demand, is relative to this one."""
        scenario = self.scenario
        carrying = scenario.holding + scenario.interest
        return 1e-3 * min(carrying, scenario.backlog) * min(scenario.step, 1)

    def _first_clock(self, index: int) -> Clock:
        """The first mesh has edges at the kinks, and enough others to follow the discount factor."""
        scenario, length = self.scenario, self.seasons[index].length
        if length == math.inf:
            return PhaseClock(None)
        lead_time, step = scenario.mean_lead_time, scenario.step
        nearing = length - (lead_time + step) * 2.0 ** np.arange(1, 6)
        discounting = np.arange(0, NEGLIGIBLE, 0.5) / scenario.discount_rate
        edges = np.unique(np.concatenate([self._kinks(index), nearing, discounting]).clip(0, length))
        return AgeClock(Uniform(length, length), edges[np.append(True, np.diff(edges) > 1e-9 * length)])

    def _fixed_lead_time_demand(
        self, lead_time: float, count: int, index: int, ages: Array
    ) -> tuple[Array, Array]:
        """The result of `transforms.lead_time_demand`, at these ages of a season."""
        demand_by, own = partial(self._demand_by, self.scenario), self.seasons[index]
        left = np.minimum(own.length - ages, lead_time)
        within, beyond = demand_by(own, ages + left) - demand_by(own, ages), lead_time - left
        rows = [np.flatnonzero(beyond == 0)]
        means, probabilities = [within[rows[0]]], [np.ones(len(rows[0]))]
        for season, probability, start, demand in self.following[index]:
            end = float(f"{start + self.seasons[season].length:.14g}")
            rows.append(row := np.flatnonzero((start < beyond) & (beyond <= end)))
            means.append(within[row] + demand + demand_by(self.seasons[season], beyond[row] - start))
            probabilities.append(np.full(len(row), probability))
        distinct, column = np.unique(np.concatenate(means), return_inverse=True)
        mixture = math.exp(-self.scenario.discount_rate * lead_time) * scipy.sparse.csc_array(
            (np.concatenate(probabilities), (np.concatenate(rows), column)), shape=(len(ages), len(distinct))
        )
        total = np.zeros((len(ages), count))
        for part in chunks(np.arange(len(distinct)), count):
            total += mixture[:, part] @ self._probabilities(distinct[part], count)
        return total, mixture @ distinct

    def _random_lead_time_demand(
        self, lead_time: Time, count: int
    ) -> Callable[[int, Array], tuple[Array, Array]]:
        """Let ``T`` be the lead time's generator, and ``r`` the time left of a season. By phase, the
        generating function is ``G + exp(s r) expm(T r) (G_next - G)``. Here ``s = rate (z - 1) - alpha``, and
        ``G = inv(-T - s) ending`` is that of an endless season."""
        initial, generator = phase_form(lead_time)
        phases, ending = len(initial), -generator.sum(axis=1)
        follows = np.array(
            [[a.targets.get(b.state, 0) * b.probability for b in self.seasons] for a in self.seasons]
        )
        lengths = np.array([season.length if season.targets else 0.0 for season in self.seasons])
        survival = expm(lengths[:, None, None] * generator) * (lengths > 0)[:, None, None]

        @cache
        def terms(z: complex) -> tuple[Array, Array, Array]:
            growth = np.array(self.demand_rates) * (z - 1) - self.scenario.discount_rate
            endless = np.linalg.inv(-generator - growth[:, None, None] * np.eye(phases)) @ ending
            through = np.exp(growth * lengths)[:, None, None] * survival
            onward = np.einsum("apq,ab->apbq", through, follows).reshape(endless.size, -1)
            known = endless - np.einsum("apq,aq->ap", through, endless)
            entering = np.linalg.solve(np.eye(endless.size) - onward, known.ravel()).reshape(endless.shape)
            return growth, endless @ initial, (follows @ entering - endless) * (lengths > 0)[:, None]

        def demand(index: int, ages: Array) -> tuple[Array, Array]:
            left = np.maximum(lengths[index] - ages, 0)
            waiting = initial @ expm(left[:, None, None] * generator)

            def transform(z: complex) -> Array:
                growth, endless, change = (each[index] for each in terms(z))
                return np.asarray(endless + np.exp(growth * left) * (waiting @ change))

            return probabilities_and_mean(transform, count)

        return demand

    def _step_costs(self, rates: list[tuple[Clock, Array]], index: int, ages: Array) -> Array:
        alpha, step = self.scenario.discount_rate, self.scenario.step
        left = np.minimum(self.seasons[index].length - ages, step)
        weights = {index: rates[index][0].integrals(ages, left, alpha)}
        for season, probability, start, _ in self.following[index]:
            spans = np.clip(step - left - start, 0, self.seasons[season].length)
            if spans.any():
                reached = probability * np.exp(-alpha * (left + start))[:, None]
                inside = rates[season][0].integrals(np.zeros(len(ages)), spans, alpha)
                weights[season] = weights.get(season, 0) + reached * inside
        return np.asarray(
            sum(scipy.sparse.csr_array(each) @ rates[season][1] for season, each in weights.items())
        )


def _fit(
    clock: Clock, exact: Callable[[Array], Array], other_nodes: int, cost_floor: float
) -> tuple[Clock, Array]:
    """The clock with its cells halved until they fit, and the table at its nodes."""
    if not isinstance(clock, AgeClock):
        return clock, exact(np.zeros(1))
    cells, fitted = np.column_stack([clock.edges[:-1], clock.edges[1:]]), dict[float, Array]()
    places = np.append(_CHECKED, CELL_NODES)
    for _ in range(_MAX_HALVINGS):
        ages = cells[:, :1] + np.diff(cells) * (1 + places) / 2
        table = np.vstack([exact(part) for part in chunks(ages.ravel(), len(clock))])
        checked, nodes = np.split(table.reshape(*ages.shape, -1), [len(_CHECKED)], axis=1)
        rounding = 1e-12 * checked.max(axis=(1, 2), keepdims=True)
        allowed = TOLERANCE * np.maximum(checked, cost_floor) + rounding
        good = (np.abs(cell_weights(_CHECKED) @ nodes - checked) <= allowed).all(axis=(1, 2))
        fitted.update(zip(cells[good, 0], nodes[good], strict=True))
        if good.all():
            starts = sorted(fitted)
            edges = np.append(starts, clock.edges[-1])
            return AgeClock(clock.distribution, edges), np.concatenate([fitted[start] for start in starts])
        low, high = cells[~good].T
        cells = np.column_stack([low, (low + high) / 2, (low + high) / 2, high]).reshape(-1, 2)
        require_table_fits(other_nodes + nodes.shape[1] * (len(fitted) + len(cells)), nodes.shape[2] - 1)
    raise SolverError(f"the costs of the calendar could not be tabulated to within {TOLERANCE:g}")
