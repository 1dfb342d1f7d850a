"""The scenario of a world whose state can be seen. The other models of one item are solved by way of it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from invgym.models.continuous.engine.scenario import MAX_STATES, SingleItem, State
from invgym.models.continuous.engine.times import Exponential, Time, erlang_shape
from invgym.scenarios.schema import KeyProblem, NonNegative, unchecked_copy


class DemandState(State):
    demand_rate: NonNegative | None = None
    interarrival: Time | None = None

    @model_validator(mode="after")
    def _one_kind_of_demand(self) -> Self:
        if (self.demand_rate is None) == (self.interarrival is None):
            raise KeyProblem("demand_rate", "give either demand_rate or interarrival, and not both")
        return self

    @property
    def rate(self) -> float:
        return 1 / self.interarrival.mean if self.interarrival else self.demand_rate or 0.0

    @property
    def interarrival_time(self) -> Time | None:
        """The time between two demands; None if there is no demand."""
        if self.interarrival or not self.rate:
            return self.interarrival
        return Exponential.model_construct(mean=1 / self.rate)


class VisibleItem(SingleItem):
    carry_over: Literal["forget", "keep", "quantile"] = "quantile"
    states: Annotated[tuple[DemandState, ...], Field(min_length=1, max_length=MAX_STATES)]

    @model_validator(mode="after")
    def _demand_within_limit(self) -> Self:
        for index, state in enumerate(self.states):
            key = "interarrival" if state.interarrival else "demand_rate"
            self.require_demand_within_limit(f"states[{index}].{key}", state.rate)
        return self

    def with_poisson_demand(self) -> Self:
        """The scenario with the same world, and Poisson demand at the same rates."""
        states = [unchecked_copy(state, demand_rate=state.rate, interarrival=None) for state in self.states]
        return unchecked_copy(self, states=tuple(states))

    @property
    def has_interarrivals(self) -> bool:
        return any(state.interarrival for state in self.states)

    @property
    def is_poisson(self) -> bool:
        """Whether the time since the last demand says nothing about the future."""
        return all(
            state.interarrival_time is None or erlang_shape(state.interarrival_time) == 1
            for state in self.states
        )
