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
from invgym.envs import env_id
from invgym.scenarios import ScenarioLike, load_scenario
from invgym.training.callbacks import GapCallback, NarrowingNoise, Reporting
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
        gaps = GapCallback(every=math.ceil(settings.steps / _POINTS_ON_CURVE))
        callbacks: list[BaseCallback] = [gaps, Reporting(report)]
        if settings.noise and settings.action == "continuous":
            callbacks.append(NarrowingNoise(*settings.noise, settings.steps))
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


def _build_model(scenario: Any, algorithm: str, settings: Settings, seed: int) -> BaseAlgorithm:
    delay, gamma = _delay(scenario), scenario.gamma
    limit = math.ceil(-settings.episode_length / math.log(gamma)) if gamma < 1 else 0
    if settings.lookahead:
        gamma = min(gamma, 1 - 1 / max(1, settings.lookahead * delay))
    arguments = {**settings.env, "scenario": scenario, "action": settings.action}
    env = make_sb3(
        env_id(scenario), settings.n_envs, max_episode_steps=limit or None, stagger=True, **arguments
    )
    sb3, policy = {"gamma": gamma}, dict(settings.policy)
    if settings.trace:
        sb3["gae_lambda"] = 1 - 1 / max(1, settings.trace * delay)
    if settings.noise:
        policy["log_std_init"] = math.log(settings.noise[0])
    build: Any = ALGORITHMS[algorithm]
    try:
        model: BaseAlgorithm = build(
            "MlpLstmPolicy" if algorithm == "recurrent-ppo" else "MlpPolicy",
            ScaledRewards(env, min(scenario.episode_steps, 1 / max(1 - gamma, 1e-9))),
            learning_rate=LinearSchedule(settings.learning_rate, 0, 1),
            policy_kwargs=policy,
            seed=seed,
            device="cpu",
            **{**sb3, **settings.sb3},
        )
    except (TypeError, AssertionError) as error:
        raise InputError(f"the settings of {algorithm}: {error}") from None
    model.set_logger(Logger(None, []))
    return model


def _delay(scenario: Any) -> float:
    """The number of steps until an action has shown its effect."""
    if scenario.model == "warehouse":
        return float(max(item.interval for item in scenario.items))
    return 1.0 if scenario.model == "pricing" else float(1 + scenario.mean_lead_time / scenario.step)
