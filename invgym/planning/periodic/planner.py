"""The fitted policy: a periodic scenario's best orders, at the demand level that the sales show.

The scenario has states for some demand levels only. So stock is first scaled to the nearest of them, and the
order is scaled back. Counts that are too large to solve quickly are scaled down to bundles in the same way.
"""

import math
from itertools import product
from typing import Any

import numpy as np

from invgym.models.periodic.baselines import policy_named
from invgym.models.periodic.cutoffs import cutoffs_of
from invgym.models.periodic.layout import Layout
from invgym.models.periodic.scenario import Scenario
from invgym.models.periodic.search import Search, policy_of
from invgym.planning.options import COSTS_BY_UNIT
from invgym.planning.periodic.fitting import state_name, states_of
from invgym.planning.periodic.forecast import outlook
from invgym.planning.sales.reader import Sales
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array
from invgym.scenarios.fitted import forecast_of
from invgym.scenarios.schema import unchecked_copy

_QUICK_SWEEP, _QUICK_SOLUTION = 1e8, 1.5e10
"""The multiplications of one Bellman update, and of all, that take a few seconds in total."""
_BUNDLED_MEANS = (100, 50, 25, 12)  # the mean demands, in bundles, that are tried in turn
_LARGEST_PLAIN_MEAN, _MEAN_FOR_HEURISTICS = 300, 50  # the most without bundles; the aim for a search
_LIMITS = {"max_order", "max_position", "max_backlog"}


def _situations(scenario: Scenario, sales: Sales) -> tuple[Array, Array, Array]:
    """For each period and the next one: the nearest state, the demand level of the sales divided by that
    state's, and the forecast of the period's demand."""
    if (forecast := forecast_of(scenario)) is None:
        if scenario.world.size > 1:
            raise InputError(
                "states: sales do not tell which of these states the world is in; use a scenario from "
                "`invgym fit`, or one with a plain `demand`"
            )
        ones = np.ones(len(sales.periods) + 1)
        return np.zeros_like(ones, dtype=np.int64), ones, ones * scenario.world.mean
    seen, grid = outlook(forecast, sales, scenario.lead_time + 1), np.array(forecast.levels)
    nearest = np.abs(np.log(seen.levels[:, None] / grid)).argmin(axis=1)
    numbers = {name: number for number, name in enumerate(scenario.names)}
    seasons, levels = range(len(forecast.seasons)), range(len(forecast.levels))
    try:
        states = np.array([[numbers[state_name(forecast, s, level)] for level in levels] for s in seasons])
    except KeyError as name:
        raise InputError(
            f"states: fitted_to.forecast needs the state {name}; keep the names that the fit gave"
        ) from None
    return states[seen.season, nearest], seen.levels / grid[nearest], seen.means[:, 0]


class Planner:
    """Orders for each period of the sales, and for the next one. `states` and `means` are by period too."""

    def __init__(self, scenario: Scenario, sales: Sales) -> None:
        self._scenario, self.notes = scenario, []
        self.states, _, self.means = _situations(scenario, sales)
        coarse, self._bundle, is_solved = approximate(scenario)
        self._coarse_states, self._ratios, _ = _situations(coarse, sales)
        self.policy_name, self._limits = "optimal", Limits(coarse)
        self._policy = policy_named("optimal", coarse)
        if not is_solved:
            search = Search(coarse, quick=True)
            self.policy_name = search.cheapest()
            self._policy = policy_of(coarse, search.best(self.policy_name))
            self.notes.append(
                "The scenario is too large to solve in seconds, so the orders are those of the best "
                f"heuristic that a search found, `{self.policy_name}`."
            )
        ways = [f"in bundles of {self._bundle:,} units"] if self._bundle > 1 else []
        if coarse.world.size < scenario.world.size:
            ways.append("at one level, and scaled to the others")
        if ways:
            self.notes.append(f"For speed, the policy is worked out {', '.join(ways)}.")

    def orders(self, period: int, units: Array) -> tuple[int, int]:
        """Return the regular and the express order. `units` has the stock by age, and then the pipeline."""
        scenario, scale = self._scenario, self._ratios[period] * self._bundle
        # Running totals are rounded, so that the errors of the parts do not add up.
        scaled = self._limits.nearest(np.diff(np.rint(units.cumsum() / scale), prepend=0).astype(np.int64))
        stock, pipeline = np.hsplit(scaled[None], [scenario.ages])
        regular, express = self._policy(self._coarse_states[[period]], stock, pipeline)[0].tolist()
        # What is ordered should bring the true position, not the rounded one, to where the policy wants it.
        missing, most = scale * scaled.sum() - units.sum(), scenario.max_order or math.inf
        express_units = min(max(round(scale * express + missing), 0), most) if express else 0
        regular_units = min(max(round(scale * (regular + express) + missing) - express_units, 0), most)
        return int(regular_units) if regular else 0, int(express_units)


class Limits:
    """Real sales can lead to a stock that the scenario's cut-offs rule out."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self.cutoffs = scenario, cutoffs_of(scenario)
        self._layout = Layout.of(scenario, self.cutoffs)

    def nearest(self, units: Array) -> Array:
        """Return the nearest stock and pipeline that the cut-offs allow."""
        layout, ages, units = self._layout, self._scenario.ages, units.copy()
        later = units[ages + layout.shift :]
        later[:] = np.minimum(later, layout.pipeline_limits)
        later[:] = np.diff(np.minimum(later.cumsum(), layout.total - layout.floor), prepend=0)
        if self._scenario.shelf_life:
            units[:ages] = np.minimum(units[:ages], layout.stock_limits)
        units[0] += max(-self.cutoffs.max_backlog - units[: ages + layout.shift].sum(), 0)
        excess = max(units.sum() - self.cutoffs.max_position, 0)
        if self._scenario.backlog:
            units[0] -= excess
            return units
        return np.asarray(np.diff(np.maximum(units.cumsum() - excess, 0), prepend=0))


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
        table |= {key: table[key] * size for key in table.keys() & COSTS_BY_UNIT}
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
