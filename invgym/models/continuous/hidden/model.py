"""The record of the hidden world."""

from invgym.core.model import Backtesting, Model
from invgym.models.continuous.engine.simulator import shared
from invgym.models.continuous.hidden.baselines import rules
from invgym.models.continuous.hidden.description import HiddenDescription
from invgym.models.continuous.hidden.plots import figures
from invgym.models.continuous.hidden.scenario import Scenario
from invgym.models.continuous.hidden.simulator import Simulator
from invgym.models.continuous.hidden.solution import Solution
from invgym.models.continuous.semi_markov.model import learning
from invgym.runtime.types import Array


def _backtesting(scenario: Scenario) -> Backtesting:
    def costs(report: Array) -> tuple[Array, Array, Array]:
        """The costs of holding, backlog and interest on the stock's price, as in (2.3)."""
        stock, backlog = report["stock"] * scenario.step, report["backlog"] * scenario.step
        return scenario.holding * stock, scenario.backlog * backlog, scenario.interest * (stock - backlog)

    return Backtesting(costs, step=scenario.step, is_random=not isinstance(scenario.lead_time, float))


MODEL = Model(
    scenario=Scenario,
    simulator=Simulator,
    solution=Solution,
    baselines=rules,
    figures=figures,
    shared=shared,
    description=HiddenDescription,
    learning=learning,
    backtesting=_backtesting,
)
