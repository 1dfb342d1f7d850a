"""The Gymnasium environment: a batch of one."""

from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

from invgym._types import Array
from invgym.core.batch import draw_keys
from invgym.core.envs.base import RENDER_MODES, BaseEnv
from invgym.core.envs.inputs import read_options
from invgym.core.scenario import ScenarioLike, ScenarioT


class SingleEnv(BaseEnv[ScenarioT], gymnasium.Env[Array, Any]):
    metadata = {"render_modes": RENDER_MODES, "render_fps": 8}  # noqa: RUF012
    _maker = "gym.make"

    def __init__(
        self,
        scenario: ScenarioLike,
        action: str | None = None,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        self._set_up(scenario, 1, action, render_mode, options)
        self.observation_space = self._observation_space()
        self.action_space = self._actions.space
        self.render_mode = render_mode
        report = self._batch.report.dtype
        self._fields = report.names or ()
        self._private = tuple(
            name for name in self._fields if name not in (*self._info_keys, "reward", "ended")
        )
        self._arrays = tuple(name for name in self._info_keys if report[name].shape)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """``options={"state": {...}}`` starts from a situation that is given by the names of `decode`."""
        state = self._read_state(read_options(options), 1, np.arange(1))
        super().reset(seed=seed)
        self._batch.seed(draw_keys(self.np_random, 1))
        self._batch.reset()
        self._place(np.arange(1), state)
        self._started = True
        row = self._batch.opening_report(np.arange(1))[0]
        info = {
            key: np.array(row[key]) if key in self._arrays else row[key].item() for key in self._info_keys
        }
        return self._batch.observations[0].copy(), info

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if not self._started:
            raise gymnasium.error.ResetNeeded("call reset before step")
        batch = self._batch
        self._actions.decode_one(action, batch.decisions)
        batch.step()
        row: Any = batch.report.item(0)
        info = dict(zip(self._fields, row))  # noqa: B905 - strict is slow here
        reward, ended = info.pop("reward"), info.pop("ended")
        for name in self._private:
            del info[name]
        for name in self._arrays:
            info[name] = np.array(info[name])
        if self._screens:
            self._screens[0].record()
        terminated = ended and batch.terminates
        return batch.observations[0].copy(), reward, terminated, ended and not terminated, info

    def action_regrets(self) -> Array:
        """The regret of every action in the present state, which is left as it is.

        Returns:
            An array in the shape of the discrete actions. Its entry for an action is the ``info["regret"]``
            that the next step would report.
        """
        return np.asarray(self._all_regrets()[0])

    def _apply(self, function: Callable[[Any], Any]) -> Any:
        """Let scoring run a function on this environment in the worker process that holds it."""
        return function(self)

    def render(self) -> Any:
        return self._screens[0].draw() if self._screens else None
