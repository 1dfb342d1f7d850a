"""What one layer of a user's environment does: a wrapper, a loop over copies, or our own environment.

A layer is known by the classes that define its methods, not by its own name. So a subclass that overrides
`step` is unknown, and one that only overrides `reward` is not. What is unknown is never skipped.

The libraries document few of the attributes of their normalisers. If a release renames one, its normaliser is
refused, and tests/scoring/test_wrappers.py fails. A user's own wrapper is a normaliser if it has `obs_rms`.
"""

from collections.abc import Collection
from copy import deepcopy
from typing import Any

import gymnasium
import numpy as np

from invgym.environments.base import BaseEnv
from invgym.runtime.errors import InputError

_METHODS = ("reset", "step", "step_async", "step_wait")

_ASSUMED_ATTRIBUTES = {
    ("gymnasium", "NormalizeObservation"): ("obs_rms", "epsilon", "update_running_mean"),
    ("stable_baselines3", "VecNormalize"): ("norm_obs", "epsilon", "clip_obs", "ret_rms", "training"),
}
_STATISTICS = ("obs_rms", "epsilon", "clip_obs")


def _classes(package: str, names: str) -> set[tuple[str, str]]:
    """Classes go by package and name, since SB3 and Minari need not be installed."""
    return {(package, name) for name in names.split()}


_BASES = _classes("gymnasium", "Wrapper VectorWrapper") | _classes(
    "stable_baselines3", "VecEnv VecEnvWrapper"
)
_RECORDERS = (
    _classes("gymnasium", "RecordVideo HumanRendering RenderCollection")
    | _classes("stable_baselines3", "Monitor VecMonitor VecVideoRecorder")
    | _classes("minari", "DataCollector")
)
_TRANSPARENT = (
    _BASES
    | _RECORDERS
    | _classes("gymnasium", "OrderEnforcing PassiveEnvChecker TimeLimit Autoreset RecordEpisodeStatistics")
    | _classes("gymnasium", "RewardWrapper VectorRewardWrapper NormalizeReward DictInfoToList")
    | _classes("gymnasium", "SyncVectorEnv AsyncVectorEnv")
    | _classes("stable_baselines3", "DummyVecEnv SubprocVecEnv VecCheckNan")
    | _classes("invgym", "Env LearnerEnv VectorEnv Sb3Env ScaledRewards")
)
_MAPS = (
    _classes("gymnasium", "ObservationWrapper ActionWrapper VectorObservationWrapper VectorActionWrapper")
    | _classes("gymnasium", "FrameStackObservation TimeAwareObservation NormalizeObservation")
    | _classes("stable_baselines3", "VecFrameStack")
)
_VEC_NORMALIZE = _classes("stable_baselines3", "VecNormalize")


def _identity(kind: type) -> tuple[str, str]:
    return kind.__module__.partition(".")[0], kind.__name__


def _lineage(layer: Any) -> list[tuple[str, str]]:
    """The package and the name of the layer's class, and of each class from which that derives."""
    return [_identity(kind) for kind in type(layer).__mro__]


def _defined_by(layer: Any, known: Collection[tuple[str, str]]) -> bool:
    owners = (next((kind for kind in type(layer).__mro__ if name in vars(kind)), None) for name in _METHODS)
    return not vars(layer).keys() & _METHODS and all(_identity(kind) in known for kind in owners if kind)


def is_sb3(layer: Any, name: str) -> bool:
    return ("stable_baselines3", name) in _lineage(layer)


def is_transparent(layer: Any) -> bool:
    """Whether observations and actions pass through it as they are."""
    return _defined_by(layer, _TRANSPARENT)


def is_recorder(layer: Any) -> bool:
    """Whether all that it does is to write files or to draw. Scoring goes around such a layer."""
    return _defined_by(layer, _BASES | _RECORDERS) and not _defined_by(layer, _BASES)


def is_vec_normalize(layer: Any) -> bool:
    return is_sb3(layer, "VecNormalize") and _defined_by(layer, _BASES | _VEC_NORMALIZE)


def is_map(layer: Any) -> bool:
    """Whether it is known to change observations or actions, and to leave the length of episodes alone."""
    return _defined_by(layer, _TRANSPARENT | _MAPS | _VEC_NORMALIZE) and not is_transparent(layer)


def has_masks(layer: Any) -> bool:
    """Whether a user's layer gives masks. Those of our own environments follow from the observation."""
    is_ours = isinstance(layer, BaseEnv) or is_native_sb3(layer)
    return "action_masks" in vars(layer) or (hasattr(type(layer), "action_masks") and not is_ours)


def step_limit(layer: Any) -> int | None:
    """After how many of its steps it truncates an episode."""
    if isinstance(layer, gymnasium.wrappers.TimeLimit):
        spec: Any = layer.spec  # an environment that `gym.make` did not make has none
        return int(layer._max_episode_steps if spec is None else spec.max_episode_steps)
    if isinstance(layer, BaseEnv):
        return layer._step_limit
    return int(layer._limit) if is_native_sb3(layer) else None


def is_native_sb3(layer: Any) -> bool:
    return ("invgym", "Sb3Env") in _lineage(layer)


def inner_layers(layer: Any) -> list[Any] | None:
    """The layers directly below, in this process. None for another library's kind of environment."""
    if isinstance(layer, BaseEnv):
        return []
    if is_native_sb3(layer):
        return [layer._core]
    if isinstance(layer, gymnasium.vector.SyncVectorEnv) or is_sb3(layer, "DummyVecEnv"):
        return list(layer.envs)
    if is_sb3(layer, "VecEnvWrapper"):
        return [layer.venv]
    if isinstance(layer, gymnasium.Env | gymnasium.vector.VectorEnv) and "env" in vars(layer):
        return [vars(layer)["env"]]
    return None


def is_normaliser(layer: Any) -> bool:
    """Whether the layer scales observations by running statistics."""
    attributes = vars(layer)
    assumed = [name for kind in _lineage(layer) for name in _ASSUMED_ATTRIBUTES.get(kind, ())]
    if attributes.get("norm_obs"):
        assumed.append("obs_rms")
    for name in assumed:
        if name not in attributes and not hasattr(type(layer), name):
            raise InputError(
                f"this {type(layer).__name__} has no attribute {name!r}, so its statistics cannot be frozen "
                "for scoring; upgrade invgym, or normalise inside the agent and pass the plain environment"
            )
    return "obs_rms" in attributes and attributes.get("norm_obs", True)


def is_blank(normaliser: Any) -> bool:
    """Whether the normaliser has seen no observation yet."""
    kept = normaliser.obs_rms
    parts = kept.values() if isinstance(kept, dict) else [kept]
    return all(
        not np.any(getattr(part, "mean", 1)) and np.all(getattr(part, "var", 0) == 1) for part in parts
    )


def freeze(layer: Any) -> None:
    """Stop the layer from updating any running statistics that it has."""
    attributes = vars(layer)
    if hasattr(type(layer), "update_running_mean") or "update_running_mean" in attributes:
        layer.update_running_mean = False
    if "training" in attributes and ("obs_rms" in attributes or "ret_rms" in attributes):
        layer.training = False


def copy_statistics(source: Any, target: Any) -> None:
    vars(target).update({name: deepcopy(vars(source)[name]) for name in vars(source).keys() & _STATISTICS})
