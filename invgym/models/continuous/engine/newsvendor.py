"""The cost rate of each level, from the distribution of lead-time demand, and limits on its table."""

import numpy as np

from invgym.models.continuous.engine.demand.transforms import lead_time_discount
from invgym.models.continuous.engine.scenario import MAX_LEVEL, SingleItem
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array

MAX_TABLE = 20_000_000
"""The most entries of a table of nodes by levels."""
MAX_WORK = 2e10
"""Limit on ``phases**3 * levels``."""


def cost_rates(scenario: SingleItem, probabilities: Array, mean: Array, total: float | None = None) -> Array:
    """``f`` by row and level. If ``q`` is the discounted distribution of lead-time demand, with sum `total`,
    ``C(y) = (h + p) * sum((y - d) * q[d] for d < y) + p * (E[exp(-alpha L) D] - y * E[exp(-alpha L)])``."""
    left_over = np.pad(probabilities.cumsum(axis=1).cumsum(axis=1), ((0, 0), (1, 0)))
    saving = scenario.backlog - scenario.interest
    total = total or lead_time_discount(scenario.lead_time, scenario.discount_rate)
    rates = (scenario.holding + scenario.backlog) * left_over - saving * total * np.arange(left_over.shape[1])
    return np.asarray(rates + scenario.backlog * mean[:, None])


def require_table_fits(nodes: int, max_level: int, are_phases: bool = False) -> None:
    too_slow = are_phases and nodes**3 * max_level > MAX_WORK
    if max_level > MAX_LEVEL or nodes * max_level > MAX_TABLE or too_slow:
        raise InputError(
            f"states: {nodes:,} phases or nodes with {max_level:,} levels are beyond the limits "
            f"({MAX_LEVEL:,} levels, {MAX_TABLE:,} nodes times levels, {MAX_WORK:.0e} phases cubed times "
            "levels); use smaller shapes, or count in larger units"
        )
