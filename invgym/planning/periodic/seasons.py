"""Calendars: which season a period falls in, and by what factor each season's demand differs."""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from invgym.planning.sales.dates import DAY, months_of
from invgym.planning.sales.periods import Timeline
from invgym.runtime.types import Array
from invgym.scenarios.fitted import SEASONS

_SIGNIFICANCE = 0.01  # a pattern with a larger p-value is taken for noise
_SPARSE = 0.2  # with a larger share of zeros, the F-test is too lenient, and shuffling must confirm it
_SHUFFLES, _MOST_CYCLES = 2000, 200
_HABIT = 13  # the half-life, in cycles, of what a period says of the usual trading days
_NAMES = {
    "weekday": ["mon", "tue", "wed", "thu", "fri", "sat", "sun"],
    "month": ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"],
    "quarter": ["q1", "q2", "q3", "q4"],
    "hour": [f"{hour:02}h" for hour in range(24)],
    "none": ["any"],
}
_OF_PERIOD = {"day": "weekday", "month": "month", "quarter": "quarter", "hour": "hour"}


def candidates(timeline: Timeline) -> list[str]:
    """The calendars that periods of this length can have. Undated ones may be days or months."""
    if timeline.unit == "number":
        return ["cycle-7", "cycle-12"]
    return [_OF_PERIOD[timeline.name]] if timeline.name in _OF_PERIOD else []


def name_of(kind: str, season: int) -> str:
    return _NAMES[kind][season] if kind in _NAMES else f"period-{season}"


def seasons_of(kind: str, timeline: Timeline, periods: Array) -> Array:
    begins = timeline.begin(periods)
    if kind in ("month", "quarter"):
        middles = (begins + timeline.begin(periods + 1)) / 2
        numbers = months_of(middles) // (3 if kind == "quarter" else 1)
    elif kind in ("weekday", "hour"):
        numbers = begins // DAY + 3 if kind == "weekday" else begins // 3_600  # 1970 began on a Thursday
    else:
        numbers = np.rint(begins / timeline.length)
    return np.asarray(numbers % SEASONS[kind], dtype=np.int64)


def in_usual_season(timeline: Timeline, known: Array, periods: Array) -> Array:
    """Mark the `periods` in whose season the `known` ones usually fall, of late.

    So a stall's one Monday does not make Monday a trading day. Fewer than four cycles cannot tell.
    """
    is_usual = np.ones(len(periods), dtype=bool)
    for kind in candidates(timeline) if len(known) else ():
        seasons, cycle = seasons_of(kind, timeline, known), SEASONS[kind]
        weights = np.bincount(seasons, 0.5 ** ((known[-1] - known) / (_HABIT * cycle)), minlength=cycle)
        if np.bincount(seasons).max() >= 4:
            is_usual &= (weights >= weights.max() / 3)[seasons_of(kind, timeline, periods)]
    return is_usual


class Pattern(NamedTuple):
    seasons: Array
    factors: Array
    """The factor of each season. Their mean is 1."""
    p_value: float
    """The p-value of the seasonal pattern, by an F-test."""


def find_pattern(counts: Array, seasons: Array, half_life: float) -> Pattern | None:
    """Estimate seasonal factors, or return None if the data support none. That takes about two cycles.

    A smooth demand level and the factors are fitted in turn. A count's weight halves every `half_life`
    cycles. The factors are then shrunk towards 1 by as much as noise explains of them (James and Stein).
    """
    present, season = np.unique(seasons, return_inverse=True)
    cycle = len(present)
    if cycle < 2 or len(counts) < max(1.9 * cycle, 8) or not counts.any():
        return None
    factors, recency = np.ones(cycle), 0.5 ** (np.arange(len(counts))[::-1] / (half_life * cycle))
    for _ in range(4):
        level = smooth_level(counts, factors[season], cycle)
        factors = np.bincount(season, recency * counts) / np.bincount(season, recency * level)
        level, factors = level * factors.mean(), factors / factors.mean()
    # The errors' variance is taken to grow with the demand level to the power 1.5.
    weights = (level + 1) ** -1.5
    within = weights @ (counts - level * factors[season]) ** 2
    # Forgetting leaves the factors with fewer counts to rest on, so noise explains more of them.
    effective_share = recency.mean() ** 2 / (recency**2).mean()
    between = effective_share * weights @ (level * (factors[season] - 1)) ** 2
    freedom = max(len(counts) - cycle - len(counts) / (2.5 * cycle), 1)
    ratio = between / (cycle - 1) / max(within / freedom, 1e-12 * between + 1e-300)
    if (p_value := float(fdtrc(cycle - 1, freedom, ratio))) > _SIGNIFICANCE:
        return None
    if np.mean(counts == 0) > _SPARSE and _shuffled_p_value(counts, season, cycle) > _SIGNIFICANCE:
        return None
    # A season without sales is closed only if that could hardly be chance, by the other seasons' zeros.
    zero = (np.sum(counts[factors[season] > 0] == 0) + 0.5) / (np.sum(factors[season] > 0) + 1)
    is_closed = (factors == 0) & (zero ** np.bincount(season) < _SIGNIFICANCE / cycle)
    shrunk = np.where(is_closed, 0, 1 + (factors - 1) * (1 - 1 / ratio))
    return Pattern(present, shrunk / shrunk.mean(), p_value)


def _shuffled_p_value(counts: Array, season: Array, cycle: int) -> float:
    """How often the seasons' totals are as uneven when the counts of each cycle are shuffled."""
    rounds = np.cumsum(np.diff(season, prepend=season[0]) < 0)
    table = np.zeros((rounds[-1] + 1, cycle))
    table[rounds, season] = np.sqrt(counts)
    table, generator = table[table.any(axis=1)][-_MOST_CYCLES:], np.random.default_rng(0)
    shuffled = generator.permuted(np.broadcast_to(table, (_SHUFFLES, *table.shape)), axis=2)
    return float(np.mean(shuffled.sum(axis=1).var(axis=1) >= table.sum(axis=0).var() - 1e-9))


def smooth_level(counts: Array, factors: Array, width: float) -> Array:
    """A local linear fit to ``counts / factors``, with Gaussian weights of this standard deviation."""
    offsets = np.arange(-int(4 * width), int(4 * width) + 1)
    kernel, reach = np.exp(-0.5 * (offsets / width) ** 2), len(offsets) // 2

    def moment(values: Array, power: int) -> Array:
        return np.correlate(np.pad(values.astype(np.float64), reach), kernel * offsets**power)

    (s0, s1, s2), (t0, t1) = ([moment(each, k) for k in range(n)] for each, n in ((factors, 3), (counts, 2)))
    mean = t0 / np.maximum(s0, 1e-12)
    line = (s2 * t0 - s1 * t1) / np.maximum(s0 * s2 - s1**2, 1e-12)
    return np.asarray(np.maximum(line, np.maximum(mean / 4, 1e-2 * counts.mean() + 1e-12)))
