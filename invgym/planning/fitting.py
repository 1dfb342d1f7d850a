"""Fitting a scenario to sales, for each model that can be fitted."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from invgym.models.warehouse.scenario import MAX_LEVEL
from invgym.planning.hidden_fit.diagnosis import cycle_warnings
from invgym.planning.hidden_fit.fitting import Search
from invgym.planning.hidden_fit.report import STEADY, fit_hidden, hidden_scenario
from invgym.planning.inherited_reading import record_of
from invgym.planning.options import DEFAULTS, SETTINGS, STARTS, flag
from invgym.planning.periodic.fitting import Spread, fit_periodic
from invgym.planning.plausibility import settle_zeros
from invgym.planning.results import Fit
from invgym.planning.sales.options import Reading
from invgym.planning.sales.quantities import UNIT_HINT, larger_units
from invgym.planning.sales.reader import Sales, read_sales
from invgym.runtime.errors import InputError, require_choice
from invgym.scenarios.loading import load_scenario

_MAX_PROBABILITIES = 500_000  # keeps the file within the size that `read_toml` accepts


def fit(
    sales: Any,
    model: str = "periodic",
    *,
    dates: Any = None,
    states: int | None = None,
    min_stay: float = 1.0,
    starts: int = STARTS,
    seed: int = 0,
    **options: Any,
) -> Fit:
    """Fit a scenario to a history of sales, as ``invgym fit`` does.

    Args:
        sales: The path of a CSV file or a workbook, a pandas DataFrame or Series, or an array of counts.
        model: `periodic`, `hidden` or `warehouse`.
        dates: The date of each count in an array.
        states: For a hidden world, the number of states. By default it is chosen by BIC.
        min_stay: For a hidden world, the shortest mean stay, in periods.
        starts: For a hidden world, the number of starts of the search.
        seed: The seed of those starts.
        **options: The command's other options, with ``_`` for ``-``: costs such as `holding` and `lead_time`,
            and ways to read such as `column`, `closed` and `until`. ``--from`` is `since`.

    Returns:
        A `Fit`, with `scenario`, `warnings`, `save(path)`, `figure()` and `to_dict()`.
    """
    given = {name: value for name, value in options.items() if name in SETTINGS and value is not None}
    reading = Reading.of(**{name: value for name, value in options.items() if name not in SETTINGS})
    settings = _settings(model, given)
    if states is not None and model != "hidden":
        raise InputError(f"--states does not apply to --model {model}")
    reword = partial(re.sub, UNIT_HINT, partial(_with_settings, settings, reading.unit))
    draw: Callable[[], Any] | None = None
    try:
        history = read_sales(sales, reading, several=model == "warehouse", dates=dates)
        history = settle_zeros(history, reading.zeros, None, partial(_usual_level, model, settings))
        if model == "periodic":
            record, draw = fit_periodic(history, settings)
        elif model == "hidden":
            record, draw = fit_hidden(history, settings, states, Search(min_stay, starts, seed))
        else:
            record = _fit_warehouse(history, settings)
        origin = record_of(history, reading) | {key: record[key] for key in record.keys() & {"forecast"}}
        _check(record["scenario"], larger_units(history.counts, history.unit))
    except InputError as error:
        raise InputError(reword(str(error))) from None
    record["scenario"]["fitted_to"] = origin
    for warnings in (history.warnings, record["warnings"]):
        warnings[:] = map(reword, warnings)
    defaults = [name for name in settings if name not in given]
    return Fit(history, {**record, "model": model, "settings": settings, "defaults": defaults}, draw)


def _usual_level(model: str, settings: Mapping[str, Any], sales: Sales) -> float:
    """About the stock that a fit to these sales would hold: the demand to cover, and a margin."""
    if model != "periodic":
        return float(sales.counts.mean(axis=0).sum())
    fitted = fit_periodic(sales, settings)[0]
    mean, periods = fitted["forecast"]["level"], settings["lead_time"] + 1
    return float(periods * mean + 1.3 * np.sqrt(periods * Spread(**fitted["spread"]).variance(mean)))


def _settings(model: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Complete the given settings with the defaults, and check them before the sales are read."""
    require_choice("model", model, DEFAULTS)
    for name in given.keys() - DEFAULTS[model].keys():
        raise InputError(f"{flag(name)} does not apply to --model {model}")
    defaults = dict(DEFAULTS[model])
    if given.keys() & {"lost_sale", "shelf_life"} and "backlog" not in given:
        defaults |= {"lost_sale": defaults["backlog"], "backlog": None}
    settings: dict[str, Any] = {
        name: value for name, value in (defaults | dict(given)).items() if value is not None
    }
    if model == "warehouse" and "capacity" not in settings:
        raise InputError("--model warehouse needs --capacity")
    if model == "hidden":
        _check(hidden_scenario(STEADY, settings))
    if model == "periodic":
        _check({"model": model, **settings, "demand": {"kind": "poisson", "mean": 0.5}})
        settings |= {
            name: int(settings[name]) for name in settings.keys() & {"lead_time", "shelf_life", "max_order"}
        }
    return settings


def _check(scenario: dict[str, Any], larger: str = "count in larger units") -> None:
    """Load the scenario. Its error keeps only the remedies that a fit has options for."""
    try:
        load_scenario(scenario)
    except InputError as error:
        message = re.sub(r", or give max_position|, so take a longer step", "", str(error))
        raise InputError(
            f"the options do not make a valid {message.replace('count in larger units', larger)}"
        ) from None


def _with_settings(settings: Mapping[str, Any], unit: float, hint: re.Match[str]) -> str:
    """Add to the advice of another unit the settings that mean the same in that unit."""
    ratio, options = float(hint[1]) / unit, [hint[0]]
    for name, value in settings.items():
        if value and name in ("holding", "backlog", "lost_sale", "unit_cost", "waste"):
            options.append(f"{flag(name)} {value * ratio:.9g}")
        elif name in ("max_order", "capacity"):
            options.append(f"{flag(name)} {max(int(value / ratio + 1e-9), 1)}")
    return f"{' '.join(options)} (costs are by the unit, so they change with it)"


def _fit_warehouse(sales: Sales, settings: Mapping[str, float]) -> dict[str, Any]:
    """Each column is an item, whose demand has the pmf of its counts."""
    if sales.counts.max() > MAX_LEVEL or sales.counts.max(axis=0).sum() > _MAX_PROBABILITIES:
        raise InputError(
            f"{sales.source}: the counts reach {sales.counts.max():,}; the limit is {MAX_LEVEL:,} for an "
            f"item and {_MAX_PROBABILITIES:,} for all, so {larger_units(sales.counts, sales.unit)}"
        )
    columns = dict(zip(sales.names, sales.counts.T, strict=True))
    items = [
        {
            "name": name,
            **{key: settings[key] for key in ("holding", "backlog", "interval")},
            "offset": 0,
            "demand": {"kind": "pmf", "probabilities": (np.bincount(sold) / len(sold)).tolist()},
        }
        for name, sold in columns.items()
    ]
    return {
        "scenario": {
            "model": "warehouse",
            **{key: settings[key] for key in ("capacity", "horizon")},
            "items": items,
        },
        "items": [
            {"name": name, "mean": float(sold.mean()), "sd": float(sold.std()), "largest": int(sold.max())}
            for name, sold in columns.items()
        ],
        "notes": ["The model takes demand as independent between items and between periods."],
        "warnings": list(cycle_warnings(sales)),
    }
