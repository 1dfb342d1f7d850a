"""The algorithms, their settings for a scenario, and the checks of a user's changes to those."""

import math
import warnings
from collections.abc import Iterator, Mapping
from inspect import signature
from pathlib import Path
from typing import Any, Literal

import gymnasium
from pydantic import TypeAdapter, field_validator
from sb3_contrib import RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.base_class import BaseAlgorithm

from invgym.core.model import model_of
from invgym.runtime.errors import InputError, require_choice
from invgym.runtime.files import read_toml
from invgym.scenarios.base import BaseScenario
from invgym.scenarios.loading import env_id
from invgym.scenarios.schema import Flag, KeyProblem, NonNegative, Positive, PositiveCount, Table

ALGORITHMS: dict[str, type[BaseAlgorithm]] = {
    "ppo": PPO,
    "a2c": A2C,
    "dqn": DQN,
    "sac": SAC,
    "recurrent-ppo": RecurrentPPO,
}
BUFFER_KEYS_OF_SB3 = {"n_steps", "gamma"}
"""The arguments of the replay buffer that SB3 sets itself."""
_TAKEN = {
    "sb3.learning_rate": "set learning_rate, from which it falls to 0",
    "sb3.seed": "the run's own seed is used; give that",
    "sb3.device": "training runs on one thread of the processor, so that it can be repeated",
    "sb3.policy": "the algorithm decides the policy's class; set its arguments under policy",
    "sb3.policy_kwargs": "set those under policy, as in policy.net_arch",
    "sb3.env": "set the environment's arguments under env",
    "sb3._init_setup_model": "a model cannot train without its networks",
    "policy.use_sde": "SB3 takes it from sb3.use_sde",
    "env.scenario": "the run's own scenario is used; give that",
    "env.action": "set action",
    "env.scaling": "set scaling",
    "env.twins": "set twins",
    "env.split": "a family is trained on its split `train`",
    "env.seed": "the run's own seed is used; give that",
    "env.n_envs": "set n_envs",
    "env.num_envs": "set n_envs",
    "env.max_episode_steps": "set episode_length or episode_delays, or the scenario's horizon",
    "env.stagger": "training always staggers its episodes",
    "env.info_keys": "agents never learn from info",
    "env.autoreset_mode": "SB3 always resets within the step",
    "env.render_mode": "training renders nothing",
}
_REFUSED = {*_TAKEN, "sb3.use_sde"}
"""These contradict the run. The others do no harm, and get a warning."""
_NEED_SDE = (
    "sb3.sde_sample_freq",
    "sb3.use_sde_at_warmup",
    "policy.use_expln",
    "policy.full_std",
    "policy.clip_mean",
)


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

    @field_validator("env", "sb3", "policy")
    @classmethod
    def _can_be_recorded(cls, table: dict[str, Any]) -> dict[str, Any]:
        for key, value in table.items():
            try:
                TypeAdapter(Any).dump_json(value)
            except ValueError:
                remedy = "a run records its settings, so give plain numbers, text, lists or dicts"
                raise KeyProblem(key, f"is {value!r:.60}; {remedy}") from None
        return table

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


def require_effective(algorithm: str, scenario: BaseScenario, settings: Settings) -> None:
    """Refuse or warn of settings that SB3 or the presets would accept, and then ignore or override."""
    tables = {"env": settings.env, "sb3": settings.sb3, "policy": settings.policy}
    given = {f"{name}.{key}" for name, table in tables.items() for key in table}
    if settings.fall and settings.fall != settings_for(algorithm, scenario, {}).fall:
        given.add("fall")
    for key, reason in _without_effect(algorithm, scenario, settings):
        message = f"the settings of {algorithm}: {key} cannot take effect: {reason}"
        if key in given & _REFUSED:
            raise InputError(message)
        if key in given:
            warnings.warn(message, stacklevel=1)
    arguments = list(signature(model_of(scenario).simulator).parameters)[2:]
    for key in settings.env:
        require_choice("argument", key, [*arguments, "threads"])


def can_fall(algorithm: str, scenario: BaseScenario, settings: Settings) -> bool:
    """Whether the setting `fall` applies, by which an untrained action falls as its position rises."""
    is_standard = settings.distribution == "gaussian" and settings.scaling == "standard"
    return (
        algorithm in ("ppo", "a2c") and is_standard and bool(model_of(scenario).learning(scenario).positions)
    )


def _without_effect(algorithm: str, scenario: BaseScenario, settings: Settings) -> Iterator[tuple[str, str]]:
    """The keys that have no effect beside the other settings, each with the reason."""
    sb3, log_std = settings.sb3, settings.policy.get("log_std_init")
    yield from _TAKEN.items()
    yield "policy.normalize_images", "no observation is an image"
    if not can_fall(algorithm, scenario, settings):
        yield (
            "fall",
            "it needs ppo or a2c, standard scaling, a Gaussian policy, and actions that are order quantities",
        )
    if not sb3.get("use_sde"):
        yield from ((key, "it needs sb3.use_sde") for key in _NEED_SDE)
        if algorithm == "sac":
            yield "policy.log_std_init", "sac reads it only with sb3.use_sde"
    elif settings.action == "discrete":
        yield "sb3.use_sde", "state-dependent noise needs continuous actions"
    elif settings.noise:
        yield "sb3.use_sde", "this preset narrows one standard deviation for each action (see noise); use sac"
    if settings.action == "discrete":
        yield "policy.log_std_init", "discrete actions have no Gaussian noise"
    elif settings.is_logistic:
        yield "policy.log_std_init", "a logistic policy has no Gaussian noise; set noise"
    elif settings.noise and isinstance(log_std, int | float) and log_std > math.log(settings.noise[0]):
        yield "policy.log_std_init", f"noise caps the deviation at {settings.noise[0]:g}; raise that too"
    if algorithm == "a2c" and sb3.get("use_rms_prop"):
        yield "policy.optimizer_kwargs", "sb3.use_rms_prop replaces them"
    elif algorithm == "a2c":
        yield "sb3.rms_prop_eps", "it needs sb3.use_rms_prop"
    if algorithm == "sac" and not str(sb3.get("ent_coef")).startswith("auto"):
        yield "sb3.target_entropy", 'it needs sb3.ent_coef = "auto"'
    buffer = sb3.get("replay_buffer_kwargs")
    if isinstance(buffer, dict) and BUFFER_KEYS_OF_SB3 & set(buffer):
        yield "sb3.replay_buffer_kwargs", "the buffer takes its n_steps and gamma from sb3; set them there"
