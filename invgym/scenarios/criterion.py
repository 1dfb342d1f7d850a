"""What "optimal" means: how the rewards of an episode's steps add up to the value of a policy."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from invgym.runtime.types import Array

_NEGLIGIBLE_SHARE = 1e-3  # an episode that leaves out no more of the weight stands for the whole value
_PARTS = 4
"""A window is cut into this many parts, whose means must agree once the system has settled."""
_LONG_EPISODE = 50_000
"""An episode with at least this many steps is not lengthened any further."""


@dataclass(frozen=True)
class Criterion:
    """A policy's value is the expected sum of ``weight(t) * reward[t]`` over an episode's window."""

    steps: int
    """The length of an episode."""
    gamma: float = 1.0
    terminates: ClassVar[bool] = False
    """Whether the problem itself ends with the episode. Otherwise the episode is truncated."""
    is_truncated: bool = False
    """Whether a time limit has made the episode shorter than the scenario's."""

    def truncated(self, steps: int) -> Self:
        return replace(self, steps=steps, is_truncated=True) if steps < self.steps else self

    def for_scoring(self) -> Self:
        """The episode that a score plays where no time limit forbids it."""
        return self

    def lengthened(self) -> Self | None:
        """A longer episode for a policy that has not settled, or None if there is none to try."""
        return None

    def weight(self, step: int) -> float:
        return self.gamma**step

    def marks(self, keys: Array) -> Array:
        """For each episode's key, the steps that divide it: the start of a lead-in, which does not count, the
        start of each part of the window, and the window's end."""
        return np.tile([0, 0, self.steps], (len(keys), 1))

    @property
    def window(self) -> int:
        """The number of steps that count."""
        return self.steps

    def aftermath(self, whole: "Criterion") -> int:
        """For how many steps after the window its decisions may still matter. `whole` is the scenario's."""
        return whole.steps - self.steps

    @property
    def left_out(self) -> float:
        """The share of all weight that lies beyond the episode's end."""
        return 0.0

    @property
    def spans_value(self) -> bool:
        """Whether a gap is divided by the optimal value. If the episode holds only a part of what that value
        adds up, it is divided by the optimal policy's total inside the episode."""
        return not self.is_truncated

    def steps_to_decay(self, exponent: float) -> int | None:
        """After how many steps the weight has fallen to ``exp(-exponent)``; None if it never falls."""
        return math.ceil(-exponent / math.log(self.gamma)) if self.gamma < 1 else None


class Discounted(Criterion):
    """The discounted total over an endless future, of which an episode shows the start."""

    @classmethod
    def of(cls, gamma: float, horizon: int | None) -> Self:
        """By default, an episode lasts until the weight of a step has fallen to ``exp(-10)``."""
        return cls(horizon or math.ceil(-10 / math.log(gamma)), gamma)

    @property
    def left_out(self) -> float:
        return self.weight(self.steps)

    @property
    def spans_value(self) -> bool:
        return self.left_out <= _NEGLIGIBLE_SHARE

    def aftermath(self, whole: Criterion) -> int:
        return (
            0 if self.spans_value else (self.steps_to_decay(-math.log(_NEGLIGIBLE_SHARE)) or 0) - self.steps
        )


class FiniteHorizon(Criterion):
    """The plain total over the episode."""

    terminates = True


class UntilEnd(Criterion):
    """The total until a terminal state. Episodes differ in length, and `steps` is only the longest."""

    terminates = True


@dataclass(frozen=True)
class LongRunAverage(Criterion):
    """The mean per step, over a window that follows a warm-up in which the system forgets its start.

    All episodes start alike, so their order cycles stay in phase for a long time, and a fixed window would
    hold the same odd fraction of a cycle in each. So the window covers two thirds of the steps after the
    warm-up, and the other third is divided at random between its two sides.
    """

    warm_up: int = 0
    """The steps that the system needs to settle. At most half of an episode is given to them."""
    period: int = 1
    """The length of the world's calendar. A window holds whole ones, so that all weekdays weigh the same."""

    def for_scoring(self) -> Self:
        steps = self.warm_up + max(self.warm_up, 3 * _PARTS * self.period // 2)
        return replace(self, steps=max(self.steps, steps))

    def lengthened(self) -> Self | None:
        if self.is_truncated or self.steps >= _LONG_EPISODE:
            return None
        return replace(self, steps=4 * self.steps, warm_up=2 * self.steps)

    def weight(self, step: int) -> float:
        return 1 / self.window

    def marks(self, keys: Array) -> Array:
        # A sum of three uniform draws has a smooth density, which evens out any cycle shorter than its range.
        draws = np.mean([(keys >> np.uint64(21 * part)) % np.uint64(2**21) for part in range(3)], 0) / 2**21
        shifts = (draws * (self.steps - self._first - self.window + 1)).astype(np.int64)
        lead_in = min(self._first, self.window) // 2 // self.period * self.period
        parts = _PARTS if self.window % (_PARTS * self.period) == 0 else 1
        offsets = [-lead_in, *range(0, self.window + 1, self.window // parts)]
        return np.asarray(self._first + shifts[:, None] + offsets)

    @property
    def _first(self) -> int:
        return min(self.warm_up, self.steps // 2)

    @cached_property
    def window(self) -> int:
        room, unit = self.steps - self._first, _PARTS * self.period
        return 2 * room // 3 // unit * unit or room - room % self.period or room

    def aftermath(self, whole: Criterion) -> int:
        return min(self.warm_up, whole.for_scoring().steps // 2)

    @property
    def spans_value(self) -> bool:
        return True
