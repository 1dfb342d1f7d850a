"""Exponential smoothing with a damped trend and fixed seasonal factors.

In this module `level` is the demand level, and never a base-stock level. With ``f`` a period's factor and
``y`` its sales, the forecast is ``f * (level + damping * trend)``, and then

    error = y - forecast
    level = level + damping * trend + gain * error
    trend = damping * trend + trend_smoothing * smoothing * error

`gain` is `smoothing`, but at the start of a history it is larger, so that the level is the mean of all sales
so far. A forecast therefore rests on earlier sales only.

Two things keep a single period from deciding it. Sales count only up to a ceiling. And where sales are
intermittent, so that one period says little, the fit's level joins that mean with the weight of many periods.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from invgym.planning.periodic.seasons import Pattern, candidates, find_pattern, seasons_of, smooth_level
from invgym.planning.sales.reader import Sales
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array
from invgym.scenarios.fitted import SEASONS, Forecast
from invgym.scenarios.schema import unchecked_copy

_SMOOTHINGS = (0.02, 0.035, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 1.0)
_TRENDS = ((0.0, 0.0), *product((0.03, 0.1, 0.3), (0.9, 0.98, 1.0)))
"""Pairs of `trend_smoothing` and `damping`."""
_SLOW_SMOOTHINGS = (0.002, 0.005, 0.01)  # for intermittent sales, as each sale is many times the level
_HEADROOM = 2  # sales count up to this multiple of the largest other ones
_WIDEST = 500  # the most periods over which the level that scales the errors is smoothed
_LEAST_LEVEL = 1e-3  # keeps a forecast positive, since ratios and logs of it are taken


class Outlook(NamedTuple):
    """What is expected before each period of a history, and before the next one, which is the last row."""

    season: Array
    """The index of the period's season among the forecast's."""
    means: Array
    """The mean demand of that period and of the following ones, in a column each."""
    levels: Array
    """The demand level at which the seasonal factors alone would give the same total."""


def outlook(forecast: Forecast, sales: Sales, periods: int) -> Outlook:
    """Forecast each period. One in a season that the forecast lacks is planned for as the next season."""
    numbers, ahead = np.append(sales.periods, sales.following), np.arange(periods)
    count, seasons = len(forecast.seasons), seasons_of(forecast.calendar, sales.timeline, numbers)
    season = np.searchsorted(forecast.seasons, seasons) % count
    weekly = np.array(forecast.factors)[(season[:, None] + ahead) % count]
    factors = weekly * _month_factors(forecast, sales, numbers[:, None] + ahead)
    means = _levels(forecast, sales, periods)[0] * factors
    is_open = weekly.any(axis=1)
    levels = np.where(is_open, means.sum(axis=1) / np.where(is_open, weekly.sum(axis=1), 1), forecast.level)
    return Outlook(season, means, levels)


def _factors(forecast: Forecast, sales: Sales) -> Array:
    """Return the factor of each period of the sales, which is 0 in a season that the forecast lacks."""
    by_season = np.bincount(forecast.seasons, forecast.factors, minlength=SEASONS[forecast.calendar])
    factors: Array = by_season[seasons_of(forecast.calendar, sales.timeline, sales.periods)]
    return factors * _month_factors(forecast, sales, sales.periods)


def require_still_closed(forecast: Forecast, sales: Sales) -> None:
    """Refuse sales that have come, since the fit, on three of the latest days that it takes for closed."""
    is_later = sales.timeline.begin(sales.periods) > forecast.last
    is_recent = sales.periods > sales.periods[-1] - 13 * SEASONS[forecast.calendar]
    sold = np.flatnonzero(is_later & is_recent & (_factors(forecast, sales) == 0) & (sales.counts[:, 0] > 0))
    if len(sold) >= 3:
        raise InputError(
            f"{sales.source}: has sales at times at which the fit saw none and orders for none, such as "
            f"{sales.label(sold[-1])}; fit again on the sales so far"
        )


def _month_factors(forecast: Forecast, sales: Sales, periods: Array) -> Array:
    return np.take(forecast.month_factors or np.ones(12), seasons_of("month", sales.timeline, periods))


def _levels(forecast: Forecast, sales: Sales, periods: int, settings: Array | None = None) -> Array:
    """Forecast the demand level by row of `settings`, by period and the next one, and by periods ahead.

    A row has the smoothing, that of the trend, and the damping. By default they are the forecast's own.
    """
    own = [[forecast.smoothing, forecast.trend_smoothing, forecast.damping]]
    smoothing, trend_smoothing, damping = np.transpose(own if settings is None else settings)
    # The ceiling rises with each record, so a lasting rise of the sales is cut only once.
    ceilings = np.maximum.accumulate(np.append(forecast.ceiling or np.inf, _HEADROOM * sales.counts[:-1, 0]))
    counts, factors = np.minimum(sales.counts[:, 0], ceilings), _factors(forecast, sales)
    # A file that begins after the fit carries on from it. Any other history begins with its first sale.
    has_begun = bool(sales.timeline.begin(sales.periods[0]) > forecast.last)
    weight = 1 / max(forecast.smoothing, 1e-3) if has_begun else forecast.prior_weight
    levels, trends = np.zeros((2, len(counts) + 1, len(smoothing)))
    levels[0] = forecast.level
    for period, (count, factor) in enumerate(zip(counts.tolist(), factors.tolist(), strict=True)):
        expected = np.maximum(levels[period] + damping * trends[period], _LEAST_LEVEL)
        error = count - expected * factor if factor else 0  # a day that never has sales says nothing
        has_begun |= count > 0
        weight += factor if has_begun else 0
        gain = np.minimum(np.maximum(smoothing, 1 / (weight or 1)), 1 / (factor or 1))
        levels[period + 1] = expected + gain * error
        # The first errors say more about the first level than about a trend.
        change = trend_smoothing * np.minimum(smoothing, gain) * error if has_begun and weight > 2 else 0
        trends[period + 1] = damping * trends[period] + change
    reach = np.cumsum(damping[:, None] ** np.arange(1, periods + 1), axis=1)
    return np.asarray(np.maximum(levels.T[:, :, None] + trends.T[:, :, None] * reach[:, None], _LEAST_LEVEL))


def past_forecasts(
    forecast: Forecast, sales: Sales, periods: int, settings: Array | None = None
) -> tuple[Array, Array]:
    """Return the testable forecasts, arranged as by `_levels`, and the errors in their totals.

    Each is for the periods that did follow, so one that was closed or skipped adds no error.
    """
    checked = testable_periods(sales, periods)
    means = _levels(forecast, sales, periods, settings)[:, checked]
    means = means * sliding_window_view(_factors(forecast, sales), periods)[checked]
    return means, sliding_window_view(sales.counts[:, 0], periods)[checked].sum(axis=1) - means.sum(axis=2)


def testable_periods(sales: Sales, periods: int) -> slice:
    """Select the forecasts that sales can check, less the first few, which rest on next to nothing."""
    count = len(sales.counts) - periods + 1
    launch = min(int(sales.counts[:, 0].astype(bool).argmax()), max(count - 30, 0))
    return slice(launch + min(max(2, (count - launch) // 6), 28), count)


def ceiling_of(counts: Array) -> float | None:
    """Only the largest count can be odd, and it takes five sales to tell."""
    return float(_HEADROOM * np.sort(counts)[-2]) if np.count_nonzero(counts) >= 5 else None


def fit_forecast(sales: Sales, periods: int) -> Forecast:
    """Choose the settings with the least squared error in the total of `periods` periods, relative to the
    demand level. A trend must earn its two parameters by Akaike's criterion."""
    counts, (kind, pattern) = sales.counts[:, 0], _calendar(sales)
    ceiling = ceiling_of(counts)
    launched = counts[np.flatnonzero(counts)[0] :] if ceiling else counts  # a few sales are no launch
    # To know a mean within its own size takes as many periods as the squared coefficient of variation.
    prior_weight = rounded(max(launched.var() / launched.mean() ** 2 - 1, 0))
    forecast = Forecast(
        calendar=kind,  # type: ignore[arg-type]
        seasons=tuple(pattern.seasons.tolist()),
        factors=tuple(map(rounded, pattern.factors)),
        month_factors=_yearly(sales, kind, pattern),
        smoothing=0.0,
        trend_smoothing=0.0,
        damping=0.0,
        level=float(counts.mean()),
        last=float(sales.timeline.begin(sales.periods[-1])),
        levels=(1.0,),
        prior_weight=prior_weight,
        ceiling=ceiling,
    )
    width = min(max(SEASONS[kind], 12) * (1 + prior_weight), _WIDEST)
    level = smooth_level(counts, _factors(forecast, sales), width)
    scale = (level[testable_periods(sales, periods)] + 0.1 * counts.mean() + 1) ** 0.75
    slow = [rate for rate in _SLOW_SMOOTHINGS if rate * (1 + prior_weight) >= _SMOOTHINGS[0]]
    best = np.inf, np.zeros(3)
    for trend in _TRENDS:
        settings = np.array([(smoothing, *trend) for smoothing in (*slow, *_SMOOTHINGS)])
        errors = past_forecasts(forecast, sales, periods, settings)[1]
        misfits = np.log(((errors / scale) ** 2).mean(axis=1) + 1e-18)
        scores = len(scale) / periods * misfits + (4 if trend[0] else 0)
        if scores.min() < best[0]:
            best = scores.min(), settings[scores.argmin()]
    chosen = dict(zip(("smoothing", "trend_smoothing", "damping"), best[1].tolist(), strict=True))
    last = rounded(_levels(forecast, sales, 1, best[1][None])[0, -1, 0])
    return unchecked_copy(forecast, **{**chosen, "level": last})


def _calendar(sales: Sales) -> tuple[str, Pattern]:
    """Find the most significant calendar. The half-life is 52 cycles for days and hours, and else 5."""
    found = {"none": Pattern(np.zeros(1, dtype=np.int64), np.ones(1), 1.0)}
    launch = np.flatnonzero(sales.counts)[0]
    for kind in candidates(sales.timeline):
        start = launch if launch > SEASONS[kind] else 0  # the zeros before a launch are no season
        seasons = seasons_of(kind, sales.timeline, sales.periods[start:])
        if pattern := find_pattern(sales.counts[start:, 0], seasons, 52 if SEASONS[kind] in (7, 24) else 5):
            found[kind] = pattern
    return min(found.items(), key=lambda pair: pair[1].p_value)


def _yearly(sales: Sales, kind: str, weekly: Pattern) -> tuple[float, ...] | None:
    """For sales by day or week, return a factor for each month if the months' means show a pattern."""
    if sales.timeline.name not in ("day", "week"):
        return None
    seasons, months = (seasons_of(each, sales.timeline, sales.periods) for each in (kind, "month"))
    factors = weekly.factors[np.searchsorted(weekly.seasons, seasons)]
    run = np.cumsum(np.diff(months, prepend=months[0]) != 0)
    means = np.bincount(run, sales.counts[:, 0]) / np.maximum(np.bincount(run, factors), 1e-9)
    pattern = find_pattern(means, months[np.searchsorted(run, np.arange(len(means)))], 5)
    if pattern is None or len(pattern.seasons) < 12:
        return None
    return tuple(map(rounded, np.maximum(pattern.factors, 0.01)))


def rounded(value: float, digits: int = 6) -> float:
    """Keep so many significant digits, for a scenario file that people read."""
    return float(f"{value:.{digits}g}")
