"""Pricing under the thesis's approximation: its record, and how it is described and drawn."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from invgym.core.description import Choice, Panel
from invgym.core.interface import Interface
from invgym.core.model import Learning, Model
from invgym.core.rollout import Agent
from invgym.core.simulator import BaseSimulator
from invgym.models.continuous.engine.model import ItemDescription, shared
from invgym.models.continuous.pricing.baselines import rules
from invgym.models.continuous.pricing.scenario import PricedItem, Scenario
from invgym.models.continuous.pricing.simulator import Simulator
from invgym.models.continuous.pricing.solution import Solution
from invgym.models.continuous.pricing.solver import Offers, best_level, price_grid, profit_rate
from invgym.runtime.plots import panels, plain, whole_ticks
from invgym.runtime.types import Array, Figure

MOST_STATES = 6


class PricedDescription(ItemDescription[BaseSimulator[Any]]):
    money = "profit"

    def rules(self) -> list[str]:
        return [
            "You sell one item. Time is continuous, and every `step` units of it you choose a price and a "
            "level.",
            *self._world(),
            "The expected profit per unit of time is rate*(price - c) - discount_rate*c*level - "
            "E[w*(holding*max(level-D,0) + backlog*max(D-level,0))], discounted continuously at "
            "discount_rate. Here w = exp(-discount_rate*lead_time), c = unit_cost*E[w], and D is the demand "
            "of one lead_time at that rate. A step's profit is a sample of this. No decision affects a later "
            "step.",
        ]

    def _world(self) -> list[str]:
        return [
            "Demand is Poisson at a rate that the state's demand_curve gives: "
            "max_rate*max(1-sensitivity*price,0) if linear, and max_rate*exp(-sensitivity*price) if "
            "exponential.",
            *super()._world(),
        ]

    @property
    def choices(self) -> list[Choice]:
        return [
            Choice("price", "pricing too high", "pricing too low", self.simulator.scenario.prices or ()),
            Choice("level"),
        ]

    def in_units(self, decisions: Array) -> Array:
        listed, (prices, levels) = self.simulator.scenario.prices, decisions.T
        return np.column_stack([np.take(listed, prices.astype(np.int64)) if listed else prices, levels])

    def panels(self, seen: dict[str, Array], reports: Array) -> list[Panel]:
        (units, demand), steps = super().panels(seen, reports), reports[1:]
        # No stock is carried between steps, so the position of a step is the level chosen.
        units = units._replace(lines=units.lines or {"level": steps["position"]})
        return [units, Panel("price", lines={"price": steps["price"]}), demand]


def figures(
    simulator: BaseSimulator[Scenario], interface: Interface, agents: Mapping[str, Agent]
) -> dict[str, Figure]:
    scenario, names = simulator.scenario, simulator.scenario.names[:MOST_STATES]
    figure, grid = panels(2, len(names), height=2.5, sharex="col")
    chosen = {name: _offers(agent, simulator, interface) for name, agent in agents.items()}
    for state, (above, below) in enumerate(zip(grid[: len(names)], grid[len(names) :], strict=True)):
        rates, levels, profits = by_demand_rate(scenario, state, price_grid(scenario, 1000))
        above.plot(rates, profits, color="0.4", label="at the best level")
        above.set(title=plain(names[state]), ylabel="profit rate")
        draw_levels(below, rates, levels, "0.4")
        for index, (name, offers) in enumerate(chosen.items()):
            rate = scenario.rates_at(offers.prices[state])[state]
            style = {"color": f"C{index}", "markersize": 6 if index else 11, "label": plain(name)}
            above.plot(rate, offers.profit_rates(scenario)[state], "o", **style)
            below.plot(rate, offers.levels[state], "o", **style)
    grid[0].legend(frameon=False)
    return {"profit": figure}


def by_demand_rate(scenario: PricedItem, state: int, prices: Array) -> tuple[Array, Array, Array]:
    """The demand rate, the best level and the profit rate (4.1) at each price."""
    rates = scenario.states[state].demand_curve.rate_at(prices)
    levels = best_level(scenario, rates)
    return rates, levels, profit_rate(scenario, prices, rates, levels)


def draw_levels(axes: Any, rates: Array, levels: Array, color: str) -> None:
    axes.step(rates, levels, where="mid", color=color)
    axes.set(xlabel="demand rate", ylabel="level")
    whole_ticks(axes.yaxis)


def _offers(agent: Agent, simulator: BaseSimulator[Scenario], interface: Interface) -> Offers:
    count = len(simulator.scenario.states)
    seen, decisions = interface.observe(np.eye(count, dtype=np.float32)), np.zeros((count, 2))
    chosen, _ = agent.predict(seen, state=None, episode_start=np.ones(count, dtype=bool), deterministic=True)
    interface.actions.decode(chosen, decisions)
    prices, levels = PricedDescription(simulator).in_units(decisions).T
    return Offers(prices, levels.astype(int))


MODEL = Model(
    scenario=Scenario,
    simulator=Simulator,
    solution=Solution,
    baselines=rules,
    figures=figures,
    shared=shared,
    description=PricedDescription,
    learning=lambda scenario: Learning(delay=1.0),
)
