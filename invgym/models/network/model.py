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
from invgym.models.network.typical import typical_sizes
from invgym.runtime.types import Array


def _learning(scenario: Scenario) -> Learning:
    """A shipment changes its supplier's holding cost at once, so there is no dead time."""
    tree = scenario.tree
    delay = float(tree.depths[tree.top] + max(1, scenario.cycle))
    return Learning(delay, traits=("Network",), positions=tuple(range(-tree.size, 0)))


def _views(system: Simulator) -> dict[str, Array]:
    """A node sees the world's state, its own stock and pipeline, and its echelon position."""
    nodes = np.arange(len(system.choices))
    owners = np.concatenate([np.full(system.one_hot, -1), nodes, np.nonzero(system.in_transit)[0], nodes])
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
    typical=typical_sizes,
    description=NetworkDescription,
    learning=_learning,
    views=_views,
    shared=shared,
)
