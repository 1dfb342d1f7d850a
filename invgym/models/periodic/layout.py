"""The shape of the solver's states, and how many there are.

A state is the world's state, the *stock* and the *pipeline*. With lost sales these are what the agent sees.

With a backlog, all that arrives within the fastest lead time, `shift`, is counted as stock already: it
decides the cost of the period `shift` ahead, and no order can change an earlier one. Both lead times are then
shorter by `shift`. With one supplier, the state is just the inventory position.
"""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from invgym.models.periodic.scenario import Scenario
from invgym.runtime.types import Array

MAX_STATES = 25_000_000
MAX_WORK = 3e9
"""The limit on the multiplications in one Bellman update: states times regular orders times demands."""
MAX_AGED_STOCKS = 100_000_000
"""The limit on the size of `Index.rests`: the stocks by age, times the demands that each can meet."""
_FOURIER_DEMANDS = 200


class Cutoffs(NamedTuple):
    """The limits that make the states finite. The environment and the solver enforce the same ones."""

    max_order: int
    """The largest order to each supplier."""
    max_position: int
    max_backlog: int
    """It is 0 with lost sales."""


@dataclass(frozen=True)
class Layout:
    """Stock is counted from `-offset` up, so that it is never negative."""

    shift: int
    lead_time: int
    express_lead_time: int | None
    offset: int
    floor: int
    """The least stock after ordering. One period's demand can take it from there to 0."""
    total: int
    """The largest sum of stock and pipeline."""
    stock_limits: tuple[int, ...]
    pipeline_limits: tuple[int, ...]
    max_order: int
    world_states: int
    largest_demand: int

    @classmethod
    def of(cls, scenario: Scenario, cutoffs: Cutoffs) -> "Layout":
        fastest, world = (scenario.expedite or scenario).lead_time, scenario.world
        shift, floor = (fastest, world.largest_demand) if scenario.backlog else (0, 0)
        offset = floor + cutoffs.max_backlog
        total = offset + cutoffs.max_position
        limits = [arrival_limit(scenario, cutoffs.max_order, due) for due in range(scenario.lead_time + 1)]
        return cls(
            shift=shift,
            lead_time=scenario.lead_time - shift,
            express_lead_time=fastest - shift if scenario.expedite else None,
            offset=offset,
            floor=floor,
            total=total,
            stock_limits=(limits[0],) * scenario.shelf_life if scenario.shelf_life else (total,),
            pipeline_limits=tuple(limits[shift + 1 : -1]),
            max_order=cutoffs.max_order,
            world_states=world.size,
            largest_demand=world.largest_demand,
        )

    @property
    def states(self) -> float:
        stocks, pipelines = self._sum_counts()
        return float(self.world_states * stocks @ pipelines.cumsum()[::-1])

    @property
    def is_one_convolution(self) -> bool:
        """Whether the state is the position alone, with demands so large that a Fourier transform pays."""
        return not self.lead_time and self.floor > _FOURIER_DEMANDS

    @property
    def work(self) -> float:
        """An estimate of the multiplications in one Bellman update."""
        stocks, pipelines = self._sum_counts()
        terms = _FOURIER_DEMANDS if self.is_one_convolution else self.largest_demand
        demands = np.minimum(np.arange(self.total + 1), terms) + 1
        orders = _extend_counts(pipelines, self.max_order if self.lead_time else 0)
        mixing = self.states * self.world_states / 10  # a matrix product is much quicker for each term
        return float(self.world_states * (stocks * demands) @ orders.cumsum()[::-1] + mixing)

    @property
    def outcomes(self) -> float:
        """The number of pairs of a state and a quantity that can be sold in it."""
        stocks, pipelines = self._sum_counts()
        demands = np.minimum(np.arange(self.total + 1), self.largest_demand) + 1
        return float(self.world_states * (stocks * demands) @ pipelines.cumsum()[::-1])

    @property
    def fits(self) -> bool:
        stocks = self._sum_counts()[0] @ (np.arange(self.total + 1) + 1) if len(self.stock_limits) > 1 else 0
        return bool(self.states <= MAX_STATES and self.work <= MAX_WORK and stocks <= MAX_AGED_STOCKS)

    def holds(self, stocks: Array, pipelines: Array) -> bool:
        """Whether all these rows of stock and of units due are states, and so may be used as indices."""
        later = pipelines[:, self.shift :]
        near = stocks.sum(axis=1) + pipelines[:, : self.shift].sum(axis=1) + self.offset
        coming = later.sum(axis=1)
        fitting = (near >= 0) & (np.maximum(near, self.floor) + coming <= self.total)
        return bool(fitting.all() and (later <= self.pipeline_limits).all())

    def _sum_counts(self) -> tuple[Array, Array]:
        """How many stocks, and how many pipelines, have each sum."""
        none = np.eye(1, self.total + 1)[0]
        stocks, pipelines = (
            reduce(_extend_counts, each, none) for each in (self.stock_limits, self.pipeline_limits)
        )
        return stocks, np.where(np.arange(self.total + 1) <= self.total - self.floor, pipelines, 0)


def arrival_limit(scenario: Scenario, max_order: int, due: int) -> int:
    """The most units that can be due in `due` periods. An express order may add to a regular one."""
    return max_order * (2 if scenario.expedite and due <= scenario.expedite.lead_time else 1)


def _extend_counts(counts: Array, limit: int) -> Array:
    """`counts` has the number of tuples with each sum. Extend the tuples by an entry from 0 to `limit`."""
    running = counts.cumsum()
    return np.asarray(np.clip(running - np.pad(running, (limit + 1, 0))[: len(running)], 0, 1e30))
