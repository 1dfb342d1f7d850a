"""Finding early that a model's states grow without end."""

import numpy as np

from invgym.models.finite.outcomes import Rules
from invgym.runtime.types import Array

_WALK, _LONGEST_ROUND = 48, 16
_AT_ONCE = 250_000


def endless_shift(rules: Rules, states: Array, limit: int) -> Array | None:
    """An early proof that a model's states grow past every limit, so that it need not be explored that far.

    A walk pushes one quantity outwards until its moves repeat, each round shifting the state by some
    ``d``. If the same round leads from ``s + k d`` to ``s + (k + 1) d`` for every ``k`` below ``n``, then
    ``n`` states can be reached.

    Return any shift that is found to lead to over `limit` states. `states` are in order of discovery.
    """
    earlier = states[: len(states) // 2 + 1]
    for sign in (1, -1):
        for column in np.flatnonzero((sign * states).max(axis=0) > (sign * earlier).max(axis=0)):
            path, actions = _walk(rules, states[(sign * states[:, column]).argmax()], int(column), sign)
            for length in range(1, _LONGEST_ROUND + 1):
                shift = path[-1] - path[-1 - length]
                came_twice = shift.any() and (path[-1 - length] - path[-1 - 2 * length] == shift).all()
                if came_twice and _repeats(rules, path[-1 - length :], actions[-length:], limit):
                    return np.asarray(shift)
    return None


def _walk(rules: Rules, state: Array, column: int, sign: int) -> tuple[Array, list[int]]:
    """Of the moves that go furthest, each step takes the one that fills the other quantities most."""
    path, actions, count = [state], [], len(rules.actions)
    for _ in range(_WALK):
        found = rules.outcomes(np.tile(path[-1], (count, 1)), rules.actions)
        rules.require_choices(path[-1][None], np.atleast_2d(found[:, 0].any(axis=0)))
        outcome, action = np.nonzero(found[:, 0] > 0)
        after = found[outcome, 2 : 2 + len(state), action].astype(np.int64)
        best = np.lexsort([sign * after.sum(axis=1), sign * after[:, column]])[-1]
        path.append(after[best])
        actions.append(action[best])
    return np.array(path), actions


def _repeats(rules: Rules, path: Array, actions: list[int], limit: int) -> bool:
    """The rounds are tried in ever larger blocks, as most models meet a bound soon."""
    first, size = 0, 256
    while first <= limit:
        shifts = np.arange(first, first + size)[:, None] * (path[-1] - path[0])
        for before, after, action in zip(path, path[1:], actions, strict=False):
            reached, wanted = np.zeros(size, dtype=bool), (after + shifts).T
            try:
                with np.errstate(all="ignore"):
                    pairs = before + shifts, np.tile(rules.actions[action], (size, 1))
                    if not (rules.is_live(pairs[0]) & rules.allows(*pairs)).all():
                        return False
                    for rows in rules.each_outcome(*pairs):
                        reached |= (rows[0] > 0) & (rows[2 : 2 + len(wanted)] == wanted).all(axis=0)
                        if reached.all():
                            break
            except Exception:  # the user's code need not work in states that cannot be reached
                return False
            if not reached.all():
                return False
        first, size = first + size, min(4 * size, _AT_ONCE)
    return True
