"""The regret of actions that were not taken. Each is tried for one step, on a copy of the situation, so
its regret is the very number that the step would report."""

from typing import Any

import numpy as np

from invgym.core.actions import MAX_ENTRIES, all_actions, listed_shape
from invgym.core.model import best_rule
from invgym.core.simulator import KNOWS_OPTIMUM, BaseSimulator
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array

_TRIED_AT_ONCE = 32_768


def require_exact(simulator: BaseSimulator[Any], purpose: str) -> None:
    if simulator.reference not in KNOWS_OPTIMUM:
        raise InputError(
            f"{purpose} needs the optimal policy, and this scenario's reference is only "
            f"{simulator.reference!r}; invgym.solve(scenario).notes says why"
        )


def action_regrets(simulator: BaseSimulator[Any]) -> Array:
    """The regret of every action, with an axis for the copies and then one for each decision."""
    require_exact(simulator, "action_regrets")
    if not simulator.has_regret:
        raise InputError(
            "action_regrets needs the optimal policy, and regret=False solves nothing; leave it out"
        )
    if "regrets" in simulator.info_keys:
        return _regrets_by_decision(simulator)
    shape = listed_shape(simulator, "action_regrets", simulator.size)
    actions = all_actions(shape)
    return regrets_of(simulator, np.broadcast_to(actions, (simulator.size, *actions.shape))).reshape(
        -1, *shape
    )


def _regrets_by_decision(simulator: BaseSimulator[Any]) -> Array:
    """By copy, decision and quantity, that decision's own regret where the others are optimal. It is infinite
    for a quantity beyond the decision's range."""
    highs = np.array([int(choice.high) for choice in simulator.choices])
    if simulator.size * len(highs) * highs.max() > MAX_ENTRIES:
        raise InputError(
            f"there are too many actions to list; the limit is {MAX_ENTRIES:,} in all copies together"
        )
    best = best_rule(simulator)(simulator.decode(simulator.observations))
    regrets = np.full((simulator.size, len(highs), highs.max() + 1), np.inf)
    for column, high in enumerate(highs):
        tried = np.repeat(best[:, None], high + 1, axis=1)
        tried[:, :, column] = np.arange(high + 1)
        regrets[:, column, : high + 1] = regrets_of(simulator, tried, column)
    return regrets


def regrets_of(simulator: BaseSimulator[Any], decisions: Array, part: int | None = None) -> Array:
    """The regret of ``decisions[copy, k]`` for each copy and each k, or only that of the decision `part`.
    `batch` is left as it was."""
    regrets = np.empty(decisions.shape[:2])
    for start in range(0, regrets.size, _TRIED_AT_ONCE):
        pairs = np.divmod(np.arange(start, min(start + _TRIED_AT_ONCE, regrets.size)), decisions.shape[1])
        trial = simulator.select(pairs[0])
        trial.decisions[:] = decisions[pairs]
        trial.step()
        regrets[pairs] = trial.report["regret"] if part is None else trial.report["regrets"][:, part]
    return regrets
