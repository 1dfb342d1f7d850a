"""The baselines: the optimal policy, where the scenario is small enough to solve, and the heuristics."""

from functools import partial

from invgym.core.baselines import Rules, Seen
from invgym.core.simulator import BaseSimulator
from invgym.models.periodic.cutoffs import cutoffs_of
from invgym.models.periodic.heuristics import heuristic_names
from invgym.models.periodic.layout import Layout
from invgym.models.periodic.myopic import Myopic
from invgym.models.periodic.problem import Policy, is_solvable
from invgym.models.periodic.scenario import Scenario
from invgym.models.periodic.search import BY_STATE, policy_of, search_of
from invgym.models.periodic.solver import optimal_orders
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array


def searched_names(scenario: Scenario) -> list[str]:
    """The baselines that have parameters."""
    return heuristic_names(scenario) + ([BY_STATE] if scenario.world.size > 1 else [])


def baseline_names(scenario: Scenario) -> list[str]:
    heuristics = [*searched_names(scenario), "myopic"]
    return ["optimal", *heuristics] if is_solvable(scenario) else heuristics


def policy_named(name: str, scenario: Scenario) -> Policy:
    if name == "optimal":
        return partial(optimal_orders, scenario)
    return Myopic(scenario) if name == "myopic" else policy_of(scenario, search_of(scenario).best(name))


class _Rule:
    def __init__(self, name: str, scenario: Scenario) -> None:
        self._policy, self._suppliers = policy_named(name, scenario), 2 if scenario.expedite else 1
        self._layout = Layout.of(scenario, cutoffs_of(scenario))
        self._needs_a_state = name in ("optimal", "myopic")

    def __call__(self, seen: Seen) -> Array:
        stocks = seen["stock"].reshape(len(seen["state"]), -1)
        if self._needs_a_state and not self._layout.holds(stocks, seen["pipeline"]):
            raise InputError(
                "this observation cannot occur, as its stock, its pipeline and its position do not fit "
                "together; give the baseline an observation of the unwrapped environment"
            )
        orders = self._policy(seen["state"], stocks, seen["pipeline"])
        return orders[:, : self._suppliers].clip(0, self._layout.max_order)


def rules(simulator: BaseSimulator[Scenario]) -> Rules:
    return {name: partial(_Rule, name, simulator.scenario) for name in baseline_names(simulator.scenario)}
