"""The optimal policy in a hidden world: the costs of chapter 2, averaged over the filter's belief."""

from functools import lru_cache

from invgym._types import Array
from invgym.models.continuous.engine.costs import Costs, costs
from invgym.models.continuous.hidden.change_point import ChangePointFilter
from invgym.models.continuous.hidden.filters import Filter, PhaseFilter
from invgym.models.continuous.hidden.scenario import Scenario


@lru_cache(maxsize=8)
def costs_and_filter(scenario: Scenario) -> tuple[Costs, Filter]:
    found = costs(scenario.made_visible())
    kind = ChangePointFilter if scenario.is_general_change_point else PhaseFilter
    return found, kind(scenario, found.process.world)


def constant_values(scenario: Scenario) -> Array:
    """The cost of holding each level for ever."""
    return scenario.start @ costs_and_filter(scenario)[0].constant_values
