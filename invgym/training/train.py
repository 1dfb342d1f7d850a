"""Training one agent from realized rewards."""

import math
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common import logger
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from invgym.core.model import model_of
from invgym.runtime.errors import InputError
from invgym.runtime.files import new_folder
from invgym.scenarios.base import ScenarioLike
from invgym.scenarios.loading import load_scenario
from invgym.scenarios.registry import CLASSES
from invgym.scoring.stack import unwrap
from invgym.training.building import make_callbacks, make_env, make_model
from invgym.training.callbacks import Reporting
from invgym.training.learning_curve import LearningCurve
from invgym.training.presets import Settings, algorithm_name, require_effective, settings_for, with_changes
from invgym.training.runs import Run
from invgym.training.sb3_internals import RefillingBuffer

_LOG_KEYS = ("verbose", "tensorboard_log")


class Training:
    """Setting up checks everything, so that a mistake shows before any time is spent or any file written."""

    def __init__(
        self,
        scenario: ScenarioLike,
        algorithm: str = "ppo",
        seed: int = 0,
        changes: Mapping[str, Any] | None = None,
    ) -> None:
        self.scenario = load_scenario(scenario)
        self.algorithm = algorithm_name(algorithm)
        self.seed = seed
        self.settings = settings_for(self.algorithm, self.scenario, changes or {})
        require_effective(self.algorithm, self.scenario, self.settings)
        self._set_up()
        self.model = make_model(self._env, self.scenario, self.algorithm, self.settings, seed)

    def _set_up(self) -> None:
        _require_loggable(self.settings.sb3)
        torch.set_num_threads(1)  # the networks are small, and results then do not depend on the cores
        pinned = model_of(self.scenario).pinned(self.scenario)
        is_users_class = isinstance(CLASSES.get(pinned._base.model), type)
        self._edition = pinned._edition if is_users_class else ""
        self._env = make_env(pinned, self.settings)

    def _techniques(self) -> list[BaseCallback]:
        return make_callbacks(self.scenario, self.algorithm, self.settings)

    @cached_property
    def curve(self) -> LearningCurve:
        return LearningCurve(*unwrap(self._env), self.algorithm, self.settings.steps)

    def run(self, report: Callable[[int], None] = lambda steps: None) -> Run:
        """Train, and call `report` with the steps so far. Ctrl-C ends it early, with the model so far."""
        settings, model, curve = self.settings, self.model, self.curve
        self._start, interrupted = time.perf_counter(), False
        try:
            with _logging(model, settings.sb3) as interval:
                model.learn(
                    settings.steps - model.num_timesteps,
                    [curve, Reporting(report), *self._techniques()],
                    log_interval=interval,  # type: ignore[arg-type]
                    reset_num_timesteps=False,
                )
        except KeyboardInterrupt:
            interrupted = True
        finally:  # this is also the cause of whatever error such weights led to
            self._require_finite()
        try:
            curve.score()
        except KeyboardInterrupt:
            interrupted = True
        return self._as_run(interrupted)

    def so_far(self) -> Run:
        """The run as if it were interrupted now. `report` may call this, and the training is not changed."""
        self._require_finite()
        self.curve.preview()
        return self._as_run(interrupted=True)

    def _require_finite(self) -> None:
        if not all(weights.isfinite().all() for weights in self.model.policy.parameters()):
            raise InputError("training diverged, and its weights are not finite; nothing was saved")

    def _as_run(self, interrupted: bool) -> Run:
        seen = self._env.statistics
        statistics = [float(seen.mean), float(seen.var), float(seen.count)]
        return Run(
            model=self.model,
            scenario=self.scenario,
            algorithm=self.algorithm,
            seed=self.seed,
            settings=self.settings.to_dict(),
            steps=self.model.num_timesteps,
            seconds=time.perf_counter() - self._start - self.curve.seconds,
            curve=[(steps, gap) for steps, gap in self.curve.points if math.isfinite(gap)],
            interrupted=interrupted,
            reward_statistics=statistics if np.isfinite(statistics).all() else None,
            edition=self._edition,
        )


class ResumedTraining(Training):
    """Go on with a saved run, under the settings that it recorded, until it has `steps` in all.

    Every schedule is a function of the share of `steps` that is done, so it goes on from there.
    """

    def __init__(self, earlier: Run, changes: Mapping[str, Any]) -> None:
        self.scenario, self.algorithm, self.seed = earlier.scenario, earlier.algorithm, earlier.seed
        self._earlier, self.model, done = earlier, earlier.model, earlier.model.num_timesteps
        self.settings = _resumed_settings(earlier, changes)
        self._resumed_at = done
        # A run that was interrupted in its last rollout may have all its steps. Resuming marks it finished.
        is_completing = earlier.interrupted and self.settings.steps == earlier.settings["steps"]
        if self.settings.steps <= done and not is_completing:
            raise InputError(
                f"the run has {done:,} steps already, so none of {self.settings.steps:,} are left; "
                "to extend it, give a larger --steps, which counts them all"
            )
        self._set_up()
        if earlier.edition and earlier.edition != self._edition:
            raise InputError(
                f"the model {self.scenario._base.model} has changed since the run was trained on it; "
                "undo the change to its class, or train a new run"
            )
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

    def _techniques(self) -> list[BaseCallback]:
        techniques = super()._techniques()
        return [*techniques, RefillingBuffer()] if isinstance(self.model, OffPolicyAlgorithm) else techniques

    def _as_run(self, interrupted: bool) -> Run:
        earlier, run = self._earlier, super()._as_run(interrupted)
        last = max((steps for steps, _ in earlier.curve), default=-1)
        return replace(
            run,
            seconds=earlier.seconds + run.seconds,
            curve=[*earlier.curve, *(point for point in run.curve if point[0] > last)],
            resumed_at=[*earlier.resumed_at, self._resumed_at],
        )


def _resumed_settings(earlier: Run, changes: Mapping[str, Any]) -> Settings:
    """Only the length and the logs may change. Anything else may be repeated as it was."""
    before = Settings.parse(earlier.settings, "run.json: settings").to_dict()
    settings = Settings.parse(with_changes(before, changes), f"the settings of {earlier.algorithm}")
    old, new = _flattened(before), _flattened(settings.to_dict())
    for key, value in new.items():
        if value != old.get(key) and key not in ("steps", *(f"sb3.{name}" for name in _LOG_KEYS)):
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


def _require_loggable(sb3: Mapping[str, Any]) -> None:
    folder = sb3.get("tensorboard_log", "")
    if sb3.get("verbose", 0) not in (0, 1, 2):
        raise InputError(f"sb3.verbose is {sb3['verbose']!r}; give 0, 1 or 2")
    if not isinstance(folder, str):
        raise InputError(f"sb3.tensorboard_log is {folder!r}; give a folder's name, in quotes")
    if folder and logger.SummaryWriter is None:  # type: ignore[attr-defined]
        raise InputError(
            "sb3.tensorboard_log needs TensorBoard: run `pip install tensorboard`, or set it to '' for no log"
        )


@contextmanager
def _logging(model: BaseAlgorithm, sb3: Mapping[str, Any]) -> Iterator[int | None]:
    """Give the model its logger, and yield the `log_interval` for `learn`.

    Whatever SB3 prints goes to standard error, since standard output is for the result.
    """
    model.verbose, model.tensorboard_log = sb3.get("verbose", 0), sb3.get("tensorboard_log") or None
    formats: list[logger.KVWriter] = [logger.HumanOutputFormat(sys.stderr)] if model.verbose else []
    if model.tensorboard_log:
        folder = new_folder(Path(model.tensorboard_log).expanduser(), f"{type(model).__name__}_")
        formats.append(logger.TensorBoardOutputFormat(str(folder)))
    model.set_logger(logger.Logger(None, formats))
    # On-policy algorithms count rollouts between logs, and the others episodes.
    interval = 1 if isinstance(model, OnPolicyAlgorithm) else model.n_envs
    try:
        with redirect_stdout(sys.stderr):
            yield interval if formats else None
    finally:
        model.logger.close()
        model.set_logger(logger.Logger(None, []))
