"""Scenarios of chapter 4: the price moves demand."""

from collections.abc import Iterable
from typing import Annotated, Literal, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from invgym.models.continuous.engine.scenario import MAX_STATES, DemandState, SingleItem, State
from invgym.models.continuous.semi_markov import scenario as semi_markov
from invgym.runtime.types import Array
from invgym.scenarios.schema import KeyProblem, NonNegative, Positive, Table

MAX_PRICES = 1_000


class DemandCurve(Table):
    kind: Literal["linear", "exponential"]
    max_rate: NonNegative
    sensitivity: Positive

    def rate_at(self, price: Array | float) -> Array:
        drop = self.sensitivity * np.asarray(price)
        return np.asarray(
            self.max_rate * (np.maximum(1 - drop, 0) if self.kind == "linear" else np.exp(-drop))
        )

    def price_at(self, rate: Array) -> Array:
        """The inverse of `rate_at`, for positive rates."""
        fraction = rate / self.max_rate
        return np.asarray((1 - fraction if self.kind == "linear" else -np.log(fraction)) / self.sensitivity)


class PricedState(State):
    demand_curve: DemandCurve


class PricedItem(SingleItem):
    """The keys that `pricing` and `dynamic-pricing` share."""

    prices: Annotated[tuple[NonNegative, ...], Field(min_length=1, max_length=MAX_PRICES)] | None = None
    price_range: Annotated[tuple[NonNegative, ...], Field(min_length=2, max_length=2)] | None = None
    markup: NonNegative = 0.5
    states: Annotated[tuple[PricedState, ...], Field(min_length=1, max_length=MAX_STATES)]

    @model_validator(mode="after")
    def _prices_are_allowed(self) -> Self:
        if (self.prices is None) == (self.price_range is None):
            raise KeyProblem(
                "prices", "give either prices = [...] or price_range = [low, high], and not both"
            )
        for index, price in enumerate(self._given):
            key = f"{'prices' if self.prices else 'price_range'}[{index}]"
            if price < self.unit_cost:
                raise KeyProblem(
                    key, f"is {price:g}; a price must be at least unit_cost = {self.unit_cost:g}"
                )
            if self.prices and price in self.prices[:index]:
                raise KeyProblem(key, f"{price:g} is listed twice; each price must differ")
        if self.price_range and self.price_range[0] > self.price_range[1]:
            raise KeyProblem("price_range", "must be [low, high], with the lower price first")
        for index, rate in enumerate(self.rates_at(self.lowest_price)):
            self.require_demand_within_limit(f"states[{index}].demand_curve", rate)
        return self

    @property
    def _given(self) -> tuple[float, ...]:
        return self.prices or self.price_range or ()

    @property
    def lowest_price(self) -> float:
        return min(self._given)

    @property
    def highest_price(self) -> float:
        return max(self._given)

    @property
    def cost_plus_price(self) -> float:
        """The allowed price nearest to ``unit_cost * (1 + markup)``."""
        wanted = self.unit_cost * (1 + self.markup)
        if self.prices:
            return min(self.prices, key=lambda price: abs(price - wanted))
        return min(max(wanted, self.lowest_price), self.highest_price)

    def rates_at(self, price: Array | float) -> Array:
        """The demand rate in each state, along a new last axis."""
        return np.stack([state.demand_curve.rate_at(price) for state in self.states], axis=-1)

    def with_prices(self, prices: Iterable[float]) -> semi_markov.Scenario:
        """The scenario of chapter 2 that results from charging each state its own price."""
        states = [
            DemandState(
                name=state.name,
                duration=state.duration,
                next=state.next,
                demand_rate=float(state.demand_curve.rate_at(price)),
            )
            for state, price in zip(self.states, prices, strict=True)
        ]
        shared = {key: getattr(self, key) for key in SingleItem.model_fields.keys() - {"model", "states"}}
        return semi_markov.Scenario(**shared, states=tuple(states))


class Scenario(PricedItem):
    model: Literal["pricing"] = "pricing"

    @model_validator(mode="after")
    def _allows_returns(self) -> Self:
        if not self.disposal:
            raise KeyProblem(
                "disposal",
                'the profit (4.1) assumes returns; drop this key, or use model = "dynamic-pricing"',
            )
        return self


PricedT = TypeVar("PricedT", bound=PricedItem)
