"""All that training assumes of Stable-Baselines3 beyond its documentation.

tests/training/test_sb3_internals.py checks each assumption, so that a release which breaks one fails there.
"""

from abc import abstractmethod
from typing import Any

from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback

from invgym.runtime.types import Array


class Technique(BaseCallback):
    """A callback that may leave the single steps alone."""

    def _on_step(self) -> bool:
        return True


class RolloutEditor(Technique):
    """A callback that changes a rollout before the update.

    It assumes that SB3 calls it once the advantages are computed and before they are flattened for training,
    and that the callbacks of a list run in the list's order.
    """

    @abstractmethod
    def edit(self, buffer: RolloutBuffer) -> None: ...

    def _on_rollout_end(self) -> None:
        buffer = getattr(self.model, "rollout_buffer", None)
        if buffer is None or not buffer.full or buffer.advantages.ndim != 2:
            raise RuntimeError(f"{type(self).__name__} needs the rollout buffer of an on-policy algorithm")
        self.edit(buffer)


class ReplayEditor(Technique):
    """A callback that changes earlier rows of a replay buffer. It assumes that each step adds one row."""

    def _on_training_start(self) -> None:
        model: Any = self.model
        self._buffer = model.replay_buffer
        self._row_of_call_zero = self._buffer.pos - self.n_calls - 1

    def rewrite_rewards(self, steps_ago: int, rewards: Array) -> None:
        row = self._row_of_call_zero + self.n_calls - steps_ago
        self._buffer.rewards[row % self._buffer.buffer_size] = rewards


class RefillingBuffer(BaseCallback):
    """A resumed off-policy run has lost its replay buffer. This fills it as far as it was filled.

    It assumes that SB3 acts at random while `num_timesteps` is below `learning_starts`, and learns only once
    it is above. With the count held at just that number, the saved policy acts and nothing is learned.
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


def build_networks(model: Any) -> None:
    """Do what ``_init_setup_model=False`` left out, from the attributes that the model has now."""
    model._setup_model()


def set_unsaved(model: Any, name: str, value: Any) -> None:
    """Give a model an attribute that its `save` leaves out."""
    excluded = [*model._excluded_save_params(), name, "_excluded_save_params"]
    model._excluded_save_params = excluded.copy
    setattr(model, name, value)
