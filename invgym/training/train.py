"""Training one agent from realized rewards."""

import math
import time
from collections.abc import Callable, Mapping
from typing import Any

import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import LinearSchedule

from invgym._errors import InputError
from invgym.core.batch import Batch
from invgym.core.loading import env_id, load_scenario
from invgym.core.registry import model_of
from invgym.core.scenario import BaseScenario, ScenarioLike
from invgym.scoring.stack import unwrap
from invgym.training.callbacks import NarrowingNoise, Reporting, ShiftedRewards, StayingInRange
from invgym.training.features import RecentMeans, Standardised
from invgym.training.gap_callback import GapCallback
from invgym.training.presets import ALGORITHMS, Settings, algorithm_name, settings_for
from invgym.training.runs import Run
from invgym.training.vec_env import ScaledRewards, make_sb3

_POINTS_ON_CURVE = 12


class Training:
    """Setting up checks everything, so that a mistake shows before any time is spent or any file written."""

    def __init__(
        self,
        scenario: ScenarioLike,
        algorithm: str = "ppo",
        seed: int = 0,
        changes: Mapping[str, Any] | None = None,
    ) -> None:
        self.scenario, self.algorithm, self.seed = load_scenario(scenario), algorithm_name(algorithm), seed
        self.settings = settings_for(self.algorithm, self.scenario, changes or {})
        torch.set_num_threads(1)  # the networks are small, and results then do not depend on the cores
        self.model = _build_model(self.scenario, self.algorithm, self.settings, seed)

    def run(self, report: Callable[[int], None] = lambda steps: None) -> Run:
        """Train, and call `report` with the steps so far. Ctrl-C ends it early, with the model so far."""
        settings = self.settings
        # The curve is of whole episodes, and those of training have a time limit.
        whole = make_sb3(env_id(self.scenario), scenario=self.scenario, **settings.env)
        gaps = GapCallback(whole, every=math.ceil(settings.steps / _POINTS_ON_CURVE))
        callbacks: list[BaseCallback] = [gaps, Reporting(report)]
        if shift := _shift(self.scenario, settings):
            callbacks.append(ShiftedRewards(shift))
        if settings.noise and settings.action == "continuous":
            callbacks += [NarrowingNoise(*settings.noise, settings.steps), StayingInRange()]
        start, interrupted = time.perf_counter(), False
        try:
            self.model.learn(settings.steps, callbacks, log_interval=None)  # type: ignore[arg-type]
        except KeyboardInterrupt:
            interrupted = True
        return Run(
            model=self.model,
            scenario=self.scenario,
            algorithm=self.algorithm,
            seed=self.seed,
            settings=settings.to_dict(),
            steps=self.model.num_timesteps,
            seconds=time.perf_counter() - start - gaps.seconds,
            curve=[(steps, gap) for steps, gap in gaps.curve if math.isfinite(gap)],
            interrupted=interrupted,
        )


def _build_model(scenario: BaseScenario, algorithm: str, settings: Settings, seed: int) -> BaseAlgorithm:
    shift = _shift(scenario, settings)
    delay, criterion = model_of(scenario).learning(scenario).delay - shift, scenario.criterion
    gamma, limit = criterion.gamma, criterion.steps_to_decay(settings.episode_length)
    if algorithm == "dqn":
        _require_one_choice(scenario, settings)
    if settings.lookahead:
        gamma = min(gamma, 1 - 1 / max(1, settings.lookahead * delay))
    env = make_sb3(
        env_id(scenario),
        settings.n_envs,
        max_episode_steps=limit + shift if limit else None,
        stagger=True,
        full_info=False,
        **{**settings.env, "scenario": scenario, "action": settings.action},
    )
    sb3 = {"gamma": gamma, **settings.sb3}
    if settings.trace:
        sb3.setdefault("gae_lambda", 1 - 1 / max(1, settings.trace * delay))
        sb3["n_steps"] = sb3.get("n_steps", 32) * math.ceil((3 * shift + delay) / sb3.get("n_steps", 32))
    else:
        sb3.setdefault("n_steps", math.ceil(delay))
    build: Any = ALGORITHMS[algorithm]
    try:
        model: BaseAlgorithm = build(
            "MlpLstmPolicy" if algorithm == "recurrent-ppo" else "MlpPolicy",
            ScaledRewards(env, min(criterion.steps, 1 / max(1 - gamma, 1e-9))),
            learning_rate=LinearSchedule(settings.learning_rate, 0, 1),
            policy_kwargs=_policy_arguments(unwrap(env)[0], settings),
            seed=seed,
            device="cpu",
            **sb3,
        )
    except (TypeError, AssertionError) as error:
        raise InputError(f"the settings of {algorithm}: {error}") from None
    model.set_logger(Logger(None, []))
    return model


def _require_one_choice(scenario: BaseScenario, settings: Settings) -> None:
    single = len(model_of(scenario).simulator(scenario, 1).choices) == 1
    if not single or settings.action != "discrete":
        fault = "was asked for continuous actions" if single else "takes several numbers in each step"
        raise InputError(
            f"dqn picks one action from a list, and {env_id(scenario)} {fault}; use ppo, a2c or sac"
        )


def _policy_arguments(system: Batch[Any], settings: Settings) -> dict[str, Any]:
    return {
        "activation_fn": torch.nn.ReLU,
        "features_extractor_class": RecentMeans if system.window else Standardised,
        **({"log_std_init": math.log(settings.noise[0])} if settings.noise else {}),
        **settings.policy,
    }


def _shift(scenario: BaseScenario, settings: Settings) -> int:
    """By how many steps the rewards are shifted."""
    shifts = settings.shift_rewards and settings.env.get("reward", "realized") == "realized"
    return model_of(scenario).learning(scenario).dead_time if shifts else 0
