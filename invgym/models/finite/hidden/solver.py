"""The optimum over beliefs, between two proven bounds.

The optimal cost-to-go is concave in the belief. So a model in which each next belief is replaced by a draw
from its neighbours on the grid, with the weights that make it their mean, costs no more (Lovejoy, 1991). That
model has finite tables, and its optimum is the lower bound.

The upper bound is the cost of a policy that an agent can follow. It keeps a point of the grid in place of the
belief, takes that point's best action, and draws its next point with the same weights. Together with the true
state, that is a finite Markov chain.
"""

from typing import NamedTuple

import numpy as np
import scipy

from invgym.mdp.chains import closed_sets
from invgym.models.finite.hidden.beliefs import Grid, filter_of, grid_of, size_of
from invgym.models.finite.solver import chain_value, is_total, optimum, under
from invgym.models.finite.tables import MAX_PAIRS, Pairs, Tables
from invgym.runtime.cache import on_disk
from invgym.runtime.errors import SolverError
from invgym.runtime.memory import chunks, recent
from invgym.runtime.types import Array, Sparse

EXACT_WITHIN = 5e-4
FORBIDDEN = 1e200
"""A forbidden action's regret. A weight of 0 would turn infinity into NaN."""
_MOST_ENTRIES, _MOST_POINTS, _MOST_INTERVALS, _FINER = 7_000_000, 12_000, 1000, 6
"""The first grid has so many points and transitions. A second has up to `_FINER` times that."""
_UPPER_SHARE = 5


class BeliefPlan(NamedTuple):
    lower: float
    upper: float
    intervals: int
    regrets: Array
    """By visible state, point of the grid and action."""
    best: Array
    """By visible state and point, the best action."""
    values: Array
    """By visible state and point: the cost-to-go, or at average cost the relative value."""

    @property
    def is_exact(self) -> bool:
        return self.upper - self.lower <= EXACT_WITHIN * max(abs(self.lower), abs(self.upper)) + 1e-9


class _OnGrid(Pairs):
    """State ``visible * points + point``."""

    def __init__(self, tables: Tables, grid: Grid) -> None:
        own, (points, values), actions = filter_of(tables), grid.beliefs.shape, len(tables.actions)
        self.rules, self.is_live = tables.rules, tables.is_live[::values].repeat(points)
        self._tables, self._grid = tables, grid
        costs = tables.expected_costs.reshape(-1, values, actions)
        means = grid.beliefs @ np.nan_to_num(costs, posinf=0)
        self.expected_costs = np.where(np.isinf(costs[:, :1]), np.inf, means).reshape(-1, actions)
        blocks, count = [], len(self.is_live)
        for part in chunks(np.arange(count * actions), int(np.diff(own.ends).max()) * values**2):
            visible, point = np.divmod(part // actions, points)
            rows, sightings = own.sightings_of(visible * actions + part % actions)
            joint = np.einsum("nh,nhk->nk", grid.beliefs[point[rows]], own.matrices[sightings])
            targets, weights = grid.located(joint)
            targets += points * own.sightings.states[sightings, 1:2]
            blocks.append(_sparse(weights, rows[:, None], targets, (len(part), count)))
        self.transitions = scipy.sparse.vstack(blocks, "csr")

    def state_in_words(self, state: int) -> str:
        visible, point = divmod(state, len(self._grid.beliefs))
        likeliest = visible * len(self.rules.prior) + int(self._grid.beliefs[point].argmax())
        return f"in which {self._tables.state_in_words(likeliest)} is likeliest"


def _sparse(weights: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> Sparse:
    kept = weights > 0
    places = (np.broadcast_to(each, kept.shape)[kept].astype(np.int32) for each in (rows, columns))
    return scipy.sparse.csr_array((weights[kept], tuple(places)), shape)


@recent(4)
@on_disk
def plan_of(tables: Tables, gamma: float) -> BeliefPlan:
    if gamma == 1 and not tables.rules.has_end:
        _require_mixing(tables)
    plan = _solved(tables, gamma, _intervals(tables, 1))
    # With three values, the distance between the bounds falls as the number of points grows.
    needed = (plan.upper - plan.lower) / (0.75 * EXACT_WITHIN * abs(plan.lower) + 1e-9)
    is_worthwhile = not plan.is_exact and len(tables.rules.prior) <= 4
    if is_worthwhile and (finer := _intervals(tables, min(needed, _FINER))) > plan.intervals:
        plan = _solved(tables, gamma, finer)
    return plan


def _require_mixing(tables: Tables) -> None:
    """At average cost, whatever it takes to find out a value that never changes would count for nothing."""
    sets = {frozenset(tables.states[each, -1].tolist()) for each in closed_sets(under(tables, None)[0])}
    if len(sets) > 1:
        tables.rules.refuse(
            f"{tables.rules.hidden} never changes from {min(map(min, sets))} to all its other values, so the "
            "average cost depends on it, and ignores the cost of finding it out. Let it change, or give a "
            "discount_factor below 1, or write is_terminal()"
        )


def _intervals(tables: Tables, effort: float) -> int:
    own = filter_of(tables)
    by_state = np.diff(own.ends).reshape(-1, len(tables.actions)).max(axis=1).sum()
    entries = max(own.sightings.count * own.values, by_state * own.values**3 / _UPPER_SHARE)
    most = min(effort * _MOST_ENTRIES / entries, effort * _MOST_POINTS, MAX_PAIRS / (len(own.ends) - 1))
    tried = range(1, int(effort * _MOST_INTERVALS) + 1)
    fitting = [each for each in tried if size_of(own.values, each) <= most]
    if not fitting and effort < _FINER:
        return _intervals(tables, _FINER)
    if not fitting:
        tables.rules.refuse(
            f"the model is too large: with {own.values} hidden values and {own.sightings.count:,} things "
            "that can be seen, no grid of beliefs fits. Narrow the visible states, the actions or the signals"
        )
    return fitting[-1]


def _solved(tables: Tables, gamma: float, intervals: int) -> BeliefPlan:
    grid = grid_of(len(tables.rules.prior), intervals)
    plan, is_average = optimum(_OnGrid(tables, grid), gamma), gamma == 1 and not is_total(tables, gamma)
    regrets = plan.regrets.clip(max=FORBIDDEN).reshape(-1, len(grid.beliefs), len(tables.actions))
    values = (plan.values - plan.values[0] + plan.value).reshape(regrets.shape[:2])
    (points,), (weights,) = grid.located(tables.rules.prior[None])
    lower = plan.value if is_average else float(weights @ values[0, points])
    chain, costs = _controlled(tables, grid, best := regrets.argmin(axis=2))
    starts = np.zeros(grid.beliefs.shape)
    np.add.at(starts, points, np.outer(weights, tables.rules.prior))
    is_live = tables.is_live.repeat(len(grid.beliefs)) if is_total(tables, gamma) else None
    upper = chain_value(chain, costs, gamma, is_live, starts.ravel())
    if upper < lower - 1e-5 * max(abs(lower), 1):
        raise SolverError(f"{tables.rules.title}: a policy costs {upper:.9g}, below the bound of {lower:.9g}")
    return BeliefPlan(lower, max(lower, upper), intervals, regrets, best, values)


def _controlled(tables: Tables, grid: Grid, policy: Array) -> tuple[Sparse, Array]:
    """The chain of the upper bound, on ``(visible * points + point) * values + hidden``."""
    own, (points, values), actions = filter_of(tables), grid.beliefs.shape, len(tables.actions)
    visible, hidden, blocks = np.arange(len(policy))[:, None], np.arange(values), []
    costs = tables.expected_costs[visible[..., None] * values + hidden, policy[..., None]].ravel()
    for part in chunks(np.arange(policy.size), int(np.diff(own.ends).max()) * values**3):
        rows, sightings = own.sightings_of(part // points * actions + policy.ravel()[part])
        targets, weights = grid.located(own.updated(grid.beliefs[part[rows] % points], sightings))
        targets += points * own.sightings.states[sightings, 1:2]
        weights = weights[:, None, :, None] * own.matrices[sightings][:, :, None]
        sources = rows[:, None, None, None] * values + hidden[:, None, None]
        targets = targets[:, None, :, None] * values + hidden
        blocks.append(_sparse(weights, sources, targets, (len(part) * values, len(costs))))
    return scipy.sparse.vstack(blocks, "csr"), costs


def regrets_at(tables: Tables, plan: BeliefPlan, visible: Array, beliefs: Array) -> Array:
    """By belief and action, up to a constant for each belief."""
    points, weights = grid_of(beliefs.shape[1], plan.intervals).located(beliefs)
    return np.asarray(np.einsum("np,npa->na", weights, plan.regrets[visible[:, None], points]))
