"""SB3 callbacks."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from invgym._types import Array
from invgym.scoring.evaluation import evaluate


class GapCallback(BaseCallback):
    """Score the model every `every` steps and at the end, and log `eval/gap_percent`.

    Args:
        env: Where to score. By default the training environment, which scoring leaves as it was.
        every: The number of training steps between two scores.
        episodes: For each score.
        seed: Of those episodes.

    Attributes:
        curve: The pairs of steps and gap so far.
        seconds: The time that scoring took.
    """

    def __init__(self, env: Any = None, every: int = 100_000, episodes: int = 64, seed: int = 1) -> None:
        super().__init__()
        self._env, self._every, self._episodes, self._seed = env, every, episodes, seed
        self.curve: list[tuple[int, float]] = []
        self.seconds = 0.0

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        if not self.curve or self.model.num_timesteps >= self.curve[-1][0] + self._every:
            self._score()

    def _on_training_end(self) -> None:
        self._score()
        self.logger.dump(self.model.num_timesteps)

    def _score(self) -> None:
        start = time.perf_counter()
        score = evaluate(self.model, self._env or self.training_env, self._episodes, self._seed)
        self.curve.append((self.model.num_timesteps, score.gap_percent))
        self.logger.record("eval/gap_percent", score.gap_percent)
        self.logger.record("eval/mean_return", score.mean_return)
        self.seconds += time.perf_counter() - start


class NarrowingNoise(BaseCallback):
    """Keep a Gaussian policy's standard deviation under a ceiling that falls geometrically.

    Backlog costs more than stock, so a noisy policy aims high. It is scored without its noise, and would
    then hold too much.
    """

    def __init__(self, first: float, last: float, steps: int) -> None:
        super().__init__()
        self._first, self._last, self._steps = math.log(first), math.log(last), steps

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        ceiling = self._first + (self._last - self._first) * self.model.num_timesteps / self._steps
        self.model.policy.get_parameter("log_std").data.clamp_(max=ceiling)


class StayingInRange(BaseCallback):
    """Mark down a Gaussian policy's actions that lie well outside [-1, 1].

    SB3 clips them, so they all earn the same, and a mean that has once overshot would never come back.
    """

    def _on_step(self) -> bool:
        return True

    def _on_rollout_end(self) -> None:
        buffer, log_std = self.locals["rollout_buffer"], self.model.policy.get_parameter("log_std")
        deviations = (np.abs(buffer.actions) - 1) / log_std.detach().exp().numpy()
        buffer.advantages -= 0.1 * buffer.advantages.std() * np.maximum(deviations - 2, 0).sum(axis=-1)


class ShiftedRewards(BaseCallback):
    """For on-policy algorithms: pair each action with the realized reward that comes `shift` steps later.

    With a fixed lead time, no order changes the rewards before it arrives, so the optimum stays the same, and
    their noise drops out of the advantages. Steps whose reward falls outside the rollout or the episode get
    an advantage of 0.
    """

    def __init__(self, shift: int) -> None:
        super().__init__()
        self._shift = shift
        self._steps: list[tuple[Array, Array]] = []

    def _on_step(self) -> bool:
        self._steps.append((self.locals["rewards"].copy(), self.locals["dones"]))
        return True

    def _on_rollout_end(self) -> None:
        rewards, dones = map(np.array, zip(*self._steps, strict=True))
        buffer, self._steps = self.locals["rollout_buffer"], []
        values, advantages = buffer.values, np.zeros_like(buffer.values)
        for step in reversed(range(len(rewards) - self._shift)):
            ahead = values[step + 1] + buffer.gae_lambda * advantages[step + 1]
            td_error = rewards[step + self._shift] + buffer.gamma * ahead - values[step]
            advantages[step] = np.where(dones[step : step + self._shift].any(axis=0), 0, td_error)
        buffer.advantages, buffer.returns = advantages, advantages + values


class Reporting(BaseCallback):
    def __init__(self, report: Callable[[int], None]) -> None:
        super().__init__()
        self._report = report

    def _on_step(self) -> bool:
        self._report(self.num_timesteps)
        return True
