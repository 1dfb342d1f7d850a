"""The cost of a Markov chain from its first state, and the values of all its states."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import scipy

from invgym.mdp.value_iteration import TOLERANCE, FixedPoint, iterate
from invgym.runtime.errors import SolverError
from invgym.runtime.types import Array, Sparse

_MOST_WORK, _MOST_ITERATIONS = 1e11, 200_000
_FIRST_TRY_ITERATIONS = 200
_MOST_FILL = 4e7
"""A policy's transitions are factorized if their band holds no more entries than this."""


def start_value(chain: Sparse, costs: Array, gamma: float, tolerance: float = TOLERANCE) -> float:
    """The chain may end up in any of several closed sets, each with its own average."""
    reached = scipy.sparse.csgraph.breadth_first_order(chain, 0, return_predecessors=False)
    chain, costs = chain[reached][:, reached], costs[reached]
    if gamma < 1:
        return _value(chain, costs, gamma, tolerance)
    gains, closed = np.zeros(len(costs)), closed_sets(chain)
    for states in closed:
        gains[states] = _value(chain[states][:, states], costs[states], 1, tolerance)
    if len(closed) == 1:
        return float(gains[closed[0][0]])
    return float(_visits_before(chain, closed) @ chain @ gains)


def steps_to_settle(chain: Sparse) -> float:
    """The mean time from the first state into a closed set; NaN where that is too hard to find."""
    closed = closed_sets(chain)
    if 0 in np.concatenate(closed):
        return 0.0
    with suppress(SolverError):
        if is_narrow(chain):
            return float(_visits_before(chain, closed).sum())
    return np.nan


def depth_and_period(graph: Sparse) -> tuple[int, int]:
    """The most steps that any state lies from the first, and the length of the calendar that repeats."""
    depth = scipy.sparse.csgraph.dijkstra(graph, indices=0, unweighted=True).max()
    periods = []
    for states in closed_sets(graph):
        inside = graph[states][:, states]
        levels = scipy.sparse.csgraph.dijkstra(inside, indices=0, unweighted=True).astype(np.int64)
        periods.append(np.gcd.reduce(levels.repeat(np.diff(inside.indptr)) + 1 - levels[inside.indices]))
    return int(depth), int(max(periods))


def _value(chain: Sparse, costs: Array, gamma: float, tolerance: float) -> float:
    """Where rounding hides the residuals, as beside a huge penalty, the costs are weighted by the visits."""
    try:
        return chain_values(chain, costs, gamma, tolerance).value
    except SolverError:
        if not is_narrow(chain):
            raise
    first = np.eye(1, len(costs))[0]
    if gamma < 1:
        return float(_visits(chain, gamma, np.ones(len(costs), dtype=bool), first) @ costs)
    shares = first
    for _ in range(2):  # cycles from a rare state lose digits, so the second round takes the commonest
        origin = np.arange(len(costs)) == shares.argmax()
        shares = np.abs(origin + _visits(chain, 1, ~origin, origin @ chain))
    return float(shares @ costs / shares.sum())


def _visits_before(chain: Sparse, closed: list[Array]) -> Array:
    """The visits to each state on the way from the first one into these closed sets."""
    is_transient = np.ones(chain.shape[0], dtype=bool)
    is_transient[np.concatenate(closed)] = False
    return _visits(chain, 1, is_transient, np.eye(1, len(is_transient))[0])


def _visits(chain: Sparse, gamma: float, inside: Array, arrivals: Array) -> Array:
    """The discounted number of visits to each state, until the chain leaves those `inside`.

    The diagonal is the sum of the ways out, since ``1 - stay`` would round a rare one away. The elimination
    then needs no pivoting, and finds tiny numbers to as many digits as large ones.
    """
    moves = gamma * (chain - scipy.sparse.diags_array(chain.diagonal()))
    system = scipy.sparse.diags_array(1 - gamma + moves.sum(axis=1)) - moves
    visits = np.zeros(len(inside))
    try:
        factors = scipy.sparse.linalg.splu(system.tocsr()[inside][:, inside].T, diag_pivot_thresh=0)
    except RuntimeError:
        raise SolverError("a policy leaves some states so rarely that rounding hides its value") from None
    visits[inside] = factors.solve(arrivals[inside])
    return visits


def is_narrow(chain: Sparse) -> bool:
    return bool(chain.shape[0] * np.abs(np.subtract(*chain.nonzero())).max().item() <= _MOST_FILL)


def chain_values(chain: Sparse, costs: Array, gamma: float, tolerance: float = TOLERANCE) -> FixedPoint:
    """At average cost, all closed sets must have the same average."""
    if len(costs) == 1:
        return FixedPoint(float(costs[0] / (1 - gamma if gamma < 1 else 1)), 0.0, costs, costs)
    chain = gamma * chain if gamma < 1 else chain
    return fixed_point(
        lambda values: costs + chain @ values, lambda: chain, len(costs), gamma, chain.nnz, tolerance
    )


def closed_sets(chain: Sparse) -> list[Array]:
    """The sets of states that all lead to each other, and that are never left."""
    count, labels = scipy.sparse.csgraph.connected_components(chain, connection="strong")
    sources = labels.repeat(np.diff(chain.indptr))
    is_left = np.isin(np.arange(count), sources[sources != labels[chain.indices]])
    states = np.flatnonzero(~is_left[labels])
    states = states[labels[states].argsort(kind="stable")]
    return np.split(states, 1 + np.flatnonzero(np.diff(labels[states])))


def fixed_point(
    update: Callable[[Array], Array],
    chain: Callable[[], Sparse],
    count: int,
    gamma: float,
    work: int,
    tolerance: float = TOLERANCE,
) -> FixedPoint:
    """Policy iteration is tried first. It may fail where a policy on the way has several closed sets."""
    problem = (update, np.array([count]), np.ones((1, 1)), gamma, 0)
    with suppress(SolverError, RuntimeError), np.errstate(all="ignore"):
        return iterate(*problem, _FIRST_TRY_ITERATIONS, chain, np.zeros(count), tolerance)

    def if_narrow() -> Sparse | None:
        matrix = chain()
        return matrix if is_narrow(matrix) else None

    try:
        return iterate(
            *problem, int(min(_MOST_WORK / work, _MOST_ITERATIONS)), if_narrow, tolerance=tolerance
        )
    except SolverError as error:  # its own advice is about the periodic model
        advice = "Give a discount_factor further below 1, or narrow the range of the states or of the costs"
        raise SolverError(f"{str(error).partition('. ')[0]}. {advice}") from None
