"""Whatever a user hands to `evaluate`, made into an agent that `rollout.play` can run."""

from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
import numpy as np

from invgym._errors import InputError
from invgym._types import Array
from invgym.core.actions import Actions
from invgym.core.baselines import Baseline
from invgym.core.batch import Batch
from invgym.core.rollout import Agent

_HARMLESS = {
    *("OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "RecordEpisodeStatistics", "RecordVideo"),
    *("NormalizeReward", "TransformReward", "ClipReward", "Monitor", "VecMonitor", "VecCheckNan"),
    *("VecNormalize", "ScaledRewards", "DictInfoToList"),
}
"""Wrappers that leave observations and actions alone, or whose effect on them `as_agent` repeats."""


class _Function:
    def __init__(self, function: Callable[[Array], Any]) -> None:
        self._function = function

    def predict(
        self, observation: Array, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Any, Any]:
        return np.array([self._function(row) for row in observation]), None


class _Normalised:
    def __init__(self, agent: Agent, normaliser: Any) -> None:
        self._agent, self._normaliser = agent, normaliser

    def predict(
        self, observation: Array, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Any, Any]:
        return self._agent.predict(
            self._normaliser.normalize_obs(observation), state, episode_start, deterministic
        )


def as_agent(agent: Any, env: Any) -> Agent:
    """SB3's `VecNormalize` is applied, frozen, if `env` has one or the model was trained with one."""
    if isinstance(agent, Baseline):
        return agent
    if not hasattr(agent, "predict") and not callable(agent):
        raise InputError(
            f"{agent!r:.60} is no agent: give an object with predict, or a function of the observation"
        )
    normaliser = next((layer for layer in _wrappers(env) if hasattr(layer, "normalize_obs")), None)
    if normaliser is None and hasattr(agent, "get_vec_normalize_env"):
        normaliser = agent.get_vec_normalize_env()
    playable: Agent = agent if hasattr(agent, "predict") else _Function(agent)
    return playable if normaliser is None else _Normalised(playable, normaliser)


def actions_of(agent: Any, system: Batch[Any], default: Actions) -> Actions:
    """An agent that knows its spaces acts in its own kind of action, whichever the environment has."""
    seen = getattr(agent, "observation_space", None)
    if seen is not None and seen.shape != system.observation_low.shape:
        raise InputError(
            f"the agent was made for observations of shape {seen.shape}, and this environment's have shape "
            f"{system.observation_low.shape}; use the scenario and the options that it was trained with"
        )
    space = getattr(agent, "action_space", None)
    if space is None:
        return default
    actions = Actions(system.choices, "continuous" if isinstance(space, gymnasium.spaces.Box) else "discrete")
    if actions.space != space:
        raise InputError(
            f"the agent was made for the actions {space}, and this environment has {actions.space}"
        )
    return actions


def must_go_through(agent: Any, env: Any) -> bool:
    """Whether the user's wrappers change what the agent sees or does, so that a plain batch will not do."""
    changing = [type(layer).__name__ for layer in _wrappers(env) if type(layer).__name__ not in _HARMLESS]
    if not changing or isinstance(agent, Baseline):
        return False
    if not isinstance(env, gymnasium.Env):
        raise InputError(
            f"evaluate cannot repeat the wrapper {changing[0]} of a vector environment; pass a single "
            "environment in Gymnasium wrappers, or apply it inside the agent"
        )
    return True


def _wrappers(env: Any) -> Iterator[Any]:
    while True:
        inner = vars(env).get("env") or vars(env).get("venv")
        if inner is not None:
            yield env
        elif (inner := next(iter(vars(env).get("envs", [])), None)) is None:
            return
        env = inner
