"""The record of the network model."""

import numpy as np

from invgym.core.model import Learning, Model
from invgym.models.network.baselines import rules
from invgym.models.network.description import NetworkDescription
from invgym.models.network.limits import shared
from invgym.models.network.plots import figures
from invgym.models.network.scenario import Scenario
from invgym.models.network.simulator import Simulator
from invgym.models.network.solution import Solution
from invgym.runtime.types import Array


def _learning(scenario: Scenario) -> Learning:
    """A shipment changes its supplier's holding cost at once, so there is no dead time."""
    tree = scenario.tree
    delay = float(tree.depths[tree.top] + max(1, scenario.cycle))
    return Learning(delay, traits=("Network",), positions=tuple(range(-tree.size, 0)))


def _views(system: Simulator) -> dict[str, Array]:
    """A node sees the world's state, its own stock and pipeline, and its echelon position."""
    owners = [-1 if name == "state" else index[0] for name, index in system.entries.names]
    return {
        name: np.flatnonzero(np.isin(owners, (-1, node)))
        for node, name in enumerate(system.scenario.node_names)
    }


MODEL = Model(
    scenario=Scenario,
    simulator=Simulator,
    solution=Solution,
    baselines=rules,
    figures=figures,
    dynamics="invgym.models.network.gradients:Dynamics",
    description=NetworkDescription,
    learning=_learning,
    views=_views,
    shared=shared,
)
