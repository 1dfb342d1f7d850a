"""The record of the semi-Markov model."""

from invgym.core.model import Learning, Model
from invgym.models.continuous.engine.scenario import SingleItem
from invgym.models.continuous.engine.simulator import shared
from invgym.models.continuous.semi_markov.baselines import rules
from invgym.models.continuous.semi_markov.plots import figures
from invgym.models.continuous.semi_markov.scenario import Scenario
from invgym.models.continuous.semi_markov.simulator import Simulator
from invgym.models.continuous.semi_markov.solution import Solution


def learning(scenario: SingleItem) -> Learning:
    """No order changes a cost before it arrives. Only a fixed lead time says when that is."""
    lead_steps, fixed = scenario.mean_lead_time / scenario.step, isinstance(scenario.lead_time, float)
    traits: tuple[str, ...] = () if scenario.disposal else ("NoDisposal",)
    if not fixed:
        traits += ("RandomLeadTime",)
    return Learning(1 + lead_steps, int(lead_steps + 1e-9) if fixed else 0, traits)


MODEL = Model(
    scenario=Scenario,
    simulator=Simulator,
    solution=Solution,
    baselines=rules,
    figures=figures,
    shared=shared,
    learning=learning,
)
