"""A network, period by period."""

import math
from typing import Any

import numpy as np

from invgym.core.given_state import GivenState
from invgym.core.observations import Quantity, Sizes, Usual, newsvendor, one_hot
from invgym.core.simulator import STOCK_FIELDS, Call, Decision, Reference, report_dtype
from invgym.core.world_simulator import WorldSimulator
from invgym.models.network import kernel
from invgym.models.network.dynamics import network_of, start_units, units_of, usual_start
from invgym.models.network.kernel import tables_of
from invgym.models.network.scenario import RARE, Scenario, default_max_orders, max_orders
from invgym.models.network.solver import echelon_holding, echelons_of
from invgym.runtime.memory import recent
from invgym.runtime.streams import Sampler
from invgym.runtime.types import Array
from invgym.scenarios.world import fractiles, left_over, stacked

_LEAST_SPREAD = 0.5
_COSTS = [(name, "f8") for name in ("purchase_cost", "transit_cost", "lost_sale_cost")]
_TOTALS = report_dtype(*STOCK_FIELDS, *_COSTS, ("lost", "i8"), ("state", "i8"))
_BY_NODE = (("regrets", "f8"), ("shipped", "i8"), ("demands", "i8"), ("stocks", "i8"))


class Simulator(WorldSimulator[Scenario]):
    averaged = ("lost", "stocks")
    is_bounded = False
    _precision = np.float64

    def __init__(self, scenario: Scenario, size: int, reward: str = "realized", regret: bool = True) -> None:
        tree, self.network = scenario.tree, network_of(scenario)
        self.setting = _setting(scenario)._replace(realized=reward == "realized")
        self.in_transit = np.arange(1, tree.lead_times.max()) < tree.lead_times[:, None]
        """By node and period, whether a unit can be due then."""
        self._may_owe = np.array([bool(node.backlog) for node in scenario.nodes])
        totals = [(name, _TOTALS[name]) for name in _TOTALS.names or ()]
        super().__init__(
            scenario,
            size,
            tree.world.size,
            options={"reward": reward},
            regret=regret,
            choices=[Decision(0, most) for most in max_orders(scenario).tolist()],
            report=np.dtype([*totals, *((*field, (tree.size,)) for field in _BY_NODE)], align=True),
        )
        self.reference, self.measures_loss = reference_of(scenario), not scenario.loses_sales
        self._start = start_units(scenario)
        self._units = np.zeros((size, len(self._start)), np.int64)

    @property
    def labels(self) -> dict[str, Any]:
        scenario = self.scenario
        return {
            "the list of nodes": scenario.node_names,
            "the list of states": scenario.names if len(scenario.names) > 1 else None,
            "each node's supplier": scenario.tree.suppliers,
        }

    def typical_sizes(self) -> Sizes:
        """Each echelon is a newsvendor for the demand until its order is sold."""
        scenario, tree = self.scenario, self.scenario.tree
        shares, stocks, pipelines, positions, decisions = tree.world.shares, [], [], [], []
        cost = scenario.nodes[tree.top].fixed_cost / max(scenario.cycle, 1)
        for index, node in enumerate(scenario.nodes):
            world, mean, shops = tree.worlds[index], tree.means[index], tree.shops_of(index)
            # A shortage falls on the shops where it is cheapest, hence the harmonic mean of their costs.
            by_shop = [(scenario.nodes[shop].holding, 1 / scenario.nodes[shop].shortage) for shop in shops]
            holding, inverse = np.average(by_shop, axis=0, weights=tree.means[shops])
            own = echelon_holding(scenario, index)
            safety = newsvendor(max(own, (own + holding - node.holding) / 2), 1 / inverse)[0]
            covered, deviations = world.moments_over(tree.depths[index] + 1)
            uncertainty, deviation = float(shares @ deviations), math.sqrt(world.variance)
            swing = math.sqrt(shares @ (covered - shares @ covered) ** 2)
            batch = mean * max(scenario.cycle - 1, 0) if index == tree.top else 0.0
            near = float(shares @ world.moments_over(node.lead_time + 1)[1])
            left_over = (0.3 if tree.children[index] else safety) * near + batch / 2
            stocks.append((mean + left_over, math.hypot(deviation, 0.5 * near, batch / 3.5)))
            pipelines.append((mean, math.sqrt(world.variance + swing**2 / 4 + batch * mean)))
            position = mean * tree.depths[index] + safety * uncertainty + batch / 2
            positions.append((position, math.hypot(deviation, swing, uncertainty / 4, batch / 3.5)))
            reach = max(2 * math.hypot(deviation, swing) + 3 * batch, 1)
            decisions.append(Usual(mean, reach, reach))
            cost += node.holding * left_over + node.transit * node.lead_time * mean
        return Sizes(self._quantities(np.array([stocks, pipelines, positions])), decisions, 1.5 * cost)

    def _quantities(self, sizes: Array) -> list[Quantity]:
        """`sizes` has the centre and the spread of each node's stock, units due and position."""
        tree, centres, spreads = self.scenario.tree, sizes[..., 0], sizes[..., 1].clip(_LEAST_SPREAD)
        flows = np.ceil(tree.means.round(6)).clip(1)
        stock = Quantity(
            "stock", centres[0], spreads[0], 4 * flows, low=0.0 - self._may_owe, kind="unbounded"
        )
        due = centres[1, :, None] * self.in_transit, spreads[1, :, None], 4 * flows[:, None]
        pipeline = Quantity("pipeline", *due, kind="unbounded", cells=self.in_transit, is_padded=True)
        low = 0.0 - tree.echelon_sums(1.0 * self._may_owe).clip(max=1)
        scales = 2 * flows * (tree.depths + 1)
        position = Quantity("position", centres[2], spreads[2], scales, low=low, kind="unbounded")
        return [one_hot("state", tree.world.shares[: self.one_hot]), stock, pipeline, position]

    def read_state(self, given: GivenState) -> dict[str, Array]:
        scenario, count = self.scenario, len(self.choices)
        given.allow(["state", "stock", "pipeline", "position"])
        usual_stock, usual_pipeline = usual_start(scenario)
        stock = given.whole("stock", usual_stock, width=count, low=-1e12, high=1e12)
        given.require(
            (stock >= 0) | self._may_owe, "stock", "only a shop with a backlog can have less than 0"
        )
        pipeline = given.whole("pipeline", usual_pipeline, width=self.in_transit.shape, high=1e12)
        is_in_time = (pipeline == 0) | self.in_transit
        given.require(is_in_time, "pipeline", "nothing is due later than in a node's lead_time - 1 periods")
        units = units_of(scenario, stock, pipeline)
        given.agree("position", units[:, count : 2 * count], "the stock and the pipeline")
        return {"state": given.world_state(scenario.names), "units": units}

    def place(self, copies: Array, state: dict[str, Array]) -> None:
        self._units[copies] = state["units"]
        self._place_state(copies, state["state"])
        kernel.observe(self.setting, self._units, self.observations, copies)

    def _begin(self, copies: Array) -> None:
        self._copies["steps"][copies] = 0
        self._redraw(copies)
        self.place(copies, {"units": self._start, "state": np.zeros(1, dtype=np.int64)})

    def _kernels(self) -> list[Call]:
        tables = tables_of(self.scenario) if self.has_regret and self.measures_loss else None
        state = (self._copies, self._units, self.decisions, self.observations)
        return [(kernel.step, self.network, self.setting, tables, *state)]

    def _report_as_read(self) -> tuple[Array, ...]:
        """Views whose types do not depend on the number of nodes, so that one kernel serves all networks."""
        row, count = self.report.itemsize, len(self.choices)
        by_node: list[Array] = [
            np.ndarray((self.size, count), kind, self.report, _TOTALS.itemsize + 8 * count * place, (row, 8))
            for place, (_, kind) in enumerate(_BY_NODE)
        ]
        return np.ndarray(self.size, _TOTALS, self.report, strides=(row,)), *by_node


def reference_of(scenario: Scenario) -> Reference:
    if scenario.loses_sales:
        return "best-known"
    return "exact" if scenario.tree.is_chain and not binding_limits(scenario) else "bound"


def binding_limits(scenario: Scenario) -> list[str]:
    """The nodes of a chain whose own `max_order` is less than the optimal policy may need."""
    tree, limits = scenario.tree, max_orders(scenario)
    if (limits >= default_max_orders(scenario)).all():
        return []
    spike, recurrent = fractiles(tree.world.probabilities, 1 - RARE), tree.world.closed_sets[0]
    follows, needed, binding = tree.world.moves[np.ix_(recurrent, recurrent)] > 0, 0, []
    for node in tree.downwards:
        echelon = echelons_of(scenario)[node]
        lowest = echelon.reorder_points + 1 - spike
        needed = max(needed, (echelon.levels[recurrent] - lowest[recurrent, None])[follows].max())
        if limits[node] < needed:
            binding.append(scenario.nodes[node].name)
    return binding


@recent(8)
def _setting(scenario: Scenario) -> kernel.Setting:
    tree, nodes = scenario.tree, network_of(scenario).nodes
    probabilities = stacked([row for shop in tree.shops for row in tree.worlds[shop].probabilities])
    due = [
        np.arange(first, first + length - 1) for first, length in nodes[["pipeline", "lead_time"]].tolist()
    ]
    everyone = np.arange(tree.size)
    return kernel.Setting(
        demands=Sampler.of(probabilities),
        moves=Sampler.of(tree.world.moves),
        left_over=np.ascontiguousarray(left_over(probabilities, np.arange(probabilities.shape[1] + 1))),
        means=np.concatenate([tree.worlds[shop].means for shop in tree.shops]),
        shown=np.concatenate([everyone, *due, tree.size + everyone]),
        steps=scenario.episode_steps,
        realized=True,
    )
