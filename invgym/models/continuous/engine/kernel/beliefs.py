"""The belief that an age or a time since a demand gives, as piecewise polynomials that a kernel can read.

The best level and the regret follow from it, by a search that starts from a shortlist for each cell.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from invgym.core.simulator import write_regret
from invgym.models.continuous.engine.clocks import Clock, PhaseClock
from invgym.models.continuous.engine.kernel.draws import search
from invgym.models.continuous.engine.kernel.regret import (
    CONVEX,
    PLANNED,
    Mixture,
    RegretTables,
    cost_and_regret,
    plain_belief,
)
from invgym.models.continuous.engine.process import DemandProcess
from invgym.models.continuous.engine.world import Stay, farthest_age
from invgym.runtime.errors import SolverError
from invgym.runtime.jit import BLOCK, fused, helper, kernel, new_list, short_loop
from invgym.runtime.memory import ENTRIES_AT_ONCE
from invgym.runtime.types import Array, Record

_BUCKETS_FOR_A_CELL = 32
_INDEXED_CURVE = np.dtype([("per_time", "f8"), ("first", "i4"), ("last", "f8")], align=True)
_BUCKET = np.dtype([("first", "i4"), ("count", "i4")], align=True)
TOLERANCE = 1e-10
"""The most by which a weight differs from the solver's, where it is checked between the fitted points."""
TERMS = 6
"""The number of coefficients of each polynomial. `polynomial_at` is written out for this many."""
_FITTED, _CHECKED = (1 + chebyshev.chebpts1(TERMS)) / 2, np.array([0.001, 0.26, 0.5, 0.74, 0.999])
_FIT = np.linalg.inv(polynomial.polyvander(_FITTED, TERMS - 1))
_MAX_CELLS = 20_000
_NEVER_REACHED = -200.0
"""No episode reaches a time whose log survival is below this."""
_CURVE = np.dtype([("first_cell", "i8"), ("cells", "i8"), ("first_node", "i8"), ("nodes", "i8")], align=True)
_CELL = np.dtype([("per_time", "f8"), ("first", "i8"), ("count", "i8"), ("terms", "i8")], align=True)
_MOST_ENTRIES = 5_000_000
"""Limit on the values that are compared to make the shortlists."""
_TIE = 1e-12
"""A level that is never better than another by more than this fraction is left off."""
_TO_BERNSTEIN = np.array(
    [[math.comb(point, term) / math.comb(TERMS - 1, term) for term in range(TERMS)] for point in range(TERMS)]
)


class Cells(NamedTuple):
    """The cells of several curves, one after the other. Each curve's times are also cut into equal buckets,
    which list the few cells to search."""

    starts: Array
    curves: Array
    buckets: Array

    @classmethod
    def of(cls, starts: Sequence[Sequence[float]]) -> "Cells":
        """Build the lookup from the sorted starts of each curve's cells."""
        curves, buckets, cells, used = [], [], 0, 0
        for own in map(np.asarray, starts):
            count = _BUCKETS_FOR_A_CELL * len(own)
            per_time = (count - 1) / own[-1] if own[-1] > 0 else 0.0
            homes = np.minimum(own * per_time, count - 1).astype(np.int64)
            first, last = (homes.searchsorted(np.arange(count), side) - 1 for side in ("left", "right"))
            # Nearly all searches are then among just two cells, and so take the same branches.
            first = np.minimum(first, last - 1).clip(0)
            last = np.maximum(last, min(len(own) - 1, 1))
            buckets.append(np.rec.fromarrays([cells + first, last - first + 1], dtype=_BUCKET))
            curves.append((per_time, used, count - 1))
            cells, used = cells + len(own), used + count
        return cls(
            np.concatenate(starts),
            np.array(curves, _INDEXED_CURVE),
            np.asarray(np.concatenate(buckets), _BUCKET),
        )


@helper
def cell_at(cells: Cells, curve: int, time: float) -> np.uint64:
    """The last cell of the curve that starts at or before this time."""
    own = cells.curves[np.uint64(curve)]
    bucket = cells.buckets[np.uint64(own.first + int(min(max(time, 0.0) * own.per_time, own.last)))]
    return np.uint64(search(cells.starts, bucket.first, bucket.count, time))


class Beliefs(NamedTuple):
    """Curve ``2 * state`` gives the weights by age, and the next curve those by the time since a demand. A
    cell keeps only the run of nodes whose weight is not 0."""

    curves: Array
    cells: Array
    lookup: Cells
    terms: Array


def pack_beliefs(process: DemandProcess) -> tuple[Beliefs, int]:
    """The curves, and the length of the scratch array that `belief_at` needs."""
    far = farthest_age(process.scenario)
    curves, starts, terms, used = [], [], [], 0
    cells: list[tuple[float, int, int, int]] = []
    for offset, clocks in zip(process.offsets, process.clock_pairs, strict=False):
        for clock in clocks:
            pieces = fit_weights(clock.weights, clock.edges, tabulated_until(clock, far), len(clock))
            curves.append((len(cells), len(pieces), offset, len(clock)))
            starts.append([piece[0] for piece in pieces])
            for start, end, first, fitted in pieces:
                cells.append((1 / (end - start), first, fitted.shape[1], used))
                terms.append(fitted.T)
                used += fitted.shape[1]
    all_terms = np.ascontiguousarray(np.concatenate(terms))
    packed = Beliefs(np.array(curves, _CURVE), np.array(cells, _CELL), Cells.of(starts), all_terms)
    return packed, 2 * int(packed.cells["count"].max())


def tabulated_until(clock: Stay | Clock, far: float) -> float:
    """The last time in the table. No episode gets past it, and rounding would swamp the weights there."""
    if isinstance(clock, Stay):
        return min(far, clock.longest, clock.age_at(_NEVER_REACHED))
    if isinstance(clock, PhaseClock) and len(clock) > 1:
        return min(far, float(clock.distribution.time_at(np.array([_NEVER_REACHED]))[0]))
    return min(far, clock.distribution.high)


def fit_weights(
    weights: Callable[[Array], Array], edges: Array, until: float, nodes: int
) -> list[tuple[float, float, int, Array]]:
    """The cells in order, each as its start, end, first node, and polynomials on [0, 1] by term and node."""
    edges = np.append(edges[edges < until * (1 - 1e-9)], until)
    spans, pieces = np.stack([edges[:-1], edges[1:]], axis=1), []
    check = polynomial.polyvander(_CHECKED, TERMS - 1)
    at_once = 1 + ENTRIES_AT_ONCE // (nodes * (TERMS + len(_CHECKED)))
    while len(spans):
        spans, later = spans[:at_once], spans[at_once:]
        times = spans[:, :1] + np.diff(spans) * np.append(_FITTED, _CHECKED)
        exact = weights(times.ravel()).reshape(*times.shape, nodes)
        fitted = _FIT @ exact[:, :TERMS]
        error = np.abs(check @ fitted - exact[:, TERMS:]).max(axis=(1, 2))
        # The first cell must also fit at 0, or a wide one could miss the whole stay.
        error[0] = max(error[0], np.abs(fitted[0, 0] - weights(spans[0, :1] + 1e-300)[0]).max() / 10)
        good = (error <= TOLERANCE) | (np.diff(spans)[:, 0] < 1e-13 * until)
        for (start, end), cell in zip(spans[good], fitted[good], strict=True):
            first, last = np.flatnonzero(np.abs(cell).max(axis=0) > 1e-14)[[0, -1]]
            pieces.append((start, end, first, cell[:, first : last + 1]))
        halves = np.insert(spans[~good], [1, 1], spans[~good].mean(axis=1, keepdims=True), axis=1)
        spans = np.vstack([halves.reshape(-1, 2), later])
        if len(pieces) + len(spans) > _MAX_CELLS:
            raise SolverError(f"the belief by age could not be tabulated to within {TOLERANCE:g}")
    return sorted(pieces, key=lambda piece: piece[0])


@fused
def polynomial_at(terms: Array, place: float) -> float:
    square = place * place
    upper = (terms[2] + terms[3] * place) + square * (terms[4] + terms[5] * place)
    return float((terms[0] + terms[1] * place) + square * upper)


@helper
def _weights_at(beliefs: Beliefs, index: np.uint64, time: float, out: Array) -> tuple[int, int]:
    cell, terms = beliefs.cells[index], beliefs.terms
    place = min((time - beliefs.lookup.starts[index]) * cell.per_time, 1.0)
    total = 0.0
    for node in range(cell.count):
        short_loop()
        weight = polynomial_at(terms[np.uint64(cell.terms + node)], place)
        out[np.uint64(node)] = weight
        total += weight
    out[cell.count - 1] += 1 - total
    return cell.first, cell.count


@helper
def cells_at(beliefs: Beliefs, state: int, age: float, since_demand: float) -> tuple[np.uint64, np.uint64]:
    return cell_at(beliefs.lookup, 2 * state, age), cell_at(beliefs.lookup, 2 * state + 1, since_demand)


@helper
def belief_at(
    beliefs: Beliefs,
    state: int,
    cells: tuple[np.uint64, np.uint64],
    age: float,
    since_demand: float,
    scratch: Array,
) -> Mixture:
    interarrival, half = beliefs.curves[2 * state + 1], len(scratch) >> 1
    first, count = _weights_at(beliefs, cells[0], age, scratch)
    if interarrival.nodes == 1:
        return plain_belief(interarrival.first_node + first, scratch[:count], scratch[half:])
    inner_first, inner_count = _weights_at(beliefs, cells[1], since_demand, scratch[half:])
    first = interarrival.first_node + first * interarrival.nodes + inner_first
    return Mixture(first, interarrival.nodes, scratch[:count], scratch[half : half + inner_count])


@kernel
def write_best_levels(
    beliefs: Beliefs, tables: RegretTables, seen: Array, scratch: Array, levels: Array
) -> None:
    """Write the best level for each row of `seen`: the state, age, time since a demand, and position."""
    level = 0
    for row in range(len(seen)):
        state, age, since_demand = int(seen[row, 0]), seen[row, 1], seen[row, 2]
        cells = cells_at(beliefs, state, age, since_demand)
        belief = belief_at(beliefs, state, cells, age, since_demand, scratch)
        lowest = level if tables.search == CONVEX else 0
        _, _, level = cost_and_regret(tables, belief, int(seen[row, 3]), level, lowest, tables.max_level)
        levels[row] = level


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
