"""The callbacks by which the presets steer SB3's algorithms."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from invgym._types import Array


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
        for copy in np.flatnonzero(self.locals["dones"]):
            # SB3 would value each of these in a call of its own, for returns that are replaced below.
            del self.locals["infos"][copy]["terminal_observation"]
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


class RefillingBuffer(BaseCallback):
    """For a resumed off-policy run, whose replay buffer was not saved: fill it as far as it was filled.

    SB3 acts at random before `learning_starts`, and learns after it. With the count of steps held at just
    that number, the saved policy acts and nothing is learned.
    """

    def _on_training_start(self) -> None:
        model: Any = self.model
        self._start, self._lacking = model.num_timesteps, min(model.num_timesteps, model.buffer_size)
        model.learning_starts = max(model.learning_starts, self._start)

    def _on_step(self) -> bool:
        if self._lacking > 0:
            self._lacking -= self.model.n_envs
            self.model.num_timesteps = self._start
        return True


class Reporting(BaseCallback):
    def __init__(self, report: Callable[[int], None]) -> None:
        super().__init__()
        self._report = report

    def _on_step(self) -> bool:
        self._report(self.num_timesteps)
        return True
