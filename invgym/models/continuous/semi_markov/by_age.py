"""A short cut to the regret where it depends on the state and its age alone: Poisson demand, with disposal.

The belief's polynomials are multiplied into the costs beforehand, on cells that also end wherever the best
level changes. A step then needs two polynomials and no search.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from invgym._jit import helper
from invgym._types import Array
from invgym.core.progress import working
from invgym.models.continuous.engine.costs import costs_of
from invgym.models.continuous.engine.demand.world import farthest_age
from invgym.models.continuous.engine.kernel.beliefs import TERMS, fit_weights, polynomial_at, tabulated_until
from invgym.models.continuous.engine.kernel.draws import search
from invgym.models.continuous.engine.switching import schedule
from invgym.models.continuous.semi_markov.scenario import Scenario

_MOST_LEVELS_TIMES_STATES = 2000
"""Beyond this, the table would be too large to be quicker."""
_CELL = np.dtype([("per_time", "f8"), ("best", "i8")], align=True)


class CostsByAge(NamedTuple):
    """With no `starts`, the short cut does not apply."""

    first_cells: Array
    starts: Array
    cells: Array
    terms: Array
    """``[cell, level, term]``"""


@lru_cache(maxsize=8)
@working("Tabulating regrets")
def pack_by_age(scenario: Scenario) -> CostsByAge:
    costs = costs_of(scenario)
    small = costs.max_level * len(scenario.states) <= _MOST_LEVELS_TIMES_STATES
    stays = costs.process.world.stays if small and scenario.is_poisson and scenario.disposal else []
    first_cells, starts, cells, terms = [0], [], [], []
    for state, stay in enumerate(stays):
        table, until = (
            costs.per_step[costs.process.nodes(state)],
            tabulated_until(stay, farthest_age(scenario)),
        )
        best = schedule(stay.weights, table, stay.grid(until))
        for start, end, first, weights in fit_weights(
            stay.weights, np.union1d(stay.edges, best.times), until, len(stay)
        ):
            starts.append(start)
            cells.append((1 / (end - start), best.at(np.array((start + end) / 2))))
            terms.append((weights @ table[first : first + weights.shape[1]]).T)
        first_cells.append(len(starts))
    packed = np.ascontiguousarray(terms).reshape(-1, costs.max_level + 1, TERMS)
    return CostsByAge(np.array(first_cells), np.array(starts), np.array(cells, _CELL), packed)


@helper
def cost_and_regret_by_age(by_age: CostsByAge, state: int, age: float, level: int) -> tuple[float, float]:
    """The expected cost of the step, and its regret."""
    first = by_age.first_cells[state]
    index = np.uint64(search(by_age.starts, first, by_age.first_cells[state + 1] - first, age))
    place = min((age - by_age.starts[index]) * by_age.cells[index].per_time, 1.0)
    cost = polynomial_at(by_age.terms[index, level], place)
    return cost, max(cost - polynomial_at(by_age.terms[index, by_age.cells[index].best], place), 0.0)
