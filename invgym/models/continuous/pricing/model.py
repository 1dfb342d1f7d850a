"""The record of pricing under the thesis's approximation."""

from invgym.core.model import Learning, Model
from invgym.models.continuous.engine.simulator import shared
from invgym.models.continuous.pricing.baselines import rules
from invgym.models.continuous.pricing.description import PricedDescription
from invgym.models.continuous.pricing.plots import figures
from invgym.models.continuous.pricing.scenario import Scenario
from invgym.models.continuous.pricing.simulator import Simulator
from invgym.models.continuous.pricing.solution import Solution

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
