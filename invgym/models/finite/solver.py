"""The optimum of a model's tables, and the value of a policy on them.

Q(s, a) = cost(s, a) + gamma E V(next state),    T V(s) = min over a of Q(s, a),    regret = Q - min Q
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy

from invgym.mdp.value_iteration import TOLERANCE, FixedPoint, iterate
from invgym.models.finite.tables import Tables
from invgym.runtime.cache import on_disk
from invgym.runtime.errors import InputError, SolverError
from invgym.runtime.memory import recent
from invgym.runtime.types import Array, Sparse

_MOST_WORK, _MOST_SWEEPS = 1e11, 200_000
_POLICY_ITERATION_SWEEPS = 200
_MOST_FILL = 4e7
"""A policy's transitions are factorized if their band holds no more entries than this."""


class Plan(NamedTuple):
    value: float
    bound: float
    """The most by which `value` can be off."""
    regrets: Array
    """By state and action."""


def action_values(tables: Tables, values: Array, gamma: float) -> Array:
    q: Array = (tables.transitions @ (gamma * values)).reshape(tables.expected_costs.shape)
    q += tables.expected_costs
    return q


def under(tables: Tables, policy: Array | None) -> tuple[Sparse, Array]:
    """The transitions and the costs of a policy, or for None of one that draws its actions uniformly."""
    count, actions = tables.expected_costs.shape
    if policy is None:
        mixing = scipy.sparse.kron(scipy.sparse.eye_array(count), np.full((1, actions), 1 / actions), "csr")
        return scipy.sparse.csr_array(mixing @ tables.transitions), tables.expected_costs.mean(axis=1)
    pairs = np.arange(count) * actions + policy
    chain = tables.transitions[pairs]
    chain.sum_duplicates()
    return chain, tables.expected_costs.ravel()[pairs]


@recent(4)
@on_disk
def plan_of(tables: Tables, gamma: float) -> Plan:
    q, sweeps = tables.expected_costs, 0
    closed = closed_sets(under(tables, None)[0]) if gamma == 1 else []
    can_differ = gamma == 1 and len(closed[0]) < len(q)

    def update(values: Array) -> Array:
        nonlocal q, sweeps
        q, sweeps = action_values(tables, values, gamma), sweeps + 1
        if can_differ and sweeps.bit_count() == 1:
            _require_one_gain(tables, closed, q, values)
        return np.asarray(q.min(axis=1))

    found = _solve(
        update, lambda: gamma * under(tables, q.argmin(axis=1))[0], len(q), gamma, tables.transitions.nnz
    )
    return Plan(found.value, found.bound, q - found.updated[:, None])


def policy_value(tables: Tables, gamma: float, policy: Array | None) -> float:
    """The cost from the start. A policy may end up in any of several closed sets, each with its own
    average."""
    chain, costs = under(tables, policy)
    reached = scipy.sparse.csgraph.breadth_first_order(chain, 0, return_predecessors=False)
    chain, costs = chain[reached][:, reached], costs[reached]
    if gamma < 1:
        return _chain_value(chain, costs, gamma)
    gains, is_passing, closed = np.zeros(len(costs)), np.ones(len(costs), dtype=bool), closed_sets(chain)
    for states in closed:
        gains[states], is_passing[states] = _chain_value(chain[states][:, states], costs[states], 1), False
    if len(closed) == 1:
        return float(gains[closed[0][0]])
    leaving = chain[np.flatnonzero(is_passing)]  # there, gains = P gains
    system = scipy.sparse.eye_array(leaving.shape[0]) - leaving[:, is_passing]
    return float(np.ravel(scipy.sparse.linalg.spsolve(system.tocsc(), leaving @ gains))[0])


def closed_sets(chain: Sparse) -> list[Array]:
    """The sets of states that all lead to each other, and that are never left."""
    count, labels = scipy.sparse.csgraph.connected_components(chain, connection="strong")
    sources = labels.repeat(np.diff(chain.indptr))
    is_left = np.isin(np.arange(count), sources[sources != labels[chain.indices]])
    states = np.flatnonzero(~is_left[labels])
    states = states[labels[states].argsort(kind="stable")]
    return np.split(states, 1 + np.flatnonzero(np.diff(labels[states])))


def _require_one_gain(tables: Tables, closed: list[Array], q: Array, values: Array) -> None:
    """In a set that no action leaves, every policy costs at least the least residual there. In a set that the
    greedy policy does not leave, that policy costs at most the largest. If these cross, the optimum
    differs."""
    residual = q.min(axis=1) - values
    dear = max(closed, key=lambda states: residual[states].min())
    cheap = min(closed_sets(under(tables, q.argmin(axis=1))[0]), key=lambda states: residual[states].max())
    least, most = residual[dear].min(), residual[cheap].max()
    if least - most > TOLERANCE * min(1, abs(least) + abs(most)) + 1e-12 * np.abs(q).max():
        raise InputError(
            f"{tables.title}: the average cost depends on the start: it is at most {most:.6g} from the state "
            f"{tables.state_in_words(cheap[0])}, and at least {least:.6g} from the state "
            f"{tables.state_in_words(dear[0])}, under every action. Give a way back from there, or a "
            "discount_factor below 1"
        )


def _chain_value(chain: Sparse, costs: Array, gamma: float) -> float:
    if len(costs) == 1:
        return float(costs[0] / (1 - gamma if gamma < 1 else 1))
    chain = gamma * chain
    return _solve(lambda values: costs + chain @ values, lambda: chain, len(costs), gamma, chain.nnz).value


def _solve(
    update: Callable[[Array], Array], chain: Callable[[], Sparse], count: int, gamma: float, work: int
) -> FixedPoint:
    """Policy iteration is tried first. It may fail where a policy on the way has several closed sets."""
    problem = (update, np.array([count]), np.ones((1, 1)), gamma, 0)
    with suppress(SolverError, RuntimeError), np.errstate(all="ignore"):
        return iterate(*problem, _POLICY_ITERATION_SWEEPS, chain, first=np.zeros(count))

    def if_narrow() -> Sparse | None:
        matrix = chain()
        return matrix if count * np.abs(np.subtract(*matrix.nonzero())).max().item() <= _MOST_FILL else None

    try:
        return iterate(*problem, int(min(_MOST_WORK / work, _MOST_SWEEPS)), if_narrow)
    except SolverError as error:  # its own advice is about the periodic model
        advice = "Give a discount_factor further below 1, or narrow the range of the states or of the costs"
        raise SolverError(f"{str(error).partition('. ')[0]}. {advice}") from None
