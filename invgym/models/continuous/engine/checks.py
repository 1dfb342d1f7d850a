"""Limits on a solver's tables, and identities that its results must satisfy and that it did not use."""

import numpy as np
import scipy

from invgym.models.continuous.engine.distributions import expm, phase_form
from invgym.models.continuous.engine.process import DemandProcess
from invgym.models.continuous.engine.scenario import MAX_LEVEL, SingleItem
from invgym.models.continuous.engine.transforms import lead_time_discount
from invgym.runtime.errors import InputError, SolverError
from invgym.runtime.types import Array

MAX_TABLE = 20_000_000
"""The most entries of a table of nodes by levels."""
MAX_WORK = 2e10
"""Limit on ``phases**3 * levels``."""


def require_table_fits(nodes: int, max_level: int, are_phases: bool = False) -> None:
    too_slow = are_phases and nodes**3 * max_level > MAX_WORK
    if max_level > MAX_LEVEL or nodes * max_level > MAX_TABLE or too_slow:
        raise InputError(
            f"states: {nodes:,} phases or nodes with {max_level:,} levels are beyond the limits "
            f"({MAX_LEVEL:,} levels, {MAX_TABLE:,} nodes times levels, {MAX_WORK:.0e} phases cubed times "
            "levels); use smaller shapes, or count in larger units"
        )


def require_close(what: str, found: Array | float, expected: Array | float, allowed: Array | float) -> None:
    errors = np.abs(found - expected)
    if not np.all(errors <= allowed):
        raise SolverError(f"the solver failed its check of {what}, which is off by {np.max(errors):.2g}")


def check_step_costs(scenario: SingleItem, costs: Array, tolerance: float) -> None:
    """Each row has the cost of a step by level, and must be that of some distribution of lead-time demand.

    Its slopes give the distribution function, which must rise from 0 to at most 1. Level 0 gives the mean,
    and no level may have a negative shortage. The `tolerance` is for the mean over the rows.
    """
    alpha = scenario.discount_rate
    weight = lead_time_discount(scenario.lead_time, alpha) * (1 - scenario.gamma) / alpha
    costs = costs / weight
    both = scenario.holding + scenario.backlog
    means = costs[:, :1] / scenario.backlog
    allowed = tolerance * (1 + np.abs(means).mean())
    cumulative = (np.diff(costs) + scenario.backlog - scenario.interest) / both
    masses = np.diff(cumulative, prepend=0, append=1)
    require_close("the probabilities of demand", masses.min(axis=1).clip(max=0).mean(), 0, allowed)
    shortages = means[:, 0] - (1 - cumulative).sum(axis=1)
    require_close("the mean demand", shortages.clip(max=0).mean(), 0, allowed)


def check_phases(process: DemandProcess, rates: Array, per_step: Array) -> None:
    """The mean lead-time demand and the cost of a step, found again without a transform or an inverse."""
    scenario = process.scenario
    generator, demands = process.generator.toarray(), process.demanding.sum(axis=1)[:, None]
    alpha, lead_time = scenario.discount_rate, scenario.lead_time
    if isinstance(lead_time, float):
        means = np.exp(-alpha * lead_time) * _integral(generator, demands, lead_time)[:, 0]
    else:
        initial, stages = phase_form(lead_time)
        discounted = stages - alpha * np.eye(len(initial))
        delivery = np.linalg.solve(discounted, stages.sum(axis=1))
        means = scipy.linalg.solve_sylvester(generator, discounted.T, -demands * delivery) @ initial
    require_close("the mean demand", rates[:, 0] / scenario.backlog, means, 1e-6 * means.max() + 1e-12)
    levels = np.unique([0, per_step[0].argmin(), rates.shape[1] - 1])
    costs = _integral(generator - alpha * np.eye(len(process)), rates[:, levels], scenario.step)
    allowed = 1e-6 * np.abs(costs).max(axis=0) + 1e-12 * np.abs(costs).max()
    require_close("the cost of a step", per_step[:, levels], costs, allowed)


def _integral(generator: Array, rates: Array, time: float) -> Array:
    """The integral of ``expm(generator * t) @ rates`` from 0 to `time`."""
    size, scale = len(generator), np.abs(rates).max() or 1
    block = np.pad(np.hstack([generator, rates / scale]), ((0, rates.shape[1]), (0, 0)))
    return np.asarray(scale * expm(block * time)[:size, size:])
