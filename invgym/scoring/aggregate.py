"""Scores over several seeds."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import trim_mean

RESAMPLES = 10_000


def interquartile_mean(values: Sequence[float]) -> float:
    """The mean without the lowest and the highest quarter, rounded down: all of 3, the middle 3 of 5."""
    return float(trim_mean(values, 0.25))


def bootstrap_interval(values: Sequence[float], seed: int = 0) -> tuple[float, float] | None:
    """The 95% percentile interval of the interquartile mean. One value gives none."""
    if len(values) < 2:
        return None
    samples = np.random.default_rng(seed).choice(np.sort(values), size=(RESAMPLES, len(values)))
    low, high = np.percentile(trim_mean(samples, 0.25, axis=1), [2.5, 97.5])
    return float(low), float(high)


def stratified_interval(table: Sequence[Sequence[float]], seed: int = 0) -> tuple[float, float] | None:
    """The same for all values of a table, with a row for each scenario and a column for each seed. Each row
    is resampled by itself (Agarwal and others, 2021), so the interval is for these very scenarios."""
    values = np.sort(table, axis=1)
    if values.shape[1] < 2:
        return None
    columns = np.random.default_rng(seed).integers(values.shape[1], size=(RESAMPLES, *values.shape))
    samples = np.take_along_axis(values[None], columns, axis=2).reshape(RESAMPLES, -1)
    low, high = np.percentile(trim_mean(samples, 0.25, axis=1), [2.5, 97.5])
    return float(low), float(high)
