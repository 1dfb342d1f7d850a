"""The record of the periodic model."""

from invgym.core.model import Learning, Model
from invgym.mdp.policy_values import ChainValues
from invgym.models.periodic.baselines import rules
from invgym.models.periodic.cutoffs import shared
from invgym.models.periodic.description import PeriodicDescription
from invgym.models.periodic.plots import figures
from invgym.models.periodic.process import Process
from invgym.models.periodic.scenario import Scenario
from invgym.models.periodic.simulator import Simulator
from invgym.models.periodic.solution import Solution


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
    values=lambda system, policy, gamma: ChainValues(Process(system), policy, gamma),
    description=PeriodicDescription,
    learning=_learning,
    shared=shared,
)
