"""The algorithms, and their settings for a scenario."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import gymnasium
from sb3_contrib import RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.base_class import BaseAlgorithm

from invgym.core.model import model_of
from invgym.runtime.errors import InputError, require_choice
from invgym.runtime.files import read_toml
from invgym.scenarios.base import BaseScenario
from invgym.scenarios.loading import env_id
from invgym.scenarios.schema import Flag, NonNegative, Positive, PositiveCount, Table

ALGORITHMS: dict[str, type[BaseAlgorithm]] = {
    "ppo": PPO,
    "a2c": A2C,
    "dqn": DQN,
    "sac": SAC,
    "recurrent-ppo": RecurrentPPO,
}


class Settings(Table):
    """docs/training.md explains the keys."""

    steps: PositiveCount
    n_envs: PositiveCount
    action: Literal["discrete", "continuous"] = "continuous"
    scaling: Literal["bounds", "standard"] = "standard"
    lookahead: NonNegative
    episode_length: NonNegative
    episode_delays: NonNegative = 0.0
    shift_rewards: Flag
    normalise: Flag
    twins: PositiveCount = 1
    reward_scale: Positive = 1.0
    fall: NonNegative = 0.0
    # The off-policy algorithms have none of the next three.
    trace: Positive | None = None
    noise: tuple[Positive, Positive] | None = None
    distribution: Literal["gaussian", "categorical", "logistic", "gated-logistic"] | None = None
    learning_rate: Positive
    env: dict[str, Any] = {}  # noqa: RUF012
    sb3: dict[str, Any]
    policy: dict[str, Any]

    @property
    def is_logistic(self) -> bool:
        return self.distribution in ("logistic", "gated-logistic")


def algorithm_name(given: str) -> str:
    """`RecurrentPPO` and `recurrent_ppo` are `recurrent-ppo`."""
    letters = given.lower().replace("-", "").replace("_", "")
    name = next((name for name in ALGORITHMS if name.replace("-", "") == letters), given)
    require_choice("algorithm", name, ALGORITHMS)
    return name


def with_changes(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A change to one of the tables, such as `sb3`, keeps that table's other keys."""
    merged = dict(settings)
    for key, value in changes.items():
        both_tables = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = {**merged[key], **value} if both_tables else value
    return merged


def settings_for(algorithm: str, scenario: BaseScenario, changes: Mapping[str, Any]) -> Settings:
    """The preset for this environment, with the user's changes. Raises if those do not suit the algorithm."""
    situations = [gymnasium.spec(env_id(scenario)).name]
    situations += model_of(scenario).learning(scenario).traits
    environment = changes.get("env")
    if isinstance(environment, Mapping) and environment.get("observation") == "belief":
        situations.append("Belief")
    preset = _merged(read_toml(Path(__file__).with_name("presets.toml")), algorithm, situations)
    if preset.get("distribution") == "gaussian" and changes.get("action") == "discrete":
        preset["distribution"] = "categorical"
    settings = Settings.parse(with_changes(preset, changes), f"the settings of {algorithm}")
    _require_suitable(algorithm, settings)
    return settings


def _merged(tables: Mapping[str, Any], algorithm: str, situations: list[str]) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for table in (tables[tables[algorithm]["inherits"]], tables[algorithm]):
        general = {key: value for key, value in table.items() if key in Settings.model_fields}
        for layer in (general, *(table.get(name, {}) for name in situations)):
            merged = with_changes(merged, layer)
    return merged


def _require_suitable(algorithm: str, settings: Settings) -> None:
    if algorithm in ("dqn", "sac") and (settings.noise or settings.trace or settings.twins > 1):
        raise InputError(f"noise, trace and twins are for ppo, a2c and recurrent-ppo, not for {algorithm}")
    if algorithm == "sac" and settings.action != "continuous":
        raise InputError("sac needs continuous actions; use ppo, a2c or dqn for discrete ones")
    if settings.is_logistic and algorithm not in ("ppo", "a2c"):
        raise InputError(f"distribution = {settings.distribution!r} is for ppo and a2c, not for {algorithm}")
    if settings.distribution == "categorical" and settings.action != "discrete":
        raise InputError("distribution = 'categorical' is for discrete actions; set action = 'discrete' too")
    if settings.distribution == "gaussian" and settings.action != "continuous":
        raise InputError("distribution = 'gaussian' is for continuous actions, and action is 'discrete'")
