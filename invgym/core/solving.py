"""What `solve` returns: the solvers' answers, and simulation estimates where there is no formula."""

from functools import lru_cache
from typing import Any

from invgym.core.loading import Scenario, ScenarioLike, load_scenario
from invgym.core.registry import model_module


def solve(scenario: ScenarioLike) -> Any:
    """The optimal policy and the values for a scenario. The solution's methods depend on the model."""
    return _solution(load_scenario(scenario))


@lru_cache(maxsize=8)
def _solution(scenario: Scenario) -> Any:
    return model_module("solutions", scenario.model).Solution(scenario)
