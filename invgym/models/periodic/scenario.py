"""Scenarios of the periodic model. docs/environments/periodic.md explains the keys."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from invgym.runtime.memory import recent
from invgym.scenarios.criterion import Criterion, Discounted
from invgym.scenarios.distributions import Demand, period_probabilities
from invgym.scenarios.fitted import FittableScenario
from invgym.scenarios.schema import (
    Count,
    KeyProblem,
    NonNegative,
    Number,
    Positive,
    PositiveCount,
    Table,
)
from invgym.scenarios.world import (
    LONGEST_WARM_UP,
    World,
    WorldState,
    long_run_episode,
    moves_of,
    require_known_states,
    require_one_closed_set,
    stacked,
)

MAX_STATES = 1_000
MAX_PERIODS = 100
"""The longest lead time, and the longest shelf life."""
MAX_STEPS = 1_000_000
MAX_UNITS = 1_000_000
"""The largest cut-off, and the largest demand of a lead time and a period."""
MAX_PROBABILITIES = 30_000_000
"""The largest table of demand probabilities: that largest demand times the number of states."""


Periods = Annotated[Count, Field(le=MAX_PERIODS)]
Units = Annotated[Count, Field(le=MAX_UNITS)]


class State(WorldState):
    demand: Demand


class Expedite(Table):
    lead_time: Periods
    unit_cost: NonNegative


class Scenario(FittableScenario):
    model: Literal["periodic"] = "periodic"
    holding: NonNegative
    lost_sale: Positive | None = None
    backlog: Positive | None = None
    unit_cost: NonNegative = 0.0
    fixed_cost: NonNegative = 0.0
    lead_time: Periods
    shelf_life: Annotated[Periods, Field(ge=1)] | None = None
    waste: NonNegative = 0.0
    issue: Literal["fifo", "lifo"] = "fifo"
    expedite: Expedite | None = None
    discount_factor: Annotated[Number, Field(gt=0, le=1)] = 1.0
    max_order: Annotated[Units, Field(ge=1)] | None = None
    max_position: Annotated[Units, Field(ge=1)] | None = None
    max_backlog: Units | None = None
    horizon: Annotated[PositiveCount, Field(le=MAX_STEPS)] | None = None
    demand: Demand | None = None
    states: Annotated[tuple[State, ...], Field(min_length=1, max_length=MAX_STATES)] | None = None

    @model_validator(mode="after")
    def _keys_are_compatible(self) -> Self:
        if (self.lost_sale is None) == (self.backlog is None):
            raise KeyProblem("lost_sale", "give either lost_sale or backlog, and not both")
        if (self.demand is None) == (self.states is None):
            raise KeyProblem("demand", "give either demand or [[states]], and not both")
        if self.backlog and self.shelf_life:
            raise KeyProblem("shelf_life", "goes only with lost_sale, and not with backlog")
        if self.lost_sale and self.max_backlog is not None:
            raise KeyProblem("max_backlog", "goes only with backlog, and not with lost_sale")
        if not self.shelf_life and (self.waste or self.issue != "fifo"):
            raise KeyProblem("waste" if self.waste else "issue", "has no effect without shelf_life; add that")
        if self.expedite and self.expedite.lead_time >= self.lead_time:
            raise KeyProblem(
                "expedite.lead_time",
                f"is {self.expedite.lead_time}; the express supplier must be faster than the regular one, "
                f"whose lead_time is {self.lead_time}",
            )
        require_known_states(self.states or ())
        return self

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        limit = min(MAX_UNITS, MAX_PROBABILITIES // len(self.names))
        for index, distribution in enumerate(self.distributions):
            if (largest := distribution.largest * (self.lead_time + 1)) > limit:
                raise KeyProblem(
                    f"states[{index}].demand" if self.states else "demand",
                    f"can reach {largest:,.0f} in a lead time and a period; the limit is {limit:,}, so count "
                    "in larger units",
                )
        if 1 > self.discount_factor > math.exp(-10 / MAX_STEPS):
            raise KeyProblem(
                "discount_factor",
                f"is so close to 1 that an episode needs over {MAX_STEPS:,} periods; 1 asks for the long-run "
                "average",
            )
        return self

    @model_validator(mode="after")
    def _has_an_optimum(self) -> Self:
        if self.backlog and self.underage <= 0:
            raise KeyProblem(
                "backlog", f"is {self.backlog:g}, so low that it pays to put off every order for ever"
            )
        if not (self.shelf_life or self.max_position) and self.overage < 1e-7 * self.underage:
            raise KeyProblem(
                "holding", "is so low that no stock would be too much; raise it, or give max_position"
            )
        if self.backlog and self.max_backlog is None and self.supply_limit <= self.world.mean + 1e-9:
            raise KeyProblem(
                "max_order",
                f"is {self.max_order}, too little for a mean demand of {self.world.mean:.4g}, so the backlog "
                "would grow without end; raise it",
            )
        if self.discount_factor < 1:
            return self
        require_one_closed_set(self.world, self.names, ", or give a discount_factor below 1")
        if not self.shelf_life and not self.world.means[self.world.closed_sets[0]].any():
            raise KeyProblem(
                "states" if self.states else "demand",
                "demand ends for ever, so the long-run cost depends on what is left in stock; give a "
                "discount_factor below 1",
            )
        return self

    @staticmethod
    def _variant_id(data: Mapping[str, Any]) -> str | None:
        if "expedite" in data:
            return "invgym/DualSourcing-v1"
        if "shelf_life" in data:
            return "invgym/Perishable-v1"
        return "invgym/FixedCost-v1" if data.get("fixed_cost") or data.get("backlog") else None

    @property
    def names(self) -> list[str]:
        """The names of the states. A scenario with a plain `demand` has one."""
        return [state.name for state in self.states] if self.states else ["steady"]

    @property
    def distributions(self) -> list[Demand]:
        return [self.demand] if self.demand else [state.demand for state in self.states or ()]

    @property
    def world(self) -> World:
        return _world(self.demand, self.states)

    @property
    def ages(self) -> int:
        """The number of age classes of the stock, which is 1 without a shelf life."""
        return self.shelf_life or 1

    @property
    def supply_limit(self) -> float:
        """The most that the suppliers together may be asked for in a period."""
        return (self.max_order or math.inf) * (2 if self.expedite else 1)

    @property
    def overage(self) -> float:
        """The cost of one unit too many, for one period: its holding, and paying for it a period early.

        A unit that expires is not held in its last period, so its mean cost over its life may be less.
        """
        kept = self.holding + (1 - self.discount_factor) * self._price_on_arrival
        if not self.shelf_life:
            return kept
        expiring = (self.holding * (self.ages - 1) + self.waste + self._price_on_arrival) / self.ages
        return expiring if self.ages == 1 else min(kept, expiring)

    @property
    def underage(self) -> float:
        """The cost of one unit too few: the lost margin, or a period's backlog less the interest saved."""
        if self.lost_sale:
            return self.lost_sale - self._price_on_arrival
        return (self.backlog or 0) - (1 - self.discount_factor) * self._price_on_arrival

    @property
    def _price_on_arrival(self) -> float:
        """The lowest price of a unit, with interest for its lead time."""
        suppliers = (self, self.expedite or self)
        return min(each.unit_cost / max(self.discount_factor**each.lead_time, 1e-200) for each in suppliers)

    @property
    def cycle(self) -> float:
        """About how many periods an order lasts: the economic order quantity over the mean demand."""
        lasting = math.sqrt(2 * self.fixed_cost / max(self.overage * self.world.mean, 1e-12))
        return min(lasting, self.shelf_life or LONGEST_WARM_UP)

    @property
    def criterion(self) -> Criterion:
        if self.discount_factor < 1:
            return Discounted.of(self.discount_factor, self.horizon)
        delay = self.lead_time + self.ages + self.cycle + 1 / max(self.world.mean, 1e-3)
        episode = long_run_episode(self.world, delay, self.horizon)
        return replace(episode, warm_up=max(episode.warm_up, self._climbing_time))

    @property
    def _climbing_time(self) -> int:
        """Near a capacity, the position is a random walk with a slight drift, and forgets its start at the
        rate ``drift**2 / (2 variance)``, or sooner between close cut-offs. This allows five such times."""
        if not self.max_order or self.supply_limit >= self.world.largest_demand:
            return 0
        world, variance = self.world, self.world.variance
        if self.backlog:
            deepest = math.inf if self.max_backlog is None else self.max_backlog
            span = (self.max_position or math.inf) + deepest
        else:  # no unit is held for longer than it lasts, or than its margin pays for
            periods = self.shelf_life or max(self.underage / max(self.overage, 1e-12), 1)
            span = self.max_position or self.supply_limit * periods
        rate = (self.supply_limit - world.mean) ** 2 / max(2 * variance, 1e-9) + 5 * variance / span**2
        return math.ceil(min(5 / max(rate, 1e-9), 3 * LONGEST_WARM_UP))


@recent(32)
def _world(demand: Demand | None, states: tuple[State, ...] | None) -> World:
    distributions = [demand] if demand else [state.demand for state in states or ()]
    return World(moves_of(states), stacked([period_probabilities(each, 1.0) for each in distributions]))
