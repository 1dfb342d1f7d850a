"""From sales to the scenario of a hidden world, with the figures that `invgym fit` reports."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from invgym.models.continuous.engine.scenario import MAX_DEMAND
from invgym.planning.hidden_fit.diagnosis import diagnose
from invgym.planning.hidden_fit.fitting import Search, fit_worlds, periods_needed
from invgym.planning.hidden_fit.likelihood import Counts, Likelihood
from invgym.planning.hidden_fit.world import PoissonWorld
from invgym.planning.plots import states_figure
from invgym.planning.sales.quantities import larger_units
from invgym.planning.sales.reader import Sales
from invgym.runtime.errors import InputError
from invgym.runtime.progress import working
from invgym.runtime.types import Figure

STEADY = PoissonWorld(np.ones(1), np.zeros((1, 1)))


def fit_hidden(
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
        scenario, diagnosis = hidden_scenario(world, settings), diagnose(sales, best, search)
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


def hidden_scenario(world: PoissonWorld, settings: Mapping[str, float]) -> dict[str, Any]:
    """Write a fitted world as a scenario. One step is one period, which is the unit of time."""
    states = []
    for index, name in enumerate(world.names):
        state: dict[str, Any] = {"name": name, "demand_rate": _rounded(world.rates[index])}
        if world.size > 1:
            state["duration"] = {"kind": "exponential", "mean": _rounded(1 / world.leaving[index])}
            probabilities = zip(world.names, world.generator[index] / world.leaving[index], strict=True)
            state["next"] = {other: _rounded(each) for other, each in probabilities if other != name}
        states.append(state)
    prior = dict(zip(world.names, map(_rounded, world.shares), strict=True))
    return {"model": "hidden", **settings, "step": 1.0, "prior": prior, "states": states}


def _rounded(value: float) -> float:
    return float(f"{value:.9g}")
