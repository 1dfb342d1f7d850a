"""Scoring a model while it trains."""

import time
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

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
