"""Signs that sales are not the demand that a fit, or a scenario, takes them for."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.special import betaln

from invgym.models.continuous.hidden.scenario import Scenario as HiddenScenario
from invgym.models.periodic.scenario import Scenario as PeriodicScenario
from invgym.planning.periodic.seasons import in_usual_season
from invgym.planning.sales.reader import Sales
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array
from invgym.scenarios.base import BaseScenario
from invgym.scenarios.fitted import FittableScenario, forecast_of

_SIGNIFICANCE = 1e-3  # the p-value below which a history's runs of zeros are implausible
_RECENT_SALES = 56  # a run is judged by the time in which so many periods had sales
_FIT_WEIGHT = 20  # a scenario's own probability of a zero counts as so many periods
_NOTABLE = 0.05  # a run may move a level by this share, or by one unit, with only a warning


def settle_zeros(
    sales: Sales, choice: str | None, scenario: BaseScenario | None, level: Callable[[Sales], float] | None
) -> Sales:
    """Apply ``--zeros`` to the implausible runs of zeros. Without it, stop if they move the `level`.

    What the user told a fit holds for the runs that began within it, and not for later ones.
    """
    record = scenario.fitted_to if isinstance(scenario, FittableScenario) else None
    told = (record.reading or {}).get("zeros") if record else None
    last = record.forecast.last if record and record.forecast else np.inf
    skipped, doubtful = np.zeros((2, len(sales.periods)), dtype=bool)
    for name, run in _zero_runs(sales, scenario):
        first = sales.periods[run[0]] - (told == "skip")  # a fit ends before a last run that it skipped
        said = choice or (told if sales.timeline.begin(first) <= last else None)
        skipped[run] |= said == "skip"
        if not said:
            doubtful[run], fact = True, f"{name!r} sold nothing in {sales.span(run[0], run[-1] + 1)}"
    if skipped.any():
        sales.notes.append(f"Implausible runs of zeros are left out: {skipped.sum():,} periods (--zeros).")
    settled = _without(sales, skipped)
    if not doubtful.any():
        return settled
    message = (
        f"{fact}, which is implausible after the sales before. Pass --zeros skip if the shop was shut or the "
        "shelf empty, or --zeros keep if there was no demand; --closed marks single periods"
    )
    if level:
        own = level(replace(settled, notes=[], warnings=[]))
        try:
            other = level(replace(_without(sales, skipped | doubtful), notes=[], warnings=[]))
        except InputError:  # too little is left
            other = np.inf
        if abs(other - own) > max(_NOTABLE * own, 1):
            raise InputError(f"{sales.source}: {message}")
    sales.warnings.append(f"{message}. Here it counts as no demand.")
    return settled


def _without(sales: Sales, marked: Array) -> Sales:
    if marked[sales.start :].all():
        raise InputError(f"{sales.source}: has nothing but a run of zeros; pass --zeros keep if that is so")
    moments = None if sales.moments is None else sales.moments - marked.cumsum()[sales.moments.astype(int)]
    sales = replace(sales, moments=moments, start=sales.start - int(marked[: sales.start].sum()))
    return replace(sales, counts=sales.counts[~marked], periods=sales.periods[~marked])


def _zero_runs(sales: Sales, scenario: BaseScenario | None) -> Iterator[tuple[str, Array]]:
    """Runs of periods without sales, in seasons that usually have some, that are too long to be chance.

    After ``z`` periods without sales and ``s`` with, the probability of a zero has a Beta(z, s) distribution.
    So a run of ``n`` has the probability ``B(z + n, s) / B(z, s)``. Zeros before the first sale are a launch,
    unless the sales carry on from a fit.
    """
    forecast = forecast_of(scenario) if scenario else None
    for name, counts in zip(sales.names, sales.counts.T, strict=True):
        usual = np.flatnonzero(in_usual_season(sales.timeline, sales.periods[counts > 0], sales.periods))
        sold = np.flatnonzero(counts[usual])
        if not counts.any() or (forecast and sales.timeline.begin(sales.periods[0]) > forecast.last):
            sold = np.append(-1, sold)
        runs = np.diff(sold, append=len(usual)) - 1
        earliest = np.maximum(np.arange(len(sold)) + 1 - _RECENT_SALES, 0)
        selling = np.arange(1.0, len(sold) + 1) - earliest
        zeros = sold - sold[earliest] + 1 - selling + 1 / (1 + np.median(counts[usual]))
        if isinstance(scenario, PeriodicScenario):
            share = np.median(scenario.world.probabilities[:, 0])
            zeros, selling = zeros + _FIT_WEIGHT * share, selling + _FIT_WEIGHT * (1 - share)
        p_values = np.exp(betaln(zeros + runs, selling) - betaln(zeros, selling))
        if isinstance(scenario, HiddenScenario):  # its quietest state may explain a run
            lowest = min(state.demand_rate for state in scenario.states) * scenario.step
            p_values = np.maximum(p_values, np.exp(-lowest * runs))
        for at in np.flatnonzero(p_values < _SIGNIFICANCE / (np.count_nonzero(runs) or 1)):
            yield name, np.arange(usual[sold[at] + 1], usual[sold[at] + runs[at]] + 1)


def scale_warnings(sales: Sales, scenario: BaseScenario) -> Iterator[str]:
    """Warn if the file seems to be in other units than the scenario, or of another item. A forecast follows
    the demand level by itself, so with one only a great difference counts."""
    mean = float(sales.counts.mean())
    if isinstance(scenario, HiddenScenario):
        expected = [state.demand_rate * scenario.step for state in scenario.states]
    elif isinstance(scenario, PeriodicScenario):
        leeway = 5 if forecast_of(scenario) else 1
        expected = [scenario.world.means.min() / leeway, scenario.world.means.max() * leeway]
    else:
        return
    slack = 0.2 * mean + 4 * np.sqrt(max(mean, 1) / len(sales.counts))
    if not min(expected) - slack <= mean <= max(expected) + slack:
        yield (
            f"The file averages {mean:.4g} a {sales.timeline.name}, but the scenario's states expect "
            f"{min(expected):.4g} to {max(expected):.4g} a step. Check --column, --period and --unit."
        )
