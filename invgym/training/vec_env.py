"""The native SB3 `VecEnv`."""

import time
import warnings
from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from invgym.environments.inputs import Described, read_options, require_arguments, step_limit
from invgym.environments.vector import VectorEnv
from invgym.runtime.errors import InputError, require_choice
from invgym.runtime.types import Array
from invgym.scenarios.criterion import UntilEnd
from invgym.scenarios.registry import ENVIRONMENTS, known_id


def make_sb3(
    env_id: str,
    n_envs: int = 1,
    seed: int | None = None,
    *,
    max_episode_steps: int | None = None,
    stagger: bool = False,
    info_keys: Sequence[str] | None = None,
    **arguments: Any,
) -> "Sb3Env":
    """Make an SB3 `VecEnv` whose copies all step in one kernel.

    Args:
        env_id: Such as ``"invgym/SemiMarkov-v1"``.
        n_envs: The number of copies.
        seed: Of the first reset. Each copy gets a stream of its own.
        max_episode_steps: Truncate episodes after this many steps.
        stagger: Truncate each copy's first episode at a random step. All episodes have the same length, so
            the copies would otherwise stay in step, and a rollout would show only one part of an episode.
        info_keys: The keys to put in each info, such as ``["regret"]``; by default all. Building the infos
            takes longer than the step itself, so fewer keys are much quicker.
        **arguments: Those of `gymnasium.make_vec`, such as `scenario`, `action` and `twins`.

    Returns:
        The `VecEnv`. It also has the environment's `scenario`, `gamma`, `decode` and so on. As with
        SB3's `Monitor`, an episode's last info has `episode`, with its return `r`, length `l` and time `t`.
    """
    env_id = known_id(env_id)
    if arguments.pop("autoreset_mode", "SameStep") not in ("SameStep", AutoresetMode.SAME_STEP):
        warnings.warn("make_sb3 ignores autoreset_mode: a VecEnv resets within the step", stacklevel=2)
    require_arguments("invgym.make_sb3", ENVIRONMENTS[env_id], arguments)
    core: Any = gymnasium.make_vec(env_id, n_envs, "vector_entry_point", **arguments)
    if info_keys is None:
        info_keys = core._info_keys
    elif isinstance(info_keys, str):
        info_keys = [info_keys]
    for key in info_keys:
        require_choice("key in info_keys", key, core._info_keys)
    env = Sb3Env(core, max_episode_steps, stagger, tuple(info_keys))
    if seed is not None:
        env.seed(seed)
    return env


class Sb3Env(Described, VecEnv):
    def __init__(
        self, core: VectorEnv, max_episode_steps: int | None, stagger: bool, info_keys: tuple[str, ...]
    ) -> None:
        self._info_keys = info_keys
        self._core, self._stagger = core, stagger
        self._limit = step_limit(max_episode_steps, core.scenario.episode_steps)
        self._steps = np.zeros(core.num_envs, dtype=np.int64)
        self._lengths = np.zeros(core.num_envs, dtype=np.int64)
        """The step at which each copy's episode is cut short, or -1."""
        self._returns = np.zeros(core.num_envs)
        self._openings = np.zeros_like(core._simulator.report)
        self._made_at = time.time()
        self._seed: int | None = None
        self._next_options: Any = None
        self.twins, self.decode, self.encode_action = core.twins, core.decode, core.encode_action
        for name in ("scenario", "gamma", "reference", "reward_scale", "reward_delay"):
            setattr(self, name, getattr(core, name))
        super().__init__(core.num_envs, core.single_observation_space, core.single_action_space)

    @property
    def reset_infos(self) -> list[dict[str, Any]]:
        """The info of each copy's latest reset. It is built when asked for, to keep steps quick."""
        return self._infos(self._openings, {})

    @reset_infos.setter
    def reset_infos(self, infos: list[dict[str, Any]]) -> None:
        """SB3's constructor assigns empty ones."""

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """One seed gives each copy its own stream: neighbouring seeds share none. None draws a seed."""
        self._seed = int(np.random.randint(2**32, dtype=np.uint32)) if seed is None else seed  # noqa: NPY002
        return [self._seed] * self.num_envs

    def set_options(self, options: list[dict[str, Any]] | dict[str, Any] | None = None) -> None:
        """Give the next reset one dict, as for a Gymnasium vector environment, or a dict for each copy."""
        if isinstance(options, list | tuple) and len(options) != self.num_envs:
            raise InputError(f"{len(options)} options were given for {self.num_envs} copies")
        self._next_options = deepcopy(options)

    def reset(self) -> Array:
        core, everyone = self._core, np.arange(self.num_envs)
        options, self._next_options = self._next_options or None, None
        if isinstance(options, list | tuple):
            states = [
                core._read_state(read_options(each or None, core._simulator), 1, everyone[:1])
                for each in options
            ]
        else:
            states = [core._read_state(read_options(options, core._simulator), self.num_envs, everyone)]
        core.reset(seed=self._seed)
        for copies, state in zip(np.split(everyone, len(states)), states, strict=True):
            if state is not None:
                core._place(copies, state)
        self._seed = None
        self._begin_episodes(everyone)
        if self._stagger:
            self._lengths[:] = (
                self._limit - core.np_random.integers(self._limit, size=self.num_envs)[core._eldest]
            )
        return core._observe()

    def action_regrets(self) -> Array:
        """For each copy, the regret of every action in its present state."""
        return self._core.action_regrets()

    def action_masks(self) -> Array:
        """For each copy, which discrete actions its present state allows."""
        return self._core.action_masks()

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        report, simulator = self._core._advance(self._actions), self._core._simulator
        infos = self._infos(report, {"TimeLimit.truncated": False})
        rewards = report["reward"] / self.reward_scale
        self._returns += rewards
        self._steps += 1
        done = (self._steps == self._lengths) | report["ended"]
        if done.any():
            copies, seconds = np.flatnonzero(done), round(time.time() - self._made_at, 6)
            terminated = simulator.terminations(report)
            for copy, last in zip(copies.tolist(), self._core._observe(copies), strict=True):
                info = infos[copy]
                info["terminal_observation"] = last
                info["TimeLimit.truncated"] = not terminated[copy]
                info["episode"] = {"r": self._returns.item(copy), "l": self._steps.item(copy), "t": seconds}
            self._core._restart(copies)
            self._begin_episodes(copies)
        return self._core._observe(), rewards.astype(np.float32), done, infos

    def _infos(self, report: Array, common: dict[str, Any]) -> list[dict[str, Any]]:
        infos = [common.copy() for _ in range(self.num_envs)]
        for key in self._info_keys:
            column = report[key]
            for info, value in zip(infos, column.copy() if column.ndim > 1 else column.tolist(), strict=True):
                info[key] = value
        return infos

    def _begin_episodes(self, copies: Array) -> None:
        self._lengths[copies] = self._limit if self._limit < self.scenario.episode_steps else -1
        self._steps[copies] = self._returns[copies] = 0
        if self._info_keys:
            self._openings[copies] = self._core._simulator.opening_report(copies)

    def close(self) -> None:
        self._core.close()

    def get_images(self) -> Sequence[Array | None]:
        return list(self._core.render()) if self.render_mode == "rgb_array" else [None] * self.num_envs

    def render(self, mode: str | None = None) -> Any:
        return "".join(self._core.render()) if self.render_mode == "ansi" else super().render(mode)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name in self._core._attributes:
            return [self._core._stored(attr_name, copy) for copy in self._copies(indices)]
        if attr_name == "member":
            return [int(getattr(self._core, attr_name)[copy]) for copy in self._copies(indices)]
        single = f"single_{attr_name}" if attr_name in ("observation_space", "action_space") else attr_name
        return [getattr(self._core, single) for _ in self._copies(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._core._store(attr_name, dict.fromkeys(self._copies(indices), value))

    def _copies(self, indices: VecEnvIndices) -> list[int]:
        everyone = range(self.num_envs)
        chosen = (
            everyone if indices is None else [indices] if isinstance(indices, int | np.integer) else indices
        )
        return [everyone[index] for index in chosen]

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **named: Any
    ) -> list[Any]:
        if method_name in ("action_regrets", "action_masks"):
            return list(getattr(self, method_name)()[self._copies(indices)])
        if method_name not in ("decode", "encode_action"):
            raise AttributeError(
                f"the copies share one simulator, and have no method {method_name!r} of their own"
            )
        return [getattr(self, method_name)(*arguments, **named) for _ in self._copies(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._copies(indices)]


class ScaledRewards(VecEnvWrapper):
    """Rewards less their running mean, with a standard deviation of `scale` in any unit of money.

    The shift changes no preference, unless a policy can change the length of an episode: then there is none.
    Acting needs no rewards, so a saved model needs none of this.
    """

    def __init__(self, venv: VecEnv, scale: float) -> None:
        super().__init__(venv)
        self.statistics, self._scale = RunningMeanStd(epsilon=1e-12), scale
        self._is_shifted = not isinstance(venv.get_attr("scenario", 0)[0].criterion, UntilEnd)

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, done, infos = self.venv.step_wait()
        mean = rewards.sum(dtype=np.float64) / len(rewards)
        deviations = rewards - mean
        self.statistics.update_from_moments(mean, deviations @ deviations / len(rewards), len(rewards))
        spread = np.sqrt(self.statistics.var) + 1e-3 * abs(self.statistics.mean) + 1e-30
        scaled = (rewards - self.statistics.mean * self._is_shifted) / spread * self._scale
        return observations, scaled.astype(np.float32), done, infos
