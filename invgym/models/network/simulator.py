"""A network, period by period."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from invgym.core.batch import STOCK_FIELDS, Call, Decision, Reference, report_dtype
from invgym.core.given_state import GivenState
from invgym.core.squashing import unsquash
from invgym.core.streams import Sampler
from invgym.core.world_batch import WorldBatch
from invgym.models.network import kernel
from invgym.models.network.dynamics import network_of, start_units, units_of, usual_start
from invgym.models.network.limits import RARE, default_max_orders, max_orders
from invgym.models.network.regrets import tables_of
from invgym.models.network.scenario import Scenario
from invgym.models.network.solver import echelons_of
from invgym.runtime.memory import recent
from invgym.runtime.types import Array
from invgym.scenarios.world import fractiles, left_over, stacked

_COSTS = [(name, "f8") for name in ("purchase_cost", "transit_cost", "lost_sale_cost")]
_TOTALS = report_dtype(*STOCK_FIELDS, *_COSTS, ("lost", "i8"), ("state", "i8"))
_BY_NODE = (("regrets", "f8"), ("shipped", "i8"), ("demands", "i8"), ("stocks", "i8"))


class Simulator(WorldBatch[Scenario]):
    averaged = ("lost", "stocks")
    is_bounded = False

    def __init__(self, scenario: Scenario, size: int, reward: str = "realized", regret: bool = True) -> None:
        tree, self.network = scenario.tree, network_of(scenario)
        self.setting = _setting(scenario)._replace(realized=reward == "realized")
        self.in_transit = np.arange(1, tree.lead_times.max()) < tree.lead_times[:, None]
        """By node and period, whether a unit can be due then."""
        may_owe = np.array([bool(node.backlog) for node in scenario.nodes]) * 1.0
        low = [-may_owe, np.zeros(self.in_transit.sum()), -tree.echelon_sums(may_owe).clip(max=1)]
        totals = [(name, _TOTALS[name]) for name in _TOTALS.names or ()]
        super().__init__(
            scenario,
            size,
            tree.world.size,
            (np.concatenate(low) + 0.0).tolist(),
            options={"reward": reward},
            regret=regret,
            choices=[Decision(0, most) for most in max_orders(scenario).tolist()],
            report=np.dtype([*totals, *((*field, (tree.size,)) for field in _BY_NODE)], align=True),
        )
        self.observations = self.observations.astype(np.float64)  # so that a deep backlog keeps its last unit
        self.reference, self.measures_loss = reference_of(scenario), not scenario.loses_sales
        self._start = start_units(scenario)
        self._units = np.zeros((size, len(self._start)), np.int64)

    @property
    def scales(self) -> dict[str, Any]:
        scenario = self.scenario
        return {
            "the list of nodes": scenario.node_names,
            "the list of states": scenario.names,
            "each node's supplier": scenario.tree.suppliers,
            "each node's lead_time": scenario.tree.lead_times.tolist(),
            "each node's max_order": max_orders(scenario).tolist(),
            "the scale of each quantity": self.setting.scales.tolist(),
        }

    @property
    def entry_names(self) -> list[Hashable]:
        nodes = list(enumerate(self.scenario.tree.suppliers))
        return [
            *(("state", state) for state in range(self.one_hot)),
            *(("stock", node) for node in nodes),
            *(("due", *place) for place in np.argwhere(self.in_transit).tolist()),
            *(("position", node) for node in nodes),
        ]

    def decode(self, observations: Array) -> dict[str, Array]:
        units = np.rint(unsquash(observations[:, self.one_hot :], self.setting.scales)).astype(np.int64)
        count, pipeline = len(self.choices), np.zeros((len(units), *self.in_transit.shape), dtype=np.int64)
        pipeline[:, self.in_transit] = units[:, count:-count]
        state, stock, position = self._decode_state(observations), units[:, :count], units[:, -count:]
        return {"state": state, "stock": stock, "pipeline": pipeline, "position": position}

    def read_state(self, given: GivenState) -> dict[str, Array]:
        scenario, count = self.scenario, len(self.choices)
        given.allow(["state", "stock", "pipeline", "position"])
        usual_stock, usual_pipeline = usual_start(scenario)
        stock = given.whole("stock", usual_stock, width=count, low=-1e12, high=1e12)
        may_owe = self.observation_low[self.one_hot :][:count] < 0
        given.require((stock >= 0) | may_owe, "stock", "only a shop with a backlog can have less than 0")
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
    flows, everyone = np.ceil(tree.means.round(6)).clip(1), np.arange(tree.size)
    return kernel.Setting(
        demands=Sampler.of(probabilities),
        moves=Sampler.of(tree.world.moves),
        left_over=np.ascontiguousarray(left_over(probabilities, np.arange(probabilities.shape[1] + 1))),
        means=np.concatenate([tree.worlds[shop].means for shop in tree.shops]),
        shown=np.concatenate([everyone, *due, tree.size + everyone]),
        scales=np.concatenate(
            [4 * flows, (4 * flows).repeat(list(map(len, due))), 2 * flows * (tree.depths + 1)]
        ),
        steps=scenario.episode_steps,
        realized=True,
    )
