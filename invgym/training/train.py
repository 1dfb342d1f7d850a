"""Training one agent from realized rewards."""

import math
import sys
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.utils import LinearSchedule

from invgym._errors import InputError
from invgym.core.batch import Batch
from invgym.core.loading import env_id, load_scenario
from invgym.core.registry import model_of
from invgym.core.scenario import BaseScenario, ScenarioLike
from invgym.scoring.stack import unwrap
from invgym.training.callbacks import (
    NarrowingNoise,
    RefillingBuffer,
    Reporting,
    ShiftedRewards,
    StayingInRange,
)
from invgym.training.conflicts import require_effective
from invgym.training.features import RecentMeans, Standardised
from invgym.training.learning_curve import LearningCurve
from invgym.training.logs import LOG_KEYS, logging, require_loggable
from invgym.training.presets import ALGORITHMS, Settings, algorithm_name, settings_for, with_changes
from invgym.training.runs import Run
from invgym.training.shortcuts import shortcuts
from invgym.training.vec_env import ScaledRewards, make_sb3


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
        require_effective(self.algorithm, self.scenario, self.settings)
        if self.algorithm == "dqn":
            _require_one_choice(self.scenario, self.settings)
        self._set_up()
        self.model = _build_model(self._env, self.scenario, self.algorithm, self.settings, seed)

    def _set_up(self) -> None:
        require_loggable(self.settings.sb3)
        torch.set_num_threads(1)  # the networks are small, and results then do not depend on the cores
        self._env = _make_env(self.scenario, self.settings)

    def _devices(self) -> list[BaseCallback]:
        settings, shift = self.settings, _shift(self.scenario, self.settings)
        devices: list[BaseCallback] = [ShiftedRewards(shift)] if shift else []
        if settings.noise and settings.action == "continuous":
            devices += [NarrowingNoise(*settings.noise, settings.steps), StayingInRange()]
        return devices

    def run(self, report: Callable[[int], None] = lambda steps: None) -> Run:
        """Train, and call `report` with the steps so far. Ctrl-C ends it early, with the model so far."""
        settings, model, seen = self.settings, self.model, self._env.statistics
        curve = LearningCurve(*unwrap(self._env), self.algorithm, settings.steps)
        start, interrupted = time.perf_counter(), False
        try:
            with logging(model, settings.sb3) as interval, shortcuts(model):
                model.learn(
                    settings.steps - model.num_timesteps,
                    [curve, Reporting(report), *self._devices()],
                    log_interval=interval,  # type: ignore[arg-type]
                    reset_num_timesteps=False,
                )
        except KeyboardInterrupt:
            interrupted = True
        finally:  # this is also the cause of whatever error such weights led to
            if not all(weights.isfinite().all() for weights in model.policy.parameters()):
                raise InputError("training diverged, and its weights are not finite; nothing was saved")
        try:
            curve.score()
        except KeyboardInterrupt:
            interrupted = True
        statistics = [float(seen.mean), float(seen.var), float(seen.count)]
        return Run(
            model=model,
            scenario=self.scenario,
            algorithm=self.algorithm,
            seed=self.seed,
            settings=settings.to_dict(),
            steps=model.num_timesteps,
            seconds=time.perf_counter() - start - curve.seconds,
            curve=[(steps, gap) for steps, gap in curve.points if math.isfinite(gap)],
            interrupted=interrupted,
            reward_statistics=statistics if np.isfinite(statistics).all() else None,
        )


class ResumedTraining(Training):
    """Go on with a saved run, under the settings that it recorded, until it has `steps` in all.

    Every schedule is a function of the share of `steps` that is done, so it goes on from there.
    """

    def __init__(self, earlier: Run, changes: Mapping[str, Any]) -> None:
        self.scenario, self.algorithm, self.seed = earlier.scenario, earlier.algorithm, earlier.seed
        self._earlier, self.model, done = earlier, earlier.model, earlier.model.num_timesteps
        self.settings = _resumed_settings(earlier, changes)
        if self.settings.steps <= done:
            raise InputError(
                f"the run has {done:,} steps already, so none of {self.settings.steps:,} are left; "
                "to extend it, give a larger --steps, which counts them all"
            )
        self._set_up()
        if earlier.reward_statistics is not None:
            seen = self._env.statistics
            seen.mean, seen.var, seen.count = map(np.float64, earlier.reward_statistics)  # type: ignore[assignment]
        try:
            self.model.verbose = 0
            self.model.set_env(self._env)
        except (ValueError, AssertionError) as error:
            raise InputError(f"model.zip does not suit the settings in run.json: {error}") from None
        # The run's own seed would deal the episodes of its first steps again.
        self.model.set_random_seed(int(np.random.default_rng([self.seed, done]).integers(2**31)))

    def _devices(self) -> list[BaseCallback]:
        devices = super()._devices()
        return [*devices, RefillingBuffer()] if isinstance(self.model, OffPolicyAlgorithm) else devices

    def run(self, report: Callable[[int], None] = lambda steps: None) -> Run:
        earlier, start = self._earlier, self.model.num_timesteps
        run = super().run(report)
        last = max((steps for steps, _ in earlier.curve), default=-1)
        return replace(
            run,
            seconds=earlier.seconds + run.seconds,
            curve=[*earlier.curve, *(point for point in run.curve if point[0] > last)],
            resumed_at=[*earlier.resumed_at, start],
        )


def _resumed_settings(earlier: Run, changes: Mapping[str, Any]) -> Settings:
    """Only the length and the logs may change. Anything else may be repeated as it was."""
    before = Settings.parse(earlier.settings, "run.json: settings").to_dict()
    settings = Settings.parse(with_changes(before, changes), f"the settings of {earlier.algorithm}")
    old, new = _flattened(before), _flattened(settings.to_dict())
    for key, value in new.items():
        if value != old.get(key) and key not in ("steps", *(f"sb3.{name}" for name in LOG_KEYS)):
            had = f"{key} = {old[key]!r}" if key in old else f"no {key}"
            raise InputError(
                f"the run has {had}, and cannot go on with {key} = {value!r}; "
                "only steps, sb3.verbose and sb3.tensorboard_log may change"
            )
    return settings


def _flattened(settings: Mapping[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, entry in settings.items():
        flat |= {f"{name}.{key}": entry[key] for key in entry} if isinstance(entry, dict) else {name: entry}
    return flat


def _make_env(scenario: BaseScenario, settings: Settings) -> ScaledRewards:
    criterion = scenario.criterion
    limit = criterion.steps_to_decay(settings.episode_length)
    env = make_sb3(
        env_id(scenario),
        settings.n_envs,
        max_episode_steps=limit + _shift(scenario, settings) if limit else None,
        stagger=True,
        full_info=False,
        scenario=scenario,
        action=settings.action,
        **{"regret": False, **settings.env},
    )
    return ScaledRewards(env, min(criterion.steps, 1 / max(1 - _gamma(scenario, settings), 1e-9)))


def _build_model(
    env: ScaledRewards, scenario: BaseScenario, algorithm: str, settings: Settings, seed: int
) -> BaseAlgorithm:
    sb3, delay = {"gamma": _gamma(scenario, settings), **settings.sb3}, _delay(scenario, settings)
    if settings.trace:
        sb3.setdefault("gae_lambda", 1 - 1 / max(1, settings.trace * delay))
        sb3["n_steps"] = _rollout_length(scenario, algorithm, settings)
    else:
        sb3.setdefault("n_steps", math.ceil(delay))
    build: Any = ALGORITHMS[algorithm]
    try:
        with redirect_stdout(sys.stderr):
            model: BaseAlgorithm = build(
                "MlpLstmPolicy" if algorithm == "recurrent-ppo" else "MlpPolicy",
                env,
                learning_rate=LinearSchedule(settings.learning_rate, 0, 1),
                policy_kwargs=_policy_arguments(unwrap(env)[0], settings),
                seed=seed,
                device="cpu",
                **sb3,
            )
    except (TypeError, ValueError, AssertionError) as error:
        raise InputError(f"the settings of {algorithm}: {error}") from None
    return model


def _rollout_length(scenario: BaseScenario, algorithm: str, settings: Settings) -> int:
    """A user's own length stays, if it exceeds the shift. Any other grows to a multiple that covers the
    delay."""
    steps, shift = settings.sb3["n_steps"], _shift(scenario, settings)
    if not isinstance(steps, int) or steps < 1:
        raise InputError(f"sb3.n_steps is {steps!r}; give a whole number above 0")
    grown = int(steps * math.ceil((3 * shift + _delay(scenario, settings)) / steps))
    if steps == settings_for(algorithm, scenario, {}).sb3["n_steps"]:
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


def _policy_arguments(system: Batch[Any], settings: Settings) -> dict[str, Any]:
    return {
        "activation_fn": torch.nn.ReLU,
        "features_extractor_class": RecentMeans if system.window else Standardised,
        **({"log_std_init": math.log(settings.noise[0])} if settings.noise else {}),
        **settings.policy,
    }


def _gamma(scenario: BaseScenario, settings: Settings) -> float:
    """It is 0 where a shifted reward shows all that an action does."""
    horizon = max(1, settings.lookahead * _delay(scenario, settings)) if settings.lookahead else math.inf
    return min(scenario.criterion.gamma, 1 - 1 / horizon)


def _delay(scenario: BaseScenario, settings: Settings) -> float:
    """The steps until an action has shown its effect in the shifted rewards."""
    return model_of(scenario).learning(scenario).delay - _shift(scenario, settings)


def _shift(scenario: BaseScenario, settings: Settings) -> int:
    """By how many steps the rewards are shifted."""
    shifts = settings.shift_rewards and settings.env.get("reward", "realized") == "realized"
    return model_of(scenario).learning(scenario).dead_time if shifts else 0
