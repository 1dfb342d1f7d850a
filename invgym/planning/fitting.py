"""Fitting a scenario to sales, for each model that can be fitted."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from invgym.models.continuous.engine.scenario import MAX_DEMAND
from invgym.models.warehouse.scenario import MAX_LEVEL
from invgym.planning.hidden_fit.diagnosis import cycle_warnings, diagnose
from invgym.planning.hidden_fit.fitting import Search, fit_worlds, periods_needed
from invgym.planning.hidden_fit.likelihood import Counts, Likelihood, PoissonWorld
from invgym.planning.history import record_of, settle_zeros
from invgym.planning.options import COSTS_BY_UNIT, DEFAULTS, SETTINGS, STARTS, flag
from invgym.planning.periodic.fitting import Spread, fit_periodic
from invgym.planning.periodic.forecast import rounded
from invgym.planning.plots import states_figure
from invgym.planning.results import Fit
from invgym.planning.sales.numbers import UNIT_HINT, larger_units
from invgym.planning.sales.options import Reading
from invgym.planning.sales.reader import Sales, read_sales
from invgym.runtime.errors import InputError, require_choice
from invgym.runtime.progress import working
from invgym.runtime.types import Figure
from invgym.scenarios.loading import load_scenario

_MAX_PROBABILITIES = 500_000  # keeps the file within the size that `read_toml` accepts
_DIGITS = 9  # of the numbers in a hidden world's scenario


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
            record, draw = _fit_hidden(history, settings, states, Search(min_stay, starts, seed))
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
        steady = PoissonWorld(np.ones(1), np.zeros((1, 1)))
        _check(_hidden_scenario(steady, settings))
    if model == "periodic":
        _check({"model": model, **settings, "demand": {"kind": "poisson", "mean": 0.5}})
        for name in settings.keys() & {"lead_time", "shelf_life", "max_order"}:
            settings[name] = int(settings[name])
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
        if value and name in COSTS_BY_UNIT:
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
    shared = {key: settings[key] for key in ("capacity", "horizon")}
    return {
        "scenario": {"model": "warehouse", **shared, "items": items},
        "items": [
            {"name": name, "mean": float(sold.mean()), "sd": float(sold.std()), "largest": int(sold.max())}
            for name, sold in columns.items()
        ],
        "notes": ["The model takes demand as independent between items and between periods."],
        "warnings": list(cycle_warnings(sales)),
    }


def _fit_hidden(
    sales: Sales, settings: Mapping[str, float], states: int | None, search: Search
) -> tuple[dict[str, Any], Callable[[], Figure]]:
    """Return the scenario with how well it fits, and a function that draws it."""
    counts = sales.counts[:, 0]
    sales.require(periods_needed(states or 1), "take fewer --states, " if states and states > 2 else "")
    if counts.max() * max(1, settings["lead_time"]) > MAX_DEMAND:
        raise InputError(
            f"{sales.source}: the count for {sales.label(int(counts.argmax()))} is {counts.max():,}, and the "
            f"limit is {MAX_DEMAND:,} in a period or a lead time; {larger_units(counts, sales.unit)}"
        )
    with working(f"Fitting {sales.span()}"):
        fits = fit_worlds(counts, states, search)
        best = fits[-1] if states else min(fits, key=lambda fit: fit.bic)
        world = best.world
        scenario, diagnosis = _hidden_scenario(world, settings), diagnose(sales, best, search)
    if states is None and best is fits[-1]:
        diagnosis["warnings"].append(
            f"BIC still falls at {world.size} states, the most that can be tried here."
        )
    record = {
        "column": sales.names[0],
        "log_likelihood": best.log_likelihood,
        "bic": best.bic,
        "states": [
            {
                "name": state["name"],
                "demand_rate": state["demand_rate"],
                "mean_stay": state.get("duration", {}).get("mean"),
                "share": scenario["prior"][state["name"]],
                "next": state.get("next", {}),
            }
            for state in scenario["states"]
        ],
        "candidates": [
            {"states": f.world.size, "log_likelihood": f.log_likelihood, "bic": f.bic} for f in fits
        ],
        **diagnosis,
        "scenario": scenario,
    }
    smoothed = Likelihood(world, Counts(counts)).smoothed
    return record, partial(states_figure, sales, world.names, world.rates, smoothed)


def _hidden_scenario(world: PoissonWorld, settings: Mapping[str, float]) -> dict[str, Any]:
    """Write a fitted world as a scenario. One step is one period, which is the unit of time."""
    states = []
    for index, name in enumerate(world.names):
        state: dict[str, Any] = {"name": name, "demand_rate": rounded(world.rates[index], _DIGITS)}
        if world.size > 1:
            state["duration"] = {"kind": "exponential", "mean": rounded(1 / world.leaving[index], _DIGITS)}
            probabilities = zip(world.names, world.generator[index] / world.leaving[index], strict=True)
            state["next"] = {other: rounded(each, _DIGITS) for other, each in probabilities if other != name}
        states.append(state)
    prior = {name: rounded(share, _DIGITS) for name, share in zip(world.names, world.shares, strict=True)}
    return {"model": "hidden", **settings, "step": 1.0, "prior": prior, "states": states}
