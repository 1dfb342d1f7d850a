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
        return chain_values(chain, costs, gamma, tolerance).value
    gains, is_transient, closed = np.zeros(len(costs)), np.ones(len(costs), dtype=bool), closed_sets(chain)
    for states in closed:
        gains[states] = chain_values(chain[states][:, states], costs[states], 1, tolerance).value
        is_transient[states] = False
    if len(closed) == 1:
        return float(gains[closed[0][0]])
    leaving = chain[np.flatnonzero(is_transient)]  # there, gains = P gains
    system = scipy.sparse.eye_array(leaving.shape[0]) - leaving[:, is_transient]
    return float(np.ravel(scipy.sparse.linalg.spsolve(system.tocsc(), leaving @ gains))[0])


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
        return matrix if count * np.abs(np.subtract(*matrix.nonzero())).max().item() <= _MOST_FILL else None

    try:
        return iterate(
            *problem, int(min(_MOST_WORK / work, _MOST_ITERATIONS)), if_narrow, tolerance=tolerance
        )
    except SolverError as error:  # its own advice is about the periodic model
        advice = "Give a discount_factor further below 1, or narrow the range of the states or of the costs"
        raise SolverError(f"{str(error).partition('. ')[0]}. {advice}") from None
