"""The expected discounted number of steps that begin in each state, by which a value weighs the states."""

from typing import NamedTuple

import numpy as np

from invgym.models.continuous.engine.costs import MAX_REFINEMENT, STAY_TOLERANCE
from invgym.models.continuous.engine.demand.calendar import step_ages
from invgym.models.continuous.engine.demand.process import DemandProcess
from invgym.models.continuous.engine.demand.transforms import Propagator
from invgym.models.continuous.engine.demand.world import World
from invgym.models.continuous.pricing.scenario import PricedItem
from invgym.runtime.progress import working
from invgym.runtime.types import Array

_MAX_NODES = 1_500


class Visits(NamedTuple):
    rows: Array
    """The visits by state: one row if they are computed, or one for each episode if they are simulated."""
    error: float = 0.0
    """Their relative change at the last halving of the mesh; 0 if there is none."""


@working("Weighing the states")
def computed_visits(scenario: PricedItem) -> Visits | None:
    """The visits are exact where stays have phases or make a calendar, and otherwise within `STAY_TOLERANCE`.
    The result is None if no mesh reaches that, or if only some stays are fixed: a mesh cannot tell whether
    such a stay ends just before or just after a step begins."""
    if ages := step_ages(scenario):
        return Visits(np.array([[visits.sum() for visits in ages.visits]]))
    if scenario.has_fixed_stay:
        return None
    states = range(len(scenario.states))
    unpriced, previous = scenario.with_prices(scenario.highest_price for _ in states), None
    for refinement in range(MAX_REFINEMENT + 1):
        if len(World(scenario, refinement).owner) > _MAX_NODES:
            break
        process = DemandProcess(unpriced, refinement)
        ahead = np.eye(len(process)) - scenario.gamma * Propagator(process).matrix(scenario.step)
        rows = process.entries[:1] @ np.linalg.solve(ahead, np.eye(len(states))[process.world.owner])
        if process.is_exact:
            return Visits(rows)
        if previous is not None and (change := np.abs(rows - previous).sum() / rows.sum()) <= STAY_TOLERANCE:
            return Visits(rows, float(change))
        previous = rows
    return None
