"""Between an agent's actions and a simulator's decisions."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from invgym.core.simulator import BaseSimulator, Decision
from invgym.runtime.errors import InputError, require_choice
from invgym.runtime.jit import kernel
from invgym.runtime.types import Array

MAX_ACTIONS = 100_000
MAX_ENTRIES = 50_000_000
"""The limit on the number of states times the number of actions that are listed for them."""
_FINEST_ACTION = 2.0**-24
"""The widest gap between 32-bit numbers in [-1, 1]."""
_INTEGERS = (np.int64, int)
_COMPILED_FOR = (np.int64, np.float32)


class Actions:
    """Discrete actions are the decisions themselves. Continuous ones map [-1, 1] onto each range, and are
    rounded where the decision is a whole number."""

    def __init__(self, choices: Sequence[Decision], kind: str | None, bends: Array | None = None) -> None:
        """The map is linear, or passes through ``bends[decision, k]`` at evenly spaced actions."""
        countable = all(choice.whole for choice in choices)
        self.kind = kind if kind is not None else "discrete" if countable else "continuous"
        require_choice("action", self.kind, ("discrete", "continuous"))
        if self.kind == "discrete" and not countable:
            raise InputError("a range of prices has no discrete actions: list prices, or use 'continuous'")
        self._ranges = np.array(choices, dtype=np.float64)
        self.bends = self._ranges[:, :2].copy() if bends is None else bends
        self._continuous = self.kind == "continuous"
        self.space: spaces.Space[Any]
        if self._continuous:
            if not all(map(reaches_all, choices, self.bends)):
                raise InputError(
                    "32-bit actions cannot tell so many quantities apart; count in larger units, or use "
                    "action='discrete'"
                )
            self.space = spaces.Box(-1, 1, (len(choices),), np.float32)
        elif len(choices) == 1:
            self.space = spaces.Discrete(int(choices[0].high) + 1)
        else:
            self.space = spaces.MultiDiscrete([int(choice.high) + 1 for choice in choices])
        self.shape = self.space.shape or ()
        self._dtype, self._row = self.space.dtype, self.shape or None
        self._levels = int(self.space.n) if isinstance(self.space, spaces.Discrete) else 0

    def decode_one(self, action: Any, decisions: Array) -> None:
        """As `decode` for a batch of one, with short cuts for what agents pass as a rule."""
        if type(action) is np.ndarray and action.dtype is self._dtype and action.shape == self._row:
            if _convert(action, decisions, self._ranges, self.bends, self._continuous) < 0:
                return
        elif type(action) in _INTEGERS and 0 <= int(action) < self._levels:
            decisions[0, 0] = action
            return
        self._decode(action, self.shape, decisions)

    def decode(self, actions: Any, decisions: Array) -> None:
        """Fill `decisions` from one action per row, or raise if any lies outside the space."""
        self._decode(actions, (len(decisions), *self.shape), decisions)

    def encode(self, decisions: Array) -> Array:
        """The actions for one row of decisions each."""
        decisions = np.asarray(decisions).reshape(-1, len(self._ranges))
        if not self._continuous:
            return decisions.astype(np.int64).reshape(-1, *self.shape)
        actions = np.empty(decisions.shape, np.float32)
        _unconvert(np.ascontiguousarray(decisions, np.float64), self.bends, actions)
        return actions

    def encode_given(self, quantities: Any, first: Any = 0, step: Any = 1) -> Array:
        """As `encode`, for a user's decisions with any leading axes. A single decision needs no axis.
        Each decision's values begin at `first`, and lie `step` apart."""
        given, (low, high, whole) = np.asarray(quantities), self._ranges.T
        if len(low) == 1 and given.shape[-1:] != (1,):
            given = given[..., None]
        if given.shape[-1:] != low.shape or given.dtype.kind not in "fiu":
            raise InputError(f"the quantities are {quantities!r:.80}; an action takes {len(low)} numbers")
        given = np.where(whole, np.rint((given - first) / step), given)
        if np.count_nonzero((low <= given) & (given <= high)) < given.size:
            ranges = ", ".join(
                f"{least:g} to {most:g}" for least, most in (first + step * self._ranges.T[:2]).T
            )
            raise InputError(f"the quantities {quantities!r:.80} lie outside their ranges: {ranges:.200}")
        return self.encode(given).reshape((*given.shape[:-1], *self.shape))

    def _decode(self, actions: Any, shape: tuple[int, ...], decisions: Array) -> None:
        given = np.asarray(actions)
        if given.shape != shape or given.dtype.kind not in ("fiu" if self._continuous else "iu"):
            wanted = "numbers" if self._continuous else "integers"
            raise InputError(
                f"the action {actions!r:.80} is outside the space {self.space}: it needs {wanted} of shape "
                f"{shape}, and has {given.dtype} of shape {given.shape}"
            )
        numbers = given.ravel() if given.dtype in _COMPILED_FOR else given.ravel().astype(np.float64)
        row = _convert(numbers, decisions, self._ranges, self.bends, self._continuous)
        if row >= 0:
            action = given.reshape(len(decisions), *self.shape)[row]
            raise InputError(f"the action {action} is outside the space {self.space}")


def reaches_all(decision: Decision, bends: Array) -> bool:
    """Whether each whole decision has a continuous action, as neighbouring actions differ by under a unit."""
    steepest = np.diff(bends).max() * (len(bends) - 1) / 2
    return bool(not decision.whole or steepest * _FINEST_ACTION < 1)


def listed_shape(simulator: BaseSimulator[Any], purpose: str, states: int) -> tuple[int, ...]:
    """The shape of the discrete actions, if they can all be listed in so many states."""
    if not all(choice.whole for choice in simulator.choices):
        raise InputError(f"{purpose} cannot list the actions of a continuous range; give a list of prices")
    shape = tuple(int(choice.high) + 1 for choice in simulator.choices)
    if (count := math.prod(shape)) > MAX_ACTIONS or count * states > MAX_ENTRIES:
        raise InputError(
            f"there are too many actions to list: 10**{math.log10(count):.1f} in each of {states:,} states. "
            f"The limits are {MAX_ACTIONS:,} actions, and {MAX_ENTRIES:,} in all states together"
        )
    return shape


def all_actions(shape: Sequence[int]) -> Array:
    """A row of decisions for each action, with the last decision changing fastest."""
    return np.indices(shape).reshape(len(shape), -1).T


@kernel
def _unconvert(decisions: Array, bends: Array, actions: Array) -> None:
    """Turn decisions into continuous actions."""
    pieces = bends.shape[1] - 1
    for row in range(len(decisions)):
        for column in range(len(bends)):
            decision, piece, last = decisions[row, column], 0, pieces
            while last - piece > 1:
                middle = (piece + last) // 2
                piece, last = (middle, last) if bends[column, middle] <= decision else (piece, middle)
            width = bends[column, last] - bends[column, piece]
            share = min(max((decision - bends[column, piece]) / width, 0.0), 1.0) if width else 0.0
            actions[row, column] = 2 * (piece + share) / pieces - 1


@kernel
def _convert(actions: Array, decisions: Array, ranges: Array, bends: Array, continuous: bool) -> int:
    """Turn a flat array of actions into decisions. Returns a row that is out of range, or -1."""
    pieces = bends.shape[1] - 1
    for column in range(np.uint64(len(ranges))):
        low, high, whole = ranges[column, 0], ranges[column, 1], ranges[column, 2]
        for row in range(np.uint64(len(decisions))):
            decision = np.float64(actions[row * np.uint64(len(ranges)) + column])
            if not (-1 <= decision <= 1 if continuous else low <= decision <= high):
                return np.int64(row)  # type: ignore[return-value]
            if continuous:
                place = (decision + 1) / 2 * pieces
                piece = np.uint64(min(int(place), pieces - 1))
                start, end = bends[column, piece], bends[column, piece + np.uint64(1)]
                decision = max(min(start + (place - piece) * (end - start), high), low)
            decisions[row, column] = np.rint(decision) if continuous and whole else decision
    return -1
