"""The distributions of one period's demand, as scenario files give them. `largest` is where each ends."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator
from scipy.special import gammainccinv

from invgym.core.schema import (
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
"""Poisson and gamma demand end where the chance of more is below this."""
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
        """By Bernstein's inequality, the chance of more is below `TAIL`."""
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
        return float(gammainccinv(self.shape, TAIL)) * self.mean / self.shape


Demand = Annotated[Uniform | Poisson | Pmf | Gamma, Field(discriminator="kind")]
