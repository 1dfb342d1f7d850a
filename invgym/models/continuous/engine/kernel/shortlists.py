"""The regret of a step in a world that can be seen, with a shortlist of the best levels for each cell."""

import math

import numpy as np

from invgym.core.simulator import write_regret
from invgym.models.continuous.engine.kernel.beliefs import TERMS, Beliefs, belief_at, cells_at
from invgym.models.continuous.engine.kernel.regret import CONVEX, PLANNED, RegretTables, cost_and_regret
from invgym.runtime.jit import BLOCK, kernel, new_list
from invgym.runtime.types import Array, Record

_MOST_ENTRIES = 5_000_000
"""Limit on the values that are compared to make the shortlists."""
_TIE = 1e-12
"""A level that is never better than another by more than this fraction is left off."""
_TO_BERNSTEIN = np.array(
    [[math.comb(point, term) / math.comb(TERMS - 1, term) for term in range(TERMS)] for point in range(TERMS)]
)


def shortlists_of(beliefs: Beliefs, tables: RegretTables) -> Array:
    """The lowest and the highest level to try, by the cell of the age; empty if there would be too many.

    A `CONVEX` search needs only a start: the best level in the middle of each cell of the time since a
    demand. A `PLANNED` one gets, for each position, a range that holds the best level throughout the cell.
    """
    levels, cells = tables.max_level + 1, len(beliefs.cells)
    width = int(beliefs.curves["cells"][1::2].max()) if tables.search == CONVEX else levels
    if tables.search not in (CONVEX, PLANNED) or cells * width * levels > _MOST_ENTRIES:
        return np.zeros((0, 0, 2), dtype=np.int32)
    shortlists = np.zeros((cells, width, 2), dtype=np.int32)
    for stay, interarrival in beliefs.curves.reshape(-1, 2):
        nodes = stay["first_node"] + np.arange(stay["nodes"] * interarrival["nodes"])
        values = tables.action_values[:, nodes].reshape(-1, stay["nodes"], interarrival["nodes"])
        if tables.search == CONVEX:
            by_since = values @ _middles(beliefs, interarrival).T
            best = (_middles(beliefs, stay) @ by_since).argmin(axis=0)
            shortlists[_cells(stay), : interarrival["cells"]] = best[:, :, None]
        else:
            for cell in _cells(stay):
                own, terms = _terms(beliefs, cell)
                shortlists[cell] = _ever_best(tables, values[:, own, 0] @ terms @ _TO_BERNSTEIN.T)
    return shortlists


def _cells(curve: Record) -> Array:
    return np.asarray(curve["first_cell"] + np.arange(curve["cells"]))


def _terms(beliefs: Beliefs, index: int) -> tuple[slice, Array]:
    """A cell's nodes, and their polynomials. As in the kernel, the last weight makes the sum 1."""
    _, first, count, start = beliefs.cells[index]
    terms = beliefs.terms[start : start + count].copy()
    terms[-1] += np.eye(TERMS)[0] - terms.sum(axis=0)
    return slice(first, first + count), terms


def _middles(beliefs: Beliefs, curve: Record) -> Array:
    weights = np.zeros((curve["cells"], curve["nodes"]))
    for row, cell in zip(weights, _cells(curve), strict=True):
        own, terms = _terms(beliefs, cell)
        row[own] = terms @ 0.5 ** np.arange(TERMS)
    return weights


def _ever_best(tables: RegretTables, coefficients: Array) -> Array:
    """The range of levels that can be best at each position, from each action value's Bernstein coefficients.

    A polynomial in Bernstein form is a weighted mean of its coefficients. So a level whose every coefficient
    is at least another's is nowhere better than that one.
    """
    position, level = np.indices((tables.max_level + 1,) * 2)
    start = np.maximum(position, level)
    values = coefficients[start * tables.depths + np.minimum(start - level, tables.depths - 1)]
    best = values.sum(axis=2).argmin(axis=1)
    to_beat = values[position[:, 0], best][:, None]
    kept = (values < to_beat - _TIE * np.abs(to_beat)).any(axis=2) | (level == best[:, None])
    return np.column_stack([kept.argmax(axis=1), tables.max_level - kept[:, ::-1].argmax(axis=1)])


@kernel
def regrets_by_belief(
    beliefs: Beliefs, tables: RegretTables, shortlists: Array, scratch: Array, copies: Array,
    decisions: Array, reports: Array, start: int, stop: int,
) -> int:  # fmt: skip
    """Write the expected reward and the regret of the step to come."""
    age_cells, since_cells = new_list(), new_list()
    for first in range(start, stop, BLOCK):
        size = min(BLOCK, stop - first)
        for place in range(size):  # in a loop of their own, several copies' searches overlap in time
            copy = copies[np.uint64(first + place)]
            age, since_demand = copy.now - copy.entered, copy.now - copy.last_demand
            age_cells[place], since_cells[place] = cells_at(beliefs, copy.state, age, since_demand)
        for place in range(size):
            row, cells = np.uint64(first + place), (age_cells[place], since_cells[place])
            copy, report = copies[row], reports[row]
            lowest, highest = copy.hint if tables.search == CONVEX else 0, tables.max_level
            if len(shortlists):
                since_cell = np.int64(cells[1]) - beliefs.curves[2 * copy.state + 1].first_cell
                column = np.uint64(since_cell if tables.search == CONVEX else copy.position)
                lowest, highest = shortlists[cells[0], column, 0], shortlists[cells[0], column, 1]
            age, since_demand = copy.now - copy.entered, copy.now - copy.last_demand
            belief = belief_at(beliefs, copy.state, cells, age, since_demand, scratch[start])
            cost, regret, copy.hint = cost_and_regret(
                tables, belief, copy.position, int(decisions[row, 0]), lowest, highest
            )
            report.expected_reward = -cost
            write_regret(report, regret)
    return 0
