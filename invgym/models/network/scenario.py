"""Scenarios of the network model, and their order limits. docs/environments/network.md explains the keys."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, reduce
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from invgym.runtime.errors import InputError, suggest
from invgym.runtime.memory import recent
from invgym.runtime.types import Array
from invgym.scenarios.base import BaseScenario
from invgym.scenarios.criterion import LongRunAverage
from invgym.scenarios.distributions import Demand, convolve, period_probabilities
from invgym.scenarios.schema import (
    Count,
    FrozenDict,
    KeyProblem,
    Name,
    NonNegative,
    Positive,
    PositiveCount,
    Table,
    require_unique_names,
    unchecked_copy,
)
from invgym.scenarios.world import (
    LONGEST_WARM_UP,
    World,
    WorldState,
    fractiles,
    long_run_episode,
    moves_of,
    require_known_states,
    require_one_closed_set,
    stacked,
)

_NEGLIGIBLE = 1e-15
"""The sum of several shops' demands is cut off where less than this probability is left."""
MAX_NODES, MAX_STATES, MAX_LEAD_TIME, MAX_STEPS = 256, 400, 100, 1_000_000
MAX_UNITS = 1_000_000
"""The limit on an order, and on the demand that can meet a node before its order has reached the shops."""
MAX_WORK = 2e10
"""The limit on that demand times the largest of one period, summed over the nodes and the states."""
_WIDEST_RATIO = 10_000_000
RARE = 1e-7
"""A node's largest order may fall short of a demand that is as rare as this."""
_MARGIN = 1.2


class Tree:
    """A node's *echelon* is the node with all that lie below it."""

    def __init__(
        self, suppliers: Sequence[int], lead_times: Sequence[int], moves: Array, demands: Mapping[int, Array]
    ) -> None:
        """The top's supplier is -1. `demands` has each shop's probabilities, by state and demand."""
        self.suppliers, self.lead_times, self.size = list(suppliers), np.array(lead_times), len(suppliers)
        self.top, self.shops = self.suppliers.index(-1), sorted(demands)
        self.children: list[list[int]] = [[] for _ in suppliers]
        for node, supplier in enumerate(suppliers):
            if supplier >= 0:
                self.children[supplier].append(node)
        self.downwards = [self.top]
        """All nodes, each after its supplier."""
        for node in self.downwards:
            self.downwards += self.children[node]
        self.is_chain = len(self.shops) == 1
        self.worlds: dict[int, World] = {}
        """By node, the world with the total demand of its echelon."""
        self.depths = self.lead_times.copy()
        """By node, the most periods that its order takes to reach a shop."""
        for node in reversed(self.downwards):
            below = [self.worlds[child] for child in self.children[node]]
            if len(below) == 1:
                self.worlds[node] = below[0]
            else:
                self.worlds[node] = World(moves, _total(below) if below else demands[node])
            self.depths[node] += self.depths[self.children[node]].max(initial=0)
        self.world = self.worlds[self.top]
        self.means = np.array([self.world.shares @ self.worlds[node].means for node in range(self.size)])

    @cached_property
    def shares(self) -> Array:
        """The long-run share of each state. Unlike the world's own, which discounts slightly, they are exact
        however seldom it moves: Grassmann, Taksar and Heyman's elimination subtracts nothing."""
        states = self.world.closed_sets[0]
        moves = self.world.moves[np.ix_(states, states)]
        for last in range(len(states) - 1, 0, -1):
            moves[:last, last] /= moves[last, :last].sum()
            moves[:last, :last] += np.outer(moves[:last, last], moves[last, :last])
        visits = np.ones(len(states))
        for last in range(1, len(states)):
            visits[last] = visits[:last] @ moves[:last, last]
        return np.bincount(states, visits / visits.sum(), self.world.size)

    def keeps_its_stock(self, node: int) -> bool:
        """Whether the solution respects that the node cannot give stock back."""
        return self.is_chain or node == self.top

    def shops_of(self, node: int) -> list[int]:
        """The shops in a node's echelon."""
        return [shop for child in self.children[node] for shop in self.shops_of(child)] or [node]

    def lead_time_between(self, node: int, shop: int) -> int:
        """The periods from a node's order until it can be at this shop of its echelon."""
        above = 0 if shop == node else self.lead_time_between(node, self.suppliers[shop])
        return int(self.lead_times[shop]) + above

    def echelon_sums(self, by_node: Array) -> Array:
        """Along the last axis, each node's quantity plus those of all the nodes below it."""
        sums = by_node.copy()
        for node in reversed(self.downwards[1:]):
            sums[..., self.suppliers[node]] += sums[..., node]
        return sums


def _total(worlds: Sequence[World]) -> Array:
    """Given the state, the shops' demands are independent."""

    def add(one: Array, other: Array) -> Array:
        both = convolve(one, other)
        return both[: np.count_nonzero(both[::-1].cumsum() > _NEGLIGIBLE)]

    rows = stacked(
        [reduce(add, each) for each in zip(*(world.probabilities for world in worlds), strict=True)]
    )
    return np.asarray(rows / rows.sum(axis=1, keepdims=True))


class Node(Table):
    name: Name
    supplier: Name | None = None
    lead_time: Annotated[Count, Field(le=MAX_LEAD_TIME)]
    holding: NonNegative
    transit: NonNegative = 0.0
    fixed_cost: NonNegative = 0.0
    demand: Demand | None = None
    backlog: Positive | None = None
    lost_sale: Positive | None = None
    max_order: Annotated[PositiveCount, Field(le=MAX_UNITS)] | None = None

    @property
    def shortage(self) -> float:
        return self.backlog or self.lost_sale or 0.0


class State(WorldState):
    demand: Annotated[dict[str, Demand], AfterValidator(FrozenDict)]


class Scenario(BaseScenario):
    model: Literal["network"] = "network"
    horizon: Annotated[PositiveCount, Field(le=MAX_STEPS)] | None = None
    nodes: Annotated[tuple[Node, ...], Field(min_length=1, max_length=MAX_NODES)]
    states: Annotated[tuple[State, ...], Field(min_length=1, max_length=MAX_STATES)] | None = None

    @model_validator(mode="after")
    def _is_a_tree(self) -> Self:
        require_unique_names("nodes", names := self.node_names)
        for index, node in enumerate(self.nodes):
            if node.supplier is not None and node.supplier not in names:
                advice = suggest(node.supplier, names)
                raise self._problem(index, "supplier", f"names the unknown node {node.supplier!r}; {advice}")
        for index in range(len(names)):
            path = self._path_up(index)
            if (last := self.nodes[path[-1]].supplier) is not None:
                circle = " <- ".join(names[each] for each in (*path, names.index(last)))
                raise self._problem(
                    index, "supplier", f"is supplied in a circle, {circle}; let one node order from outside"
                )
        first, *others = (index for index, node in enumerate(self.nodes) if node.supplier is None)
        if others:
            fault = f"has none, and nor has {names[first]!r}; only one node orders from outside"
            raise self._problem(others[0], "supplier", fault)
        return self

    @model_validator(mode="after")
    def _keys_suit_their_nodes(self) -> Self:
        require_known_states(self.states or ())
        suppliers = {node.supplier for node in self.nodes}
        shops = [name for name in self.node_names if name not in suppliers]
        for index, state in enumerate(self.states or ()):
            for name in sorted(state.demand.keys() - shops):
                fault = "supplies others, so it is no shop" if name in suppliers else "is no node"
                raise KeyProblem(f"states[{index}].demand", f"{name!r} {fault}; {suggest(name, shops)}")
        for index, node in enumerate(self.nodes):
            if node.name in suppliers:
                for key in ("demand", "backlog", "lost_sale"):
                    if getattr(node, key) is not None:
                        raise self._problem(index, key, "supplies others, and only a shop takes this key")
            elif (node.backlog is None) == (node.lost_sale is None):
                raise self._problem(index, "backlog", "is a shop, so it needs either backlog or lost_sale")
            elif None in (demands := self._demands(node)):
                where = f" in the state {self.names[demands.index(None)]!r}" if self.states else ""
                raise self._problem(index, "demand", f"is a shop, and has no demand{where}")
            if node.supplier is not None:
                if node.fixed_cost:
                    raise self._problem(
                        index, "fixed_cost", "has a supplier, and only an order from outside has a fixed cost"
                    )
                if node.holding < (above := self.nodes[self.node_names.index(node.supplier)].holding):
                    fault = f"has {node.holding:g}, which is below the {above:g} of its supplier"
                    raise self._problem(index, "holding", f"{fault} {node.supplier!r}")
        return self

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        largest, periods = [0.0] * len(self.nodes), [0] * len(self.nodes)
        for index, node in enumerate(self.nodes):
            spike, waited = max((each.largest for each in self._demands(node) if each), default=0), 1
            for above in self._path_up(index):
                waited += self.nodes[above].lead_time
                largest[above], periods[above] = largest[above] + spike, max(periods[above], waited)
        work = len(self.names) * sum(each**2 * count for each, count in zip(largest, periods, strict=True))
        index = self._path_up(0)[-1]
        if (reach := largest[index] * periods[index]) > MAX_UNITS or work > MAX_WORK:
            raise self._problem(
                index,
                "demand",
                f"can meet a demand of {reach:,.0f} within the lead times, and the network takes {work:.2g} "
                f"multiplications to solve. The limits are {MAX_UNITS:,} and {MAX_WORK:.0e}, so count in "
                "larger units",
            )
        return self

    @model_validator(mode="after")
    def _has_an_optimum(self) -> Self:
        tree = self.tree
        require_one_closed_set(tree.world, self.names)
        for shop in tree.shops:
            if not tree.worlds[shop].means[tree.world.closed_sets[0]].any():
                raise self._problem(
                    shop, "demand", "has no demand in the long run, so its stock would stay for ever"
                )
            if 0 < _WIDEST_RATIO * self.nodes[shop].holding < self.nodes[shop].shortage:
                key = "backlog" if self.nodes[shop].backlog else "lost_sale"
                fault = f"has over {_WIDEST_RATIO:,} times its holding cost"
                raise self._problem(shop, key, f"{fault}, so rounding would decide its level")
        for index, node in enumerate(self.nodes):
            owed = [tree.worlds[shop] for shop in tree.shops_of(index) if self.nodes[shop].backlog]
            mean, is_certain = sum(each.mean for each in owed), all(each.variance < 1e-9 for each in owed)
            if node.max_order and node.max_order < mean + (-1e-6 if is_certain else 1e-6):
                fault = f"has {node.max_order}, and must meet a mean demand of {mean:.6g}"
                raise self._problem(index, "max_order", f"{fault}, so the backlog would grow without end")
        top = self.nodes[tree.top]
        if top.fixed_cost and (not top.holding or self.cycle > LONGEST_WARM_UP / 5):
            fault = "has so little that an order would last for thousands of periods"
            raise self._problem(tree.top, "holding", f"{fault}; raise it, or lower fixed_cost")
        return self

    def _problem(self, index: int, key: str, fault: str) -> KeyProblem:
        return KeyProblem(f"nodes[{index}].{key}", f"{self.nodes[index].name!r} {fault}")

    def _path_up(self, index: int) -> list[int]:
        """The node and those above it, up to the top or until one would come again."""
        path, names = [index], self.node_names
        while (supplier := self.nodes[path[-1]].supplier) is not None and names.index(supplier) not in path:
            path.append(names.index(supplier))
        return path

    def _demands(self, node: Node) -> list[Demand | None]:
        """By state, the node's demand. Its own serves the states that name none."""
        return [state.demand.get(node.name, node.demand) for state in self.states or ()] or [node.demand]

    @staticmethod
    def _variant_id(data: Mapping[str, Any]) -> str | None:
        suppliers = [node.get("supplier") for node in data["nodes"]]
        return "invgym/Distribution-v0" if len(set(suppliers)) < len(suppliers) else None

    @property
    def names(self) -> list[str]:
        """The names of the world's states. A scenario with no `states` has one."""
        return [state.name for state in self.states] if self.states else ["steady"]

    @property
    def node_names(self) -> list[str]:
        return [node.name for node in self.nodes]

    @property
    def tree(self) -> Tree:
        return _tree(self)

    @property
    def loses_sales(self) -> bool:
        return any(node.lost_sale for node in self.nodes)

    @property
    def cycle(self) -> float:
        """About how many periods an order from outside lasts: the economic order quantity over the demand."""
        top = self.nodes[self.tree.top]
        return math.sqrt(2 * top.fixed_cost / max(top.holding * self.tree.world.mean, 1e-12))

    @property
    def criterion(self) -> LongRunAverage:
        tree = self.tree
        slowest = min(tree.worlds[shop].mean for shop in tree.shops)
        delay = tree.depths[tree.top] + self.cycle + 1 / max(slowest, 1e-3)
        return long_run_episode(tree.world, delay, self.horizon)


@recent(32)
def _tree(scenario: Scenario) -> Tree:
    names, nodes = scenario.node_names, scenario.nodes
    demands = {
        index: stacked([period_probabilities(each, 1.0) for each in distributions if each])
        for index, distributions in enumerate(map(scenario._demands, nodes))
        if distributions[0]
    }
    suppliers = [-1 if node.supplier is None else names.index(node.supplier) for node in nodes]
    return Tree(suppliers, [node.lead_time for node in nodes], moves_of(scenario.states), demands)


@recent(32)
def max_orders(scenario: Scenario) -> Array:
    defaults = default_max_orders(scenario)
    return np.array(
        [node.max_order or default for node, default in zip(scenario.nodes, defaults, strict=True)]
    )


def shared(scenarios: list[Scenario]) -> tuple[list[Scenario], Scenario]:
    """The members of a family, with each node's largest default, and a network of the longest lead times."""
    if len({len(each.nodes) for each in scenarios}) > 1:
        return scenarios, scenarios[0]
    if any(each.tree.suppliers != scenarios[0].tree.suppliers for each in scenarios):
        raise InputError(
            "nodes: members with other suppliers cannot share spaces; put them in separate families"
        )
    largest, members = np.max(list(map(default_max_orders, scenarios)), axis=0).tolist(), []
    for each in scenarios:
        limits = [node.max_order or most for node, most in zip(each.nodes, largest, strict=True)]
        members.append(_with_each_node(each, "max_order", limits))
    longest = np.max([each.tree.lead_times for each in scenarios], axis=0)
    return members, _with_each_node(members[0], "lead_time", longest.tolist())


def _with_each_node(scenario: Scenario, key: str, values: list[int]) -> Scenario:
    nodes = (unchecked_copy(node, **{key: each}) for node, each in zip(scenario.nodes, values, strict=True))
    return unchecked_copy(scenario, nodes=tuple(nodes))


def default_max_orders(scenario: Scenario) -> list[int]:
    """The defaults come from a formula, so the spaces need no solution.

    An optimal node orders the last demand, plus the rise of its level if the world has moved. After a
    shortage it takes at most what its supplier has just received. So one limit serves a whole chain.
    """
    tree, needed = scenario.tree, dict[int, float]()
    for node in tree.downwards:
        world = tree.worlds[node]
        if tree.is_chain and node != tree.top:
            needed[node] = needed[tree.top]
            continue
        spike = fractiles(world.probabilities, 1 - RARE / 100).max()
        needed[node] = spike + _largest_rise(world, tree.depths[node] + 1) + _largest_batch(scenario, world)
        if not tree.is_chain and node != tree.top:  # a shop that went short makes up for several periods
            needed[node] += 2 * world.means.max()
    return [min(5 * math.ceil(_MARGIN * needed[node] / 5), MAX_UNITS) for node in range(tree.size)]


def _largest_rise(world: World, periods: int) -> float:
    """By how much the levels of two states may differ, where they cover the demand of up to `periods`."""
    rise = 0.0
    for count in range(1, periods + 1 if world.size > 1 else 0):
        means, deviations = world.moments_over(count)
        rise = max(rise, (means + 3 * deviations).max() - means.min())
    return rise


def _largest_batch(scenario: Scenario, world: World) -> float:
    """This echelon's share of the economic order quantity with backlogs, at the highest demand."""
    tree = scenario.tree
    top, shortage = scenario.nodes[tree.top], min(scenario.nodes[shop].shortage for shop in tree.shops)
    if not top.fixed_cost:
        return 0.0
    batch = math.sqrt(2 * top.fixed_cost * tree.world.means.max() * (1 / top.holding + 1 / shortage))
    return float(1.3 * batch * world.means.max() / tree.world.means.max())
