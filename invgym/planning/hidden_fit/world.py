"""A Markov-modulated Poisson world in its steady state. Time is counted in periods."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from invgym.runtime.types import Array

_NAMES = {
    1: ["steady"],
    2: ["low", "high"],
    3: ["low", "medium", "high"],
    4: ["very-low", "low", "high", "very-high"],
    5: ["very-low", "low", "medium", "high", "very-high"],
}


@dataclass(frozen=True, eq=False)
class PoissonWorld:
    rates: Array
    """Demand per period in each state: positive, and strictly increasing."""
    generator: Array

    @property
    def size(self) -> int:
        return len(self.rates)

    @property
    def names(self) -> list[str]:
        return _NAMES.get(self.size) or [f"state-{index + 1}" for index in range(self.size)]

    @property
    def leaving(self) -> Array:
        """The rate at which each state ends: one over its mean stay."""
        return np.asarray(np.abs(np.diag(self.generator)))

    @cached_property
    def shares(self) -> Array:
        """The steady state: the share of the time spent in each state."""
        shares = np.maximum(np.linalg.solve((1 - self.generator).T, np.ones(self.size)), 0)
        return np.asarray(shares / shares.sum())

    @property
    def mean(self) -> float:
        return float(self.shares @ self.rates)

    def autocovariances(self, lags: int) -> Array:
        """Return the autocovariances of the counts per period, at lags 0 to `lags`.

        With ``d = rates - mean``, the rate has the autocovariance ``(shares * d) @ expm(Q t) @ d``. That is
        integrated over both periods, and lag 0 adds the Poisson variance.
        """
        size, excess = self.size, self.rates - self.mean
        blocks = np.eye(3 * size, k=size)
        blocks[:size, :size] = self.generator
        period, once, twice = np.hsplit(expm(blocks)[:size], 3)
        weights = self.shares * excess
        later = [weights @ once @ np.linalg.matrix_power(period, lag) @ once @ excess for lag in range(lags)]
        return np.array([self.mean + 2 * weights @ twice @ excess, *later])
