"""A scenario in the terms of section 5.2."""

from functools import cached_property

import numpy as np

from invgym.models.warehouse.scenario import Item, Scenario
from invgym.runtime.memory import recent
from invgym.runtime.types import Array
from invgym.scenarios import distributions

COVER = 0.999
"""By default an item's levels go up to the one that covers a cycle's demand with this probability."""
_TRIMMED_STATES = 1_000_000  # spare levels are trimmed until there are at most this many states
_MAX_STATES_TO_TRIM = 20_000_000  # past this no trimming would let the recursion fit, so none is done
_TIE = 1e-12  # a smaller saving, relative to the lower cost of a unit, is rounding error


class Cycle:
    """One item from a delivery to the next: a newsvendor."""

    def __init__(self, item: Item, unit: float) -> None:
        self.holding, self.backlog = item.holding * unit, item.backlog * unit
        self.period_demand = distributions.period_probabilities(item.demand, unit)
        steps = np.arange(len(self.period_demand))
        self.period_mean = float(self.period_demand @ steps)
        self.deviation = float(self.period_demand @ (steps - self.period_mean) ** 2) ** 0.5
        """The standard deviation of a period's demand."""
        self.demand = distributions.over(self.period_demand, item.interval)
        count = len(self.demand)
        short = distributions.above(self.demand, count)
        savings = self.backlog * short - self.holding * distributions.below(self.demand, count)
        self.unit_cost = min(self.holding, self.backlog) or self.backlog
        """The lower of the two costs, unless holding is free."""
        self.savings: Array = savings[savings > _TIE * self.unit_cost]
        """What each further step of stock saves, ``p - (h + p) F(y)``, for as long as it saves anything."""
        self.cover = int((short > 1 - COVER).sum())

    def costs(self, max_level: int) -> Array:
        """``h E(y - D)+ + p E(D - y)+`` for the levels ``y`` from 0 to `max_level`."""
        left = np.concatenate([[0], distributions.below(self.demand, max_level).cumsum()])
        lacking = distributions.above(self.demand, max(max_level + 1, len(self.demand)))[::-1].cumsum()[::-1]
        return np.asarray(self.holding * left + self.backlog * lacking[: max_level + 1])


class Warehouse:
    """The problem's data. A *stage* is a period with a delivery. Arrays are by item, by default."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.capacity = scenario.steps(scenario.capacity)
        self.cycles = [Cycle(item, scenario.unit) for item in scenario.items]
        self.intervals = np.array([item.interval for item in scenario.items])
        self.offsets = np.array([item.offset for item in scenario.items])
        self.means = np.array([cycle.period_mean for cycle in self.cycles])
        """The mean demand of a period."""
        self.unconstrained = np.array([len(cycle.savings) for cycle in self.cycles])
        """The smallest level that is optimal with unlimited capacity."""
        limit = self.capacity if scenario.max_level is None else scenario.steps(scenario.max_level)
        self.limit = min(limit, self.capacity)
        """The highest level that the scenario allows."""
        self.useful: Array = np.minimum(self.unconstrained, self.limit)
        """No optimal policy needs to order beyond this: more would cost more now, and leave less choice."""
        since = np.arange(scenario.horizon)[:, None] - self.offsets
        due = (since >= 0) & (since % self.intervals == 0)
        self.periods = np.flatnonzero(due.any(axis=1))
        """The period of each stage."""
        self.due: Array = due[self.periods]
        """Whether an item gets a delivery, by stage and item."""
        self.deliveries: Array = self.due.sum(axis=0)

    @cached_property
    def is_direct(self) -> bool:
        """Whether fixed levels are optimal: all come together (Theorem 5.3.2), or there is room for all."""
        together = np.ptp(self.intervals) == np.ptp(self.offsets) == 0
        return bool(together or self.useful.sum() <= self.capacity)

    @cached_property
    def max_levels(self) -> Array:
        """The highest level that an agent can ask for. It does not depend on the horizon."""
        if self.scenario.max_level is not None:
            return np.full(len(self.cycles), max(1, self.limit))
        needed = np.maximum(self.useful, 1)
        margin = (np.minimum([cycle.cover for cycle in self.cycles], self.capacity) - needed).clip(0)
        if not self.is_direct and count_states(needed) <= _MAX_STATES_TO_TRIM:
            # Levels that no optimal policy uses must not push the recursion past its limit.
            while margin.any() and count_states(needed + margin) > _TRIMMED_STATES:
                margin = margin * 3 // 4
        return np.asarray(needed + margin)

    @cached_property
    def costs(self) -> list[Array]:
        """Each item's expected cost of a cycle, by level."""
        return [cycle.costs(max_level) for cycle, max_level in zip(self.cycles, self.max_levels, strict=True)]

    def cycle_periods(self, item: int) -> Array:
        """The period, by the item's cycle and the time since its delivery. It may pass the horizon."""
        starts = np.arange(self.offsets[item], self.scenario.horizon, self.intervals[item])
        return np.asarray(starts[:, None] + np.arange(self.intervals[item]))

    def survival(self, item: int, count: int) -> Array:
        """By the periods since a delivery, the probability that each of the first steps of stock is left."""
        so_far, rows = np.ones(1), []
        for _ in range(self.intervals[item]):
            rows.append(distributions.below(so_far, count))
            so_far = distributions.convolve(so_far, self.cycles[item].period_demand[:count])[:count]
        return np.array(rows)

    @cached_property
    def held(self) -> list[Array]:
        """Each item's mean stock, by the periods since its delivery and by its level then."""
        tables = map(self.survival, range(len(self.cycles)), self.max_levels)
        return [np.pad(each.cumsum(axis=1), ((0, 0), (1, 0))) for each in tables]

    def cycle_costs(self, levels: Array) -> Array:
        return np.array([costs[level] for costs, level in zip(self.costs, levels, strict=True)])

    def value_of_fixed(self, levels: Array) -> float:
        """The expected cost of always ordering up to levels that fit in together."""
        return float(self.deliveries @ self.cycle_costs(levels))

    def stage(self, period: int) -> int | None:
        index = int(self.periods.searchsorted(period))
        return index if index < len(self.periods) and self.periods[index] == period else None

    def kept(self, stage: int, stock: Array) -> Array:
        """The stock that no decision can remove. With disposal, the items due start from nothing."""
        return np.where(self.due[stage], 0, stock) if self.scenario.disposal else stock


def count_states(max_levels: Array) -> float:
    with np.errstate(over="ignore"):
        return float(np.prod(max_levels + 1.0))


@recent(8)
def warehouse_of(scenario: Scenario) -> Warehouse:
    return Warehouse(scenario)
