"""A short cut to the regret where it depends on the state and its age alone: Poisson demand, with disposal.

The belief's polynomials are multiplied into the costs beforehand, on cells that also end wherever the best
level changes. A step then needs two polynomials and no search.
"""

from typing import NamedTuple

import numpy as np

from invgym.core.batch import write_regret
from invgym.models.continuous.engine.costs import costs_of
from invgym.models.continuous.engine.demand.world import farthest_age
from invgym.models.continuous.engine.kernel.beliefs import TERMS, fit_weights, polynomial_at, tabulated_until
from invgym.models.continuous.engine.kernel.cell_lookup import Cells, cell_at
from invgym.models.continuous.engine.switch_times import schedule
from invgym.models.continuous.semi_markov.scenario import Scenario
from invgym.runtime.jit import kernel
from invgym.runtime.memory import recent
from invgym.runtime.progress import working
from invgym.runtime.types import Array

_MOST_LEVELS_TIMES_STATES = 2000
"""Beyond this, the table would be too large to be quicker."""
_CELL = np.dtype([("per_time", "f8"), ("best", "i8")], align=True)


class CostsByAge(NamedTuple):
    lookup: Cells
    """A curve for each state."""
    cells: Array
    terms: Array
    """The coefficients of the costs, by ``[cell, level, term]``."""


@recent(8)
@working("Tabulating regrets")
def pack_by_age(scenario: Scenario) -> CostsByAge | None:
    """The costs as polynomials in the age, or None where the short cut does not apply."""
    if not scenario.is_poisson or not scenario.disposal:
        return None
    costs = costs_of(scenario)
    if costs.max_level * len(scenario.states) > _MOST_LEVELS_TIMES_STATES:
        return None
    starts, cells, terms = [], [], []
    for state, stay in enumerate(costs.process.world.stays):
        table = costs.per_step[costs.process.nodes(state)]
        until = tabulated_until(stay, farthest_age(scenario))
        best = schedule(stay.weights, table, stay.grid(until))
        pieces = fit_weights(stay.weights, np.union1d(stay.edges, best.times), until, len(stay))
        starts.append([piece[0] for piece in pieces])
        for start, end, first, weights in pieces:
            cells.append((1 / (end - start), best.at(np.array((start + end) / 2))))
            terms.append((weights @ table[first : first + weights.shape[1]]).T)
    packed = np.ascontiguousarray(terms).reshape(-1, costs.max_level + 1, TERMS)
    return CostsByAge(Cells.of(starts), np.array(cells, _CELL), packed)


@kernel
def regrets_by_age(
    by_age: CostsByAge, copies: Array, decisions: Array, reports: Array, start: int, stop: int
) -> int:
    """Write the expected reward and the regret of the step to come."""
    for row in range(np.uint64(start), np.uint64(stop)):
        copy, report = copies[row], reports[row]
        age = copy.now - copy.entered
        index = cell_at(by_age.lookup, copy.state, age)
        place = min((age - by_age.lookup.starts[index]) * by_age.cells[index].per_time, 1.0)
        cost = polynomial_at(by_age.terms[index, int(decisions[row, 0])], place)
        least = polynomial_at(by_age.terms[index, by_age.cells[index].best], place)
        report.expected_reward = -cost
        write_regret(report, cost - least)
    return 0
