"""Today's order, from a scenario and the sales so far. Quantities are in the file's own units."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from invgym.core.solution import solve
from invgym.models.continuous.hidden.scenario import Scenario as HiddenScenario
from invgym.models.periodic.queries import read_situation
from invgym.models.periodic.scenario import Scenario as PeriodicScenario
from invgym.planning.history import read_for
from invgym.planning.periodic.forecast import require_still_closed
from invgym.planning.periodic.planner import Planner
from invgym.planning.periodic.seasons import in_usual_season, seasons_of
from invgym.planning.results import Advice, Fit, scenario_of
from invgym.planning.sales.options import Reading
from invgym.planning.sales.reader import Sales, plain_number
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array
from invgym.scenarios.base import ScenarioLike
from invgym.scenarios.fitted import SEASONS, Forecast, forecast_of


def advise(
    scenario: ScenarioLike | Fit,
    sales: Any,
    *,
    stock: float | Sequence[float] | None = None,
    pipeline: Sequence[float] | None = None,
    position: float | None = None,
    dates: Any = None,
    **options: Any,
) -> Advice:
    """Give the order for the period after the last of the sales, or after `until`, as ``invgym advise`` does.

    Args:
        scenario: What `fit` returned, or a periodic or hidden scenario.
        sales: As for `fit`.
        stock: On hand with what has just arrived, less any backlog. With a shelf life, by age, oldest first.
        pipeline: What is due in 1 to ``lead_time - 1`` periods.
        position: The sum of both, in their place, where nothing else matters.
        dates: The date of each count in an array.
        **options: Ways to read the sales. Those that are not given are as in the fit.

    Returns:
        An `Advice`, with `order`, `level`, `notes` and `to_dict()`. Quantities are in the units of the sales.
    """
    loaded = scenario_of(scenario)
    if not isinstance(loaded, HiddenScenario | PeriodicScenario):
        raise InputError(
            f"model: is {loaded.model!r}; advice needs 'periodic' or 'hidden', which `invgym fit` writes. "
            "`invgym solve` gives the policy of other models"
        )
    if position is not None and (stock is not None or pipeline is not None):
        raise InputError("give either the position, or the stock and the pipeline, and not both")
    held = _quantities("position", position), _quantities("stock", stock), _quantities("pipeline", pipeline)

    def advice(history: Sales) -> dict[str, Any]:
        last = history.timeline.label(history.following - 1)
        history = replace(history, following=_next_open_period(history, forecast_of(loaded)))
        if isinstance(loaded, HiddenScenario):
            record = _hidden(loaded, history, np.concatenate(held))
        else:
            record = _periodic(loaded, history, *held)
        next_period = history.timeline.label(history.following)
        return {**record, "last": last, "next_period": next_period, "unit": history.unit}

    def level(history: Sales) -> float:
        return float(advice(history)["level"] / history.unit)

    step = getattr(loaded, "step", 1.0)
    history = read_for(loaded, sales, Reading.of(**options), level, step=step, keep_later=True, dates=dates)
    return Advice(history, advice(history))


def _next_open_period(sales: Sales, forecast: Forecast | None) -> int:
    """Find the first period after the history that is not on a day or at an hour that is usually skipped."""
    if sales.timeline.unit == "month":  # a few years cannot tell a habit from a stock-out
        return sales.following
    periods = sales.following + np.arange(max(SEASONS.values()))
    is_open = in_usual_season(sales.timeline, sales.periods, periods)
    if forecast and forecast.calendar != "none":
        is_open = np.isin(seasons_of(forecast.calendar, sales.timeline, periods), forecast.seasons)
    return int(periods[is_open.argmax()])


def _quantities(name: str, given: Any) -> Array:
    try:
        values = np.array([] if given is None else given, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim > 1 or not np.isfinite(values).all():
        raise InputError(f"{name} is {given!r:.60}; give finite numbers")
    return values


def _hidden(scenario: HiddenScenario, sales: Sales, held: Array) -> dict[str, Any]:
    """Each period of the file is one step, and the first begins at the scenario's time 0."""
    solution: Any = solve(scenario)
    counts, period = sales.counts[:, 0].tolist(), sales.timeline.name
    try:
        belief = solution.belief(counts=counts)
        level = sales.in_file_units(solution.myopic_level(counts=counts))
    except InputError as error:
        raise InputError(f"{sales.source}: {error}") from None
    order = {"position": plain_number(held.sum()), "order": plain_number(max(level - held.sum(), 0))}
    note = (
        f"Each {period} of the file is one step of the scenario. The level holds for the next {period}, "
        "during which each unit sold is reordered at once."
    )
    if not scenario.disposal:
        note += " It is a heuristic, since it ignores that stock cannot be returned."
    return {"belief": belief, "level": level, **(order if len(held) else {}), "notes": [note]}


def _periodic(
    scenario: PeriodicScenario, sales: Sales, position: Array, stock: Array, pipeline: Array
) -> dict[str, Any]:
    if forecast := forecast_of(scenario):
        require_still_closed(forecast, sales)
    planner, unit = Planner(scenario, sales), sales.unit
    notes = list(planner.notes)
    is_sufficient = (scenario.backlog and not scenario.expedite) or scenario.ages + scenario.lead_time <= 2
    if len(position) and not is_sufficient:
        raise InputError(
            "here the best order depends on more than the position; give the stock and the pipeline"
        )
    if not len(position) + len(stock):
        notes.append("No stock was given, so this is the order for an empty shelf.")
    on_hand = np.concatenate([position, stock]) if len(position) + len(stock) else np.zeros(scenario.ages)
    units = np.concatenate(read_situation(scenario, np.rint(on_hand / unit), np.rint(pipeline / unit)))
    regular, express = planner.orders(-1, units)
    held = on_hand.sum() + pipeline.sum()
    # A whole number of the file's units is ordered, however those were rounded to the scenario's.
    order = max(regular * unit + (0 if express else units.sum() * unit - held), 0) if regular else 0
    return {
        "order": plain_number(order),
        **({"express_order": sales.in_file_units(express)} if scenario.expedite else {}),
        "position": plain_number(held),
        "level": plain_number(held + order + express * unit),
        "forecast": float(planner.means[-1] * unit),
        "state": scenario.names[planner.states[-1]],
        "policy": planner.policy_name,
        "notes": notes,
    }
