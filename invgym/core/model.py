"""The record of a model, and how shared code gets a scenario's baselines from it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Concatenate, Generic, NamedTuple

from invgym.core.baselines import Baseline, RandomBaseline, Rules
from invgym.core.description import Description, SimulatorT
from invgym.core.interface import Interface
from invgym.core.rollout import Agent
from invgym.core.simulator import BaseSimulator
from invgym.runtime.errors import require_choice
from invgym.runtime.types import Array, Figure
from invgym.scenarios.base import ScenarioT
from invgym.scenarios.loading import load_scenario
from invgym.scenarios.registry import PACKAGES


class Learning(NamedTuple):
    """What the presets of training know of a scenario. With a fixed cost, `delay` uses the mean demand."""

    delay: float
    """The number of steps until an action has shown its effect."""
    dead_time: int = 0
    """The number of steps in which an action surely has no effect on the realized reward."""
    traits: tuple[str, ...] = ()
    """The tables of presets.toml that apply, after that of the environment's id."""
    positions: tuple[int, ...] = ()
    """Where decisions are quantities to order: for each, the entry of an observation that holds the position
    which the order raises. It is empty where decisions are levels or prices."""


class Backtesting(NamedTuple):
    """How recorded demand is played through a scenario's `BaseSimulator.replay`."""

    costs: Callable[[Array], tuple[Array, Array, Array]]
    """From a step's report to its undiscounted costs of holding, of backlog and of interest."""
    items: list[str] | None = None
    """The names of the items, where there may be several."""
    step: float | None = None
    """In continuous time, the length of a step. The demand is then a list of times, not of counts."""
    is_random: bool = False
    """Whether randomness still plays a part once the demand is given."""


@dataclass(frozen=True, kw_only=True)
class Model(Generic[ScenarioT, SimulatorT]):
    """Each model's folder has one of these, as `MODEL` in `model.py`."""

    scenario: type[ScenarioT]
    simulator: Callable[Concatenate[ScenarioT, int, ...], SimulatorT]
    """It takes the scenario, the number of copies, and the environment's options by keyword."""
    solution: Callable[[ScenarioT], Any]
    """Its subclass of `BaseSolution`."""
    baselines: Callable[[SimulatorT], Rules]
    """This gives all baselines but `random`, which every model has."""
    figures: Callable[[SimulatorT, Interface, Mapping[str, Agent]], dict[str, Figure]]
    """Plots, by file name, that set the agents side by side: the best baseline, then any learned one."""
    learning: Callable[[ScenarioT], Learning]
    description: Callable[[SimulatorT], Description[Any]]
    backtesting: Callable[[ScenarioT], Backtesting] | None = None
    views: Callable[[SimulatorT], dict[str, Array]] | None = None
    """Where each decision has an agent and a regret of its own: by its name, the entries that it observes."""
    pinned: Callable[[ScenarioT], ScenarioT] = lambda scenario: scenario
    """Where a user's code can change what a scenario means: a copy that keeps its present meaning."""
    shared: Callable[[list[ScenarioT]], tuple[list[ScenarioT], ScenarioT]] = lambda each: (each, each[0])
    """For a family: its members with common cut-offs, and a pattern whose observations have every entry of
    any member's."""
    values: Callable[[SimulatorT, Any, float], Any] | None = None
    """Where any policy can be valued exactly: from a `Policy` of `invgym.mdp` and a gamma to its `Values`."""
    dynamics: str | None = None
    """Where a step can be differentiated: the address of the `Dynamics` that does so, which needs torch."""


def model_named(name: str) -> Model[Any, Any]:
    model: Model[Any, Any] = import_module(f"{PACKAGES[name]}.model").MODEL
    return model


def model_of(scenario: ScenarioT) -> Model[ScenarioT, BaseSimulator[ScenarioT]]:
    return model_named(scenario.model)


def with_max_level(scenarios: list[ScenarioT], level: float) -> tuple[list[ScenarioT], ScenarioT]:
    """`Model.shared`, where the key `max_level` is the only cut-off."""
    members: list[Any] = [load_scenario({"max_level": level, **each.to_dict()}) for each in scenarios]
    return members, members[0]


def names_of_baselines(simulator: BaseSimulator[Any]) -> list[str]:
    return [*model_of(simulator.scenario).baselines(simulator), "random"]


def best_rule(simulator: BaseSimulator[Any]) -> Any:
    """The rule of the first baseline, which is the optimal one where that is known."""
    return next(iter(model_of(simulator.scenario).baselines(simulator).values()))()


def build_baseline(
    name: str, simulator: BaseSimulator[Any], interface: Interface, seed: int = 0, epsilon: float = 0.0
) -> Baseline:
    require_choice("baseline for this scenario", name, names_of_baselines(simulator))
    if name == "random":
        return RandomBaseline(simulator, interface, seed)
    return Baseline(
        simulator, interface, model_of(simulator.scenario).baselines(simulator)[name](), epsilon, seed
    )
