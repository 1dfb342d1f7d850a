"""Gaps over several seeds."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import stats

from invgym.runtime.types import Array
from invgym.scoring.learning_score import upper_margin

NORMAL_QUANTILE = 1.96
"""The margin of a 95% interval, in standard errors."""
_TRIMMED, _TAIL = 0.25, 0.025


def interquartile_mean(values: Sequence[float] | Array) -> float:
    """The mean without the lowest and the highest quarter, rounded down: all of 3, the middle 3 of 5."""
    ordered = np.sort(values, axis=None)
    return _trimmed_mean(ordered, int(_TRIMMED * len(ordered)))


def stratified_interval(
    table: Sequence[Sequence[float]], errors: Sequence[float] | float = 0.0, least: float = -math.inf
) -> tuple[float, float] | None:
    """The 95% interval of the interquartile mean of a table, with a row for each scenario and a column for
    each seed. One seed gives none.

    It is Student's interval for a trimmed mean, from the winsorized variance (Tukey and McLaughlin; Yuen).
    The scenarios are fixed, and a column is one draw, so runs with the same seed may be correlated, as the
    splits of a family are. Two changes keep its level with few and skewed gaps:

    - It also holds the interval of a second mean, which trims only the runs that lie beyond the true
      quartiles with 97.5% confidence, and none of 12 or fewer. Two failures in ten may well come from a rate
      above a quarter, which moves the true figure.
    - Gaps have a long upper tail, and a sample that misses it has both a low mean and a low variance. So the
      upper margin is that of the logarithm, by the delta method.

    Args:
        table: The gaps.
        errors: Each row's standard error of scoring. Its runs share their episodes, so more seeds do not
            reduce it.
        least: What no true gap is below.
    """
    values = np.array(table, dtype=float)
    seeds = values.shape[1]
    if seeds < 2:
        return None
    ordered = np.sort(values, axis=None)
    cuts = int(_TRIMMED * values.size), int(stats.binom.ppf(_TAIL, values.size, _TRIMMED))
    centres = [_trimmed_mean(ordered, cut) for cut in cuts]
    winsorized = [np.clip(values, ordered[cut], ordered[-1 - cut]) for cut in cuts]
    spread = max(
        each.mean(axis=0).std(ddof=1) / (1 - 2 * cut / values.size)
        for each, cut in zip(winsorized, cuts, strict=True)
    )
    below = stats.t.ppf(1 - _TAIL, seeds - 1) * spread / math.sqrt(seeds)
    above = upper_margin(below, winsorized[-1])

    shift = NORMAL_QUANTILE * np.reshape(errors, (-1, 1))
    noise = (interquartile_mean(values + shift) - interquartile_mean(values - shift)) / 2
    low = min(centres) - math.hypot(below, noise)
    high = max(centres) + math.hypot(above, noise)
    return max(low, min(least, *centres)), high


def _trimmed_mean(ordered: Array, cut: int) -> float:
    return float(ordered[cut : len(ordered) - cut].mean())
