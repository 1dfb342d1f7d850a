"""Value iteration with proven bounds, for the optimum and for the value of a policy.

For any values ``V``, let ``r = T V - V`` be the Bellman residual. Then

    at average cost:   min(r) <= the cost per period <= max(r)                                   (Odoni)
    with a discount:   min(r) <= (the fixed point - T V) (1 - gamma) / gamma <= max(r)           (MacQueen)

so however ``V`` was found, the midpoint of those bounds is off by at most half their distance, plus the
rounding of ``r``. That grows with ``V``: near 1e16, every residual rounds to the same number. Iteration stops
when the sum is at most `TOLERANCE`, both absolutely and relative to the value. A value above 10,000 gets ten
significant digits instead, and one that rounding blurs at least five, or six decimals.

Three techniques speed it up:

- Each iteration adds only `_DAMPING` times the residual, so that it converges on a periodic chain too.
- No order moves the world, so ``T (V + x) = T V + gamma moves @ x`` for any ``x`` that depends on the world's
  state alone. One small linear solve removes that part of the residual, which would take thousands of
  iterations in a world that is cyclic or mixes slowly.
- Where the stock itself mixes slowly, as in a long and regular order cycle, steps of policy iteration take
  over: ``V += inv(I - gamma P) r``, with ``P`` the transitions under the last iteration's choices. A
  caller that has good first values can have them from the outset.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from invgym.runtime.errors import SolverError
from invgym.runtime.progress import working
from invgym.runtime.types import Array, Sparse

TOLERANCE = 1e-6
_BLURRED_TOLERANCE = 1e-5
_DAMPING = 0.8
ROUNDING = 4e-15
"""The rounding error of a residual, as a share of the largest value."""
_POLICY_STEPS = range(300, 400)
"""The iterations that are followed by a step of policy iteration, where the transitions are few enough."""
_EARLY_POLICY_STEPS = range(9, 200, 10)
"""The same, from given first values. The iterations in between are cheap, and improve each policy."""
_LEAK = 1e-8
"""This slight discount keeps that step's matrix nonsingular at average cost. The bounds do not use it."""
_MOST_FACTORED = 4_000
_LIKELY = 0.3
"""A larger core is preconditioned by its transitions of at least this probability, which factor sparsely."""
_PRECONDITIONER_LEAK = 1e-6
"""This slight discount keeps the preconditioner nonsingular."""


class FixedPoint(NamedTuple):
    value: float
    """The cost per period, or the discounted total from the start."""
    bound: float
    """The most by which `value` can be off."""
    values: Array
    """The last iteration's ``V``, by state and up to a constant."""
    updated: Array
    """The last iteration's ``T V``."""


def iterate(
    update: Callable[[Array], Array],
    counts: Array,
    moves: Array,
    gamma: float,
    start: int,
    max_iterations: int,
    transitions: Callable[[], Sparse | None],
    first: Array | None = None,
    tolerance: float = TOLERANCE,
) -> FixedPoint:
    """`update` is ``T``. The states are sorted by the world's state, and `counts` has the number in each.

    `transitions` gives ``gamma P`` for the last update, or None if that is too large to factorize.

    Given `first` values, policy iteration runs from those at once, by `relative_values`, which takes a large
    matrix too. If that does not converge, value iteration starts afresh.
    """
    edges, values = counts.cumsum() - counts, np.zeros(counts.sum()) if first is None else first
    correction = np.linalg.inv(np.eye(len(moves)) - gamma * moves + 1 / len(moves))
    reach, bound = gamma / (1 - gamma) if gamma < 1 else 1.0, np.inf
    policy_steps = _POLICY_STEPS if first is None else _EARLY_POLICY_STEPS
    before_policy_steps = None if first is None else np.zeros(len(values))
    with working("Value iteration") as task:
        for number in range(max_iterations):
            updated = update(values)
            residual = updated - values
            lows, highs = np.minimum.reduceat(residual, edges), np.maximum.reduceat(residual, edges)
            low, high = float(lows.min()), float(highs.max())
            value = reach * (low + high) / 2 + (updated[start] if gamma < 1 else 0)
            rounding = ROUNDING * max(updated.max(), -updated.min(), abs(low), abs(high))
            bound = reach * ((high - low) / 2 + rounding)
            goal = max(tolerance * min(1, abs(value)), 1e-10 * abs(value))
            if high - low <= 10 * rounding:  # no further iteration can do much better
                goal = max(TOLERANCE, _BLURRED_TOLERANCE * abs(value))
            if bound <= goal < math.inf:
                return FixedPoint(float(value) if abs(value) > bound else 0.0, float(bound), values, updated)
            task.description = f"Value iteration: {value:.7g} ± {bound:.1e}"
            if number > _POLICY_STEPS.start and high - low <= 2 * rounding:
                raise SolverError(
                    f"value iteration missed its tolerance of {tolerance:g}: rounding leaves the value known "
                    f"to within {bound:.2g}, as the costs of the states differ so widely. Raise a tight "
                    "max_order, or lower max_backlog or max_position"
                )
            if number in policy_steps and (matrix := transitions()) is not None:
                before_policy_steps = values if before_policy_steps is None else before_policy_steps
                residual -= (low + high) / 2
                values = values + (
                    _policy_step(matrix, residual, start)
                    if first is None
                    else relative_values(matrix, residual)
                )
                values -= values[start]
                continue
            if number == policy_steps.stop and before_policy_steps is not None:
                values = before_policy_steps  # the policy steps have not converged, so undo them
                continue
            middles = (lows + highs) / 2
            shifts = correction @ middles - _DAMPING * middles
            residual *= _DAMPING
            values += residual
            values += np.repeat(shifts - shifts[0], counts) - values[0] if len(moves) > 1 else -values[0]
    raise SolverError(
        f"value iteration missed its tolerance of {tolerance:g}: after {max_iterations:,} iterations the "
        f"value is known to within {bound:.2g}. The stock changes too slowly; take a longer period, or a "
        "discount_factor below 1"
    )


def stated_bound(bound: float) -> float:
    """The power of ten that a note gives for a proven bound. It is never below the tolerance."""
    return float(10 ** math.ceil(math.log10(max(bound, TOLERANCE))))


def _policy_step(transitions: Sparse, residual: Array, start: int) -> Array:
    system = scipy.sparse.identity(len(residual), format="csc") - (1 - _LEAK) * transitions.tocsc()
    # The diagonal dominates, so no pivoting is needed, and the states' own order keeps a band narrow.
    order = "NATURAL" if transitions.nnz > 1.5 * len(residual) else "COLAMD"
    step = scipy.sparse.linalg.splu(system, permc_spec=order, diag_pivot_thresh=0).solve(residual)
    return np.asarray(step - step[start])


def relative_values(transitions: Sparse, costs: Array) -> Array:
    """The relative values of a chain with millions of states, each of which has one likely successor.

    They solve ``h + g = costs + gamma P h``. A policy leaves most states behind within a lead time, and
    those take one substitution each. Only the *core*, the states on or after a cycle, needs a linear
    solver.

    `transitions` is ``gamma P``. The result is up to a constant, and the caller must check it.
    """
    core, rows, layers = np.arange(len(costs)), transitions, []
    while True:
        entered = np.zeros(len(costs), dtype=bool)
        entered[rows.indices] = True
        if (kept := entered[core]).all():
            break
        layers.append((core[~kept], rows[~kept]))
        core, rows = core[kept], rows[kept]
    values = np.zeros(len(costs))
    values[core] = _solve_core(rows[:, core], costs[core])
    for states, rows in reversed(layers):
        values[states] = costs[states] - values[core[0]] + rows @ values
    return values


def _solve_core(transitions: Sparse, costs: Array) -> Array:
    """Solve ``h + h[0] = costs + gamma P h`` by GMRES. The first state's value then equals the gain ``g``."""
    likely = transitions if len(costs) <= _MOST_FACTORED else transitions * (transitions >= _LIKELY)
    system = scipy.sparse.eye_array(len(costs)) - (1 - _PRECONDITIONER_LEAK) * likely
    precondition = scipy.sparse.linalg.splu(system.tocsc(), diag_pivot_thresh=0, relax=1, panel_size=1).solve

    def left_side(unknowns: Array) -> Array:
        values = precondition(unknowns)
        return np.asarray(values + values[0] - transitions @ values)

    operator = scipy.sparse.linalg.LinearOperator(transitions.shape, left_side, dtype=float)
    unknowns, _ = scipy.sparse.linalg.gmres(operator, costs, rtol=1e-11, restart=60, maxiter=2)
    return np.asarray(precondition(unknowns))
