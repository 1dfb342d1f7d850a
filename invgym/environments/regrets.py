"""The regret of actions that were not taken. Each is tried for one step, on a copy of the situation, so
its regret is the very number that the step would report."""

from typing import Any

import numpy as np

from invgym.core.actions import MAX_ENTRIES, all_actions, listed_shape
from invgym.core.batch import KNOWS_OPTIMUM, Batch
from invgym.core.model import best_rule
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array

_TRIED_AT_ONCE = 32_768


def require_exact(batch: Batch[Any], purpose: str) -> None:
    if batch.reference not in KNOWS_OPTIMUM:
        raise InputError(
            f"{purpose} needs the optimal policy, and this scenario's reference is only {batch.reference!r}; "
            "invgym.solve(scenario).notes says why"
        )


def action_regrets(batch: Batch[Any]) -> Array:
    """The regret of every action, with an axis for the copies and then one for each decision."""
    require_exact(batch, "action_regrets")
    if not batch.has_regret:
        raise InputError(
            "action_regrets needs the optimal policy, and regret=False solves nothing; leave it out"
        )
    if "regrets" in batch.info_keys:
        return _regrets_by_decision(batch)
    shape = listed_shape(batch, "action_regrets", batch.size)
    actions = all_actions(shape)
    return regrets_of(batch, np.broadcast_to(actions, (batch.size, *actions.shape))).reshape(-1, *shape)


def _regrets_by_decision(batch: Batch[Any]) -> Array:
    """By copy, decision and quantity, that decision's own regret where the others are optimal. It is infinite
    for a quantity beyond the decision's range."""
    highs = np.array([int(choice.high) for choice in batch.choices])
    if batch.size * len(highs) * highs.max() > MAX_ENTRIES:
        raise InputError(
            f"there are too many actions to list; the limit is {MAX_ENTRIES:,} in all copies together"
        )
    best = best_rule(batch)(batch.decode(batch.observations))
    regrets = np.full((batch.size, len(highs), highs.max() + 1), np.inf)
    for column, high in enumerate(highs):
        tried = np.repeat(best[:, None], high + 1, axis=1)
        tried[:, :, column] = np.arange(high + 1)
        regrets[:, column, : high + 1] = regrets_of(batch, tried, column)
    return regrets


def regrets_of(batch: Batch[Any], decisions: Array, part: int | None = None) -> Array:
    """The regret of ``decisions[copy, k]`` for each copy and each k, or only that of the decision `part`.
    `batch` is left as it was."""
    regrets = np.empty(decisions.shape[:2])
    for start in range(0, regrets.size, _TRIED_AT_ONCE):
        pairs = np.divmod(np.arange(start, min(start + _TRIED_AT_ONCE, regrets.size)), decisions.shape[1])
        trial = batch.select(pairs[0])
        trial.decisions[:] = decisions[pairs]
        trial.step()
        regrets[pairs] = trial.report["regret"] if part is None else trial.report["regrets"][:, part]
    return regrets
