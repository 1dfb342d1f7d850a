"""The allowed action that is played in place of a forbidden one. Actions are counted from 0 here."""

import numpy as np
import scipy

from invgym.models.finite.outcomes import Rules
from invgym.runtime.memory import chunks
from invgym.runtime.types import Array

MOST_LISTED = 4096
"""Without tables, all actions are tried in a state only if they are no more than this."""


def nearest_numbers(is_allowed: Array, shape: tuple[int, ...]) -> Array:
    """By state and action, the number of the allowed action at the least Euclidean distance."""
    parts, apart = [], [sum(shape) + 1.0, *[1.0] * len(shape)]  # no action is as near as another state
    for part in chunks(is_allowed, is_allowed.shape[1] * len(shape)):
        places = scipy.ndimage.distance_transform_edt(~part.reshape(-1, *shape), apart, False, True)
        parts.append(np.ravel_multi_index(tuple(places[1:]), shape).reshape(part.shape).astype(np.int32))
    return np.concatenate(parts)


def nearest(rules: Rules, states: Array, actions: Array) -> Array:
    """Each of these actions, or the nearest one that its state allows."""
    if not rules.has_masks or not len(rows := np.flatnonzero(~rules.allows(states, actions))):
        return actions
    actions = actions.copy()
    for part in chunks(rows, min(rules.count, MOST_LISTED) * len(rules.names)):
        if rules.count > MOST_LISTED:
            actions[part] = _approached(rules, states[part], actions[part])
        elif len(part):
            asked = np.ravel_multi_index(tuple(actions[part].T), rules.shape)
            numbers = nearest_numbers(rules.masks(states[part]), rules.shape)
            actions[part] = rules.actions[numbers[np.arange(len(part)), asked]]
    return actions


def _approached(rules: Rules, states: Array, asked: Array) -> Array:
    """Go from the idle action towards the one asked for, a unit of each decision in turn, while allowed."""
    reached = idle_actions(rules, states)
    while True:
        before = reached.copy()
        for column in np.flatnonzero((reached != asked).any(axis=0)):
            tried = reached.copy()
            tried[:, column] += np.sign(asked[:, column] - reached[:, column])
            reached = np.where(rules.allows(states, tried)[:, None], tried, reached)
        if (reached == before).all():
            return reached


def idle_actions(rules: Rules, states: Array) -> Array:
    """The action whose decisions are nearest to 0. Among so many, it is the only one known to be allowed."""
    idle = np.tile(rules.idle, (len(states), 1))
    if not (is_allowed := rules.allows(states, idle)).all():
        remedy = f"with exact = false and over {MOST_LISTED:,} actions, this one must always be allowed"
        rules.refuse_pair(states[is_allowed.argmin()], rules.idle, f"allowed() is false; {remedy}")
    return idle
