"""How well a fitted world suits the counts, in figures and in plain words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import fdtrc, gammaln, xlogy

from invgym.planning.hidden_fit.fitting import Fit, Search, fit_worlds, periods_needed
from invgym.planning.hidden_fit.likelihood import Counts, Likelihood, PoissonWorld
from invgym.planning.periodic.seasons import candidates, name_of, seasons_of
from invgym.planning.sales.numbers import larger_units
from invgym.planning.sales.reader import Sales
from invgym.runtime.types import Array
from invgym.scenarios.fitted import SEASONS

_HELD_BACK = 0.2  # the share of the periods, at the end, on which forecasts are tested
_LAGS = (1, 2, 7)  # of the autocorrelations that are reported; 7 shows a weekly pattern
_CYCLES = {
    "cycle-7": "7-period",
    "hour": "daily",
    "weekday": "weekly",
    "month": "yearly",
    "quarter": "yearly",
}
_LARGE_COUNT = 2_000  # larger counts make the solver slow
_SIGNIFICANCE = 1e-3  # a warning needs a p-value below this
_MEAN_TOLERANCE = 0.1  # a fitted mean that differs from the data's by more than this share gets a warning
_TRY_PERIODIC = "Try --model periodic, which {}. "


def diagnose(sales: Sales, fit: Fit, search: Search) -> dict[str, Any]:
    """Return the test on a part `held_back`, the `statistics` of the data and of the model, and
    `warnings`."""
    counts, world = sales.counts[:, 0], fit.world
    held_back, statistics = _hold_back(counts, world.size, search), _statistics(counts, world)
    lead = _TRY_PERIODIC.format("follows a calendar") if sales.timeline.name in ("day", "month") else ""
    warnings = [
        *cycle_warnings(sales, lead),
        *_stay_warnings(sales, world, search.min_stay),
        *_statistic_warnings(statistics, len(counts)),
        *_outlier_warnings(sales, Likelihood(world, Counts(counts)).by_period),
        *_forecast_warnings(held_back, world.size),
    ]
    if counts.max() > _LARGE_COUNT:
        warnings.append(
            f"With counts above {_LARGE_COUNT:,}, other commands are slow, and may refuse this scenario; "
            f"{larger_units(counts, sales.unit)}."
        )
    if not fit.converged:
        warnings.append("The search stopped before it converged; try more --starts, or fewer --states.")
    return {"held_back": held_back, "statistics": statistics, "warnings": warnings}


def _hold_back(counts: Array, states: int, search: Search) -> dict[str, float] | None:
    """Give the log-likelihood of the last periods, under models that are fitted to the earlier ones only."""
    seen = len(counts) - round(_HELD_BACK * len(counts))
    if seen < periods_needed(states) or not counts[:seen].any():
        return None
    likelihood = Likelihood(fit_worlds(counts[:seen], states, search)[-1].world, Counts(counts))
    rate, later = counts[:seen].mean(), counts[seen:]
    return {
        "periods": len(later),
        "log_likelihood": float(likelihood.by_period[seen:].sum()),
        "without_memory": float(likelihood.without_memory[seen:].sum()),
        "single_rate": float((xlogy(later, rate) - rate - gammaln(later + 1)).sum()),
    }


def _statistics(counts: Array, world: PoissonWorld) -> dict[str, dict[str, float]]:
    covariances, excess = world.autocovariances(max(_LAGS)), counts - counts.mean()
    pairs = {
        "mean": (counts.mean(), world.mean),
        "dispersion": (counts.var() / counts.mean(), covariances[0] / world.mean),
    }
    for lag in _LAGS:
        correlation = excess[lag:] @ excess[:-lag] / (excess @ excess or 1)
        pairs[f"autocorrelation_{lag}"] = correlation, covariances[lag] / covariances[0]
    return {name: {"data": float(data), "model": float(model)} for name, (data, model) in pairs.items()}


def cycle_warnings(sales: Sales, lead: str = "") -> Iterator[str]:
    """Warn of a pattern by weekday, hour or month, found by an F-test. Undated periods are tried as days."""
    kind = (candidates(sales.timeline) or ["none"])[0]
    if kind == "none" or len(sales.periods) < 3 * SEASONS[kind]:
        return
    seasons = seasons_of(kind, sales.timeline, sales.periods)
    present, group, sizes = np.unique(seasons, return_inverse=True, return_counts=True)
    for item, counts in zip(sales.names, sales.counts.T, strict=True):
        means = np.bincount(group, counts) / sizes
        share = min(float(means[group].var() / (counts.var() or 1)), 1 - 1e-12)
        between, within = len(sizes) - 1, len(counts) - len(sizes)
        if share >= 0.1 and fdtrc(between, within, share / between / ((1 - share) / within)) < _SIGNIFICANCE:
            low, high = (
                f"{means[at]:.3g} ({name_of(kind, present[at])})" for at in (means.argmin(), means.argmax())
            )
            yield (
                f"{lead}{item!r} has a strong {_CYCLES[kind]} pattern, from {low} to {high}, which explains "
                f"{share:.0%} of its variance. This model has no calendar, and cannot foresee it."
            )


def _stay_warnings(sales: Sales, world: PoissonWorld, min_stay: float) -> Iterator[str]:
    if world.size == 1:
        return
    names = np.array(world.names)
    if len(short := names[world.leaving * min_stay > 0.999]):
        yield (
            f"The mean stay is at its lower bound (--min-stay {min_stay:g}) in: {', '.join(short)}. So "
            f"brief a state imitates noise, and says little about the next {sales.timeline.name}."
        )
    if len(rare := names[world.shares * world.leaving * len(sales.periods) < 3]):
        yield (
            f"A history of this length holds fewer than 3 stays in: {', '.join(rare)}. Their length is "
            "barely known, and a trend or a single lasting change would look the same."
        )


def _statistic_warnings(statistics: dict[str, dict[str, float]], periods: int) -> Iterator[str]:
    data, model = statistics["mean"].values()
    if abs(model - data) > _MEAN_TOLERANCE * data:
        yield (
            f"The model's mean is {model:.4g} and the data's {data:.4g}, so its levels and costs are likely "
            f"to be too {'high' if model > data else 'low'}. Bulk orders, a trend or too few changes of "
            "state can cause this; try --model periodic."
        )
    data, model = statistics["dispersion"].values()
    if abs(data / model - 1) > max(0.25, 4 * np.sqrt(2 / periods)):
        word, effect = ("more", "low") if data > model else ("less", "high")
        yield _TRY_PERIODIC.format("takes its spread from the data") + (
            f"The counts vary {word} than this model's do (variance over mean {data:.3g}, against "
            f"{model:.3g}), so its safety stock will be too {effect}."
        )
    data, model = statistics["autocorrelation_1"].values()
    if abs(model - data) > max(0.15, 4 / np.sqrt(periods)):
        word, effect = ("less", "much") if data < model else ("more", "little")
        yield (
            f"One count says {word} about the next than the model assumes (autocorrelation {data:.2f}, "
            f"against {model:.2f}), so its level will move too {effect}."
        )


def _outlier_warnings(sales: Sales, log_probabilities: Array) -> Iterator[str]:
    counts = sales.counts[:, 0]
    # The probability of any one count falls as the spread grows, so it is measured against the usual one.
    unlikely = log_probabilities < np.median(log_probabilities) + np.log(_SIGNIFICANCE / len(counts))
    if unlikely.any():
        worst, others = int(log_probabilities.argmin()), int(unlikely.sum()) - 1
        yield (
            f"The count of {counts[worst]:,} for {sales.label(worst)} is all but impossible in the model"
            + (f", and so are {others:,} others" if others else "")
            + ". Look for errors, closures or bulk orders."
        )


def _forecast_warnings(held: dict[str, float] | None, states: int) -> Iterator[str]:
    lead = _TRY_PERIODIC.format("follows recent sales")
    if held is None:
        yield "The history is too short, or begins too quietly, to test the fit on a part held back."
    elif states > 1 and held["log_likelihood"] <= held["single_rate"]:
        yield lead + "On the part held back, this model forecasts no better than a single Poisson rate."
    elif states > 1 and held["log_likelihood"] - held["without_memory"] < 0.02 * held["periods"]:
        yield (
            f"{lead}On the part held back, knowing the earlier counts adds under 0.02 a period to the "
            "log-likelihood. Expect a constant level to do about as well as this model's advice."
        )
