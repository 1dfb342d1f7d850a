"""The fitted policy: a periodic scenario's best orders, at the demand level that the sales show.

The scenario has states for some demand levels only. So stock is first scaled to the nearest of them, and the
order is scaled back. Counts that are too large to solve quickly are scaled down to bundles in the same way.
"""

import math
from typing import NamedTuple

import numpy as np

from invgym.models.periodic.baselines import policy_named
from invgym.models.periodic.cutoffs import cutoffs_of
from invgym.models.periodic.layout import Layout
from invgym.models.periodic.scenario import Scenario
from invgym.models.periodic.search import Search, policy_of
from invgym.planning.periodic.approximation import approximate
from invgym.planning.periodic.fitting import state_name
from invgym.planning.periodic.forecast import outlook
from invgym.planning.sales.reader import Sales
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array
from invgym.scenarios.fitted import Forecast, forecast_of


class Situations(NamedTuple):
    """What the sales show before each period of a history, and before the next one."""

    states: Array
    ratios: Array
    """The demand level that the sales show, divided by that of the state."""
    means: Array
    """The forecast of that period's demand."""


def situations(scenario: Scenario, sales: Sales) -> Situations:
    if (forecast := forecast_of(scenario)) is None:
        if scenario.world.size > 1:
            raise InputError(
                "states: sales do not tell which of these states the world is in; use a scenario from "
                "`invgym fit`, or one with a plain `demand`"
            )
        ones = np.ones(len(sales.periods) + 1)
        return Situations(np.zeros_like(ones, dtype=np.int64), ones, ones * scenario.world.mean)
    seen, grid = outlook(forecast, sales, scenario.lead_time + 1), np.array(forecast.levels)
    nearest = np.abs(np.log(seen.levels[:, None] / grid)).argmin(axis=1)
    states = _states_by_season_and_level(scenario, forecast)[seen.season, nearest]
    return Situations(states, seen.levels / grid[nearest], seen.means[:, 0])


def _states_by_season_and_level(scenario: Scenario, forecast: Forecast) -> Array:
    numbers = {name: number for number, name in enumerate(scenario.names)}
    seasons, levels = range(len(forecast.seasons)), range(len(forecast.levels))
    try:
        return np.array([[numbers[state_name(forecast, s, level)] for level in levels] for s in seasons])
    except KeyError as name:
        raise InputError(
            f"states: fitted_to.forecast needs the state {name}; keep the names that the fit gave"
        ) from None


class Planner:
    """Its states are those of the `approximation`. Call `situations` on the scenario first, to check it."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self.notes = scenario, []
        self.approximation, self._bundle, is_solved = approximate(scenario)
        self.policy_name, self._limits = "optimal", Limits(self.approximation)
        self._policy = policy_named("optimal", self.approximation)
        if not is_solved:
            search = Search(self.approximation, quick=True)
            self.policy_name = search.cheapest()
            self._policy = policy_of(self.approximation, search.best(self.policy_name))
            self.notes.append(
                "The scenario is too large to solve in seconds, so the orders are those of the best "
                f"heuristic that a search found, `{self.policy_name}`."
            )
        ways = [f"in bundles of {self._bundle:,} units"] if self._bundle > 1 else []
        if self.approximation.world.size < scenario.world.size:
            ways.append("at one level, and scaled to the others")
        if ways:
            self.notes.append(f"For speed, the policy is worked out {', '.join(ways)}.")

    def orders(self, state: int, ratio: float, units: Array) -> tuple[int, int]:
        """Return the regular and the express order. `units` has the stock by age, and then the pipeline."""
        scenario, scale = self._scenario, ratio * self._bundle
        # Running totals are rounded, so that the errors of the parts do not add up.
        scaled = self._limits.nearest(np.diff(np.rint(units.cumsum() / scale), prepend=0).astype(np.int64))
        stock, pipeline = np.hsplit(scaled[None], [scenario.ages])
        regular, express = self._policy(np.array([state]), stock, pipeline)[0].tolist()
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
