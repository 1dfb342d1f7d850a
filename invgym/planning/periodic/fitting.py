"""From a forecast to a periodic scenario, whose world is the season together with the demand level.

The demand level moves on a grid around the present one, as far in a period as smoothing moves it. Each
state's variance is set so that the total of a lead time and a period varies as the forecast's errors did.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from invgym.planning.periodic import forecast as forecasting
from invgym.planning.periodic.forecast import rounded
from invgym.planning.periodic.seasons import in_usual_season, name_of
from invgym.planning.plots import forecast_figure
from invgym.planning.sales.numbers import larger_units
from invgym.planning.sales.reader import Sales
from invgym.runtime.errors import abridged
from invgym.runtime.types import Array, Figure
from invgym.scenarios.fitted import Forecast
from invgym.scenarios.schema import unchecked_copy

MIN_PERIODS = 8
_POWERS = (1.0, 1.5, 2.0)
"""The powers of the mean in the variance: from Poisson's to a constant coefficient of variation."""
_MOST_STEPS, _FINEST_STEP, _WIDEST = 3, 0.08, math.log(2.5)
"""The most demand levels on each side of the present one; their least step and widest reach, in logs."""
_MAX_MOVE_PROBABILITY = 0.3  # the highest probability of a move to each neighbouring demand level
_LARGE_MEAN, _EPISODE = 1_000, 1_000  # a mean demand that makes solving slow; an episode's periods


class Spread(NamedTuple):
    """``variance = dispersion * mean**power``."""

    dispersion: float
    power: float

    def variance(self, mean: Any) -> Any:
        return self.dispersion * mean**self.power

    def distribution(self, mean: float) -> dict[str, Any]:
        mean, variance = rounded(mean), self.variance(mean)
        sd = rounded(max(math.sqrt(variance), 0.1))
        if mean == 0 or (sd**2 < 1.02 * mean and (mean < 3 or sd**2 > 0.9 * mean)):
            return {"kind": "poisson", "mean": mean}
        narrow = sd**2 < 1.02 * mean or (mean > _LARGE_MEAN and sd < mean / 4)
        return {"kind": "normal" if narrow else "negative-binomial", "mean": mean, "sd": sd}


def state_name(forecast: Forecast, season: int, level: int) -> str:
    """Name the state of a season and a demand level, both given as indices into the forecast's."""
    parts = [] if forecast.calendar == "none" else [name_of(forecast.calendar, forecast.seasons[season])]
    parts += [f"level-{level + 1}"] if len(forecast.levels) > 1 else []
    return "/".join(parts) or "steady"


def fit_periodic(history: Sales, settings: Mapping[str, Any]) -> tuple[dict[str, Any], Callable[[], Figure]]:
    """Return the scenario with its forecast and how well that fits, and a function that draws it."""
    periods = settings["lead_time"] + 1
    sales = _without_odd_periods(history)
    sales.require(MIN_PERIODS + periods - 1)
    forecast, checked = forecasting.fit_forecast(sales, periods), forecasting.testable_periods(sales, periods)
    counts, seen = sales.counts[:, 0], forecasting.outlook(forecast, sales, periods)
    (means,), (errors,) = forecasting.past_forecasts(forecast, sales, periods)
    spread, present = _spread(errors, means), float(seen.levels[-1])
    step, side = _grid(seen.levels[checked], present)
    one_step = np.abs(counts[checked] - means[:, 0])
    drift = forecast.smoothing * 1.25 * one_step.mean() / means[:, 0].mean()
    moving = min((drift / step) ** 2 / 2, _MAX_MOVE_PROBABILITY) if side else 0.0
    # The demand level's moves add to the variance of the total, and must not be counted twice.
    added = 2 * moving * (step * present) ** 2 * sum(later**2 for later in range(periods))
    share = max(1 - added / (periods * spread.variance(present)), 1 / 3)
    levels = tuple(rounded(present * math.exp(step * place)) for place in range(-side, side + 1))
    forecast = unchecked_copy(forecast, levels=levels)
    within = spread._replace(dispersion=share * spread.dispersion)
    # The present season comes first, so that an episode starts today.
    states = states_of(
        forecast,
        lambda season, level: within.distribution(levels[level] * forecast.factors[season]),
        int(seen.season[-1]),
        rounded(moving, 4),
    )
    # The demand level forgets its start slowly, so the default episode would last for decades.
    cycle, is_average = len(forecast.seasons), settings["discount_factor"] == 1
    horizon = cycle * math.ceil(max(_EPISODE, 20 * periods) / cycle)
    episode = {"horizon": horizon} if side and is_average else {}
    predicted_sd = np.sqrt(spread.variance(means).sum(axis=1))
    record = {
        "column": sales.names[0],
        "forecast": forecast.to_dict(),
        "spread": spread._asdict(),
        "mean_absolute_error": float(one_step.mean()),
        "mean_absolute_deviation": float(np.abs(counts - counts.mean())[checked].mean()),
        "next": float(seen.means[-1, 0]),
        "warnings": list(_warnings(sales, errors / np.maximum(predicted_sd, 0.5), checked.start)),
        "scenario": {"model": "periodic", **settings, **episode, "states": states},
    }
    shown = forecasting.outlook(forecast, history, 1)
    return record, partial(forecast_figure, history, shown.means[:, 0], shown.levels)


def _without_odd_periods(sales: Sales) -> Sales:
    """Leave out the periods in seasons that are usually skipped, and cut a lone peak down to the ceiling."""
    is_usual = in_usual_season(sales.timeline, sales.periods, sales.periods)
    if len(odd := np.flatnonzero(~is_usual)):
        sales.notes.append(
            f"The shop is seldom open at such times as {abridged(map(sales.label, odd.tolist()))}, so the "
            "fit leaves them out, and orders are not sized for them."
        )
    sales = replace(sales, periods=sales.periods[is_usual], counts=sales.counts[is_usual])
    counts, peak = sales.counts[:, 0], int(sales.counts.argmax())
    if (ceiling := forecasting.ceiling_of(counts)) and counts[peak] > ceiling:
        sales.warnings.append(
            f"The sales of {sales.in_file_units(counts[peak]):,} in {sales.label(peak)} are far above all "
            f"others, and count as {sales.in_file_units(ceiling):,}. The orders will not cover another such "
            "period."
        )
        counts[peak] = ceiling
    return sales


def _spread(errors: Array, means: Array) -> Spread:
    """Choose the power by the likelihood of Laplace errors, with later ones weighing more. The variance is
    the geometric mean of the estimates from squared and from absolute errors, since outliers sway the
    first."""
    weights = 0.5 ** (np.arange(len(errors))[::-1] / max(len(errors) / 2, 30))
    weights *= means.sum(axis=1) > 0
    # Before a first sale, the forecasts are all but 0, and the errors must give the scale.
    floor, candidates = 0.1 * max(means.mean(), np.abs(errors).mean() / means.shape[1]), []
    for power in _POWERS if len(errors) >= 20 else _POWERS[1:2]:
        sizes = np.sqrt((np.maximum(means, floor) ** power).sum(axis=1))
        absolute, squared = (np.average(np.abs(errors / sizes) ** k, weights=weights) for k in (1, 2))
        misfit = math.log(absolute + 1e-12) + np.average(np.log(sizes), weights=weights)
        misfit += (power != _POWERS[1]) / len(errors)  # the middle one, unless the data tell otherwise
        dispersion = math.sqrt(squared * math.pi / 2) * absolute * (1 + 2 / len(errors))
        candidates.append((misfit, Spread(max(float(dispersion), 1e-12), power)))
    return min(candidates)[1]


def _grid(levels: Array, present: float) -> tuple[float, int]:
    """Return the step between demand levels, in logs, and their number on each side of the present one."""
    reach = min(2 * float(np.log(levels).std()), _WIDEST)
    side = min(int(reach / _FINEST_STEP + 0.5), 1 if present > _LARGE_MEAN else _MOST_STEPS)
    return reach / side if side else 1.0, side


def states_of(
    forecast: Forecast, demand: Callable[[int, int], dict[str, Any]], first_season: int = 0, moving: float = 0
) -> list[dict[str, Any]]:
    """List a state for each season and demand level, from `first_season` and the middle demand level on."""
    seasons, count, states = len(forecast.seasons), len(forecast.levels), []
    for season in np.roll(np.arange(seasons), -first_season).tolist():
        for level in np.roll(np.arange(count), -(count // 2)).tolist():
            moves = {other: max(moving, 1e-3) for other in (level - 1, level + 1) if 0 <= other < count}
            moves[level] = round(1 - sum(moves.values()), 9)
            later = {state_name(forecast, (season + 1) % seasons, to): moves[to] for to in sorted(moves)}
            name = state_name(forecast, season, level)
            states.append({"name": name, "demand": demand(season, level), "next": later})
    return states


def _warnings(sales: Sales, scores: Array, first: int) -> Iterator[str]:
    """`scores` are the forecast's errors in standard deviations, from the period `first` on."""
    if len(sales.counts) < 30:
        yield f"With only {len(sales.counts)} periods, the spread and any calendar are barely known."
    if abs(scores[worst := int(np.abs(scores).argmax())]) > 6:
        yield (
            f"The sales from {sales.label(first + worst)} on are {abs(scores[worst]):.0f} standard "
            "deviations from their forecast. Look for errors, closures or bulk orders."
        )
    if abs(bias := scores.mean()) > max(0.3, 4 / math.sqrt(len(scores))):
        way = "low" if bias > 0 else "high"
        yield f"The forecasts were too {way}, by {abs(bias):.1f} standard deviations on average."
    if sales.counts.mean() > _LARGE_MEAN:
        yield f"Counts this large make `solve` and `compare` slow; {larger_units(sales.counts, sales.unit)}."
