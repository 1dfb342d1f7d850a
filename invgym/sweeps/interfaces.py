"""The environment in which to score an agent that a user's function returns without one."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from invgym.core.baselines import Baseline
from invgym.environments.base import BaseEnv
from invgym.environments.single import make
from invgym.environments.units import ATTRIBUTE, declared_by
from invgym.runtime.errors import InputError
from invgym.scenarios.base import BaseScenario
from invgym.scoring.adapters import owner_of

_UNSEEN_OPTIONS = ("reward", "split")
"""They change neither what an observation means nor what an action does."""
_ADVICE = "return the pair of the agent and the environment to score it in, as in `return agent, env`"


@dataclass(frozen=True)
class Use:
    """How a function met one of our environments."""

    is_stepped: bool
    arguments: tuple[tuple[str, Any], ...]
    """Those of `gymnasium.make` that decide the observations and the actions."""
    units: str
    wrappers: tuple[str, ...]
    """The classes around it that may change observations or actions."""
    spaces: dict[str, Any] = field(compare=False)

    @classmethod
    def of(cls, env: BaseEnv, is_stepped: bool, wrappers: Collection[Any] = ()) -> "Use":
        interface = env._interface
        options = {key: each for key, each in env._simulator.options.items() if key not in _UNSEEN_OPTIONS}
        arguments = {"action": interface.actions.kind, "scaling": interface.scaling, **options}
        spaces = {"observation_space": interface.observation_space, "action_space": interface.actions.space}
        units = getattr(interface.observation_space, ATTRIBUTE)
        names = tuple(sorted({type(each).__name__ for each in wrappers}))
        return cls(is_stepped, tuple(arguments.items()), units, names, spaces)

    def suits(self, agent: Any) -> bool:
        """Whether it has the spaces that the agent declares, if any."""
        return all(getattr(agent, name, None) in (None, space) for name, space in self.spaces.items())


def env_for(agent: Any, scenario: BaseScenario, uses: Collection[Use]) -> Any:
    """The scenario in the interface that the function stepped, or if it took no step, in the one it made.

    Raises:
        InputError: If that leaves a doubt about what the agent's observations or actions mean.
    """
    agent = owner_of(agent)
    uses = [use for use in uses if use.is_stepped] or uses
    suitable = [use for use in uses if use.suits(agent)]
    knows_units = isinstance(agent, Baseline) or (
        declared_by(agent) is not None
        and all(hasattr(agent, f"{of}_space") for of in ("observation", "action"))
    )
    # `evaluate` itself compares the wrappers of an SB3 model's environment, and a baseline goes around them.
    knows_wrappers = isinstance(agent, Baseline) or (
        hasattr(agent, "get_env") and agent.get_env() is not None
    )
    wrappers = sorted({name for use in suitable or uses for name in use.wrappers})
    if wrappers and not knows_wrappers:
        raise InputError(
            f"the function used an environment inside {wrappers[0]}, and its agent may or may not need that "
            f"wrapper; {_ADVICE}"
        )
    if knows_units:
        units = getattr(getattr(agent, "observation_space", None), ATTRIBUTE, None)
        uses = [use for use in suitable if use.units == units] or suitable
    else:
        uses = suitable or uses
    choices = {use.arguments for use in uses}
    if len(choices) > 1:
        differing = set[tuple[str, Any]]().union(*choices) - set.intersection(*map(set, choices))
        listed = ", ".join(sorted(f"{key}={value!r}" for key, value in differing))
        raise InputError(
            f"the function used environments that differ ({listed}), and its agent does not say which it is "
            f"for; {_ADVICE}"
        )
    env = make(scenario, **dict(*choices))
    if not knows_units and any(use.units != getattr(env.observation_space, ATTRIBUTE) for use in uses):
        raise InputError(
            "the function used another scenario, whose observations or actions have other units; give the "
            f"agent the `observation_space` and `action_space` that it was trained in, or {_ADVICE}"
        )
    return env
