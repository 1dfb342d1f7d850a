"""The algorithms, and their settings for a scenario."""

from collections.abc import Mapping
from inspect import signature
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
from invgym.scenarios.loading import env_id, load_scenario
from invgym.scenarios.registry import ENVIRONMENTS, defaults_of
from invgym.scenarios.schema import Flag, NonNegative, Positive, PositiveCount, Table

ALGORITHMS: dict[str, type[BaseAlgorithm]] = {
    "ppo": PPO,
    "a2c": A2C,
    "dqn": DQN,
    "sac": SAC,
    "recurrent-ppo": RecurrentPPO,
}
PRESETS = ("presets.toml", "presets-0.1.toml")
"""Today's, and then those with which a stored sweep may have begun."""


class Settings(Table):
    """docs/training.md explains the keys."""

    steps: PositiveCount
    n_envs: PositiveCount
    action: Literal["discrete", "continuous"]
    lookahead: NonNegative
    trace: Positive | None = None
    episode_length: NonNegative
    noise: tuple[Positive, Positive] | None = None
    shift_rewards: Flag = False
    # The keys that came after release 0.1.0 default to None, which leaves them out of a sweep's digests.
    scaling: Literal["bounds", "standard"] | None = None
    episode_delays: Positive | None = None
    twins: PositiveCount | None = None
    reward_scale: Positive | None = None
    fall: NonNegative | None = None
    normalise: Flag | None = None
    distribution: Literal["categorical", "logistic", "gated-logistic"] | None = None
    learning_rate: Positive
    env: dict[str, Any] = {}  # noqa: RUF012
    sb3: dict[str, Any]
    policy: dict[str, Any]

    @property
    def is_logistic(self) -> bool:
        return self.action == "discrete" and self.distribution in ("logistic", "gated-logistic")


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


def changes_for_id(given: object, algorithm: str) -> dict[str, Any]:
    """An agent that is trained on an id gets that id's spaces, as far as its algorithm allows."""
    if not isinstance(given, str) or given not in ENVIRONMENTS:
        return {}
    scenario = load_scenario(given)
    preset = settings_for(algorithm, scenario, {})
    options = signature(model_of(scenario).simulator).parameters
    # A preset's own options, such as a longer window, would change the observations.
    changes: dict[str, Any] = {"env": {name: options[name].default for name in preset.env}}
    if defaults_of(given).get("scaling") == "standard":
        return {**changes, "scaling": "standard"}
    if algorithm in ("ppo", "a2c"):  # a categorical policy learns ordered actions far more slowly
        changes["distribution"] = preset.distribution or "logistic"
    return changes if algorithm == "sac" else {**changes, "action": "discrete"}


def settings_for(
    algorithm: str, scenario: BaseScenario, changes: Mapping[str, Any], presets: str = PRESETS[0]
) -> Settings:
    """The preset for this environment, with the user's changes. Raises if those do not suit the algorithm."""
    tables = read_toml(Path(__file__).with_name(presets))
    situations = [gymnasium.spec(env_id(scenario)).name]
    situations += model_of(scenario).learning(scenario).traits
    environment = changes.get("env")
    if isinstance(environment, Mapping) and environment.get("observation") == "belief":
        situations.append("Belief")
    merged = _merged(tables, algorithm, situations)
    # These presets were not tuned for standard scaling with continuous actions.
    needs_others = env_id(scenario).endswith("-v1") or merged["action"] == "discrete"
    if needs_others and changes.get("scaling") == "standard" and changes.get("action") != "discrete":
        merged = _merged(tables, algorithm, [*situations, "Standard"])
    settings = Settings.parse(with_changes(merged, changes), f"the settings of {algorithm}")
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
    if algorithm in ("dqn", "sac") and (settings.noise or settings.trace or (settings.twins or 1) > 1):
        raise InputError(f"noise, trace and twins are for ppo, a2c and recurrent-ppo, not for {algorithm}")
    if algorithm == "sac" and settings.action != "continuous":
        raise InputError("sac needs continuous actions; use ppo, a2c or dqn for discrete ones")
    if settings.is_logistic and algorithm not in ("ppo", "a2c"):
        raise InputError(f"distribution = {settings.distribution!r} is for ppo and a2c, not for {algorithm}")
