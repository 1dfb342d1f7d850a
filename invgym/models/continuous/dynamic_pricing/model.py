"""The record of dynamic pricing. A price acts at once, so there is no dead time."""

from invgym.core.model import Learning, Model
from invgym.core.typical import TypicalSizes
from invgym.models.continuous.dynamic_pricing.baselines import rules
from invgym.models.continuous.dynamic_pricing.plots import figures
from invgym.models.continuous.dynamic_pricing.scenario import Scenario
from invgym.models.continuous.dynamic_pricing.simulator import Simulator
from invgym.models.continuous.dynamic_pricing.solution import Solution
from invgym.models.continuous.engine.simulator import shared
from invgym.models.continuous.pricing.description import PricedDescription
from invgym.models.continuous.pricing.typical import typical_offer
from invgym.models.continuous.semi_markov.typical import visible_sizes


def _typical_sizes(system: Simulator) -> TypicalSizes:
    stock, price = typical_offer(system)
    return visible_sizes(system, stock, [price, stock.level])


MODEL = Model(
    scenario=Scenario,
    simulator=Simulator,
    solution=Solution,
    baselines=rules,
    figures=figures,
    shared=shared,
    typical=_typical_sizes,
    description=PricedDescription,
    learning=lambda scenario: Learning(delay=1 + scenario.mean_lead_time / scenario.step),
)
