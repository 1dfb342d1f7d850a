"""The cost of learning, as `evaluate_learner` gives it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from invgym.core.simulator import Reference
from invgym.runtime.errors import InputError
from invgym.runtime.frames import Row, as_frame
from invgym.runtime.types import Array, DataFrame
from invgym.scoring.estimation import mean_and_margin


@dataclass(frozen=True, eq=False)
class LearningScore:
    """What `evaluate_learner` returns.

    Attributes:
        gap_percent: The mean regret of a step, as a percentage of the optimal cost of a step.
        gap_interval: Its 95% interval over seeds. One seed gives ``(-inf, inf)``.
        final_gap_percent: The mean gap of the agents that were learned, as `evaluate` gives it; NaN if a
            seed has none.
        reference: `exact`, `approximate` or `bound`, as in a `Score`.
        notes: Each reason for caution.
        invalid_replies: With ``text=True``, their number over all seeds.
        seeds: One for each row of the arrays.
        regrets: In money, with a row for each seed and a column for each step.
        step_costs: For each seed, the optimal cost or profit of a step. They differ only in a family.
        final_gaps: For each seed, the gap of its agent.
        contexts: For each seed, its member's values of the keys that vary in a family.
    """

    gap_percent: float = field(init=False)
    gap_interval: tuple[float, float] = field(init=False)
    final_gap_percent: float = field(init=False)
    reference: Reference
    notes: tuple[str, ...]
    invalid_replies: int
    seeds: tuple[int, ...] = field(repr=False)
    regrets: Array = field(repr=False)
    step_costs: Array = field(repr=False)
    final_gaps: Array = field(repr=False)
    contexts: tuple[Row, ...] = field(repr=False)

    def __post_init__(self) -> None:
        gaps = self.gaps()
        vars(self).update(
            gap_percent=float(gaps.mean()),
            gap_interval=interval_of_mean(gaps),
            final_gap_percent=float(self.final_gaps.mean()),
        )

    def gaps(self, steps: int | None = None) -> Array:
        """For each seed, the gap in percent over its first `steps` steps; by default over all."""
        if steps is not None and not 1 <= steps <= self.regrets.shape[1]:
            raise InputError(f"steps is {steps!r}; the runs have from 1 to {self.regrets.shape[1]:,}")
        losses = self.regrets[:, :steps].mean(axis=1)
        endless = np.where(losses > 1e-9, math.inf, 0.0)
        return np.asarray(np.divide(100 * losses, self.step_costs, endless, where=self.step_costs > 0))

    def to_frame(self) -> DataFrame:
        """A pandas table with a row for each seed, and in a family the keys that vary."""
        columns: dict[str, Any] = {
            "seed": self.seeds,
            "gap_percent": self.gaps(),
            "final_gap_percent": self.final_gaps,
            "step_cost": self.step_costs,
        }
        return as_frame(
            (context, {**{name: each[row] for name, each in columns.items()}, "reference": self.reference})
            for row, context in enumerate(self.contexts)
        )


def interval_of_mean(gaps: Sequence[float] | Array) -> tuple[float, float]:
    """Student's 95% interval, with a longer upper side."""
    if len(gaps) < 2 or not np.isfinite(gaps).all():
        return -math.inf, math.inf
    mean, margin = mean_and_margin(np.asarray(gaps))
    return max(mean - margin, min(mean, 0.0)), mean + upper_margin(margin, np.asarray(gaps))


def upper_margin(margin: float, gaps: Array) -> float:
    """Gaps have a long upper tail, so this is the margin of their logarithm, by the delta method."""
    scale = float(np.abs(gaps).mean())
    return scale * math.expm1(margin / scale) if scale else 0.0
