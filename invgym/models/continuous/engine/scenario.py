"""What the scenarios of one item share: costs, a lead time, and a world of states."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from invgym.models.continuous.engine.times import Exponential, Fixed, Time, erlang_shape, has_phases
from invgym.runtime.types import Array
from invgym.scenarios.criterion import Discounted
from invgym.scenarios.fitted import FittableScenario
from invgym.scenarios.schema import (
    Flag,
    FrozenDict,
    KeyProblem,
    Name,
    NonNegative,
    Positive,
    PositiveCount,
    Probability,
    Table,
    require_sum_of_one,
    unchecked_copy,
)
from invgym.scenarios.world import require_known_states

MAX_STATES = 200
MAX_LEVEL = 200_000
MAX_DEMAND = 20_000
"""The most demands that a state may expect in a mean lead time, or in a step."""
MAX_STEPS = 1_000_000
"""The most steps in an episode, and in the default episode of ``10 / discount_rate``."""
MAX_CHANGES = 1_000
"""The most stays, or lead times, that may fit into one step on average."""


class Branch(Table):
    probability: Probability
    duration: Time | None = None


def _as_branch(value: Any) -> Any:
    return value if isinstance(value, Mapping | Branch) else {"probability": value}


def _fixed_as_number(value: Any) -> Any:
    if isinstance(value, Mapping) and value.keys() == {"kind", "value"} and value["kind"] == "fixed":
        return value["value"]
    return value.value if isinstance(value, Fixed) else value


def _not_zero(rate: Any) -> Any:
    if isinstance(rate, int | float | np.number) and rate is not False and rate == 0:
        raise ValueError(
            'is 0, and this model needs a discount; for the long-run average cost use model = "periodic"'
        )
    return rate


LeadTime = Annotated[
    Annotated[NonNegative, Tag("number")] | Annotated[Time, Tag("table")],
    Discriminator(lambda value: "table" if isinstance(value, Mapping | Table) else "number"),
    BeforeValidator(_fixed_as_number),
]
Branches = Annotated[dict[str, Annotated[Branch, BeforeValidator(_as_branch)]], AfterValidator(FrozenDict)]


class Exit(NamedTuple):
    """One way in which a stay ends."""

    target: int
    probability: float
    duration: Time


class State(Table):
    name: Name
    duration: Time | None = None
    next: Branches | None = None

    @model_validator(mode="after")
    def _every_stay_has_a_length(self) -> Self:
        if self.next is None:
            if self.duration is not None:
                raise KeyProblem("next", "is missing; name what follows the duration, or drop the duration")
            return self
        require_sum_of_one("next", (branch.probability for branch in self.next.values()))
        for name, branch in self.next.items():
            if branch.duration is None and self.duration is None:
                raise KeyProblem("duration", f"is missing; give it here, or in next.{name}")
        return self


class SingleItem(FittableScenario):
    """One item's costs, lead time and world. docs/scenarios.md explains the keys."""

    holding: NonNegative
    backlog: Positive
    unit_cost: NonNegative = 0.0
    discount_rate: Annotated[Positive, BeforeValidator(_not_zero)]
    step: Positive
    lead_time: LeadTime
    horizon: Positive | None = None
    max_level: Annotated[PositiveCount, Field(le=MAX_LEVEL)] | None = None
    disposal: Flag = True
    states: Annotated[tuple[State, ...], Field(min_length=1, max_length=MAX_STATES)]

    @model_validator(mode="after")
    def _has_an_optimum(self) -> Self:
        if self.interest >= self.backlog:
            raise KeyProblem(
                "backlog",
                f"is {self.backlog:g}; it must exceed discount_rate * unit_cost = {self.interest:g}, "
                "or it never pays to order",
            )
        if self.holding + self.interest < 1e-7 * self.backlog:
            raise KeyProblem(
                "holding", "holding + discount_rate * unit_cost must be at least 1e-7 times backlog"
            )
        if not isinstance(self.lead_time, float) and not has_phases(self.lead_time):
            raise KeyProblem("lead_time", "must be a number, or exponential, erlang or phase-type")
        return self

    @model_validator(mode="after")
    def _states_connect(self) -> Self:
        require_known_states(self.states)
        return self

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        for key, length in (("discount_rate", 10 / self.discount_rate), ("horizon", self.horizon or 0)):
            if length / self.step > MAX_STEPS * (1 + 1e-9):
                message = f"makes an episode of {length / self.step:.3g} steps; the limit is {MAX_STEPS:,}"
                raise KeyProblem(key, f"{message}, so take a longer step")
        for key, length in (("step", self.step), ("lead_time", self.mean_lead_time)):
            if self.discount_rate * length > 20:
                raise KeyProblem(key, f"discount_rate * {key} must be at most 20; check the unit of time")
        shortest = self.step / MAX_CHANGES
        if not isinstance(self.lead_time, float) and self.lead_time.mean < shortest:
            raise KeyProblem("lead_time", f"a random one needs a mean of at least step / {MAX_CHANGES:,}")
        for index in range(len(self.states)):
            if any(way.duration.mean < shortest for way in self.exits(index)):
                raise KeyProblem(
                    f"states[{index}].duration", f"needs a mean of at least step / {MAX_CHANGES:,}"
                )
        return self

    def require_demand_within_limit(self, key: str, rate: float) -> None:
        demand = rate * max(self.mean_lead_time, self.step)
        if demand > MAX_DEMAND:
            raise KeyProblem(
                key,
                f"gives {demand:.6g} demands in a lead time or a step; the limit is {MAX_DEMAND:,}, "
                "so count in larger units",
            )

    @property
    def names(self) -> list[str]:
        return [state.name for state in self.states]

    @property
    def start(self) -> list[float]:
        """The probability of each state at time 0, when that state has just been entered."""
        return [1.0] + [0.0] * (len(self.states) - 1)

    @property
    def criterion(self) -> Discounted:
        steps = math.ceil((self.horizon or 10 / self.discount_rate) / self.step - 1e-9)
        return Discounted(max(1, steps), math.exp(-self.discount_rate * self.step))

    @property
    def mean_lead_time(self) -> float:
        return self.lead_time if isinstance(self.lead_time, float) else self.lead_time.mean

    @property
    def interest(self) -> float:
        """The interest on the price of one unit, per unit of time."""
        return self.discount_rate * self.unit_cost

    @property
    def critical_ratio(self) -> float:
        """The probability of no backlog at which one more unit stops paying, as in (2.10)."""
        return (self.backlog - self.interest) / (self.holding + self.backlog)

    def exits(self, index: int) -> list[Exit]:
        """The ways out of a state that have a positive probability; none if it lasts for ever."""
        state, names = self.states[index], self.names
        branches = state.next or {}
        total = sum(branch.probability for branch in branches.values())
        return [
            Exit(names.index(name), branch.probability / total, duration)
            for name, branch in branches.items()
            if branch.probability > 0 and (duration := branch.duration or state.duration)
        ]

    @property
    def durations(self) -> list[Time]:
        """The distribution of the stay, for each exit of each state."""
        return [way.duration for index in range(len(self.states)) for way in self.exits(index)]

    @property
    def has_fixed_stay(self) -> bool:
        return any(isinstance(stay, Fixed) for stay in self.durations)

    def mean_stay(self, index: int) -> float:
        return sum(way.probability * way.duration.mean for way in self.exits(index)) or math.inf

    @property
    def markov_generator(self) -> Array:
        """The generator of the Markov world that has the same mean stays."""
        rates = np.zeros((len(self.states),) * 2)
        for state, row in enumerate(rates):
            for way in self.exits(state):
                row[way.target] = way.probability / self.mean_stay(state)
        return np.asarray(rates - np.diag(rates.sum(axis=1)))

    def is_memoryless(self, index: int) -> bool:
        """Whether the age of this state says nothing about the future."""
        stays = {(erlang_shape(way.duration), way.duration.mean) for way in self.exits(index)}
        return len(stays) <= 1 and all(shape == 1 for shape, _ in stays)

    @property
    def is_markov(self) -> bool:
        return all(map(self.is_memoryless, range(len(self.states))))


ItemT = TypeVar("ItemT", bound=SingleItem)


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
