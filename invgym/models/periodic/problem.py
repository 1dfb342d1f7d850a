"""A scenario as a Markov decision process on the states of a `Space`."""

from typing import NamedTuple

import numpy as np

from invgym.models.periodic.cutoffs import cutoffs_of
from invgym.models.periodic.layout import Cutoffs, Layout
from invgym.models.periodic.scenario import Scenario
from invgym.models.periodic.state_space import Space
from invgym.runtime.memory import recent
from invgym.runtime.types import Array
from invgym.scenarios.world import left_over

_NEGLIGIBLE_PROBABILITY = 1e-18


class Period(NamedTuple):
    """The costs and the demand that follow the orders. Each array's first axis is the world's state."""

    costs: Array
    """By stock: the expected cost of holding, shortage and waste."""
    probabilities: Array
    at_least: Array
    """By demand d: ``P(D >= d)``."""
    least_demands: Array
    largest_demands: Array


class Orders(NamedTuple):
    """The order limit and the prices of one supplier."""

    most: int
    unit_cost: float
    fixed_cost: float


class Problem:
    """An order that is added to the present state, as an express one or one with no lead time, is a *top-up*.
    Any other is *shipped*: it goes to the end of the pipeline. In each period the top-up comes first."""

    def __init__(self, scenario: Scenario, cutoffs: Cutoffs) -> None:
        self.scenario, self.world, self.gamma = scenario, scenario.world, scenario.discount_factor
        self.cutoffs = cutoffs
        self.layout = layout = Layout.of(scenario, cutoffs)
        self.space = Space(layout, bool(scenario.shelf_life), scenario.issue == "lifo")
        regular = Orders(layout.max_order, scenario.unit_cost, scenario.fixed_cost)
        express = scenario.expedite and Orders(layout.max_order, scenario.expedite.unit_cost, 0.0)
        self.top_up = express or (None if layout.lead_time else regular)
        self.shipped = regular if layout.lead_time else Orders(0, 0.0, 0.0)
        probabilities = self.world.probabilities
        possible = probabilities > _NEGLIGIBLE_PROBABILITY
        self.period = Period(
            np.ascontiguousarray(self._costs()),
            probabilities,
            np.ascontiguousarray(probabilities[:, ::-1].cumsum(axis=1)[:, ::-1]),
            possible.argmax(axis=1),
            layout.largest_demand - possible[:, ::-1].argmax(axis=1),
        )
        empty = np.zeros((1, scenario.ages + len(layout.pipeline_limits)), dtype=np.int64)
        self.start = int(self.number(np.zeros(1, dtype=np.int64), empty[:, : scenario.ages], empty[:, :0])[0])

    def _costs(self) -> Array:
        """The cost is ``gamma**shift * E[holding (y - D)+ + shortage (D - y)+]``, where y is the net
        inventory and D the demand of ``shift + 1`` periods. The oldest units that are left are wasted, and
        not held."""
        scenario, shift, stocks = self.scenario, self.layout.shift, self.space.stocks
        probabilities, net = self.world.demand_over(shift + 1), stocks.sum(axis=1) - self.layout.offset
        left = left_over(probabilities, net)
        short = np.maximum(left - net + self.world.mean_over(shift + 1)[:, None], 0)
        costs = scenario.holding * left + (scenario.lost_sale or scenario.backlog or 0) * short
        if scenario.shelf_life:
            if scenario.issue == "lifo":
                wasted = left - left_over(probabilities, net - stocks[:, 0])
            else:
                wasted = left_over(probabilities, stocks[:, 0])
            costs += (scenario.waste - scenario.holding) * wasted
        return np.asarray(self.gamma**shift * costs)

    @property
    def opening_cost(self) -> float:
        """The discounted backlog cost of the first periods, before any order can arrive."""
        periods = range(self.layout.shift if self.gamma < 1 else 0)
        waiting = sum(self.gamma**period * self.world.mean_over(period + 1)[0] for period in periods)
        return float((self.scenario.backlog or 0) * waiting)

    def number(self, states: Array, stocks: Array, pipelines: Array) -> Array:
        """The number of each observed situation: ``world's state * space.size + number in the space``."""
        layout = self.layout
        pipelines = np.pad(pipelines, ((0, 0), (0, max(self.scenario.lead_time - 1, 0) - pipelines.shape[1])))
        stocks = stocks + layout.offset + pipelines[:, : layout.shift].sum(axis=1, keepdims=True)
        return np.asarray(states * self.space.size + self.space.number(stocks, pipelines[:, layout.shift :]))

    def situations(self, numbers: Array) -> tuple[Array, Array, Array]:
        """The inverse of `number`. Units due within `shift` periods come back as stock."""
        states, inner = np.divmod(numbers, self.space.size)
        stock, pipeline = self.space.parts(inner)
        pipelines = self.space.pipelines.rows[pipeline]
        merged = max(self.scenario.lead_time - 1, 0) - pipelines.shape[1]
        return states, self.space.stocks[stock] - self.layout.offset, np.pad(pipelines, ((0, 0), (merged, 0)))


@recent(64)
def is_solvable(scenario: Scenario) -> bool:
    return Layout.of(scenario, cutoffs_of(scenario)).fits


@recent(4)
def problem_of(scenario: Scenario) -> Problem:
    return Problem(scenario, cutoffs_of(scenario))
