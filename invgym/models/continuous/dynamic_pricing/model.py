"""Dynamic pricing: its record and its plot. A price acts at once, so there is no dead time."""

from collections.abc import Mapping

import numpy as np

from invgym.core.interface import Interface
from invgym.core.model import Learning, Model
from invgym.core.rollout import Agent
from invgym.core.simulator import BaseSimulator
from invgym.environments.plots import choices_figure, in_play
from invgym.models.continuous.dynamic_pricing.baselines import rules
from invgym.models.continuous.dynamic_pricing.scenario import Scenario
from invgym.models.continuous.dynamic_pricing.simulator import Simulator
from invgym.models.continuous.dynamic_pricing.solution import Solution
from invgym.models.continuous.engine.model import STOCK_COSTS, shared
from invgym.models.continuous.pricing.model import MOST_STATES, PricedDescription
from invgym.runtime.types import Array, Figure

_STEPS = 800


class DynamicDescription(PricedDescription):
    def rules(self) -> list[str]:
        earning = (
            "You also choose a price in each step, and each demand earns price - unit_cost when it comes."
        )
        return [*self._ordering(), earning, *self._world(), STOCK_COSTS]


def figures(
    simulator: BaseSimulator[Scenario], interface: Interface, agents: Mapping[str, Agent]
) -> dict[str, Figure]:
    played = {
        name: [
            (seen["state"], seen["net_inventory"], *_choices(batch))
            for seen, batch in in_play(agent, simulator, interface, _STEPS)
        ]
        for name, agent in agents.items()
    }
    names = simulator.scenario.names[:MOST_STATES]
    return {"prices": choices_figure(played, names, "net inventory", ["price", "level"], _is_no_deep_backlog)}


def _choices(simulator: BaseSimulator[Scenario]) -> tuple[Array, Array]:
    return simulator.report["price"].copy(), simulator.decisions[:, 1].astype(np.int64)


def _is_no_deep_backlog(net: Array) -> Array:
    return np.asarray(net >= min(np.median(net), -net.max() / 2))


MODEL = Model(
    scenario=Scenario,
    simulator=Simulator,
    solution=Solution,
    baselines=rules,
    figures=figures,
    shared=shared,
    description=DynamicDescription,
    learning=lambda scenario: Learning(delay=1 + scenario.mean_lead_time / scenario.step),
)
