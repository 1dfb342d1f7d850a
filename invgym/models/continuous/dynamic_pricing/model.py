"""The record of dynamic pricing. A price acts at once, so there is no dead time."""

from invgym.core.model import Learning, Model
from invgym.models.continuous.dynamic_pricing.baselines import rules
from invgym.models.continuous.dynamic_pricing.plots import figures
from invgym.models.continuous.dynamic_pricing.scenario import Scenario
from invgym.models.continuous.dynamic_pricing.simulator import Simulator
from invgym.models.continuous.dynamic_pricing.solution import Solution
from invgym.models.continuous.engine.simulator import shared
from invgym.models.continuous.pricing.description import PricedDescription

MODEL = Model(
    scenario=Scenario,
    simulator=Simulator,
    solution=Solution,
    baselines=rules,
    figures=figures,
    shared=shared,
    description=PricedDescription,
    learning=lambda scenario: Learning(delay=1 + scenario.mean_lead_time / scenario.step),
)
