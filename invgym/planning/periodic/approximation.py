"""Smaller approximations of a scenario, whose policy takes seconds to find."""

import math
from itertools import product
from typing import Any

import numpy as np

from invgym.models.periodic.cutoffs import cutoffs_of
from invgym.models.periodic.layout import Layout
from invgym.models.periodic.scenario import Scenario
from invgym.planning.periodic.fitting import state_name, states_of
from invgym.runtime.types import Array
from invgym.scenarios.fitted import forecast_of
from invgym.scenarios.schema import unchecked_copy

_QUICK_SWEEP, _QUICK_SOLUTION = 1e8, 1.5e10
"""The multiplications of one Bellman update, and of all, that take a few seconds in total."""
_BUNDLED_MEANS = (100, 50, 25, 12)  # the mean demands, in bundles, that are tried in turn
_LARGEST_PLAIN_MEAN, _MEAN_FOR_HEURISTICS = 300, 50  # the most without bundles; the aim for a search
_COSTS = {"holding", "lost_sale", "backlog", "unit_cost", "waste"}
_LIMITS = {"max_order", "max_position", "max_backlog"}


def approximate(scenario: Scenario) -> tuple[Scenario, int, bool]:
    """Return the finest approximation that is quick to solve, or else one in which to seek a heuristic.

    Also return the number of units that it counts as one, and whether it is to be solved.
    """
    if not forecast_of(scenario) and Layout.of(scenario, cutoffs_of(scenario)).fits:
        return scenario, 1, True
    mean = scenario.world.mean
    sizes = [1] if mean <= _LARGEST_PLAIN_MEAN else []
    sizes += [max(math.ceil(mean / each), 1) for each in _BUNDLED_MEANS]
    if _is_quick(_coarse(scenario, sizes[-1], True)):  # or else no finer one is
        for size, one_level in product(dict.fromkeys(sizes), (False, True)):
            if _is_quick(coarse := _coarse(scenario, size, one_level)):
                return coarse, size, True
    size = max(math.ceil(mean / _MEAN_FOR_HEURISTICS), 1)
    return _coarse(scenario, size, True), size, False


def _is_quick(scenario: Scenario) -> bool:
    """Value iteration takes a sweep for each period that the stock needs to run through its range, and
    several for each until the variance of demand has blurred an order cycle. A state costs 40
    multiplications."""
    layout, mean = Layout.of(scenario, cutoffs_of(scenario)), max(scenario.world.mean, 1e-9)
    blurring = 4 * scenario.cycle**2 / max(scenario.world.variance / mean**2, 0.05)
    sweeps = 100 + (layout.total - layout.floor) / mean + blurring
    work = sweeps * (layout.work + 40 * layout.states)
    return layout.fits and layout.work <= _QUICK_SWEEP and work <= _QUICK_SOLUTION


def _coarse(scenario: Scenario, size: int, one_level: bool) -> Scenario:
    """Count in bundles of `size`, which cost as much as their units. Demand keeps its mean and variance.

    With `one_level`, a fitted scenario keeps the states of its middle demand level only. What that level's
    moves added to the variance of demand then goes into each state's own.
    """
    data: dict[str, Any] = scenario.to_dict()
    world, forecast = scenario.world, forecast_of(scenario)
    one_level = one_level and forecast is not None and len(forecast.levels) > 1
    if size == 1 and not one_level:
        return scenario
    variances = world.probabilities @ np.arange(world.largest_demand + 1.0) ** 2 - world.means**2
    variances += _variance_from_moves(scenario) if one_level else 0
    for state, mean, variance in zip(data.get("states", [data]), world.means, variances, strict=True):
        # Rounding adds 1/12 to the variance.
        shape = float(np.clip(mean**2 / max(variance - size**2 / 12, 1e-9), 0.1, 1e6))
        if mean:
            state["demand"] = {"kind": "gamma", "shape": shape, "mean": mean / size}
        if mean and size == 1 and variance > 1.02 * mean:  # this distribution suits small counts better
            state["demand"] = {"kind": "negative-binomial", "mean": mean, "sd": math.sqrt(variance)}
        elif size == 1 and mean < 3:
            state["demand"] = {"kind": "poisson", "mean": mean}
    if forecast and one_level:
        middle = len(forecast.levels) // 2
        kept = unchecked_copy(forecast, levels=forecast.levels[middle : middle + 1])
        demands = {state["name"]: state["demand"] for state in data["states"]}
        data["fitted_to"]["forecast"] = kept.to_dict()
        data["states"] = states_of(kept, lambda season, _: demands[state_name(forecast, season, middle)])
    for table in (data, data.get("expedite", {})):
        table |= {key: table[key] * size for key in table.keys() & _COSTS}
    data |= {key: math.ceil(data[key] / size) for key in data.keys() & _LIMITS}
    return Scenario.parse(data, "scenario")


def _variance_from_moves(scenario: Scenario) -> Array:
    """By state, the variance of the sum of the mean demands in a lead time and a period, per period."""
    world, periods = scenario.world, scenario.lead_time + 1
    first = second = np.zeros(world.size)
    for _ in range(periods):
        later = world.moves @ first
        first, second = world.means + later, world.means**2 + 2 * world.means * later + world.moves @ second
    return np.asarray(np.maximum(second - first**2, 0) / periods)
