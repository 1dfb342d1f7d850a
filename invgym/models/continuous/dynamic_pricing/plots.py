"""Price and level against the net inventory."""

from collections.abc import Mapping

import numpy as np

from invgym.core.batch import Batch
from invgym.core.interface import Interface
from invgym.core.plots import choices_figure, in_play
from invgym.core.rollout import Agent
from invgym.models.continuous.dynamic_pricing.scenario import Scenario
from invgym.models.continuous.pricing.plots import MOST_STATES
from invgym.runtime.types import Array, Figure

_STEPS = 800


def figures(system: Batch[Scenario], interface: Interface, agents: Mapping[str, Agent]) -> dict[str, Figure]:
    played = {
        name: [
            (seen["state"], seen["net_inventory"], *_choices(batch))
            for seen, batch in in_play(agent, system, interface, _STEPS)
        ]
        for name, agent in agents.items()
    }
    names = system.scenario.names[:MOST_STATES]
    return {"prices": choices_figure(played, names, "net inventory", ["price", "level"], _is_no_deep_backlog)}


def _choices(batch: Batch[Scenario]) -> tuple[Array, Array]:
    return batch.report["price"].copy(), batch.decisions[:, 1].astype(np.int64)


def _is_no_deep_backlog(net: Array) -> Array:
    return np.asarray(net >= min(np.median(net), -net.max() / 2))
