"""What a fitted scenario records of its sales file, for advice and backtests. No environment reads it."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from invgym.scenarios.base import BaseScenario
from invgym.scenarios.schema import (
    Count,
    FrozenDict,
    KeyProblem,
    NonNegative,
    Number,
    Positive,
    Probability,
    Table,
)

SEASONS = {"none": 1, "weekday": 7, "month": 12, "quarter": 4, "hour": 24, "cycle-7": 7, "cycle-12": 12}
"""The calendars, each with its number of seasons."""


class Forecast(Table):
    """The mean demand of a period is ``level * factor of its season * factor of its month``.

    `planning/periodic/forecast.py` has the equations by which this demand level follows the sales.
    """

    calendar: Literal["none", "weekday", "month", "quarter", "hour", "cycle-7", "cycle-12"]
    seasons: Annotated[tuple[Count, ...], Field(min_length=1)]
    """The seasons in which the shop is open, from 0 for Monday or January."""
    factors: tuple[NonNegative, ...]
    month_factors: Annotated[tuple[Positive, ...], Field(min_length=12, max_length=12)] | None = None
    """A factor for each month, where sales by day or week show a yearly pattern."""
    smoothing: Probability
    trend_smoothing: Probability
    damping: Probability
    level: Positive
    """The demand level at the end of the fit."""
    last: Number
    """When the fit's last period began: in seconds from 1970, or in the file's own numbers."""
    levels: Annotated[tuple[Positive, ...], Field(min_length=1)]
    """The demand levels for which the scenario has states."""
    prior_weight: NonNegative = 0.0
    """Where sales are intermittent, `level` counts as this many periods at the start of a history."""
    ceiling: Positive | None = None
    """The most that one period's sales count for, unless earlier ones came near them."""

    @model_validator(mode="after")
    def _seasons_have_factors(self) -> Self:
        if len(self.factors) != len(self.seasons):
            raise KeyProblem("factors", f"needs one for each of the {len(self.seasons)} seasons")
        if list(self.seasons) != sorted(set(self.seasons)) or self.seasons[-1] >= SEASONS[self.calendar]:
            raise KeyProblem("seasons", f"must rise, and stay below {SEASONS[self.calendar]}")
        return self


class FittedTo(Table):
    unit: Positive = 1.0
    """How much of the file's quantity is one unit of the scenario."""
    period: str
    """The length of a period, as `--period` takes it."""
    reading: Annotated[dict[str, bool | int | str | tuple[str, ...]], AfterValidator(FrozenDict)] | None = (
        None
    )
    """The other options with which the file was read."""
    forecast: Forecast | None = None


class FittableScenario(BaseScenario):
    """A scenario that a fit may write, or into which users may copy a fit's table for a backtest."""

    fitted_to: FittedTo | None = None


def forecast_of(scenario: BaseScenario) -> Forecast | None:
    record = scenario.fitted_to if isinstance(scenario, FittableScenario) else None
    return record.forecast if record else None
