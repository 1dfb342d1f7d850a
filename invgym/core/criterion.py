"""What "optimal" means: how the rewards of an episode's steps add up to the value of a policy."""

import math
from dataclasses import dataclass
from typing import ClassVar


@dataclass(frozen=True)
class Criterion:
    """A policy's value is the expectation of ``sum(weight(t) * reward[t] for t in range(steps))``."""

    steps: int
    """The length of an episode."""
    gamma: float = 1.0
    terminates: ClassVar[bool] = False
    """Whether the problem itself ends with the episode. Otherwise the episode is truncated."""

    def weight(self, step: int) -> float:
        return self.gamma**step

    @property
    def left_out(self) -> float:
        """The share of all weight that lies beyond the episode's end."""
        return 0.0

    def gap_divisor(self, optimal_value: float) -> float:
        """What a mean weighted regret is a percentage of."""
        return abs(optimal_value)

    def steps_to_decay(self, exponent: float) -> int | None:
        """After how many steps the weight has fallen to ``exp(-exponent)``; None if it never falls."""
        return math.ceil(-exponent / math.log(self.gamma)) if self.gamma < 1 else None


class Discounted(Criterion):
    """The discounted total over an endless future, of which an episode shows the start."""

    @property
    def left_out(self) -> float:
        return self.weight(self.steps)


class FiniteHorizon(Criterion):
    """The plain total over the episode."""

    terminates = True


@dataclass(frozen=True)
class LongRunAverage(Criterion):
    """The mean per step, taken after a warm-up in which the system forgets its start."""

    warm_up: int = 0

    def weight(self, step: int) -> float:
        return (step >= self.warm_up) / (self.steps - self.warm_up)
