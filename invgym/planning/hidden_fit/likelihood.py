"""The likelihood of counts per period under a world, its gradient, and the states that the counts suggest.

Given a period's average demand rate, its count is Poisson. So the joint distribution of that average and of
the states at the period's two ends yields the probability of any count, however large or unlikely, as a sum
of positive terms. `Mixing` is that distribution.

The world is uniformized: it may jump at the ticks of a Poisson clock. After `n` ticks the average has an atom
at each state's rate, and between two neighbouring rates it is a mixture of Beta(s, n + 1 - s), s = 1..n. The
weights follow Sericola's recursion for occupation times, here written for masses in place of tail
probabilities, so that nothing is subtracted: a further tick, spent in state `i`, carries all mass towards the
rate of `i`, and drops a fixed share of what it carries at each Beta on the way.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import expm
from scipy.special import betaln, gammaln, pdtrc, roots_legendre

from invgym.runtime.jit import helper, kernel
from invgym.runtime.types import Array

_NAMES = {
    1: ["steady"],
    2: ["low", "high"],
    3: ["low", "medium", "high"],
    4: ["very-low", "low", "high", "very-high"],
    5: ["very-low", "low", "medium", "high", "very-high"],
}
_LOG_FLOOR = -300.0
"""The least log-probability, relative to a count's largest. Less would make slow subnormal numbers."""
_NEGLECTED = 1e-15  # the number of ticks in a period is truncated where its tail has this probability


@dataclass(frozen=True, eq=False)
class PoissonWorld:
    """A Markov-modulated Poisson world in its steady state. Time is counted in periods."""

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
        return np.asarray(self.filtered * self._backward()[0])

    def gradient(self) -> tuple[Array, Array]:
        """The derivatives of `total` by the rates and by the generator, whose rows must keep a sum of 0."""
        world, mixing = self._world, self._mixing
        future, by_matrices = self._backward()
        by_matrices = by_matrices.reshape(len(by_matrices), -1)
        by_weights = self._poisson.T @ by_matrices
        slopes = self._poisson.T @ (by_matrices * self._counts.distinct[:, None]) / mixing.means[:, None]
        by_means = (mixing.weights * (slopes - by_weights)).sum(axis=1)
        by_rates, by_generator = mixing.pull_back(by_means, by_weights)
        through_start = np.outer(world.shares, np.linalg.solve(world.shares - world.generator, future[0]))
        return by_rates, by_generator + through_start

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


class Mixing:
    """``weights[node, i * size + j]`` is the probability of ``means[node]`` and of ending in j, from i.

    The nodes are those of Gauss-Legendre rules, fine enough for Poisson counts up to `largest_count`.
    """

    def __init__(self, world: PoissonWorld, largest_count: int) -> None:
        size, rates = world.size, world.rates
        self._clock = 2.0 ** math.ceil(math.log2(max(1.0, world.leaving.max() - 1e-12)))
        self._places, self._basis, ticks = _quadrature(self._clock, math.ceil(4 * math.sqrt(largest_count)))
        self._jumps = np.maximum(np.eye(size) + world.generator / self._clock, 0)
        # By state and gap: the distance from the state's rate to the far end of the gap.
        self._below = np.arange(size - 1) < np.arange(size)[:, None]
        self._reach = np.where(self._below, rates[:, None] - rates[:-1], rates[1:] - rates[:, None])
        self._drops = np.diff(rates) / self._reach
        self._mass = np.zeros((size, ticks, ticks, size, size))
        _fill_mass(self._jumps, self._drops, self._mass)
        nodes = (size - 1) * len(self._places) + 1
        self.means = (rates[:, None] + np.diff(rates, append=0)[:, None] * self._places).ravel()[:nodes]
        self.weights = (self._basis @ self._mass.reshape(size, -1, size**2)).reshape(-1, size**2)[:nodes]

    def pull_back(self, by_means: Array, by_weights: Array) -> tuple[Array, Array]:
        """Turn derivatives by `means` and `weights` into those by the rates and the generator."""
        size, unused = len(self._jumps), len(self._places) - 1
        by_weights = np.concatenate([by_weights, np.zeros((unused, size**2))]).reshape(size, -1, size**2)
        by_mass = (self._basis.T @ by_weights).reshape(self._mass.shape)
        by_jumps, by_drops = np.zeros_like(self._jumps), np.zeros_like(self._drops)
        _pull_back_mass(self._jumps, self._drops, self._mass, by_jumps, by_drops, by_mass)

        by_means = np.concatenate([by_means, np.zeros(unused)]).reshape(size, -1)
        by_gaps = (by_means @ self._places)[:-1] + (by_drops / self._reach).sum(axis=0)
        by_reach = -by_drops * self._drops / self._reach
        by_rates = by_means.sum(axis=1) + np.where(self._below, by_reach, -by_reach).sum(axis=1)
        by_rates[:-1] -= by_gaps + (by_reach * self._below).sum(axis=0)
        by_rates[1:] += by_gaps + (by_reach * ~self._below).sum(axis=0)
        return by_rates, by_jumps / self._clock


@lru_cache(maxsize=8)
def _quadrature(clock: float, extra_nodes: int) -> tuple[Array, Array, int]:
    """Return nodes in [0, 1), the atom's first, their shares of each mass ``[n, s]``, and the ticks."""
    ticks = next(count for count in range(1, 10_000) if pdtrc(count - 1, clock) < _NEGLECTED)
    roots, widths = roots_legendre(ticks + extra_nodes)
    places = (roots + 1) / 2
    basis = np.zeros((len(places) + 1, ticks, ticks))
    for n in range(ticks):
        probability = math.exp(n * math.log(clock) - clock - gammaln(n + 1))
        s = np.arange(1, n + 1)
        log_density = np.outer(np.log(places), s - 1) + np.outer(np.log1p(-places), n - s)
        basis[0, n, 0] = probability
        basis[1:, n, s] = probability * widths[:, None] / 2 * np.exp(log_density - betaln(s, n + 1 - s))
    return np.concatenate([[0], places]), basis.reshape(len(basis), -1), ticks


@helper
def _drop_and_source(state: int, size: int, n: int, leg: int, step: int) -> tuple[int, int, int, int]:
    """Return the (gap, s) at which the recursion drops mass, and that at which it has just picked some up.

    It runs from the lowest rate up to that of `state`, then from the highest down.
    """
    if leg < state:
        return leg, step + 1, leg, step
    gap = size - 2 - (leg - state)
    if step == 0:
        return gap, n, gap + 1, 0
    return gap, n - step, gap, n - step


@kernel
def _fill_mass(jumps: Array, drops: Array, mass: Array) -> None:
    """Fill ``mass[gap, n, s, first, last]``, where ``s = 0`` is the atom at the gap's lower end."""
    size = len(jumps)
    for n in range(mass.shape[1]):
        for first in range(size):
            mass[first, n, 0, first, first] = jumps[first, first] ** n
            for last in range(size):
                carried = 0.0
                for leg in range(size - 1):
                    for step in range(n):
                        gap, s, from_gap, from_s = _drop_and_source(first, size, n, leg, step)
                        for second in range(size):
                            carried += jumps[first, second] * mass[from_gap, n - 1, from_s, second, last]
                        mass[gap, n, s, first, last] = drops[first, gap] * carried
                        carried *= 1 - drops[first, gap]


@kernel
def _pull_back_mass(
    jumps: Array, drops: Array, mass: Array, by_jumps: Array, by_drops: Array, by_mass: Array
) -> None:
    """Apply the chain rule through `_fill_mass`, last step first."""
    size = len(jumps)
    for n in range(mass.shape[1] - 1, 0, -1):
        for first in range(size):
            by_jumps[first, first] += by_mass[first, n, 0, first, first] * n * jumps[first, first] ** (n - 1)
            for last in range(size):
                by_carried = 0.0
                for leg in range(size - 2, -1, -1):
                    for step in range(n - 1, -1, -1):
                        gap, s, from_gap, from_s = _drop_and_source(first, size, n, leg, step)
                        drop, by_dropped = drops[first, gap], by_mass[gap, n, s, first, last]
                        by_drops[first, gap] += (
                            mass[gap, n, s, first, last] / drop * (by_dropped - by_carried)
                        )
                        by_carried = drop * by_dropped + (1 - drop) * by_carried
                        for second in range(size):
                            source = (from_gap, n - 1, from_s, second, last)
                            by_jumps[first, second] += by_carried * mass[source]
                            by_mass[source] += by_carried * jumps[first, second]
