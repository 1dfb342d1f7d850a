"""Playing recorded demand through a model from an empty start, and what each policy would have cost."""

import math
import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from invgym.core.baselines import Baseline, RandomBaseline, count
from invgym.core.interface import Interface
from invgym.core.model import Backtesting, model_named, model_of
from invgym.core.rollout import Agent, Copies, episode_keys, steps
from invgym.core.simulator import BaseSimulator
from invgym.environments.single import make
from invgym.models.periodic import dynamics
from invgym.models.periodic.dynamics import System, system_of
from invgym.models.periodic.heuristics import Heuristic, simulate_path
from invgym.models.periodic.scenario import Scenario
from invgym.planning.history import read_for
from invgym.planning.options import MAX_REPLAYED
from invgym.planning.periodic.planner import Limits, Planner
from invgym.planning.results import Outcome
from invgym.planning.sales.names import fold
from invgym.planning.sales.options import Reading
from invgym.planning.sales.reader import Sales
from invgym.runtime.errors import InputError
from invgym.runtime.jit import kernel
from invgym.runtime.types import Array
from invgym.scenarios.base import BaseScenario
from invgym.scenarios.loading import load_scenario
from invgym.scenarios.registry import PACKAGES
from invgym.scoring.stack import Stack

_RUNS = 32  # the plays to average over, where the policy or the lead time is random
_INSIDE = 1e-6
"""A step takes only the sales after its start, so one at the very start is moved this far in."""
_UNLIMITED = 10**12  # stands in for a cut-off that the scenario does not set


def _backtesting(scenario: BaseScenario) -> Backtesting:
    if (describe := model_of(scenario).backtesting) is None:
        able = " or ".join(repr(name) for name in PACKAGES if model_named(name).backtesting)
        raise InputError(f"--replay needs a scenario of the model 'periodic', {able}, not {scenario.model!r}")
    return describe(scenario)


def read_demand(scenario: BaseScenario, source: Any, reading: Reading, dates: Any) -> Sales:
    """For one item, the periods before ``reading.since`` stay in, for policies to learn the state from."""
    terms = _backtesting(scenario)
    if (items := terms.items) is None:
        sales = read_for(scenario, source, reading, step=terms.step or 1.0, keep_earlier=True, dates=dates)
        if sales.counts.sum() > MAX_REPLAYED:
            raise InputError(
                f"{sales.source}: has {sales.counts.sum():,} units of demand, and a replay takes up to "
                f"{MAX_REPLAYED:,}; take a part with --until, or fit the scenario in larger units"
            )
        return sales
    has_items = set(map(fold, items)) <= {fold(str(name)) for name in getattr(source, "columns", ())}
    if not (has_items or isinstance(source, str | os.PathLike)):
        return read_for(scenario, source, reading, several=True, dates=dates)
    columns = reading.columns or tuple(items)
    if len(columns) != len(items):
        raise InputError(
            f"give --column once for each of the {len(items)} items, in their order, or not at all"
        )
    if sorted(map(fold, columns)) == sorted(map(fold, items)):
        columns = tuple(items)
    return read_for(scenario, source, replace(reading, columns=columns), several=True, dates=dates)


class Replay:
    """Each period of `sales` is one step. Agents and their systems must be made for `self.scenario`."""

    def __init__(self, scenario: BaseScenario, sales: Sales, seed: int = 0) -> None:
        self._sales, self._seed, self._terms = sales, seed, _backtesting(scenario)
        step, period = self._terms.step, sales.timeline.name
        try:
            self.scenario = load_scenario({**scenario.to_dict(), "horizon": len(sales.periods) * (step or 1)})
        except InputError as error:
            raise InputError(f"{sales.source}: its {sales.span()} make the horizon of the {error}") from None
        self._demand = sale_times(sales, seed) * step if step else sales.counts
        self._simulator: BaseSimulator[Any] = Stack(make(self.scenario, regret=False)).simulator
        self.highest_level = int(self._simulator.choices[0].high)
        # Each sale is reordered at once, so a level covers the lead time alone.
        self.periods_covered = model_of(scenario).learning(scenario).delay - 1
        self.notes = [
            f"Each {period} is one step. A replay has no true model, so there is no regret, and the "
            "scenario's optimal policy need not come first.",
            f"The figures of a random policy, and all with a random lead time, are means of {_RUNS} plays.",
        ]
        if step:
            times = "random times in it (--seed)" if sales.moments is None else "their recorded times"
            self.notes.append(
                f"For all policies, a {period}'s sales come at {times}. Each is reordered at once."
            )

    def play_agent(self, agent: Agent, simulator: BaseSimulator[Any], interface: Interface) -> Outcome:
        """Play an agent through all the sales, and return its outcome from ``sales.start`` on."""
        is_random = self._terms.is_random or isinstance(agent, RandomBaseline)
        batch = self._copies(simulator, _RUNS if is_random else 1)
        try:
            played = steps(agent, Copies(batch, interface), episode_keys(self._seed, batch.size))
            history = [(batch.report.copy(), batch.decisions[:, 0].copy()) for _ in played]
        except InputError as error:
            raise InputError(f"{self._sales.source}: {error}") from None
        reports, levels = map(np.array, zip(*history, strict=True))
        scored = slice(self._sales.start, None)
        costs = zip(("holding", "backlog", "interest"), self._terms.costs(reports[scored]), strict=True)
        if self._terms.items is None:
            before = np.vstack([np.zeros(batch.size), reports["position"][:-1]])
            orders = reports["position"] - before + reports["demand"]
            returned = np.maximum(before - levels, 0)[scored].mean(axis=1).sum()
            units = {"returned": float(returned) if getattr(self.scenario, "disposal", False) else 0.0}
        else:
            orders, units = reports["orders"].sum(axis=2), {}
        return Outcome(
            parts={kind: each.mean(axis=1) for kind, each in costs},
            filled=reports["filled"][scored].mean(axis=1).sum(),
            orders=orders.mean(axis=1),
            stock=(reports["stock"] - reports["backlog"]).mean(axis=1),
            units=units,
        )

    def play_levels(self, levels: Array) -> Outcome:
        coming, interface = iter(np.minimum(levels, self.highest_level)), Interface(self._simulator)
        agent = Baseline(self._simulator, interface, lambda seen: np.full(count(seen), next(coming)))
        return self.play_agent(agent, self._simulator, interface)

    def past_costs(self, levels: Array) -> Array:
        """For each row of levels by period, give its cost before ``sales.start``."""
        simulator, total = self._copies(self._simulator, len(levels)), np.zeros(len(levels))
        simulator.seed(episode_keys(self._seed, 1).repeat(len(levels)))
        simulator.reset()
        for period in range(self._sales.start):
            simulator.decisions[:, 0] = np.minimum(levels[:, period], self.highest_level)
            simulator.step()
            total += sum(self._terms.costs(simulator.report))
        return total

    def _copies(self, simulator: BaseSimulator[Any], size: int) -> BaseSimulator[Any]:
        batch = simulator.resized(size)
        batch.replay(self._demand)
        return batch


def sale_times(sales: Sales, seed: int) -> Array:
    """Return the time of each sale, in periods: a log's own, or else uniformly random within its period.

    That is how Poisson demand falls, given its count. Even spacing would flatter both cost and fill rate.
    """
    times = sales.moments
    if times is None:
        periods = np.repeat(np.arange(len(sales.counts)), sales.counts[:, 0])
        times = np.sort(periods + (1 - _INSIDE) * np.random.default_rng(seed).random(len(periods)))
    return np.asarray(np.maximum(times, np.floor(times) + _INSIDE))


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
    """The periodic model's events, without its default cut-offs, which real sales need not keep to.

    With a fixed cost, the rivals wait until they can order about the economic quantity.
    """

    def __init__(self, scenario: Scenario, sales: Sales) -> None:
        self.scenario, self._sales = scenario, sales
        self._demands = sales.counts[:, 0].astype(np.int64, order="C")
        limits: dict[str, Any] = {
            key: _UNLIMITED if getattr(scenario, key) is None else getattr(scenario, key)
            for key in ("max_order", "max_position", "max_backlog")
        }
        self._system = system_of(scenario)._replace(**limits)
        self._empty = np.zeros(scenario.ages + scenario.lead_time, dtype=np.int64)
        past = self._demands[: sales.start].mean() if sales.start else 0.0
        economic = scenario.cycle * math.sqrt(past * scenario.world.mean) if scenario.fixed_cost else 0
        self._gap = max(math.floor(economic - past / 2), 0)
        self.periods_covered = scenario.lead_time + 1.0
        peak = self._demands[: sales.start].max(initial=0)
        self.highest_level = int(self.periods_covered * peak) + self._gap
        self.planner = Planner(scenario, sales)
        self.notes = [f"Each {sales.timeline.name} has one order, placed before its sales."]
        self.notes += self.planner.notes

    def past_costs(self, levels: Array) -> Array:
        """The model's simulator of heuristics plays the rows, with each period as a state of the world."""
        periods, costs = np.arange(self._sales.start), []
        path = np.column_stack([periods, self._demands[periods], np.zeros_like(periods)])
        for row in levels[:, periods]:
            rules = Heuristic("s-S", np.column_stack([row - self._gap - 1, row])).rule(len(periods))
            costs.append(simulate_path(self._system, rules, path, self._empty.copy(), np.zeros(3)))
        return np.array(costs)

    def play_levels(self, levels: Array) -> Outcome:
        def orders(period: int, units: Array) -> tuple[int, int]:
            wanted = int(levels[period] - units.sum())
            return wanted if wanted > self._gap else 0, 0

        return self.follow(orders)

    def play_agent(self, agent: Agent, simulator: BaseSimulator[Any], interface: Interface) -> Outcome:
        """The agent is shown the state that is nearest to the season and the demand level of the sales."""
        batch, limits, copy, memory = simulator.resized(1), Limits(self.scenario), np.arange(1), None
        batch.reset()

        def orders(period: int, units: Array) -> tuple[int, int]:
            nonlocal memory
            batch.place(copy, {"state": self.planner.states[[period]], "units": limits.nearest(units)[None]})
            seen = interface.observe(batch.observations.clip(*batch.entries.limits()))
            chosen, memory = agent.predict(seen, memory, np.array([period == 0]), True)
            interface.actions.decode(chosen, batch.decisions)
            # The orders are cut off as in the environment that the agent knows.
            room = max(limits.cutoffs.max_position - int(units.sum()), 0)
            regular, express = (*batch.decisions[0].astype(np.int64).tolist(), 0)[:2]
            return min(regular, max(room - express, 0)), min(express, room)

        return self.follow(orders)

    def follow(self, orders: Callable[[int, Array], tuple[int, int]]) -> Outcome:
        """`orders` gives the regular and the express order, from the period, the stock and the pipeline."""
        system, units, demands = self._system, self._empty.copy(), self._demands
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
