"""Scores over several seeds."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import trim_mean

RESAMPLES = 10_000


def interquartile_mean(values: Sequence[float]) -> float:
    """The mean without the lowest and the highest quarter, rounded down: all of 3, the middle 3 of 5."""
    return float(trim_mean(values, 0.25))


def stratified_interval(
    table: Sequence[Sequence[float]], errors: Sequence[float] | float = 0.0
) -> tuple[float, float] | None:
    """The 95% percentile interval of the interquartile mean of a table, with a row for each scenario and a
    column for each seed. One seed gives none.

    Each row is resampled by itself (Agarwal and others, 2021), so the interval is for these very scenarios.
    A row's runs are scored on the same episodes, so they share one normal draw with its standard error.
    """
    values, generator = np.sort(table, axis=1), np.random.default_rng(0)
    if values.shape[1] < 2:
        return None
    columns = generator.integers(values.shape[1], size=(RESAMPLES, *values.shape))
    noise = generator.normal(size=(RESAMPLES, len(values))) * errors
    samples = np.take_along_axis(values[None], columns, axis=2) + noise[:, :, None]
    low, high = np.percentile(trim_mean(samples.reshape(RESAMPLES, -1), 0.25, axis=1), [2.5, 97.5])
    return float(low), float(high)
