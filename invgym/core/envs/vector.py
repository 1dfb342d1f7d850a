"""The native Gymnasium vector environment."""

import os
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from invgym._errors import InputError
from invgym._types import Array
from invgym.core.batch import draw_keys
from invgym.core.envs.base import RENDER_MODES, BaseEnv
from invgym.core.envs.rendering import Screen
from invgym.core.scenario import ScenarioLike, ScenarioT


class BatchEnv(BaseEnv[ScenarioT], gymnasium.vector.VectorEnv[Array, Array, Array]):
    """Many copies in one kernel call.

    Beside the single environment's arguments it takes `autoreset_mode` (Gymnasium's three; next-step by
    default) and `threads` (-1 for all cores). The results do not depend on the number of threads.
    """

    metadata = {  # noqa: RUF012
        "render_modes": RENDER_MODES,
        "render_fps": 8,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        num_envs: int,
        scenario: ScenarioLike,
        action: str | None = None,
        render_mode: str | None = None,
        autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        **options: Any,
    ) -> None:
        if not isinstance(threads, int) or not (1 <= threads <= 1024 or threads == -1):
            raise InputError(f"threads is {threads!r}; give a number from 1 to 1,024, or -1 for all cores")
        self._set_up(scenario, num_envs, action, render_mode, **options)
        self._batch.threads = min(num_envs, (os.cpu_count() or 1) if threads == -1 else threads)
        self.num_envs = num_envs
        self.metadata = {**self.metadata, "autoreset_mode": AutoresetMode(autoreset_mode)}
        self.single_observation_space = self._observation_space()
        self.single_action_space = self._actions.space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.render_mode = render_mode
        self._screens = [Screen(render_mode) for _ in range(num_envs)] if render_mode else []
        self._ended = np.zeros(num_envs, dtype=bool)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """One seed gives every copy a stream of its own. With a list, each copy plays the episode that a
        single environment plays for its seed. ``options={"reset_mask": mask}`` resets some copies only."""
        if seed is None or isinstance(seed, int | np.integer):
            super().reset(seed=None if seed is None else int(seed))
            keys = draw_keys(self.np_random, self.num_envs)
        elif len(seed) == self.num_envs:
            keys = np.concatenate([draw_keys(np.random.default_rng(each), 1) for each in seed])
        else:
            raise InputError(
                f"{len(seed)} seeds were given for {self.num_envs} copies; give one, or one each"
            )
        mask = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, dtype=bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool or not (self._started or mask.all()):
            raise InputError(f"reset_mask needs {self.num_envs} booleans, all true at the first reset")
        copies = np.flatnonzero(mask)
        self._batch.seed(keys[copies], copies)
        self._restart(copies)
        self._started = True
        return self._batch.observations.copy(), {}

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        batch, mode, stepped = self._batch, self.metadata["autoreset_mode"], ~self._ended
        if mode == AutoresetMode.DISABLED and not stepped.all():
            raise gymnasium.error.ResetNeeded("reset the copies whose episode has ended before the next step")
        report = self._advance(actions)
        if not stepped.all():
            report[~stepped] = 0
            self._restart(np.flatnonzero(~stepped))
        ended = report["ended"].copy()
        self._ended = ended.copy()
        info: dict[str, Any] = {}
        for key in self._info_keys:
            info[key], info[f"_{key}"] = report[key], stepped.copy()
        if mode == AutoresetMode.SAME_STEP and ended.any():
            info = self._restart_within_step(ended, info)
        never = np.zeros(self.num_envs, dtype=bool)
        terminated, truncated = (ended, never) if batch.terminates else (never, ended)
        return batch.observations.copy(), report["reward"].copy(), terminated, truncated, info

    def render(self) -> Any:
        return tuple(screen.draw() for screen in self._screens) or None

    def _advance(self, actions: Array) -> Array:
        """Step every copy, and return a report that is the caller's to keep."""
        if not self._started:
            raise gymnasium.error.ResetNeeded("call reset before step")
        batch = self._batch
        self._actions.decode(actions, batch.decisions)
        batch.renew_report()
        batch.step()
        report = batch.report
        for screen, row in zip(self._screens, report, strict=False):
            screen.record(row["reward"], {key: row[key] for key in self._info_keys})
        return report

    def _restart(self, copies: Array) -> None:
        self._batch.reset(copies)
        self._ended[copies] = False
        for copy in copies if self._screens else ():
            self._screens[copy].clear()

    def _restart_within_step(self, ended: Array, info: dict[str, Any]) -> dict[str, Any]:
        copies = np.flatnonzero(ended)
        final = np.full(self.num_envs, None, dtype=object)
        for copy in copies:
            final[copy] = self._batch.observations[copy].copy()
        self._restart(copies)
        final_info = {key: ended.copy() if key.startswith("_") else value for key, value in info.items()}
        ending = {"final_obs": final, "final_info": final_info}
        return {**info, **ending, **{f"_{key}": ended.copy() for key in ending}}
