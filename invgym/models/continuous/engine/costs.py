"""What it costs to hold each level, at each node of the demand process (sections 2.3.3 and 2.5).

The world and its demand form a Markovian arrival process with generator ``Q``, whose states are called nodes.
An order decides the net inventory one lead time ``L`` later. So with ``D`` the demand of a lead time and
``alpha`` the discount rate, holding the inventory position at the level ``y`` costs at the rate

    f[node, y] = E[exp(-alpha L) (holding (y - D)+ + backlog (D - y)+ + alpha unit_cost y)]

and over one step

    F = inv(alpha I - Q) (I - expm((Q - alpha I) step)) f.

Where stays and interarrival times are phase-type, the nodes are their phases, and this is exact but for
rounding. A calendar has a closed form, in `calendar_costs`. Otherwise the nodes are ages on a mesh, which
`refine` halves until the least cost of a step changes by less than `tolerance_for`, on average. It raises
`SolverError` if `MAX_REFINEMENT` halvings do not get there.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np
import scipy

from invgym.models.continuous.engine.calendar_costs import TOLERANCE, Calendar
from invgym.models.continuous.engine.checks import check_phases, check_step_costs, require_table_fits
from invgym.models.continuous.engine.distributions import distribution_of
from invgym.models.continuous.engine.fixed_interarrivals import (
    NoChangeCorrection,
    RegularCalendar,
    can_correct,
    is_blurred,
)
from invgym.models.continuous.engine.process import MAX_NODES, DemandProcess
from invgym.models.continuous.engine.scenario import SingleItem, VisibleItem
from invgym.models.continuous.engine.transforms import (
    Propagator,
    cost_rates,
    discounted_totals,
    lead_time_demand,
)
from invgym.runtime.cache import on_disk_as
from invgym.runtime.errors import SolverError
from invgym.runtime.memory import recent
from invgym.runtime.progress import working
from invgym.runtime.types import Array

STAY_TOLERANCE = 1e-4
INTERARRIVAL_TOLERANCE = 1e-3
MAX_BLURRED_WORK = 30_000
"""A mesh that blurs fixed interarrival times is not halved again once ``nodes * levels * (1 + halvings)`` is
past this."""
MAX_REFINEMENT = 6

Result = TypeVar("Result")


@dataclass(frozen=True)
class Costs:
    process: DemandProcess
    rates: Array
    """``f[node, level]``: the cost rate ``C + alpha * c * y``."""
    per_step: Array
    """``F[node, level]``: the discounted cost of holding the level for one step."""
    error: float = 0.0
    """The mean relative change in the cost of a step at the last halving of the mesh; 0 if there is none."""
    calendar: Calendar | None = None
    """The calendar whose closed form the tables hold, if any."""
    correction: NoChangeCorrection | None = None
    """The mesh's correction for fixed interarrival times, if there are any."""

    @property
    def max_level(self) -> int:
        return int(self.rates.shape[1]) - 1

    @property
    def on_mesh(self) -> tuple[int, Array, Array, float]:
        """What `from_mesh` needs to make these costs again, unless they are a calendar's."""
        return self.process.refinement, self.rates, self.per_step, self.error

    @classmethod
    def from_mesh(cls, stored: tuple[int, Array, Array, float], scenario: VisibleItem, by_age: bool) -> Self:
        refinement, rates, per_step, error = stored
        process = DemandProcess(scenario, refinement, by_age)
        correction = NoChangeCorrection(process) if can_correct(scenario) else None
        return cls(process, rates, per_step, error, correction=correction)

    @cached_property
    def constant_values(self) -> Array:
        """By starting state and level: the cost of holding that level for ever."""
        return discounted_totals(self.process, self.rates)


@recent(16)
@working("Tabulating costs")
def costs_of(scenario: VisibleItem) -> Costs:
    """The costs are exact where all times have phases. Otherwise a mesh is refined to its tolerance."""
    max_level = first_max_level(scenario)
    while True:
        costs = costs_up_to(scenario, max(max_level, scenario.max_level or 0))
        if scenario.max_level is not None:
            allowed = slice(scenario.max_level + 1)
            return replace(costs, rates=costs.rates[:, allowed], per_step=costs.per_step[:, allowed])
        if typical_rows(costs.process, costs.rates).argmin(axis=1).max() <= 0.8 * max_level:
            return costs
        max_level *= 2  # bursts of demand can outrun what their variance suggests


def calendar_of(scenario: VisibleItem) -> Calendar | None:
    """The closed form of the costs, if the scenario has one."""
    return (Calendar if scenario.is_poisson else RegularCalendar).of(scenario)


def costs_up_to(scenario: VisibleItem, max_level: int) -> Costs:
    if calendar := calendar_of(scenario):
        costs = Costs(*calendar.tabulate(max_level), calendar=calendar)
        check_step_costs(scenario, costs.per_step, TOLERANCE)
        return costs
    return _refined(scenario, max_level)


@on_disk_as(lambda costs: costs.on_mesh, lambda stored, scenario, _: Costs.from_mesh(stored, scenario, False))
def _refined(scenario: VisibleItem, max_level: int) -> Costs:
    if not (coarsest := DemandProcess(scenario)).is_exact:  # a mesh is halved at least once
        require_table_fits(len(DemandProcess(scenario, 1)), max_level)
    costs, error = refine(
        lambda halvings: tabulate(DemandProcess(scenario, halvings) if halvings else coarsest, max_level),
        lambda each: each.process,
        lambda each: typical_rows(each.process, each.per_step),
    )
    check_costs(costs)
    return replace(costs, error=error)


def check_costs(costs: Costs) -> None:
    """A mesh is held to ten times its tolerance, at typical ages. A blurred one claims none."""
    process = costs.process
    if process.is_exact:
        check_step_costs(process.scenario, costs.per_step, TOLERANCE)
        check_phases(process, costs.rates, costs.per_step)
    elif not is_blurred(process.scenario):
        check_step_costs(process.scenario, typical_rows(process, costs.per_step), 10 * tolerance_for(process))
    elif typical_rows(process, costs.rates)[:, -1].min() < 0:  # then no level would ever seem high enough
        raise SolverError(
            "with fixed interarrival times and so high a backlog cost, the mesh's error exceeds the cost of "
            "holding. Erlang stays and interarrival times are solved exactly"
        )


def tabulate(process: DemandProcess, max_level: int) -> Costs:
    scenario = process.scenario
    require_table_fits(len(process), max_level, process.is_exact)
    correction = NoChangeCorrection(process) if can_correct(scenario) else None
    demand = correction.lead_time_demand(max_level) if correction else lead_time_demand(process, max_level)
    rates = cost_rates(scenario, *demand)
    return Costs(process, rates, step_costs(process, rates, correction), correction=correction)


def step_costs(
    process: DemandProcess, rates: Array, correction: NoChangeCorrection | None, z: complex = 1.0
) -> Array:
    """``F``, with each demand so far weighted by `z`."""
    costs = Propagator(process, z, process.scenario.discount_rate).during(process.scenario.step, rates)
    return costs + correction.step_correction(rates, z) if correction else costs


def first_max_level(scenario: VisibleItem) -> int:
    dispersions = [
        distribution_of(state.interarrival_time).variance * state.rate**2
        for state in scenario.states
        if state.rate
    ]
    return default_max_level(scenario, max(state.rate for state in scenario.states), max([1, *dispersions]))


def default_max_level(scenario: SingleItem, peak_rate: float, dispersion: float = 1.0) -> int:
    """About 1.5 times the newsvendor level at the highest demand rate, rounded up."""
    mean = peak_rate * scenario.mean_lead_time
    variance = mean * min(dispersion, 25)
    if not isinstance(scenario.lead_time, float):
        variance += peak_rate**2 * distribution_of(scenario.lead_time).variance
    ratio = max(scenario.critical_ratio, 0.8)
    peak = scipy.special.gammaincinv(mean**2 / variance, ratio) * variance / mean if mean > 1e-9 else 0.0
    wanted = 1.5 * peak + 4
    decade: int = 10 ** max(1, math.floor(math.log10(wanted)))
    return min(
        top for tenths in (10, 15, 20, 30, 40, 50, 60, 80, 100) if (top := tenths * decade // 10) >= wanted
    )


def typical_rows(process: DemandProcess, table: Array) -> Array:
    """A table's rows at typical ages and times since a demand. All meshes are read at the same times."""
    rows = []
    for state, (stay, interarrival) in enumerate(process.clock_pairs):
        count = 24 if len(interarrival) > 1 else 120
        ages = _age_quantiles(stay.log_survival, stay.age_at(-12), count) if len(stay) > 1 else np.zeros(1)
        since, distribution = np.zeros(1), interarrival.distribution
        if len(interarrival) > 1 and distribution.mean < math.inf:
            longest = float(distribution.time_at(np.array([-12.0]))[0])
            since = _age_quantiles(distribution.log_survival, longest, count)
        if distribution.variance == 0:  # many steps can begin exactly on a jump of the costs
            on_steps = np.arange(8) * process.scenario.step
            since = np.concatenate(
                [since[::2], on_steps % distribution.high, process.world.mesh.jumps(distribution.high)]
            )
        block = process.interpolate(table, state, ages, since).reshape(-1, table[0].size)
        rows.append(np.resize(block, (max(len(block), 120), block.shape[1])))
    return np.concatenate(rows)


def refine(
    solve_at: Callable[[int], Result],
    process_of: Callable[[Result], DemandProcess],
    sample: Callable[[Result], Array],
) -> tuple[Result, float]:
    """Halve the mesh until the least entries of the sample's rows change by less than the tolerance, on
    average and relative to their mean. Returns the last result, and that change.

    A mesh that blurs fixed interarrival times also stops at a limit on its work: its error is measured by
    simulation.
    """
    result = solve_at(0)
    if process_of(result).is_exact:
        return result, 0.0
    tolerance, scenario = tolerance_for(process_of(result)), process_of(result).scenario
    least = sample(result).min(axis=1)
    for refinement in range(1, MAX_REFINEMENT + 1):
        with working(f"Halving the mesh, {refinement} of at most {MAX_REFINEMENT}"):
            result = solve_at(refinement)
        previous, least = least, sample(result).min(axis=1)
        scale = max(np.abs(least).mean(), 1e-6 * scenario.backlog * scenario.step)
        change, nodes = float(np.abs(least - previous).mean() / scale), len(process_of(result))
        work = nodes * sample(result).shape[1] * (1 + refinement)
        # Halving both the ages and the times since a demand gives 4 times as many nodes.
        at_limit = refinement == MAX_REFINEMENT or work > MAX_BLURRED_WORK or 4 * nodes > MAX_NODES
        if change <= tolerance or (at_limit and is_blurred(scenario)):
            return result, change
    raise SolverError(
        f"the solver missed its tolerance of {tolerance:g}: the last halving of the mesh changed the "
        f"costs by {change:.2g}. Erlang stays and interarrival times are solved exactly"
    )


def tolerance_for(process: DemandProcess) -> float:
    return STAY_TOLERANCE if process.has_exact_interarrivals else INTERARRIVAL_TOLERANCE


def _age_quantiles(log_survival: Callable[[Array], Array], longest: float, count: int) -> Array:
    """Quantiles of the elapsed time, whose density is proportional to the survival function."""
    times = longest * np.linspace(0, 1, 400) ** 2
    mass = np.append(0, np.cumsum(np.exp(log_survival((times[1:] + times[:-1]) / 2)) * np.diff(times)))
    return np.asarray(np.interp((np.arange(count) + 0.382) / count, mass / mass[-1], times))
