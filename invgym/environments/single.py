"""The Gymnasium environment: a batch of one."""

import struct
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

from invgym.core.simulator import draw_keys
from invgym.environments.base import RENDER_MODES, BaseEnv
from invgym.environments.inputs import read_options
from invgym.environments.regrets import action_regrets
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array
from invgym.scenarios.base import ScenarioLike
from invgym.scenarios.loading import env_id
from invgym.scenarios.registry import defaults_of, known_id

_ONLY = np.arange(1)


class Env(BaseEnv, gymnasium.Env[Array, Any]):
    """One copy of any scenario. The manual has a page on each model's spaces, reward and arguments."""

    metadata = {"render_modes": RENDER_MODES, "render_fps": 8}  # noqa: RUF012
    _maker = "gym.make"
    ignores_reset = False

    def __init__(
        self,
        scenario: ScenarioLike,
        action: str | None = "continuous",
        render_mode: str | None = None,
        scaling: str = "standard",
        **options: Any,
    ) -> None:
        self._set_up(scenario, 1, action, scaling, render_mode, options)
        self.observation_space = self._interface.observation_space
        self.action_space = self._actions.space
        self.render_mode = render_mode
        self._learn_report()

    def _learn_report(self) -> None:
        """`struct` reads a report's numbers several times as fast as NumPy does. Its layout skips the
        rest."""
        fields: Any = self._simulator.report.dtype.fields
        self._numbers = [name for name in self._info_keys if not fields[name][0].shape]
        self._layout = ""
        for name in (*self._numbers, "reward", "ended"):
            kind, offset = fields[name]
            self._layout += f"{offset - struct.calcsize(self._layout)}x{kind.char}"
        self._blank_info: dict[str, Any] = dict.fromkeys(self._info_keys)
        self._arrays = [
            (name, fields[name][0].shape, fields[name][0].base, fields[name][1])
            for name in self._info_keys
            if name not in self._numbers
        ]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """``options={"state": {...}}`` starts from a situation that is given by the names of `decode`."""
        state = self._read_state(read_options(options, self._simulator), 1, _ONLY)
        super().reset(seed=seed)
        self._simulator.seed(draw_keys(self.np_random, 1))
        self._simulator.reset(_ONLY)
        self._place(_ONLY, state)
        self._started, self._seeded_by = True, self.np_random
        return self._observe(), self._read(self._simulator.opening_report(_ONLY))[2]

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        simulator = self._simulator
        if not self._started:
            raise gymnasium.error.ResetNeeded("call reset before step")
        if self._np_random is not self._seeded_by:
            self._follow_generator()
        self._actions.decode_one(action, simulator.decisions)
        simulator.step()
        reward, ended, info = self._read(simulator.report)
        if self._screens:
            self._screens[0].record()
        terminated = ended and bool(simulator.terminations(simulator.report)[0])
        observation = self._interface.observe_one(simulator.observations)
        return observation, reward / self.reward_scale, terminated, ended and not terminated, info

    def _follow_generator(self) -> None:
        if self.np_random is not self._seeded_by:
            self._seeded_by = self.np_random
            self._simulator.reseed(draw_keys(self.np_random, 1), _ONLY)

    def _observe(self) -> Array:
        return self._interface.observe_one(self._simulator.observations)

    def _read(self, report: Array) -> tuple[float, bool, dict[str, Any]]:
        """The reward, whether the episode has ended, and the info."""
        data = report.tobytes()
        values = struct.unpack_from(self._layout, data)
        info = self._blank_info.copy()  # a new dict would have to grow several times
        info.update(zip(self._numbers, values))  # noqa: B905 - the last two values are not for the info
        if self._arrays:
            own = bytearray(data)
            for name, shape, kind, offset in self._arrays:
                info[name] = np.ndarray(shape, kind, own, offset)
        return values[-2], values[-1], info

    def action_regrets(self) -> Array:
        """The regret of every action in the present state, which is left as it is.

        Returns:
            An array in the shape of the discrete actions. Its entry for an action is the ``info["regret"]``
            that the next step would report. In a network it has a row for each node, with the node's own
            regret for each quantity, where the other nodes act optimally.
        """
        self._require_reset("action_regrets")
        return np.asarray(action_regrets(self._simulator)[0])

    def action_masks(self) -> Array:
        """Which discrete actions the present state allows, in the form that `MaskablePPO` takes."""
        self._require_reset("action_masks")
        return np.asarray(self._simulator.present_masks()[0])

    @property
    def member(self) -> int:
        """In a family, the index of the present member in `members`."""
        return int(self._member_numbers()[0])

    def _apply(self, function: Callable[[Any], Any]) -> Any:
        """Let scoring run a function on this environment in the worker process that holds it."""
        return function(self)

    def render(self) -> Any:
        return self._screens[0].draw() if self._screens else None


def arguments_of(env_id: str, given: dict[str, Any]) -> dict[str, Any]:
    """What `gymnasium.make` would pass to `Env`."""
    defaults = defaults_of(known_id(str(env_id)))
    if given.get("render_mode"):
        raise InputError(
            "a rendering shows the regret and any hidden state, so render_mode is for gym.make alone"
        )
    return {**defaults, **{name: each for name, each in given.items() if name != "disable_env_checker"}}


def make(scenario: ScenarioLike, **options: Any) -> Any:
    return gymnasium.make(env_id(scenario), scenario=scenario, **options)
