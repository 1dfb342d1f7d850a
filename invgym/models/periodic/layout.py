"""The solver's states: a `Layout` has their shape and counts them, and a `Space` numbers them.

A state is the world's state, the *stock* and the *pipeline*. With lost sales these are what the agent sees.

With a backlog, all that arrives within the fastest lead time, `shift`, is counted as stock already: it
decides the cost of the period `shift` ahead, and no order can change an earlier one. Both lead times are then
shorter by `shift`. With one supplier, the state is just the inventory position.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from invgym.models.periodic.scenario import Scenario
from invgym.runtime.jit import helper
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

    @cached_property
    def states(self) -> float:
        return self._count(0, 0)

    @property
    def outcomes(self) -> float:
        """The number of pairs of a state and a quantity that can be sold in it."""
        return self._count(self.largest_demand, 0)

    @property
    def is_one_convolution(self) -> bool:
        """Whether the state is the position alone, with demands so large that a Fourier transform pays."""
        return not self.lead_time and self.floor > _FOURIER_DEMANDS

    @property
    def work(self) -> float:
        """An estimate of the multiplications in one Bellman update."""
        terms = _FOURIER_DEMANDS if self.is_one_convolution else self.largest_demand
        mixing = self.states * self.world_states / 10  # a matrix product is much quicker for each term
        return self._count(terms, self.max_order if self.lead_time else 0) + mixing

    @property
    def fits(self) -> bool:
        stocks = self._sum_counts()[0] @ (np.arange(self.total + 1) + 1) if len(self.stock_limits) > 1 else 0
        return bool(self.states <= MAX_STATES and self.work <= MAX_WORK and stocks <= MAX_AGED_STOCKS)

    def exceeded(self, stocks: Array, pipelines: Array) -> set[str]:
        """The cut-offs by which any of these rows of stock and of units due is no state, and has no index."""
        later = pipelines[:, self.shift :]
        near = stocks.sum(axis=1) + pipelines[:, : self.shift].sum(axis=1) + self.offset
        faults = {
            "max_order": later > self.pipeline_limits,
            "max_position": np.maximum(near, self.floor) + later.sum(axis=1) > self.total,
            "max_backlog": near < 0,
        }
        return {key for key, fault in faults.items() if fault.any()}

    def _count(self, largest_sale: int, largest_order: int) -> float:
        """The number of triples of a state, a sale from its stock, and an order for which it has room."""
        stocks, pipelines = self._sum_counts()
        sales = np.minimum(np.arange(self.total + 1), largest_sale) + 1
        orders = _extend_counts(pipelines, largest_order) if largest_order else pipelines
        return float(self.world_states * (stocks * sales) @ orders.cumsum()[::-1])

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


class Tuples:
    """All tuples of whole numbers with ``entry[k] <= limits[k]`` and a sum of at most `total`, in dictionary
    order. `tree` finds a tuple's number: from node 0, each entry leads to the node ``tree[node] + entry``."""

    def __init__(self, limits: Sequence[int], total: int) -> None:
        self.sums = np.zeros(1, dtype=np.int64)
        layers, nodes, branches = [np.zeros(0, dtype=np.int64)], 0, []
        for place, limit in enumerate(limits, start=1):
            parent, entry = expand(np.minimum(limit, total - self.sums) + 1)
            nodes += len(self.sums)
            layers.append(np.flatnonzero(entry == 0) + (nodes if place < len(limits) else 0))
            branches.append((parent, entry.astype(np.int32)))
            self.sums = self.sums[parent] + entry
        self.tree = np.concatenate(layers)
        self.rows, node = np.zeros((len(self.sums), len(limits)), np.int32, "F"), np.arange(len(self.sums))
        for place, (parent, entry) in reversed(list(enumerate(branches))):
            self.rows[:, place], node = entry[node], parent[node]

    def number(self, rows: Array) -> Array:
        node = np.zeros(len(rows), dtype=np.int64)
        for entry in rows.T:
            node = self.tree[node] + entry
        return node


def expand(counts: Array) -> tuple[Array, Array]:
    """List all pairs (i, j) with ``0 <= j < counts[i]``, as an array of the i and an array of the j."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (counts.cumsum() - counts)[owner]


class Index(NamedTuple):
    """A `Space`'s tables, for kernels. A *rest* is what is left of a stock after demand and waste."""

    total: int
    floor: int
    perishes: bool
    stock_tree: Array
    stock_rank: Array
    """By a stock's place in dictionary order, its number."""
    stock_sums: Array
    stocks_within: Array
    """By s, the number of stocks whose sum is at most s."""
    rests_within: Array
    rest_starts: Array
    rests: Array
    """With a shelf life, the rest of a stock after the demand d is ``rests[rest_starts[stock] + d]``."""
    refills: Array
    """With a shelf life, the place in dictionary order of each rest's stock when nothing arrives."""
    pipeline_tree: Array
    pipeline_sums: Array
    first_due: Array
    """By pipeline, the units that arrive next. It is empty if the lead time is too short for a pipeline."""
    moved_up: Array
    """By pipeline, the number of the next one if nothing is ordered. An order adds its quantity to that."""
    starts: Array
    """By pipeline, the number of its first state."""


class Space:
    """Only states whose stock and pipeline fit under the highest position get a number, which is a small part
    of the grid. The states with the same pipeline have consecutive numbers. Stocks are sorted by their sum,
    so those that fit beside a given pipeline are always a prefix of the list."""

    def __init__(self, layout: Layout, perishes: bool, newest_first: bool) -> None:
        self.layout, total = layout, layout.total
        self._stocks = Tuples(layout.stock_limits, total)
        self.pipelines = pipelines = Tuples(layout.pipeline_limits, total - layout.floor)
        order, self._stock_rank = _order_by_sum(self._stocks)
        self.stocks, sums = self._stocks.rows[order], self._stocks.sums[order]
        stocks_within = np.searchsorted(sums, np.arange(total + 1), side="right")
        starts = np.append(0, stocks_within[total - pipelines.sums].cumsum())
        self.size = int(starts[-1])
        none = np.zeros(0, dtype=np.int64)
        ageing_tables: tuple[Array, Array, Array, Array] = stocks_within, none, none.astype(np.int32), none
        if perishes:
            ageing_tables = self._ageing_tables(sums, newest_first)
        has_pipeline = bool(layout.pipeline_limits)
        self.index = Index(
            total,
            layout.floor,
            perishes,
            self._stocks.tree,
            self._stock_rank,
            sums,
            stocks_within,
            *ageing_tables,
            pipelines.tree,
            pipelines.sums,
            pipelines.rows[:, 0].astype(np.int64) if has_pipeline else none,
            pipelines.tree[pipelines.number(pipelines.rows[:, 1:])] if has_pipeline else none,
            starts,
        )

    def _ageing_tables(self, sums: Array, newest_first: bool) -> tuple[Array, Array, Array, Array]:
        """The `rests_within`, `rest_starts`, `rests` and `refills` of the `Index`."""
        layout = self.layout
        rests = Tuples(layout.stock_limits[1:], layout.total)
        order, rank = _order_by_sum(rests)
        counts = np.minimum(sums, layout.largest_demand) + 1
        starts, table = counts.cumsum() - counts, np.zeros(counts.sum(), dtype=np.int32)
        # A demand reaches the units of one age only when it has taken all that are issued before them.
        taken_through = (
            self.stocks[:, ::-1].cumsum(axis=1)[:, ::-1] if newest_first else self.stocks.cumsum(axis=1)
        )
        for demand in range(counts.max()):
            first = np.searchsorted(sums, demand)
            left = np.clip(taken_through[first:, 1:] - demand, 0, self.stocks[first:, 1:])
            table[starts[first:] + demand] = rank[rests.number(left)]
        within = np.searchsorted(rests.sums[order], np.arange(layout.total + 1), side="right")
        return within, starts, table, self._stocks.number(np.pad(rests.rows[order], ((0, 0), (0, 1))))

    def number(self, stocks: Array, pipelines: Array) -> Array:
        """The numbers of the states with these rows of stock, counted from `-offset`, and of units due."""
        first = self.index.starts[self.pipelines.number(pipelines)]
        return np.asarray(first + self._stock_rank[self._stocks.number(stocks)])

    def parts(self, states: Array) -> tuple[Array, Array]:
        """The number of each state's stock, and that of its pipeline."""
        pipeline = np.searchsorted(self.index.starts, states, side="right") - 1
        return states - self.index.starts[pipeline], pipeline

    @cached_property
    def one_more(self) -> Array:
        """By state, the state with one more unit from the fastest supplier, or -1. Its number is higher."""
        layout, index = self.layout, self.index
        stock, pipeline = self.parts(np.arange(self.size))
        if due := layout.express_lead_time:
            rows, limit = self.pipelines.rows, layout.pipeline_limits[due - 1]
            allowed = (rows[:, due - 1] < limit) & (self.pipelines.sums < layout.total)
            raised = self.pipelines.number(rows + np.outer(allowed, np.arange(rows.shape[1]) == due - 1))
            allowed, target = allowed[pipeline], index.starts[raised[pipeline]] + stock
        else:
            allowed = (self.stocks[:, -1] < layout.stock_limits[-1]) & (index.stock_sums < layout.total)
            raised = self._stock_rank[self._stocks.number(self.stocks) + allowed]
            allowed, target = allowed[stock], index.starts[pipeline] + raised[stock]
        has_room = index.stock_sums[stock] + index.pipeline_sums[pipeline] < layout.total
        return np.where(allowed & has_room, target, -1).astype(np.int32)


def _order_by_sum(tuples: Tuples) -> tuple[Array, Array]:
    """The order that sorts the tuples by their sum, and its inverse."""
    order = np.argsort(tuples.sums, kind="stable")
    return order, np.argsort(order)


@helper
def rest_after(index: Index, stock: int, demand: int) -> int:
    """The number of the rest that a demand leaves. The demand must be at most the stock's sum."""
    return int(index.rests[index.rest_starts[stock] + demand]) if index.perishes else stock - demand


@helper
def refilled(index: Index, rest: int, arriving: int) -> int:
    """The stock with which the next period begins."""
    return int(index.stock_rank[index.refills[rest] + arriving]) if index.perishes else rest + arriving


@helper
def after_order(index: Index, pipeline: int, order: int) -> tuple[int, int]:
    """The number of the first state with the next period's pipeline, and the units that then arrive."""
    if len(index.first_due):
        return int(index.starts[index.moved_up[pipeline] + order]), int(index.first_due[pipeline])
    return 0, order
