"""What a planner would do without a model. Each rival orders up to a level, tuned on the earlier periods."""

import numpy as np

from invgym.planning.periodic.replay import PeriodicReplay
from invgym.planning.periodic.seasons import candidates, seasons_of
from invgym.planning.replay import Replay
from invgym.planning.sales.reader import Sales
from invgym.runtime.types import Array

PAST, BY_CALENDAR, SMOOTHING = "past-constant", "by-calendar", "smoothing"
LevelPlayer = PeriodicReplay | Replay
"""Each has the `periods_covered` by a level, a `highest_level`, and the `past_costs` of rows of levels."""
_POINTS, _PASSES = 33, 2  # the shifts that are tried at once; the passes over the seasons
_SMOOTHINGS = np.array([0.01, 0.02, 0.05, *np.arange(1, 11) / 10])


def rival_levels(player: LevelPlayer, sales: Sales) -> dict[str, Array]:
    """Each rival's level in each period."""
    everywhere = np.ones(len(sales.periods), dtype=bool)
    constant = by_calendar = _best_shift(player, np.zeros(len(everywhere), dtype=np.int64), everywhere)
    timeline = sales.timeline
    kind = "none" if timeline.unit == "number" else (candidates(timeline) or ["month"])[0]
    seasons = seasons_of(kind, timeline, sales.periods)
    for season in np.tile(np.unique(seasons[: sales.start]), 0 if kind == "none" else _PASSES):
        by_calendar = _best_shift(player, by_calendar, seasons == season)
    smoothed = np.rint(player.periods_covered * _smoothed(sales)).astype(np.int64)
    return {PAST: constant, BY_CALENDAR: by_calendar, SMOOTHING: _best_shift(player, smoothed, everywhere)}


def _smoothed(sales: Sales) -> Array:
    """Simple exponential smoothing, at the rate with the least squared error in the past."""
    counts = sales.counts[:, 0]
    forecasts = np.full((len(counts), len(_SMOOTHINGS)), counts[: min(sales.start, 14)].mean())
    for period in range(1, len(counts)):
        forecasts[period] = forecasts[period - 1] + _SMOOTHINGS * (counts[period - 1] - forecasts[period - 1])
    errors = (forecasts - counts[:, None])[: sales.start]
    return np.asarray(forecasts[:, (errors**2).sum(axis=0).argmin()])


def _best_shift(player: LevelPlayer, levels: Array, moved: Array) -> Array:
    """Raise or lower the levels that are marked in `moved`, all by the same best amount.

    The past cost is convex in that amount, or nearly, so a grid can close in on it. Ties go to the least
    move.
    """
    low, high = -player.highest_level if levels.any() else 0, player.highest_level
    while True:
        shifts = np.unique(np.linspace(low, high, _POINTS).round().astype(np.int64))
        tried = np.maximum(levels + np.outer(shifts, moved), 0)
        best = int(np.lexsort((np.abs(shifts), player.past_costs(tried)))[0])
        if len(shifts) == high - low + 1:
            return np.asarray(tried[best])
        low, high = shifts[max(best - 1, 0)], shifts[min(best + 1, len(shifts) - 1)]
