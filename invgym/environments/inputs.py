"""What a user hands to an environment, so that none of it is ignored: arguments, options and attributes."""

import re
import warnings
from collections.abc import Iterable, Mapping
from inspect import signature
from numbers import Real
from typing import Any

from invgym.core.model import model_named
from invgym.core.simulator import BaseSimulator, Reference
from invgym.runtime.errors import ArgumentError, InputError, ReadOnlyError, closest, suggest

_MAKERS = {
    "gym.make": ("max_episode_steps", "disable_env_checker"),
    "gym.make_vec": (
        "num_envs",
        "vectorization_mode",
        "autoreset_mode",
        "threads",
        "max_episode_steps",
        "twins",
    ),
    "invgym.make_sb3": ("n_envs", "seed", "threads", "max_episode_steps", "stagger", "twins", "info_keys"),
}
"""The arguments that each way of making an environment has beside those of the model."""
_SAME_WORD = 0.8
"""An option must be this like a word of ours to be refused, so that a wrapper's `target` is no `start`."""


def require_arguments(maker: str, model: str, given: Iterable[str]) -> None:
    """Refuse an unknown argument in Python's own words, by which TorchRL learns what it may pass."""
    system = ["family", "scenario"] if model == "family" else ["scenario"]
    own = list(signature(model_named(model).simulator).parameters)[2:]
    known = [*system, "action", "scaling", *own, "render_mode", *_MAKERS[maker]]
    for name in given:
        if name not in known:
            raise ArgumentError(
                f"{maker}() got an unexpected keyword argument {name!r}; {suggest(name, known)}. "
                "Costs, demand and times are keys of the scenario: "
                'pass scenario={**invgym.load_scenario(name).to_dict(), "key": value}'
            )


def read_options(options: Any, simulator: BaseSimulator[Any], *also_known: str) -> dict[str, Any]:
    """The options of a `reset` that have a meaning. One that speaks of the system is refused. Others only
    warn, since wrappers pass on their own."""
    known = ("state", *also_known)
    if options is None:
        return {}
    if not isinstance(options, Mapping):
        raise InputError(f"options is {options!r:.60}; reset takes a dict, as in {{'state': {{...}}}}")
    for name in options:
        if name not in known:
            _require_foreign(str(name), simulator)
            warnings.warn(
                f"reset ignores the unknown option {name!r}; it takes {', '.join(known)}", stacklevel=3
            )
    return {name: options[name] for name in known if name in options}


def _require_foreign(option: str, simulator: BaseSimulator[Any]) -> None:
    quantities = list(simulator.decode(simulator.observations[:1]))
    starts = {"state", "start", "initial", "init", "inventory", "stock", "backlog", "position", *quantities}
    keys = {"scenario", "seed", *simulator.options, *type(simulator.scenario._base).model_fields}
    words = re.split(r"[\s_-]+", option.lower())
    if option not in keys and (closest(option, starts, _SAME_WORD) or starts.intersection(words)):
        raise InputError(
            f"reset has no option {option!r}. To start from a given state, pass options={{'state': {{...}}}} "
            f"with any of: {', '.join(quantities)}"
        )
    if closest(option, keys, _SAME_WORD):
        raise InputError(
            f"reset has no option {option!r}. Give a seed as reset(seed=...), a start as "
            "options={'state': {...}}, and another system as gym.make(id, scenario=...)"
        )


def step_limit(max_episode_steps: Any, episode_steps: int) -> int:
    """The length of an episode. As in `gym.make`, None and -1 set no limit."""
    if max_episode_steps is None or max_episode_steps == -1:
        return episode_steps
    limit: Any = max_episode_steps
    if isinstance(limit, bool) or not isinstance(limit, Real) or not float(limit) >= 1:
        raise InputError(f"max_episode_steps is {max_episode_steps!r}; it must be at least 1")
    return int(min(float(limit), episode_steps))


class _SetOnce:
    """This descriptor has no `__get__`, so reading goes straight to the instance's `__dict__`."""

    def __init__(self, remedy: str) -> None:
        self._remedy = remedy

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, env: object, value: object) -> None:
        if vars(env).setdefault(self._name, value) != value:
            raise ReadOnlyError(f"{self._name} is fixed when an environment is made: {self._remedy}")


def set_once(remedy: str) -> Any:
    """An attribute that the simulator would not follow, so that changing it is refused."""
    return _SetOnce(remedy)


class Described:
    """The public attributes of every environment."""

    scenario: Any = set_once("make a new one, as in gym.make(id, scenario=...)")
    gamma: float = set_once(
        "it follows from the scenario, so make a new one with scenario=..., or give the agent its own gamma"
    )
    reward_scale: float = set_once("it follows from the scenario; scale rewards further in a wrapper")
    reward_delay: int = set_once("it follows from the scenario's lead time")
    reference: Reference = set_once("it follows from the scenario, so make a new one with scenario=...")
