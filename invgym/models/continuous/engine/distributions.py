"""The survival and hazard functions of a scenario's times, accurate far into their tails.

Those of phase-type times rest on matrix exponentials that neither overflow nor underflow.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property, lru_cache

import numpy as np
import scipy

from invgym.models.continuous.engine import times
from invgym.models.continuous.engine.times import PhaseType, Time, erlang_shape
from invgym.runtime.memory import chunks
from invgym.runtime.types import Array


def phase_form(time: Time) -> tuple[Array, Array]:
    """The initial probabilities and the generator of a distribution that has phases."""
    if isinstance(time, PhaseType):
        return np.array(time.initial) / sum(time.initial), np.array(time.generator)
    shape = erlang_shape(time)
    if shape is None:
        raise TypeError(f"a {time.kind} distribution has no phases")
    return np.eye(shape)[0], shape / time.mean * (np.eye(shape, k=1) - np.eye(shape))


def log(values: Array | float) -> Array:
    """The logarithm, with -inf for 0."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(values))


def log_poisson(count: Array | int, mean: Array | float) -> Array:
    return np.asarray(scipy.special.xlogy(count, mean) - mean - scipy.special.gammaln(np.add(count, 1)))


def log_product(left: Array, right: Array) -> Array:
    """``log(exp(left) @ exp(right))``."""
    return np.concatenate(
        [scipy.special.logsumexp(part[:, :, None] + right, axis=1) for part in chunks(left, right.size)]
    )


def normalised(log_weights: Array) -> Array:
    return np.asarray(np.exp(log_weights - scipy.special.logsumexp(log_weights, axis=-1, keepdims=True)))


class LogExpm:
    """``log(expm(generator * time))`` for a sub-generator, with every entry accurate relative to itself.

    Time is counted in ticks of the fastest rate. The matrix for a fraction of a tick is a series of
    non-negative terms (uniformization). That for whole ticks is a product of the `squares`: the matrices for
    1, 2, 4, ... ticks.
    """

    def __init__(self, generator: Array) -> None:
        size = len(generator)
        self.rate = float(-generator.diagonal().min()) or 1.0
        jump = np.maximum(np.eye(size) + generator / self.rate, 0)
        powers = [np.eye(size)]
        for _ in range(size + 18):  # a path may need `size` jumps, and 1 / 18! is near rounding error
            powers.append(powers[-1] @ jump)
        self._powers = np.array(powers)
        self._squares = list(self._within_tick(np.ones(1)))

    def factors(self, times: Array) -> tuple[Array, Array, Array]:
        """Which squares each time takes, the squares themselves, and each time's matrix for the remainder."""
        ticks, left = np.divmod(times * self.rate, 1)
        count = max(1, int(ticks.max(initial=0)).bit_length())
        while len(self._squares) < count:
            self._squares.append(log_product(self._squares[-1], self._squares[-1]))
        taken = ticks[:, None] // 2.0 ** np.arange(count) % 2 == 1
        return taken, np.array(self._squares[:count]), self._within_tick(left)

    def evolve(self, log_weights: Array, times: Array) -> Array:
        """``log(weights @ expm(generator * time))``, a row for each time."""
        rows = []
        for part in chunks(times, self._powers[0].size):
            taken, squares, left = self.factors(part)
            evolved = scipy.special.logsumexp(log_weights[:, None] + left, axis=1)
            for chosen, square in zip(taken.T, squares, strict=True):
                evolved[chosen] = log_product(evolved[chosen], square)
            rows.append(evolved)
        return np.concatenate(rows)

    def _within_tick(self, ticks: Array) -> Array:
        probabilities = np.exp(log_poisson(np.arange(len(self._powers)), ticks[:, None]))
        return log(np.tensordot(probabilities, self._powers, axes=1))


def expm(matrices: Array) -> Array:
    """The exponential of a matrix, or of each in a stack.

    For a triangular matrix, scipy divides by differences of the diagonal, and loses all digits where two
    rates are nearly equal. A separate block with entries on both sides of the diagonal avoids that.
    """
    padded = np.zeros((*matrices.shape[:-2], *2 * [matrices.shape[-1] + 2]), matrices.dtype)
    padded[..., 2:, 2:] = matrices
    padded[..., 0, 1] = padded[..., 1, 0] = 1e-3
    return np.asarray(scipy.linalg.expm(padded)[..., 2:, 2:])


class Distribution(ABC):
    """The distribution of a length of time, which lies between `low` and `high`."""

    mean: float
    variance: float
    low = 0.0
    high = math.inf

    @abstractmethod
    def log_survival(self, time: Array) -> Array:
        """The logarithm of the probability of lasting longer than `time`."""

    @abstractmethod
    def hazard(self, time: Array) -> Array:
        """The density divided by the survival, for times below `high`."""

    def time_at(self, log_survival: Array) -> Array:
        """The inverse of `log_survival`: the first time at which it has fallen to this value."""
        lower, upper = np.full((2, *np.shape(log_survival)), math.log(self.mean))
        lower, upper = lower - 300, upper + 30
        for _ in range(60):  # this many bisections narrow the range to rounding error
            middle = (lower + upper) / 2
            reached = self.log_survival(np.exp(middle)) <= log_survival
            lower, upper = np.where(reached, lower, middle), np.where(reached, middle, upper)
        return np.where(log_survival < 0, np.minimum(np.exp(upper), self.high), 0.0)


class Never(Distribution):
    """A stay that lasts for ever, or the interarrival time in a state with no demand."""

    mean = variance = math.inf

    def log_survival(self, time: Array) -> Array:
        return np.zeros(np.shape(time))

    def hazard(self, time: Array) -> Array:
        return np.zeros(np.shape(time))

    def time_at(self, log_survival: Array) -> Array:
        """The inverse does not exist. It is taken as 0, so that no time is carried over into such a state."""
        return np.zeros(np.shape(log_survival))


class Gamma(Distribution):
    def __init__(self, shape: float, mean: float) -> None:
        self.shape, self.scale, self.mean, self.variance = shape, mean / shape, mean, mean**2 / shape

    def log_survival(self, time: Array) -> Array:
        scaled = np.asarray(time) / self.scale
        ended = scipy.special.gammainc(self.shape, scaled)
        surviving = scipy.special.gammaincc(self.shape, scaled)
        result = np.where(ended < 0.5, np.log1p(-np.minimum(ended, 0.5)), log(surviving))
        far = surviving < 1e-200
        if far.any():
            result[far] = self._log_density(scaled[far]) - np.log(self._far_hazard(scaled[far]))
        return result

    def hazard(self, time: Array) -> Array:
        return np.asarray(np.exp(self._log_density(time / self.scale) - self.log_survival(time)) / self.scale)

    def log_phases(self, time: Array) -> Array:
        """The log probability of being in each phase at each time. The shape must be a whole number."""
        return log_poisson(np.arange(int(self.shape)), time[:, None] / self.scale)

    def _log_density(self, scaled: Array) -> Array:
        return np.asarray(
            scipy.special.xlogy(self.shape - 1, scaled) - scaled - scipy.special.gammaln(self.shape)
        )

    def _far_hazard(self, scaled: Array) -> Array:
        """The hazard far in the tail, by Legendre's continued fraction for the incomplete gamma function."""
        tail = np.zeros_like(scaled)
        for term in range(30, 0, -1):
            tail = term * (term - self.shape) / (scaled + 2 * term + 1 - self.shape - tail)
        return np.asarray((scaled + 1 - self.shape - tail) / scaled)


class Weibull(Distribution):
    def __init__(self, shape: float, mean: float) -> None:
        self.shape, self.scale, self.mean = shape, mean / math.gamma(1 + 1 / shape), mean
        self.variance = self.scale**2 * math.gamma(1 + 2 / shape) - mean**2

    def log_survival(self, time: Array) -> Array:
        return np.asarray(-np.exp(np.minimum(self.shape * log(time / self.scale), 400)))

    def hazard(self, time: Array) -> Array:
        return np.asarray(-self.shape * self.log_survival(time) / time)


class Lognormal(Distribution):
    def __init__(self, mean: float, sd: float) -> None:
        self.mean, self.variance = mean, sd**2
        self.spread = math.sqrt(math.log1p((sd / mean) ** 2))
        self.centre = math.log(mean) - self.spread**2 / 2

    def log_survival(self, time: Array) -> Array:
        return np.asarray(scipy.special.log_ndtr((self.centre - log(time)) / self.spread))

    def hazard(self, time: Array) -> Array:
        score = (log(time) - self.centre) / self.spread
        return np.asarray(
            math.sqrt(2 / math.pi) / scipy.special.erfcx(score / math.sqrt(2)) / (self.spread * time)
        )


class Uniform(Distribution):
    """A fixed time is the case ``low == high``."""

    def __init__(self, low: float, high: float) -> None:
        self.low, self.high, self.mean, self.variance = low, high, (low + high) / 2, (high - low) ** 2 / 12

    def log_survival(self, time: Array) -> Array:
        if self.low == self.high:
            return np.where(time < self.high, 0.0, -np.inf)
        return log(np.clip((self.high - time) / (self.high - self.low), 0, 1))

    def hazard(self, time: Array) -> Array:
        return np.where(time > self.low, 1 / np.maximum(self.high - time, 1e-300), 0.0)

    def time_at(self, log_survival: Array) -> Array:
        return np.where(log_survival < 0, self.high - (self.high - self.low) * np.exp(log_survival), 0.0)


class Phases(Distribution):
    def __init__(self, time: Time) -> None:
        self._initial, self._generator = phase_form(time)
        first = np.linalg.solve(-self._generator, np.ones(len(self._initial)))
        self.mean = float(self._initial @ first)
        self.variance = float(2 * self._initial @ np.linalg.solve(-self._generator, first)) - self.mean**2

    @cached_property
    def _exponential(self) -> LogExpm:
        return LogExpm(self._generator)

    def log_phases(self, time: Array) -> Array:
        return self._exponential.evolve(log(self._initial), time)

    def log_survival(self, time: Array) -> Array:
        total = scipy.special.logsumexp(self.log_phases(np.ravel(time)), axis=1)
        return np.asarray(np.minimum(total, 0)).reshape(np.shape(time))

    def hazard(self, time: Array) -> Array:
        ending = np.maximum(-self._generator.sum(axis=1), 0)
        return np.asarray(normalised(self.log_phases(np.ravel(time))) @ ending).reshape(np.shape(time))


@lru_cache(maxsize=256)
def distribution_of(time: Time | None) -> Distribution:
    match time:
        case None:
            return Never()
        case times.Fixed():
            return Uniform(time.value, time.value)
        case times.Uniform():
            return Uniform(time.low, time.high)
        case times.Lognormal():
            return Lognormal(time.mean, time.sd)
        case _ if shape := times.erlang_shape(time):
            return Gamma(shape, time.mean)
        case times.Gamma():
            return Gamma(time.shape, time.mean)
        case times.Weibull():
            return Weibull(time.shape, time.mean)
    return Phases(time)
