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
