"""The optimum of a model's tables, and the value of a policy on them.

Q(s, a) = cost(s, a) + gamma E V(next state),    T V(s) = min over a of Q(s, a),    regret = Q - min Q
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy

from invgym.mdp.chains import closed_sets, fixed_point, start_value
from invgym.mdp.ending import Ending
from invgym.mdp.value_iteration import ROUNDING, TOLERANCE
from invgym.models.finite.tables import Pairs, Tables
from invgym.runtime.cache import on_disk
from invgym.runtime.errors import InputError, SolverError
from invgym.runtime.memory import recent
from invgym.runtime.types import Array, Sparse

_CAPS = (10.0, 1e4, 1e7, 1e10)
_MOST_WORK, _MOST_ITERATIONS = 1e10, 20_000


class Plan(NamedTuple):
    value: float
    bound: float
    """The most by which `value` can be off."""
    regrets: Array
    """By state and action."""
    values: Array
    """By state, and up to a constant."""


def action_values(tables: Pairs, values: Array, gamma: float, costs: Array | None = None) -> Array:
    q: Array = (tables.transitions @ (gamma * values)).reshape(tables.expected_costs.shape)
    q += tables.expected_costs if costs is None else costs
    return q


def under(tables: Pairs, policy: Array | None) -> tuple[Sparse, Array]:
    """The transitions and the costs of a policy, or for None of one that draws allowed actions uniformly."""
    count, actions = tables.expected_costs.shape
    if policy is None:
        pairs = np.flatnonzero(np.isfinite(tables.expected_costs))
        shares = 1 / np.bincount(pairs // actions)[pairs // actions]
        mixing = scipy.sparse.csr_array((shares, (pairs // actions, pairs)), (count, count * actions))
        return scipy.sparse.csr_array(mixing @ tables.transitions), mixing @ tables.expected_costs.ravel()
    pairs = np.arange(count) * actions + policy
    chain = tables.transitions[pairs]
    chain.sum_duplicates()
    return chain, tables.expected_costs.ravel()[pairs]


@recent(4)
@on_disk
def plan_of(tables: Tables, gamma: float) -> Plan:
    return optimum(tables, gamma)


def optimum(tables: Pairs, gamma: float) -> Plan:
    """Its value is proven by the residuals, and then found again as that of its own policy."""
    if is_total(tables, gamma):
        values, bound = tables.ending.solve()
        q = action_values(tables, values, 1)
        regrets = q - q.min(axis=1, keepdims=True)
        return _checked(tables, gamma, Plan(float(values[0]), bound, regrets, values))
    try:
        return _checked(tables, gamma, _iterated(tables, tables.expected_costs, gamma))
    except SolverError:
        for cap in _CAPS:
            if cap < _finite(tables.expected_costs).max():
                with suppress(SolverError, InputError):
                    return _checked(tables, gamma, _by_capping(tables, cap, gamma))
        raise


def _iterated(tables: Pairs, costs: Array, gamma: float) -> Plan:
    q, iterations = costs, 0
    closed = closed_sets(under(tables, None)[0]) if gamma == 1 else []
    has_transients = gamma == 1 and len(closed[0]) < len(q)
    if has_transients and np.ptp(_finite(tables.expected_costs)) > 0:
        _require_no_end(tables, closed)

    def update(values: Array) -> Array:
        nonlocal q, iterations
        q = action_values(tables, values, gamma, costs)
        iterations += 1
        if has_transients and iterations.bit_count() == 1:
            _require_one_gain(tables, closed, q, values)
        return np.asarray(q.min(axis=1))

    found = fixed_point(
        update, lambda: gamma * under(tables, q.argmin(axis=1))[0], len(q), gamma, tables.transitions.nnz
    )
    return Plan(found.value, found.bound, q - found.updated[:, None], found.values)


def _by_capping(tables: Pairs, cap: float, gamma: float) -> Plan:
    """A huge penalty on some states rounds all residuals away. With its costs capped, the model has a lower
    optimum, which is the true one if `_checked` finds a policy that costs no more.

    The values of the states that do pay the penalty then settle, each to its own rounding.
    """
    costs = np.where(np.isinf(tables.expected_costs), np.inf, np.minimum(tables.expected_costs, cap))
    capped = _iterated(tables, costs, gamma)
    values = capped.values.copy()
    gain = action_values(tables, values, gamma, costs)[0].min() - values[0]
    for _ in range(int(min(_MOST_WORK / tables.transitions.nnz, _MOST_ITERATIONS))):
        q = action_values(tables, values, gamma)
        residual = q.min(axis=1) - values - gain
        is_open = np.abs(residual) > 4 * capped.bound + 10 * ROUNDING * np.abs(values)
        if not is_open.any():
            return capped._replace(regrets=q - q.min(axis=1, keepdims=True), values=values)
        values[is_open] += 0.8 * residual[is_open]
    raise SolverError("the values of the states with a penalty do not settle")


def _checked(tables: Pairs, gamma: float, plan: Plan) -> Plan:
    played = policy_value(tables, gamma, plan.regrets.argmin(axis=1))
    allowed = 2 * TOLERANCE * abs(plan.value) if plan.value else 2 * plan.bound
    if not abs(played - plan.value) <= allowed:
        raise SolverError(
            f"{tables.rules.title}: the solver found an optimum of {plan.value:.9g}, but its policy costs "
            f"{played:.9g}. Narrow the range of the costs or of the probabilities"
        )
    return plan


def policy_value(tables: Pairs, gamma: float, policy: Array | None, starts: Array | None = None) -> float:
    is_live = tables.is_live if is_total(tables, gamma) else None
    return chain_value(*under(tables, policy), gamma, is_live, starts)


def chain_value(
    chain: Sparse, costs: Array, gamma: float, is_live: Array | None, starts: Array | None
) -> float:
    """The cost from state 0, or from one of the first few, with the probabilities `starts`. Given the states
    that are live, it is the total until the end."""
    if is_live is not None:
        values = Ending(chain, costs[:, None], is_live).solve()[0]
        return float(values[0] if starts is None else starts @ values[: len(starts)])
    if starts is not None and len(starts) > 1:  # a new state 0 has their mean cost and their mean successors
        mixing = scipy.sparse.csr_array(np.pad(starts, (0, len(costs) - len(starts)))[None])
        chain = scipy.sparse.vstack([mixing @ chain, chain], "csr")
        chain = scipy.sparse.csr_array((chain.data, chain.indices + 1, chain.indptr), (len(costs) + 1,) * 2)
        costs = np.append(mixing @ costs, costs)
    return start_value(chain, costs, gamma)


def is_total(tables: Pairs, gamma: float) -> bool:
    return gamma == 1 and tables.rules.has_end


def _finite(costs: Array) -> Array:
    return np.asarray(costs[np.isfinite(costs)])


def _require_one_gain(tables: Pairs, closed: list[Array], q: Array, values: Array) -> None:
    """In a set that no action leaves, every policy costs at least the least residual there. In a set that the
    greedy policy does not leave, that policy costs at most the largest. If these cross, the optimum
    differs."""
    residual = q.min(axis=1) - values
    dear = max(closed, key=lambda states: residual[states].min())
    cheap = min(closed_sets(under(tables, q.argmin(axis=1))[0]), key=lambda states: residual[states].max())
    least, most = residual[dear].min(), residual[cheap].max()
    if least - most > TOLERANCE * min(1, abs(least) + abs(most)) + 1e-12 * np.abs(residual + values).max():
        raise InputError(
            f"{tables.rules.title}: the average cost depends on the start: it is at most {most:.6g} from the "
            f"state {tables.state_in_words(cheap[0])}, and at least {least:.6g} from the state "
            f"{tables.state_in_words(dear[0])}, under every action. Give a way back from there, or a "
            "discount_factor below 1"
        )


def _require_no_end(tables: Pairs, closed: list[Array]) -> None:
    """Once nothing more is at stake, the long-run average cannot tell a good policy from a bad one."""
    states = np.concatenate(closed)
    costs = tables.expected_costs[states]
    drawn_in = tables.ending._replace(is_live=~np.isin(np.arange(len(tables.is_live)), states))
    is_free = not costs.min(axis=1).any()
    if is_free or (np.ptp(_finite(costs)) == 0 and not len(drawn_in.endless_states())):
        raise InputError(
            f"{tables.rules.title}: the model ends in the state {tables.state_in_words(states[0])}, so its "
            "long-run average ignores all that is paid before. For the total cost, write is_terminal()"
        )
