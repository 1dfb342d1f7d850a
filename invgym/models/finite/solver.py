"""The optimum of a model's tables, and the value of a policy on them.

Q(s, a) = cost(s, a) + gamma E V(next state),    T V(s) = min over a of Q(s, a),    regret = Q - min Q
"""

from typing import NamedTuple

import numpy as np
import scipy

from invgym.mdp.chains import closed_sets, fixed_point, start_value
from invgym.mdp.value_iteration import TOLERANCE
from invgym.models.finite.tables import Tables
from invgym.runtime.cache import on_disk
from invgym.runtime.errors import InputError
from invgym.runtime.memory import recent
from invgym.runtime.types import Array, Sparse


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
    q, iterations = tables.expected_costs, 0
    closed = closed_sets(under(tables, None)[0]) if gamma == 1 else []
    can_differ = gamma == 1 and len(closed[0]) < len(q)

    def update(values: Array) -> Array:
        nonlocal q, iterations
        q, iterations = action_values(tables, values, gamma), iterations + 1
        if can_differ and iterations.bit_count() == 1:
            _require_one_gain(tables, closed, q, values)
        return np.asarray(q.min(axis=1))

    found = fixed_point(
        update, lambda: gamma * under(tables, q.argmin(axis=1))[0], len(q), gamma, tables.transitions.nnz
    )
    return Plan(found.value, found.bound, q - found.updated[:, None])


def policy_value(tables: Tables, gamma: float, policy: Array | None) -> float:
    """The cost from the start."""
    return start_value(*under(tables, policy), gamma)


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
