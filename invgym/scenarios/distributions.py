"""The distributions of one period's demand, as scenario files give them. `largest` is where each ends."""

import math
from collections.abc import Iterable
from typing import Annotated, Literal, Self

import numpy as np
import scipy
from pydantic import Field, model_validator

from invgym.runtime.types import Array
from invgym.scenarios.schema import (
    Count,
    KeyProblem,
    NonNegative,
    Number,
    Positive,
    Probability,
    Table,
    require_sum_of_one,
)

TAIL = 1e-15
"""A distribution with no largest value is truncated where its tail probability is below this."""
MAX_DEMAND = 200_000
_LARGEST_DIRECT_PRODUCT = 4_000_000  # a convolution with more multiplications is done by FFT


class Uniform(Table):
    kind: Literal["uniform"] = "uniform"
    low: Count
    high: Annotated[Count, Field(le=MAX_DEMAND)]

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.high < self.low:
            raise KeyProblem("high", f"is {self.high}; it must be at least low ({self.low})")
        return self

    @property
    def largest(self) -> int:
        return self.high


class Poisson(Table):
    kind: Literal["poisson"] = "poisson"
    mean: NonNegative

    @property
    def largest(self) -> int:
        """By Bernstein's inequality, the probability of a larger demand is below `TAIL`."""
        exponent = -math.log(TAIL)
        return math.ceil(self.mean + math.sqrt(2 * exponent * self.mean) + 2 * exponent / 3)


class Pmf(Table):
    kind: Literal["pmf"] = "pmf"
    probabilities: Annotated[tuple[Probability, ...], Field(min_length=1)]

    @model_validator(mode="after")
    def _sums_to_one(self) -> Self:
        require_sum_of_one("probabilities", self.probabilities)
        return self

    @property
    def largest(self) -> int:
        return len(self.probabilities) - 1


class Gamma(Table):
    kind: Literal["gamma"] = "gamma"
    shape: Annotated[Number, Field(ge=0.1, le=1e6)]
    mean: Positive

    @property
    def largest(self) -> float:
        return float(scipy.special.gammainccinv(self.shape, TAIL)) * self.mean / self.shape


class Normal(Table):
    """Normal demand, rounded to the nearest point of the grid. A negative value counts as 0."""

    kind: Literal["normal"] = "normal"
    mean: NonNegative
    sd: Positive

    @property
    def largest(self) -> float:
        return self.mean - self.sd * float(scipy.special.ndtri(TAIL))


class Geometric(Table):
    """The geometric distribution on 0, 1, 2, ..."""

    kind: Literal["geometric"] = "geometric"
    mean: Positive

    @property
    def largest(self) -> int:
        return math.ceil(-math.log(TAIL) / math.log1p(1 / self.mean))


class NegativeBinomial(Table):
    kind: Literal["negative-binomial"] = "negative-binomial"
    mean: Positive
    sd: Positive

    @model_validator(mode="after")
    def _wider_than_poisson(self) -> Self:
        if self.sd**2 <= self.mean * (1 + 1e-9):
            raise KeyProblem(
                "sd",
                f"is {self.sd:g}; it must exceed sqrt(mean) = {math.sqrt(self.mean):.6g}. For less spread, "
                "use poisson, normal or gamma",
            )
        return self

    def beyond(self, counts: Array | float) -> Array:
        """``P(demand > count)``."""
        excess = self.sd**2 - self.mean
        return np.asarray(
            scipy.special.betainc(np.add(counts, 1), self.mean**2 / excess, excess / self.sd**2)
        )

    @property
    def largest(self) -> int:
        counts = np.ceil(self.mean + self.sd * np.geomspace(1, 1e9, 2000))
        return int(counts[min((self.beyond(counts) > TAIL).sum(), len(counts) - 1)])


Rounded = Gamma | Normal
"""The distributions of a continuous quantity."""
Demand = Annotated[
    Uniform | Poisson | Pmf | Gamma | Normal | Geometric | NegativeBinomial, Field(discriminator="kind")
]


def tail_notes(demands: Iterable[Demand]) -> list[str]:
    """A solution's note on `TAIL`, if any of these distributions has no largest value."""
    note = f"Demand is cut off where the probability of more in a period is below {TAIL:g}."
    return [] if all(isinstance(each, Pmf | Uniform) for each in demands) else [note]


def period_probabilities(demand: Demand, unit: float) -> Array:
    """The demand of one period. Gamma and normal demand are rounded to the nearest point of the grid."""
    if isinstance(demand, Rounded):
        edges = (np.arange(math.ceil(demand.largest / unit) + 1) + 0.5) * unit
        if isinstance(demand, Gamma):
            beyond = scipy.special.gammaincc(demand.shape, edges * demand.shape / demand.mean)
        else:
            beyond = scipy.special.ndtr((demand.mean - edges) / demand.sd)
        probabilities = -np.diff(beyond, prepend=1)
    else:
        counts = np.arange(demand.largest + 1)
        weights = _weights(demand, counts)
        probabilities = np.zeros(counts[-1] * round(1 / unit) + 1)
        probabilities[:: round(1 / unit)] = weights
    probabilities = np.trim_zeros(probabilities.clip(0), "b")
    return np.asarray(probabilities / probabilities.sum())


def _weights(demand: Uniform | Poisson | Pmf | Geometric | NegativeBinomial, counts: Array) -> Array:
    """Return weights in proportion to the probability of each count."""
    match demand:
        case Poisson():
            logs = scipy.special.xlogy(counts, demand.mean) - demand.mean - scipy.special.gammaln(counts + 1)
            return np.asarray(np.exp(logs))
        case Geometric():
            return np.asarray(np.exp(-counts * math.log1p(1 / demand.mean)))
        case NegativeBinomial():
            return -np.diff(demand.beyond(counts), prepend=1)
        case Pmf():
            return np.array(demand.probabilities)
    return counts >= demand.low


def poisson_cutoff(mean: float, tail: float) -> int:
    """The least count that Poisson demand exceeds with a probability of at most `tail`, down to 1e-18."""
    return int((scipy.special.pdtrc(np.arange(2 * mean + 60), mean) > tail).sum())


def convolve(first: Array, second: Array) -> Array:
    """The probabilities of the sum of two independent demands."""
    if len(first) * len(second) <= _LARGEST_DIRECT_PRODUCT:
        return np.convolve(first, second)
    size = len(first) + len(second) - 1
    padded = 1 << size.bit_length()
    return np.fft.irfft(np.fft.rfft(first, padded) * np.fft.rfft(second, padded))[:size].clip(0)


def over(probabilities: Array, periods: int) -> Array:
    """The demand of one or more periods together."""
    if periods == 1:
        return probabilities
    half = over(probabilities, periods // 2)
    double = convolve(half, half)
    return convolve(double, probabilities) if periods % 2 else double


def below(probabilities: Array, count: int) -> Array:
    """``P(demand <= y)`` for the first `count` levels ``y``."""
    return _first(probabilities, count).cumsum()


def above(probabilities: Array, count: int) -> Array:
    """``P(demand > y)``, summed from the far end so that small probabilities keep their digits."""
    return _first(probabilities[:0:-1].cumsum()[::-1], count)


def depletion(probabilities: Array, count: int) -> Array:
    """The matrix of probabilities that a stock ``y`` becomes ``max(y - demand, 0)``."""
    padded = np.concatenate([np.zeros(count - 1), _first(probabilities, count)])
    matrix = np.lib.stride_tricks.sliding_window_view(padded, count)[:, ::-1].copy()
    matrix[:, 0] += above(probabilities, count)
    return matrix


def _first(values: Array, count: int) -> Array:
    return np.concatenate([values[:count], np.zeros(max(0, count - len(values)))])
