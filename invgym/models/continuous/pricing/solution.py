"""The solution under the thesis's approximation."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from invgym.core.simulator import Reference
from invgym.core.solution import Estimate
from invgym.models.continuous.engine.checks import require_close
from invgym.models.continuous.engine.costs import STAY_TOLERANCE
from invgym.models.continuous.engine.solution import SingleItemSolution, costs_note, mesh_note
from invgym.models.continuous.pricing.baselines import OFFERS
from invgym.models.continuous.pricing.scenario import PricedT, Scenario
from invgym.models.continuous.pricing.simulator import state_visits
from invgym.models.continuous.pricing.solver import (
    best_level,
    max_level_of,
    price_grid,
    profit_rate,
    thesis_offers,
)
from invgym.models.continuous.pricing.state_prices import StatePrices, best_state_prices
from invgym.runtime.cache import on_disk
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array


class PricedSolution(SingleItemSolution[PricedT]):
    """What the solutions of both pricing models share."""

    objective = "profit"

    @property
    def max_level(self) -> int:
        """The highest level that an agent may choose."""
        return max_level_of(self.scenario)

    @on_disk
    def state_prices(self) -> dict[str, Any]:
        """The model of 4.3.2: one price for each state, levels by age under continuous review with disposal,
        and a world that may change during a lead time.

        The result has the `prices` by state, their `value`, its `reference` (`exact`, or `best-known` after a
        search) and `notes`. As in the thesis, the value leaves out the backlog before the first delivery.
        """
        self._require_disposal("the best price for each state", "ask the scenario with disposal = true")
        best, notes = self._state_prices, []
        if not best.is_global:
            notes.append("The prices come from a search, one state at a time, which may miss the optimum.")
        if not best.costs.process.is_exact:
            notes.append(costs_note(best.costs))
        return {
            "prices": dict(zip(self.scenario.names, best.prices, strict=True)),
            "value": best.value,
            "reference": "exact" if best.is_global else "best-known",
            "notes": notes,
        }

    @cached_property
    def _state_prices(self) -> StatePrices:
        return best_state_prices(self.scenario)


class Solution(PricedSolution[Scenario]):
    """The thesis's price and level for each state, and what they earn in its approximation."""

    @property
    def reference(self) -> Reference:
        return "exact"

    @property
    def policy(self) -> dict[str, dict[str, Any]]:
        """By state, the `price`, `level` and `profit_rate` that maximise (4.8)."""
        offers = thesis_offers(self.scenario)
        rows = zip(self.scenario.names, *offers, offers.profit_rates(self.scenario), strict=True)
        return {
            name: {"price": float(price), "level": int(level), "profit_rate": float(profit)}
            for name, price, level, profit in rows
        }

    def at_price(self, state: str, price: float) -> dict[str, Any]:
        """The `demand_rate`, the best `level` (4.3) and its `profit_rate` at any price, allowed or not."""
        curve = self.scenario.states[self._index(state)].demand_curve
        if not isinstance(price, int | float | np.number) or not 0 <= price <= 1e15:
            raise InputError(f"price is {price!r}; it must be a finite number, 0 or more")
        rate = curve.rate_at(price)
        level = best_level(self.scenario, rate)
        profit = profit_rate(self.scenario, price, rate, level)
        return {"demand_rate": float(rate), "level": int(level), "profit_rate": float(profit)}

    @property
    def notes(self) -> list[str]:
        visits = state_visits(self.scenario)
        notes = [
            "Profits follow the thesis's approximation, in which the price and the state stay fixed during a "
            'lead time. For the real system, set model = "dynamic-pricing".'
        ]
        if len(visits.rows) > 1:
            notes.append(f"The values are estimates from {len(visits.rows):,} simulated paths of the world.")
        if visits.error:
            notes.append(
                mesh_note("The weights of the states in the values are", STAY_TOLERANCE, visits.error)
            )
        if self.scenario.price_range and len(self.scenario.states) > 1:
            notes.append("The price of `constant` comes from a search on a grid.")
        return notes + self._limit_notes(thesis_offers(self.scenario).levels, self.max_level)

    def _find_value(self) -> Estimate:
        scenario = self.scenario
        steps = state_visits(scenario).rows.sum(axis=1) * (1 - scenario.gamma)
        require_close("the discounted number of steps", steps, 1, STAY_TOLERANCE)
        return self._estimate("optimal")

    def _estimate(self, name: str) -> Estimate:
        scenario, alpha = self.scenario, self.scenario.discount_rate
        rates = self._random_rates() if name == "random" else OFFERS[name](scenario).profit_rates(scenario)
        values = state_visits(scenario).rows @ rates * -math.expm1(-alpha * scenario.step) / alpha
        return Estimate.of(values) if len(values) > 1 else Estimate(float(values[0]))

    def _random_rates(self) -> Array:
        scenario, levels = self.scenario, np.arange(self.max_level + 1)[:, None]

        def mean_at(price: float) -> Array:
            return np.asarray(profit_rate(scenario, price, scenario.rates_at(price), levels).mean(axis=0))

        low, high = scenario.lowest_price, scenario.highest_price
        if scenario.prices or low == high:
            return np.asarray(np.mean([mean_at(price) for price in scenario.prices or [low]], axis=0))
        kinks = [1 / state.demand_curve.sensitivity for state in scenario.states]
        total, _ = scipy.integrate.quad_vec(mean_at, low, high, points=[*kinks, *price_grid(scenario, 2)])
        return np.asarray(total / (high - low))

    def _details(self) -> dict[str, Any]:
        return {"max_level": self.max_level, "policy": self.policy}
