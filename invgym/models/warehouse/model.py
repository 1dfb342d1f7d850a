"""The warehouse: its record, and how it is described and drawn."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from invgym.core.description import Choice, Description, Panel
from invgym.core.interface import Interface
from invgym.core.model import Backtesting, Learning, Model, with_max_level
from invgym.core.rollout import Agent, episode
from invgym.models.warehouse.baselines import rules
from invgym.models.warehouse.policy_values import Values
from invgym.models.warehouse.problem import warehouse_of
from invgym.models.warehouse.scenario import Scenario
from invgym.models.warehouse.simulator import Simulator
from invgym.models.warehouse.solution import Solution
from invgym.runtime.errors import InputError
from invgym.runtime.plots import panels, plain
from invgym.runtime.types import Array, Figure

_MOST_NAMED_ITEMS = 4  # with more items, `explain` gets only the totals
_SHOWN_PERIODS = 60
_SHOWN_ITEMS = 8


class WarehouseDescription(Description[Simulator]):
    are_items = True
    shown_steps = 60

    @property
    def choices(self) -> list[Choice]:
        return [Choice(name) for name in self.simulator.scenario.names]

    def rules(self) -> list[str]:
        stays = "is returned for free" if self.simulator.scenario.disposal else "stays"
        return [
            "Items share a warehouse's capacity, in the periods from 0 to horizon - 1. An item is due in "
            "period `offset`, and then every `interval` periods; `wait` counts down to that. For each item "
            "that is due, you choose a level, and may leave out the others. Its backlog is cleared, and its "
            f"stock is raised to that level at once. Stock above the level {stays}. The free space goes to "
            "the items in the order listed, until none is left.",
            "Then each item meets one period's demand, and what it lacks becomes its backlog. At the end of "
            "the period before its next delivery, an item that has had one pays holding*stock + "
            "backlog*(units lacking). In the last period, unfinished cycles are played out and charged. "
            "Nothing else costs anything.",
        ]

    def told(self) -> dict[str, str]:
        return {"orders": "delivered", "demands": "demand"}

    def needed(self, seen: dict[str, Any]) -> Array:
        return np.asarray(seen["due"])

    def quantities(self, seen: dict[str, Array]) -> dict[str, Array]:
        names = self.simulator.scenario.names
        named = names if len(names) <= _MOST_NAMED_ITEMS else []
        by_item = {
            f"{key} of {name}": seen[key][:, item]
            for key in ("wait", "stock")
            for item, name in enumerate(named)
        }
        backlog = seen["backlog"].sum(axis=1)
        return {**by_item, "period": seen["period"], "free": seen["free"], "backlog": backlog}

    def in_units(self, decisions: Array) -> Array:
        return decisions * self.simulator.scenario.unit

    def asked(self, simulator: Simulator) -> Array:
        """The stock after the deliveries: a level may find no room, or its item may not be due."""
        return np.asarray(
            np.maximum(simulator.net + np.rint(simulator.report["demands"] / simulator.scenario.unit), 0)
        )

    def taken(self, simulator: Simulator) -> Array:
        return self.asked(simulator) if simulator.splits_loss else simulator.decisions

    def regrets(self, simulator: Simulator) -> Array | None:
        return simulator.report["regrets"] if simulator.splits_loss else None

    def summary(self, seen: dict[str, Any]) -> dict[str, Any]:
        capacity = self.simulator.scenario.capacity
        return {"period": seen["period"], "capacity": capacity, "free": seen["free"], "stocks": seen["stock"]}

    def panels(self, seen: dict[str, Array], reports: Array) -> list[Panel]:
        scenario, steps = self.simulator.scenario, reports[1:]
        net = seen["stock"] - seen["backlog"]
        net[:-1] += steps["orders"]  # the present period's deliveries are yet to be chosen
        stocks = dict(zip(scenario.names, net.clip(min=0).T, strict=True))
        return [
            Panel("stock after deliveries", stocks, {"capacity": np.full(len(net), scenario.capacity)}),
            Panel("backlog after demand", dict(zip(scenario.names, seen["backlog"][1:].T, strict=True))),
        ]


def figures(simulator: Simulator, interface: Interface, agents: Mapping[str, Agent]) -> dict[str, Figure]:
    drawn = {"stock": _stock(simulator, interface, agents)}
    if len(simulator.scenario.items) == 2 and simulator.warehouse.deliveries.all():
        drawn["levels"] = _levels(simulator, interface, agents)
    return drawn


def _stock(simulator: Simulator, interface: Interface, agents: Mapping[str, Agent]) -> Figure:
    scenario = simulator.scenario
    figure, grid = panels(len(agents), height=2.4, sharex=True, sharey=True)
    labels = [plain(name) for name in scenario.names]
    if len(labels) > _SHOWN_ITEMS:
        labels[_SHOWN_ITEMS - 1 :] = [f"{len(labels) - _SHOWN_ITEMS + 1} others"]
    for axes, (name, agent) in zip(grid, agents.items(), strict=True):
        reports, _ = episode(agent, simulator, interface, _SHOWN_PERIODS)
        net = (reports["orders"] - reports["demands"]).cumsum(axis=0) + reports["demands"]
        layers = np.add.reduceat(net.clip(0), np.arange(len(labels)), axis=1)
        periods = np.arange(len(reports))
        for label, layer, top in zip(labels, layers.T, layers.cumsum(axis=1).T, strict=True):
            axes.bar(periods, layer, bottom=top - layer, width=0.9, label=label)
        axes.bar(periods, -reports["backlog"], width=0.9, color="0.75", label="backlog after demand")
        axes.axhline(scenario.capacity, color="black", linestyle="--", linewidth=1, label="capacity")
        axes.use_sticky_edges = False
        axes.set(title=plain(name), ylabel="stock after deliveries")
    grid[-1].set_xlabel("period")
    _legend(figure, grid[0])
    return figure


def _levels(simulator: Simulator, interface: Interface, agents: Mapping[str, Agent]) -> Figure:
    scenario, warehouse = simulator.scenario, simulator.warehouse
    figure, grid = panels(1, 2, height=3.4, sharey=True)
    for item, axes in enumerate(grid):
        period = _typical_delivery(simulator, item)
        highest = min(warehouse.max_levels[1 - item], warehouse.capacity)
        others = np.unique(np.linspace(0, highest, 200).astype(int))
        stock = np.zeros((len(others), 2), dtype=np.int64)
        stock[:, 1 - item] = others
        across = others * scenario.unit
        for index, (name, agent) in enumerate(agents.items()):
            levels = _delivered(simulator, interface, agent, period, stock)[:, item]
            axes.step(across, levels, where="mid", linewidth=1.5 if index else 3.5, label=plain(name))
        if not scenario.disposal or not warehouse.due[warehouse.stage(period), 1 - item]:
            axes.plot(across, scenario.capacity - across, "k--", linewidth=1, label="free space")
        own, other = plain(scenario.names[item]), plain(scenario.names[1 - item])
        axes.set(title=f"{own}, out of stock in period {period}", xlabel=f"stock of {other}")
    grid[0].set(
        ylabel="level after the delivery", ylim=(0, 1.05 * warehouse.max_levels.max() * scenario.unit)
    )
    _legend(figure, grid[0])
    return figure


def _typical_delivery(simulator: Simulator, item: int) -> int:
    """The period, far from both ends, of a delivery that the item has to itself if it has any."""
    warehouse = simulator.warehouse
    due = warehouse.due[:, item]
    alone = due & ~warehouse.due[:, 1 - item]
    periods = warehouse.periods[alone if alone.any() else due]
    return int(periods[len(periods) // 2])


def _delivered(simulator: Simulator, interface: Interface, agent: Agent, period: int, stock: Array) -> Array:
    batch = simulator.resized(len(stock))
    batch.reset()
    batch.place(np.arange(batch.size), {"period": np.full(batch.size, period), "net": stock})
    starting = np.ones(batch.size, dtype=bool)
    chosen, _ = agent.predict(
        interface.observe(batch.observations), state=None, episode_start=starting, deterministic=True
    )
    interface.actions.decode(chosen, batch.decisions)
    batch.step()
    return np.array(batch.report["orders"])


def _legend(figure: Figure, axes: Any) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)


def _costs(report: Array) -> tuple[Array, Array, Array]:
    return report["holding_cost"], report["backlog_cost"], 0 * report["holding_cost"]


def _shared(scenarios: list[Scenario]) -> tuple[list[Scenario], Scenario]:
    count = len(scenarios[0].items)
    levels = np.array([np.resize(warehouse_of(each).max_levels * each.unit, count) for each in scenarios])
    if (levels == levels[0]).all():
        return scenarios, scenarios[0]
    # No member's levels go past its capacity, so the range that all share must fit into the smallest.
    room = min(warehouse_of(each).capacity * each.unit for each in scenarios)
    needed = max(warehouse_of(each).useful.max() * each.unit for each in scenarios)
    if needed > room:
        raise InputError(
            f"capacity: all members share one range of levels, but one has room for {room:g} and another may "
            f"need a level of {needed:g}; put them in separate families, or solve each by itself"
        )
    return with_max_level(scenarios, float(min(levels.max(), room or levels.max())))


MODEL = Model(
    scenario=Scenario,
    simulator=Simulator,
    solution=Solution,
    baselines=rules,
    figures=figures,
    shared=_shared,
    values=Values,
    description=WarehouseDescription,
    learning=lambda scenario: Learning(delay=max(item.interval for item in scenario.items)),
    backtesting=lambda scenario: Backtesting(_costs, items=scenario.names),
)
