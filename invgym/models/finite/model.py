"""The one record of all finite models."""

from invgym.core.model import Learning, Model
from invgym.mdp.policy_values import ChainValues
from invgym.models.finite.baselines import rules
from invgym.models.finite.description import FiniteDescription, figures
from invgym.models.finite.process import Process
from invgym.models.finite.scenario import FiniteModel
from invgym.models.finite.simulator import Simulator
from invgym.models.finite.solution import Solution
from invgym.models.finite.tables import pinned

_DELAY = 8
"""A class does not say how long an action takes to show its effect. This suits short lead times."""

MODEL = Model(
    scenario=FiniteModel,  # type: ignore[type-abstract]
    simulator=Simulator,
    solution=Solution,
    baselines=rules,
    figures=figures,
    values=lambda system, policy, gamma: ChainValues(Process(system), policy, gamma),
    description=FiniteDescription,
    learning=lambda _: Learning(_DELAY, traits=("Finite",)),
    pinned=pinned,
)
