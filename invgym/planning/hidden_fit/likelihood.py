"""The likelihood of counts per period under a world, its gradient, and the states that the counts suggest."""

from functools import cached_property

import numpy as np
from scipy.special import gammaln

from invgym.planning.hidden_fit.mixing import Mixing
from invgym.planning.hidden_fit.world import PoissonWorld
from invgym.runtime.jit import kernel
from invgym.runtime.types import Array

_LOG_FLOOR = -300.0
"""The least log-probability, relative to a count's largest. Less would make slow subnormal numbers."""


class Counts:
    """A history, arranged so that each distinct count is worked on once."""

    def __init__(self, counts: Array) -> None:
        self.values = counts
        distinct, self.index = np.unique(counts, return_inverse=True)
        self.distinct = distinct.astype(np.float64)
        self.log_factorials = gammaln(self.distinct + 1)


class Likelihood:
    """The forward-backward recursion, from the world's steady state."""

    def __init__(self, world: PoissonWorld, counts: Counts) -> None:
        self._world, self._counts = world, counts
        self._mixing = mixing = Mixing(world, int(counts.distinct[-1]))
        logs = np.outer(counts.distinct, np.log(mixing.means))
        logs -= mixing.means
        peaks = logs.max(axis=1)
        logs -= peaks[:, None]
        self._poisson = np.exp(np.maximum(logs, _LOG_FLOOR, out=logs), out=logs)
        self._log_units = (peaks - counts.log_factorials)[counts.index]
        self._matrices = (self._poisson @ mixing.weights).reshape(-1, world.size, world.size)
        self.filtered = np.zeros((len(counts.index) + 1, world.size))
        """The probability of each state at time 0, 1, 2, ..., given the counts until then."""
        self.filtered[0] = world.shares
        self._scales = np.zeros(len(counts.index))
        _forward(self._matrices, counts.index, self.filtered, self._scales)
        self.by_period: Array = np.log(self._scales) + self._log_units
        """The log of the probability of each count, given those before it."""
        self.total = float(self.by_period.sum())

    @property
    def without_memory(self) -> Array:
        """The log of the unconditional probability of each count."""
        probabilities = self._matrices.sum(axis=2) @ self._world.shares
        return np.asarray(np.log(probabilities)[self._counts.index] + self._log_units)

    @property
    def smoothed(self) -> Array:
        """The probability of each state at time 0, 1, 2, ..., given all the counts."""
        return np.asarray(self.filtered * self._backward[0])

    def gradient(self) -> tuple[Array, Array]:
        """The derivatives of `total` by the rates and by the generator, whose rows must keep a sum of 0."""
        world, mixing = self._world, self._mixing
        future, by_matrices = self._backward
        by_matrices = by_matrices.reshape(len(by_matrices), -1)
        by_weights = self._poisson.T @ by_matrices
        slopes = self._poisson.T @ (by_matrices * self._counts.distinct[:, None]) / mixing.means[:, None]
        by_means = (mixing.weights * (slopes - by_weights)).sum(axis=1)
        by_rates, by_generator = mixing.pull_back(by_means, by_weights)
        through_start = np.outer(world.shares, np.linalg.solve(world.shares - world.generator, future[0]))
        return by_rates, by_generator + through_start

    @cached_property
    def _backward(self) -> tuple[Array, Array]:
        future, by_matrices = np.zeros_like(self.filtered), np.zeros_like(self._matrices)
        future[-1] = 1
        _backward(self._matrices, self._counts.index, self.filtered, self._scales, future, by_matrices)
        return future, by_matrices


@kernel
def _forward(matrices: Array, index: Array, filtered: Array, scales: Array) -> None:
    size = filtered.shape[1]
    for period in range(len(index)):
        total = 0.0
        for last in range(size):
            probability = 0.0
            for first in range(size):
                probability += filtered[period, first] * matrices[index[period], first, last]
            filtered[period + 1, last] = probability
            total += probability
        scales[period] = total
        for last in range(size):
            filtered[period + 1, last] /= total


@kernel
def _backward(
    matrices: Array, index: Array, filtered: Array, scales: Array, future: Array, by_matrices: Array
) -> None:
    size = filtered.shape[1]
    for period in range(len(index) - 1, -1, -1):
        for last in range(size):
            onward = future[period + 1, last] / scales[period]
            for first in range(size):
                future[period, first] += matrices[index[period], first, last] * onward
                by_matrices[index[period], first, last] += filtered[period, first] * onward
