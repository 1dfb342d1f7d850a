"""Settings that SB3 or the presets would accept, and then ignore or override."""

import math
import warnings
from collections.abc import Iterator
from inspect import signature

from invgym.core.model import model_of
from invgym.runtime.errors import InputError, require_choice
from invgym.scenarios.base import BaseScenario
from invgym.training.presets import Settings, settings_for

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


def require_effective(algorithm: str, scenario: BaseScenario, settings: Settings) -> None:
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
