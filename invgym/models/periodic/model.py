"""The periodic model: its record, and how it is described and drawn."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from invgym.core.description import MARKOV_WORLD, Choice, Description, Panel
from invgym.core.interface import Interface
from invgym.core.model import Learning, Model
from invgym.core.rollout import Agent, episode
from invgym.environments.plots import choices_figure, episode_figure, in_play
from invgym.mdp.policy_values import ChainValues
from invgym.models.periodic.baselines import rules
from invgym.models.periodic.cutoffs import shared
from invgym.models.periodic.mdp import Process
from invgym.models.periodic.scenario import Scenario
from invgym.models.periodic.simulator import Simulator
from invgym.models.periodic.solution import Solution
from invgym.runtime.types import Array, Figure

_MOST_PANELS, _STEPS, _SHOWN_STEPS = 14, 300, 70
_ORDERS = ("ordered", "expedited")


class PeriodicDescription(Description[Simulator]):
    shown_steps = 60

    @property
    def choices(self) -> list[Choice]:
        express = Choice("express order", "expediting too much", "expediting too little")
        return [Choice("order"), express][: len(self.simulator.choices)]

    def rules(self) -> list[str]:
        scenario = self.simulator.scenario
        express = "Express orders have the lead_time and unit_cost under `expedite`, and no fixed_cost."
        waits = (
            "Demand that finds no stock waits, as negative stock, and each such unit costs `backlog` per "
            "period. An order is raised if the backlog that it leaves uncovered on arrival would exceed "
            "max_backlog."
        )
        ages = (
            "Stock is listed from oldest to newest, and `issue` says whether the oldest (fifo) or the newest "
            "sells first. What is unsold in its last period of shelf_life goes, at `waste` each."
        )
        return [
            "You stock one item. In each period, what is due arrives, you order, and then demand is met from "
            "stock. An order costs unit_cost for each unit, and fixed_cost unless it is 0. It arrives "
            "lead_time periods later, before that period's demand.",
            *[express] * bool(scenario.expedite),
            "Each unit that stays in stock after the demand costs `holding`.",
            waits if scenario.backlog else "Demand that finds no stock is lost, at lost_sale each.",
            *[ages] * bool(scenario.shelf_life),
            *[MARKOV_WORLD] * (len(scenario.names) > 1),
            "You see the stock after the arrival, the pipeline due in 1, 2, ... periods, and their sum, the "
            "position. Orders are cut so that it stays within max_position.",
        ]

    def facts(self) -> dict[str, Any]:
        system, facts = self.simulator.parameters, super().facts()
        unused = ("discount_factor", *("waste", "issue") * (not system.perishes))
        cutoffs = {"max_position": system.max_position}
        cutoffs |= {"max_backlog": system.max_backlog} if system.has_backlog else {}
        return {key: each for key, each in facts.items() if key not in unused} | cutoffs

    def told(self) -> dict[str, str]:
        system = self.simulator.parameters
        keys = ["ordered", *["expedited"] * system.has_express, "demand", *["wasted"] * system.perishes]
        short = {"backlog": "waiting"} if system.has_backlog else {"lost": "lost"}
        return {key: key for key in keys} | {"stock": "left"} | short

    def quantities(self, seen: dict[str, Array]) -> dict[str, Array]:
        due = {f"due in {periods}": each for periods, each in enumerate(seen["pipeline"].T, start=1)}
        return {"state": seen["state"], "position": seen["position"], **_by_age(seen["stock"]), **due}

    def summary(self, seen: dict[str, Any]) -> dict[str, Any]:
        """A rendering shows the stock after the next arrival, whereas `info` has that after the demand."""
        stock = {"oldest_to_newest" if np.ndim(seen["stock"]) else "net_inventory": seen["stock"]}
        pipeline = {"pipeline": seen["pipeline"]} if len(seen["pipeline"]) else {}
        return {"position": seen["position"], **stock, **pipeline}

    def panels(self, seen: dict[str, Array], reports: Array) -> list[Panel]:
        system, steps = self.simulator.parameters, reports[1:]
        stocks = _by_age(seen["stock"].clip(min=0))
        orders = {"regular": steps["ordered"]}
        if system.has_backlog:
            stocks["backlog"] = seen["stock"].clip(max=0)
        if system.has_express:
            orders["express"] = steps["expedited"]
        unfilled = "backlogged" if system.has_backlog else "lost"
        demand = {"filled": steps["filled"], unfilled: steps["demand"] - steps["filled"]}
        return [
            Panel("before ordering", stocks, {"position": seen["position"]}),
            Panel("orders", orders),
            Panel("demand", demand, {"wasted stock": steps["wasted"]} if system.perishes else {}),
        ]


def _by_age(stock: Array) -> dict[str, Array]:
    if stock.ndim == 1:
        return {"stock": stock}
    return {f"stock aged {age}": each for age, each in enumerate(stock.T[::-1])}


def figures(simulator: Simulator, interface: Interface, agents: Mapping[str, Agent]) -> dict[str, Figure]:
    return {
        "orders": _orders(simulator, interface, agents),
        "episode": _episode(simulator, interface, agents),
    }


def _orders(simulator: Simulator, interface: Interface, agents: Mapping[str, Agent]) -> Figure:
    scenario, played = simulator.scenario, {}
    labels = ["regular order", "express order"] if scenario.expedite else ["order"]
    for name, agent in agents.items():
        rows = [
            (seen["state"], seen["position"], *(batch.report[key].copy() for key in _ORDERS))
            for seen, batch in in_play(agent, simulator, interface, _STEPS)
        ]
        played[name] = rows[min(2 * scenario.lead_time + 5, len(rows) // 2) :]  # past the empty start
    titles = scenario.names[: _MOST_PANELS // len(labels)] if scenario.states else [""]
    return choices_figure(played, titles, "inventory position", labels)


def _episode(simulator: Simulator, interface: Interface, agents: Mapping[str, Agent]) -> Figure:
    traces = {}
    for name, agent in agents.items():
        report = episode(agent, simulator, interface, _SHOWN_STEPS)[0]
        traces[name] = {
            "units ordered": report["ordered"] + report["expedited"],
            "net inventory\nafter demand": report["stock"] - report["backlog"],
        }
        if simulator.scenario.lost_sale:
            label = "units lost\nor wasted" if simulator.parameters.perishes else "units lost"
            traces[name][label] = report["lost"] + report["wasted"]
    return episode_figure(traces, report["demand"])


def _learning(scenario: Scenario) -> Learning:
    """An order affects the costs from its arrival until it is used up, and earlier only by its price."""
    is_free = not (scenario.unit_cost or scenario.fixed_cost or scenario.expedite)
    return Learning(
        delay=scenario.lead_time + max(1, scenario.cycle),
        dead_time=scenario.lead_time if is_free else 0,
        traits=("Periodic", "Batches") if scenario.fixed_cost else ("Periodic",),
        positions=(-1, -1) if scenario.expedite else (-1,),
    )


MODEL = Model(
    scenario=Scenario,
    simulator=Simulator,
    solution=Solution,
    baselines=rules,
    figures=figures,
    dynamics="invgym.models.periodic.gradients:Dynamics",
    values=lambda simulator, policy, gamma: ChainValues(Process(simulator), policy, gamma),
    description=PeriodicDescription,
    learning=_learning,
    shared=shared,
)
