"""Reading sales as a fit's own file was read, and checking that they are plausible as demand."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import betaln

from invgym.models.continuous.hidden.scenario import Scenario as HiddenScenario
from invgym.models.periodic.scenario import Scenario as PeriodicScenario
from invgym.planning.periodic.seasons import in_usual_season
from invgym.planning.sales.names import fold, is_quantity_name
from invgym.planning.sales.numbers import UNIT_HINT
from invgym.planning.sales.options import Reading
from invgym.planning.sales.reader import IN_MEMORY, Sales, read_sales
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array
from invgym.scenarios.base import BaseScenario
from invgym.scenarios.fitted import FittableScenario, FittedTo, forecast_of

_NOT_INHERITED = ("since", "until", "unit", "period")
_SIGNIFICANCE = 1e-3  # the p-value below which a history's runs of zeros are implausible
_RECENT_SALES = 56  # a run is judged by the time in which so many periods had sales
_FIT_WEIGHT = 20  # a scenario's own probability of a zero counts as so many periods
_NOTABLE = 0.05  # a run may move a level by this share, or by one unit, with only a warning


def record_of(sales: Sales, reading: Reading) -> dict[str, Any]:
    """Return the table `fitted_to`, in which a scenario records how its sales were read."""
    options = {name: value for name, value in _given(reading).items() if name not in _NOT_INHERITED}
    is_one_column = len(sales.names) == 1 and not reading.where and sales.source != IN_MEMORY
    if is_one_column and _may_be_item(sales.names[0]):
        options.setdefault("columns", tuple(sales.names))
    plain = {name: list(value) if isinstance(value, tuple) else value for name, value in options.items()}
    record = {"unit": float(reading.unit), "period": sales.timeline.option}
    return {**record, "reading": plain} if plain else record


def _may_be_item(name: str, known: Iterable[str] = ()) -> bool:
    return fold(name) not in (*known, "sales") and not is_quantity_name(name)


def read_for(
    scenario: BaseScenario, source: Any, reading: Reading, level: Any = None, **arguments: Any
) -> Sales:
    """Read the sales for a scenario. `level` is for `settle_zeros`, and `arguments` are for `read_sales`."""
    record = scenario.fitted_to if isinstance(scenario, FittableScenario) else None
    read = partial(_as_fitted, record) if record else read_sales
    # Another --unit for the sales alone would leave the scenario's costs and demand in the old one.
    reword = partial(re.sub, UNIT_HINT, r"a scenario that is fitted in units of \1")
    try:
        sales = read(source, reading, **arguments)
    except InputError as error:
        raise InputError(reword(str(error))) from None
    sales.warnings[:] = map(reword, sales.warnings)
    sales.warnings.extend(_scale_warnings(sales, scenario))
    return settle_zeros(sales, reading.zeros, scenario, level)


def _as_fitted(record: FittedTo, source: Any, reading: Reading, **arguments: Any) -> Sales:
    """An option that is not given is as it was in the fit. Sales that those options do not suit inherit the
    unit and the period alone, but only if they cannot be another item's."""
    given = {"unit": record.unit} | _given(reading)
    inherited: dict[str, Any] = {
        name: value for name, value in (record.reading or {}).items() if name not in given
    }
    if not inherited:
        return _in_periods(source, Reading.of(**given), record.period, arguments)
    texts = {name: ", ".join(each) if isinstance(each, tuple) else each for name, each in inherited.items()}
    options = ", ".join(f"{name} = {text}" for name, text in texts.items())
    try:
        sales = _in_periods(source, Reading.of(**inherited, **given), record.period, arguments)
        sales.notes.append(f"The file is read as in the fit: {options}.")
    except InputError as error:
        try:
            sales = _in_periods(source, Reading.of(**given), record.period, arguments)
        except InputError:
            raise error from None
        items = [fold(each.split("=")[-1]) for key in ("columns", "where") for each in inherited.get(key, ())]
        is_named = not items or reading.columns or reading.where or not _may_be_item(sales.names[0], items)
        choosing = {"closed"} if reading.where else {"closed", "columns", "where"}
        if not is_named or (sales.unused and inherited.keys() & choosing):
            raise InputError(f"{error}. The fit had {options}; give anew each option that differs") from None
        if sales.source != IN_MEMORY:
            sales.warnings.append(f"{sales.names[0]!r} is read without the fit's {options}, as {error}.")
    return sales


def _in_periods(source: Any, reading: Reading, period: str, arguments: dict[str, Any]) -> Sales:
    """The file's own periods are kept if they have the right length: they may begin on another weekday."""
    try:
        sales = read_sales(source, reading, **arguments)
    except InputError:
        if reading.period:
            raise
    else:
        if sales.timeline.option == period:
            return sales
        if reading.period or (sales.timeline.unit == "number") != period[-1].isdigit():
            sales.warnings.append(
                f"The scenario was fitted by the period {period!r}, and these sales are by "
                f"{sales.timeline.name}."
            )
            return sales
    return read_sales(source, replace(reading, period=period), **arguments)


def _given(reading: Reading) -> dict[str, Any]:
    return {name: value for name, value in asdict(reading).items() if value != getattr(Reading, name)}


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


def _scale_warnings(sales: Sales, scenario: BaseScenario) -> Iterator[str]:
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
