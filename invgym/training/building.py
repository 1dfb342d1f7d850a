"""From settings to an environment, an SB3 model and the callbacks that steer it."""

import math
import sys
import warnings
from contextlib import redirect_stdout
from typing import Any

import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.utils import LinearSchedule

from invgym.core.interface import Interface
from invgym.core.model import model_of
from invgym.core.simulator import BaseSimulator
from invgym.runtime.errors import InputError
from invgym.scenarios.base import BaseScenario
from invgym.scenarios.loading import env_id
from invgym.scoring.stack import unwrap
from invgym.training import callbacks, features
from invgym.training.ordered_policy import FallingPolicy, OrderedPolicy
from invgym.training.presets import ALGORITHMS, BUFFER_KEYS_OF_SB3, Settings, can_fall, settings_for
from invgym.training.vec_env import ScaledRewards, make_sb3

_STEPS_IN_A_RANGE = 200


def make_env(scenario: BaseScenario, settings: Settings) -> ScaledRewards:
    criterion = scenario.criterion
    limit = criterion.steps_to_decay(settings.episode_length)
    if settings.episode_delays:
        limit = math.ceil(settings.episode_delays * _delay(scenario, settings))
    env = make_sb3(
        env_id(scenario),
        settings.n_envs,
        max_episode_steps=limit + _shift(scenario, settings) if limit else None,
        stagger=True,
        twins=settings.twins,
        scaling=settings.scaling,
        info_keys=(),
        scenario=scenario,
        action=settings.action,
        **{"regret": False, **settings.env},
    )
    horizon = min(criterion.steps, 1 / max(1 - _gamma(scenario, settings), 1e-9))
    return ScaledRewards(env, settings.reward_scale * horizon**-0.5)


def make_callbacks(scenario: BaseScenario, algorithm: str, settings: Settings) -> list[BaseCallback]:
    """The callbacks of the techniques. Those that change the advantages do so in this order."""
    techniques: list[BaseCallback] = []
    if shift := _shift(scenario, settings):
        shifting = callbacks.ShiftedReplay if algorithm in ("dqn", "sac") else callbacks.ShiftedRewards
        techniques.append(shifting(shift))
    if settings.twins > 1:
        techniques.append(callbacks.TwinBaseline(settings.twins))
    if settings.normalise:
        techniques.append(callbacks.Normalising(settings.steps))
    if settings.noise and settings.distribution != "categorical":
        techniques.append(callbacks.NarrowingNoise(*settings.noise, settings.steps))
    if settings.noise and settings.distribution == "gaussian":
        techniques.append(callbacks.StayingInRange())
    return techniques


def make_model(
    env: ScaledRewards, scenario: BaseScenario, algorithm: str, settings: Settings, seed: int
) -> BaseAlgorithm:
    if algorithm == "dqn":
        _require_one_choice(scenario, settings)
    sb3, delay = {"gamma": _gamma(scenario, settings), **settings.sb3}, _delay(scenario, settings)
    if settings.trace:
        sb3.setdefault("gae_lambda", 1 - 1 / max(1, settings.trace * delay))
        sb3["n_steps"] = _rollout_length(scenario, settings, settings_for(algorithm, scenario, {}))
    else:
        sb3.setdefault("n_steps", math.ceil(delay))
        if isinstance(buffer := sb3.get("replay_buffer_kwargs"), dict):
            sb3["replay_buffer_kwargs"] = {key: buffer[key] for key in buffer.keys() - BUFFER_KEYS_OF_SB3}
    build: Any = ALGORITHMS[algorithm]
    policy, policy_arguments = _policy(unwrap(env)[1], algorithm, settings)
    try:
        with redirect_stdout(sys.stderr):
            model: BaseAlgorithm = build(
                policy,
                env,
                learning_rate=LinearSchedule(settings.learning_rate, 0, 1),
                policy_kwargs=policy_arguments,
                seed=seed,
                device="cpu",
                **sb3,
            )
    except (TypeError, ValueError, AssertionError) as error:
        raise InputError(f"the settings of {algorithm}: {error}") from None
    return model


def _rollout_length(scenario: BaseScenario, settings: Settings, preset: Settings) -> int:
    """The preset's rollout is lengthened where the lead time is long, so that it holds the effect of its
    actions. A user's own length is kept if it exceeds the shift."""
    steps, shift = settings.sb3["n_steps"], _shift(scenario, settings)
    if not isinstance(steps, int) or steps < 1:
        raise InputError(f"sb3.n_steps is {steps!r}; give a whole number above 0")
    grown = int(steps * math.ceil((3 * shift + _delay(scenario, settings)) / steps))
    if steps == preset.sb3["n_steps"]:
        return grown
    if steps <= shift:
        reason = f"a reward is paired with the action {shift} steps before it"
        warnings.warn(f"sb3.n_steps grows from {steps} to {grown}, since {reason}", stacklevel=1)
    return steps if steps > shift else grown


def _require_one_choice(scenario: BaseScenario, settings: Settings) -> None:
    single = len(model_of(scenario).simulator(scenario, 1).choices) == 1
    if not single or settings.action != "discrete":
        fault = "was asked for continuous actions" if single else "takes several numbers in each step"
        raise InputError(
            f"dqn picks one action from a list, and {env_id(scenario)} {fault}; use ppo, a2c or sac"
        )


def _policy(interface: Interface, algorithm: str, settings: Settings) -> tuple[type | str, dict[str, Any]]:
    """The policy's class, or SB3's name for one, and its arguments."""
    simulator = interface.simulator
    policy: type | str = "MlpLstmPolicy" if algorithm == "recurrent-ppo" else "MlpPolicy"
    positions = model_of(simulator.scenario).learning(simulator.scenario).positions
    arguments: dict[str, Any] = {
        "activation_fn": torch.nn.ReLU,
        "features_extractor_class": _extractor(simulator, settings),
    }
    if settings.is_logistic:
        policy, width = OrderedPolicy, settings.noise[0] if settings.noise else 0.1
        arguments |= {
            "gated": settings.distribution == "gated-logistic",
            "width": width,
            "positions": positions,
        }
        if settings.action == "continuous":
            arguments |= _quantities(interface)
    elif settings.noise:
        arguments["log_std_init"] = math.log(settings.noise[0])
    if settings.fall and can_fall(algorithm, simulator.scenario, settings):
        policy = FallingPolicy
        arguments |= {"positions": positions, "fall": settings.fall}
    return policy, arguments | settings.policy


def _quantities(interface: Interface) -> dict[str, Any]:
    """For a logistic policy: how many quantities each decision has, and which of them the actions give.

    A decision from a continuous range is counted in even steps from its lower end.
    """
    sizes = []
    bends = []
    for choice, own in zip(interface.simulator.choices, interface.actions.bends, strict=True):
        step = 1 if choice.whole else (choice.high - choice.low) / _STEPS_IN_A_RANGE or 1
        sizes.append(round((choice.high - choice.low) / step) + 1)
        bends.append(((own - choice.low) / step).tolist())
    return {"sizes": sizes, "bends": bends}


def _extractor(simulator: BaseSimulator[Any], settings: Settings) -> type:
    if settings.scaling == "standard":
        return features.Normalised if settings.normalise else FlattenExtractor
    if settings.normalise:
        return features.NormalisedHistory if simulator.window else features.Normalised
    return features.RecentMeans if simulator.window else features.Standardised


def _gamma(scenario: BaseScenario, settings: Settings) -> float:
    """The agent's discount factor, which is 0 where a shifted reward shows all that an action does."""
    horizon = max(1, settings.lookahead * _delay(scenario, settings)) if settings.lookahead else math.inf
    return min(scenario.criterion.gamma, 1 - 1 / horizon)


def _delay(scenario: BaseScenario, settings: Settings) -> float:
    """The number of steps until an action has shown its effect in the shifted rewards."""
    return model_of(scenario).learning(scenario).delay - _shift(scenario, settings)


def _shift(scenario: BaseScenario, settings: Settings) -> int:
    """The number of steps by which the rewards are shifted."""
    shifts = settings.shift_rewards and settings.env.get("reward", "realized") == "realized"
    return model_of(scenario).learning(scenario).dead_time if shifts else 0
