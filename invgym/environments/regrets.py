"""The regret of actions that were not taken. Each is tried for one step, on a copy of the situation, so
its regret is the very number that the step would report."""

from typing import Any

import numpy as np

from invgym.core.actions import MAX_ENTRIES, all_actions, listed_shape
from invgym.core.given_state import GivenState
from invgym.core.model import best_rule
from invgym.core.simulator import KNOWS_OPTIMUM, BaseSimulator
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array

_TRIED_AT_ONCE = 32_768
_ROUNDING = 1e-9
"""A smaller share of a regret is a rounding error."""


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
        tried = np.repeat(best[:, None], regrets.shape[2], axis=1)  # one width, so that one batch serves all
        tried[:, :, column] = np.arange(regrets.shape[2]).clip(max=high)
        regrets[:, column, : high + 1] = regrets_of(simulator, tried, column)[:, : high + 1]
    return regrets


def regrets_of(simulator: BaseSimulator[Any], decisions: Array, part: int | None = None) -> Array:
    """The regret of ``decisions[copy, k]`` for each copy and each k, or only that of the decision `part`.
    It is infinite for a forbidden action. `simulator` is left as it was."""
    regrets = np.empty(decisions.shape[:2])
    for start in range(0, regrets.size, _TRIED_AT_ONCE):
        pairs = np.divmod(np.arange(start, min(start + _TRIED_AT_ONCE, regrets.size)), decisions.shape[1])
        trial = simulator.trial(pairs[0])
        trial.decisions[:] = decisions[pairs]
        trial.step()
        regrets[pairs] = trial.report["regret"] if part is None else trial.report["regrets"][:, part]
        if simulator.has_masks:
            regrets[pairs] = np.where(trial.report["cut_off"], np.inf, regrets[pairs])
    return regrets


def regrets_by_blame(
    simulator: BaseSimulator[Any], observations: Array, chosen: Array, best: Array, regret: Array
) -> Array:
    """Share the `regret` of each step among its decisions. All arrays have a row for each step.

    The shares are in proportion to what mending each decision alone would save. So a decision that is
    harmless, or that only makes the best of another's error, is not blamed.

    A small saving must not take the blame for errors that only pay to mend together. So no share exceeds both
    the decision's saving and its regret as the only error, and the rest is shared by what remains of those
    regrets. With two decisions, there is a rest only where neither saves anything.
    """
    differs = chosen != best
    # The optimal baseline reads rounded observations, so at a near tie it may agree with a costly step.
    differs[~differs.any(axis=1)] = True
    saved, alone = np.zeros((2, *chosen.shape))
    rows = np.flatnonzero(differs.sum(axis=1) > 1)
    if len(rows):
        situations = _rebuilt(simulator, observations[rows])
        saved[rows], alone[rows] = _savings_and_regrets(situations, chosen[rows], best[rows])
    shares = np.minimum(regret[:, None] * _proportions(saved), np.maximum(saved, alone))
    left = _beyond_rounding(regret - shares.sum(axis=1), regret)
    uncharged = _beyond_rounding(alone - shares, regret[:, None])
    weights = np.where(uncharged.any(axis=1, keepdims=True), uncharged, differs)
    return np.asarray(shares + left[:, None] * _proportions(weights))


def _rebuilt(simulator: BaseSimulator[Any], observations: Array) -> BaseSimulator[Any]:
    """A copy in the situation of each observation."""
    situations = simulator.resized(len(observations))
    state = situations.read_state(GivenState(simulator.decode(observations), situations.size))
    situations.reset()
    situations.place(np.arange(situations.size), state)
    return situations


def _savings_and_regrets(situations: BaseSimulator[Any], chosen: Array, best: Array) -> tuple[Array, Array]:
    """By copy and decision: what mending it alone saves, and its regret where the others are the best."""
    regret = regrets_of(situations, chosen[:, None])
    mended, alone = np.zeros((2, *chosen.shape))
    for column, is_own in enumerate(np.eye(chosen.shape[1], dtype=bool)):
        tried = np.stack([np.where(is_own, best, chosen), np.where(is_own, chosen, best)], axis=1)
        mended[:, column], alone[:, column] = regrets_of(situations, tried).T
    alone = np.where(np.isinf(alone), regret, alone)  # with the others at their best, it is forbidden
    return _beyond_rounding(regret - mended, regret), alone * (chosen != best)


def _beyond_rounding(amounts: Array, regret: Array) -> Array:
    return np.where(amounts > _ROUNDING * regret, amounts, 0.0)


def _proportions(weights: Array) -> Array:
    return np.asarray(weights / weights.sum(axis=1, keepdims=True).clip(1e-300))
