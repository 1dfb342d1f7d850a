"""The optimal policy in a hidden world (3.2.3, 3.3.3).

No order changes what is learned about the world. So with disposal the optimal policy is myopic:

    optimal level = argmin over y of (b @ F)[y]

where ``b`` is the filter's belief given the counts so far, and ``F`` the cost of a step from `engine.costs`.
"""

from invgym.models.continuous.engine.costs import Costs, costs_of
from invgym.models.continuous.engine.demand.world import World
from invgym.models.continuous.hidden.change_point import ChangePointFilter
from invgym.models.continuous.hidden.filters import Filter, PhaseFilter
from invgym.models.continuous.hidden.scenario import Scenario
from invgym.runtime.memory import recent
from invgym.runtime.types import Array


@recent(8)
def filter_of(scenario: Scenario) -> Filter:
    if scenario.is_general_change_point:
        return ChangePointFilter(scenario, costs_of(scenario.made_visible()).process.world)
    return PhaseFilter(scenario, World(scenario))


@recent(8)
def costs_and_filter(scenario: Scenario) -> tuple[Costs, Filter]:
    filter_ = filter_of(scenario)  # its limit is checked before the costs are tabulated
    return costs_of(scenario.made_visible()), filter_


def constant_values(scenario: Scenario) -> Array:
    """The cost of holding each level for ever."""
    return scenario.start @ costs_and_filter(scenario)[0].constant_values
