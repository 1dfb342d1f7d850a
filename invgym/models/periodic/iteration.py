"""Value iteration with proven bounds, for the optimum and for the value of a policy.

For any values ``V``, let ``r = T V - V`` be the Bellman residual. Then

    at average cost:   min(r) <= the cost per period <= max(r)                                   (Odoni)
    with a discount:   min(r) <= (the fixed point - T V) (1 - gamma) / gamma <= max(r)           (MacQueen)

so however ``V`` was found, the middle of those bounds is off by at most half their distance. Iteration stops
when that is at most `TOLERANCE`, both as it is and relative to the value. A value above 10,000 gets ten
significant digits instead. Two devices speed it up:

- Each sweep goes only `_DAMPING` of the way. The residual then settles also where the chain is periodic.
- No order moves the world, so ``T (V + x) = T V + gamma moves @ x`` for any ``x`` that depends on the world's
  state alone. One small linear solve removes that part of the residual, which in a calendar or a sluggish
  world would take thousands of sweeps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from invgym._errors import SolverError
from invgym._types import Array
from invgym.core.progress import working

TOLERANCE = 1e-6
_DAMPING = 0.8
_ROUNDING = 2e-14
"""A residual cannot be known more finely than this share of the values."""


class Fixpoint(NamedTuple):
    value: float
    """The cost per period, or the discounted total from the start."""
    bound: float
    """The most by which `value` can be off."""
    values: Array
    """By state, up to a constant. These are what the last sweep was given."""
    updated: Array
    """What it made of them."""


def iterate(
    sweep: Callable[[Array], Array],
    counts: Array,
    moves: Array,
    gamma: float,
    start: int,
    max_sweeps: int,
) -> Fixpoint:
    """`sweep` is ``T``. The states are sorted by the world's state, of which each has so many `counts`."""
    edges, values = counts.cumsum() - counts, np.zeros(counts.sum())
    correction = np.linalg.inv(np.eye(len(moves)) - gamma * moves + 1 / len(moves))
    reach, bound = gamma / (1 - gamma) if gamma < 1 else 1.0, np.inf
    with working("Value iteration") as task:
        for _ in range(max_sweeps):
            updated = sweep(values)
            residual = updated - values
            lows, highs = np.minimum.reduceat(residual, edges), np.maximum.reduceat(residual, edges)
            low, high = float(lows.min()), float(highs.max())
            value, bound = (
                reach * (low + high) / 2 + (updated[start] if gamma < 1 else 0),
                reach * (high - low) / 2,
            )
            goal = max(TOLERANCE * min(1, abs(value)), 1e-10 * abs(value))
            if bound <= goal or (
                high - low < 1e-6 * (1 + abs(high)) and high - low <= _ROUNDING * np.ptp(updated)
            ):
                return Fixpoint(float(value) if abs(value) > bound else 0.0, bound, values, updated)
            task.description = f"Value iteration: {value:.7g} ± {bound:.1e}"
            middles = (lows + highs) / 2
            shifts = correction @ middles - _DAMPING * middles
            residual *= _DAMPING
            values += residual
            values += np.repeat(shifts - shifts[0], counts) - values[0] if len(moves) > 1 else -values[0]
    raise SolverError(
        f"value iteration missed its tolerance of {TOLERANCE:g}: after {max_sweeps:,} sweeps the value is "
        f"known to within {bound:.2g}. The stock changes too slowly; take a longer period, or a "
        "discount_factor below 1"
    )
