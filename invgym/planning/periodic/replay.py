"""Recorded sales, played through the periodic model from an empty start. No default cut-off applies."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from invgym.core.interface import Interface
from invgym.core.rollout import Agent
from invgym.core.simulator import BaseSimulator
from invgym.models.periodic import dynamics
from invgym.models.periodic.dynamics import System, system_of
from invgym.models.periodic.heuristics import Heuristic, simulate_path
from invgym.models.periodic.scenario import Scenario
from invgym.planning.periodic.planner import Limits, Planner, situations
from invgym.planning.results import Outcome
from invgym.planning.sales.reader import Sales
from invgym.runtime.jit import kernel
from invgym.runtime.types import Array

_UNLIMITED = 10**12  # stands in for a cut-off that the scenario does not set


@kernel
def _period(system: System, units: Array, order: int, express: int, demand: int) -> tuple[float, ...]:
    """Play one period. Return the units ordered, sold and wasted, the net inventory, and what was paid."""
    position, near = dynamics.positions(system, units)
    order, express, _ = dynamics.apply_cutoffs(system, position, near, order, express)
    dynamics.place_orders(system, units, order, express)
    sold, wasted, net = dynamics.sell(system, units, demand)
    dynamics.age(units)
    return order + express, sold, wasted, net, dynamics.purchase_cost(system, order, express)


class PeriodicReplay:
    """With a fixed cost, the rivals wait until they can order about the economic quantity."""

    def __init__(self, scenario: Scenario, sales: Sales) -> None:
        self.scenario, self._sales = scenario, sales
        self._demands = sales.counts[:, 0].astype(np.int64, order="C")
        limits: dict[str, Any] = {
            key: _UNLIMITED if getattr(scenario, key) is None else getattr(scenario, key)
            for key in ("max_order", "max_position", "max_backlog")
        }
        self._parameters = system_of(scenario)._replace(**limits)
        self._empty = np.zeros(scenario.ages + scenario.lead_time, dtype=np.int64)
        past = self._demands[: sales.start].mean() if sales.start else 0.0
        economic = scenario.cycle * math.sqrt(past * scenario.world.mean) if scenario.fixed_cost else 0
        self._gap = max(math.floor(economic - past / 2), 0)
        self.periods_covered = scenario.lead_time + 1.0
        peak = self._demands[: sales.start].max(initial=0)
        self.highest_level = int(self.periods_covered * peak) + self._gap
        self._states, self._planner = situations(scenario, sales).states, Planner(scenario)
        self.notes = [f"Each {sales.timeline.name} has one order, placed before its sales."]
        self.notes += self._planner.notes

    def past_costs(self, levels: Array) -> Array:
        """The model's simulator of heuristics plays the rows, with each period as a state of the world."""
        periods, costs = np.arange(self._sales.start), []
        path = np.column_stack([periods, self._demands[periods], np.zeros_like(periods)])
        for row in levels[:, periods]:
            rules = Heuristic("s-S", np.column_stack([row - self._gap - 1, row])).rule(len(periods))
            costs.append(simulate_path(self._parameters, rules, path, self._empty.copy(), np.zeros(3)))
        return np.array(costs)

    def play_levels(self, levels: Array) -> Outcome:
        def orders(period: int, units: Array) -> tuple[int, int]:
            wanted = int(levels[period] - units.sum())
            return wanted if wanted > self._gap else 0, 0

        return self._follow(orders)

    def play_planner(self) -> Outcome:
        states, ratios, _ = situations(self._planner.approximation, self._sales)
        return self._follow(lambda period, units: self._planner.orders(states[period], ratios[period], units))

    def play_agent(self, agent: Agent, simulator: BaseSimulator[Any], interface: Interface) -> Outcome:
        """The agent is shown the state that is nearest to the season and the demand level of the sales."""
        batch, limits, copy, memory = simulator.resized(1), Limits(self.scenario), np.arange(1), None
        batch.reset()

        def orders(period: int, units: Array) -> tuple[int, int]:
            nonlocal memory
            batch.place(copy, {"state": self._states[[period]], "units": limits.nearest(units)[None]})
            seen = interface.observe(batch.observations.clip(*batch.entries.limits()))
            chosen, memory = agent.predict(seen, memory, np.array([period == 0]), True)
            interface.actions.decode(chosen, batch.decisions)
            # The orders are cut off as in the environment that the agent knows.
            room = max(limits.cutoffs.max_position - int(units.sum()), 0)
            regular, express = (*batch.decisions[0].astype(np.int64).tolist(), 0)[:2]
            return min(regular, max(room - express, 0)), min(express, room)

        return self._follow(orders)

    def _follow(self, orders: Callable[[int, Array], tuple[int, int]]) -> Outcome:
        """`orders` gives the regular and the express order, from the period, the stock and the pipeline."""
        system, units, demands = self._parameters, self._empty.copy(), self._demands
        shown = units[: system.ages + max(system.lead_time - 1, 0)]
        rows = [_period(system, units, *orders(period, shown), each) for period, each in enumerate(demands)]
        ordered, sold, wasted, net, purchases = np.transpose(rows)
        lost = np.zeros_like(sold) if system.has_backlog else demands - sold
        parts = {
            "holding": system.holding * net.clip(0),
            "backlog": system.shortage * (-net).clip(0),
            "lost_sale": system.shortage * lost,
            "waste": system.waste * wasted,
            "ordering": purchases,
        }
        scored = slice(self._sales.start, None)
        parts = {kind: costs[scored] for kind, costs in parts.items()}
        totals = {"lost": lost[scored].sum(), "wasted": wasted[scored].sum()}
        return Outcome(parts, sold[scored].sum(), ordered, net, totals)
