"""The native Gymnasium vector environment."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from invgym.core.simulator import draw_keys
from invgym.environments.base import RENDER_MODES, BaseEnv
from invgym.environments.inputs import read_options, set_once, step_limit
from invgym.environments.regrets import action_regrets
from invgym.runtime.errors import InputError, ReadOnlyError, require_choice
from invgym.runtime.threads import Threads
from invgym.runtime.types import Array
from invgym.scenarios.base import ScenarioLike


class VectorEnv(BaseEnv, gymnasium.vector.VectorEnv[Array, Array, Array]):
    """Many copies in one kernel call.

    Beside the single environment's arguments it takes `autoreset_mode` (Gymnasium's three; next-step by
    default), `max_episode_steps` and `threads` (-1 for as many as pay), on which the results do not depend.
    With `twins`, so many neighbouring copies meet the same world and the same demand.
    """

    metadata = {  # noqa: RUF012
        "render_modes": RENDER_MODES,
        "render_fps": 8,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }
    autoreset_mode: AutoresetMode = set_once("make a new one, as in gym.make_vec(id, autoreset_mode=...)")
    twins: int = set_once("make a new one, as in gym.make_vec(id, twins=...)")
    _maker = "gym.make_vec"

    def __init__(
        self,
        num_envs: int,
        scenario: ScenarioLike,
        action: str | None = "continuous",
        render_mode: str | None = None,
        autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        max_episode_steps: int | None = None,
        scaling: str = "standard",
        twins: int = 1,
        **options: Any,
    ) -> None:
        if not isinstance(threads, int) or not (1 <= threads <= 1024 or threads == -1):
            raise InputError(
                f"threads is {threads!r}; give a number from 1 to 1,024, or -1 for as many as pay"
            )
        if not isinstance(twins, int | np.integer) or twins < 1:
            raise InputError(f"twins is {twins!r}; give the number of copies that meet one demand, 1 or more")
        if not isinstance(autoreset_mode, AutoresetMode):
            require_choice("autoreset_mode", autoreset_mode, (mode.value for mode in AutoresetMode))
        self._set_up(scenario, num_envs, action, scaling, render_mode, options)
        self._step_limit = step_limit(max_episode_steps, self.scenario.episode_steps)
        # As `TimeLimit` does, a limit that falls on an episode's last step truncates it too.
        self._truncates = step_limit(max_episode_steps, self._step_limit + 1) == self._step_limit
        self._simulator.threads = None if threads == 1 else Threads(threads)
        self.num_envs, self.twins = num_envs, twins
        self._eldest = np.arange(num_envs) // twins * twins
        """For each copy, the first of its twins, whose random numbers it shares."""
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.single_observation_space = self._interface.observation_space
        self.single_action_space = self._actions.space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.render_mode = render_mode
        self._ended = np.zeros(num_envs, dtype=bool)
        self._steps = np.zeros(num_envs, dtype=np.int64)
        self._attributes: dict[str, dict[int, Any]] = {}  # by name and copy, what `set_attr` has stored
        self._generators: dict[int, np.random.Generator] = {}  # of the copies that have a seed of their own

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """One seed gives every copy a stream of its own. With a list, each copy plays what a single
        environment plays for its seed, at this reset and at later calls without a seed.
        ``options={"reset_mask": mask}`` resets some copies only. ``options={"state": {...}}`` starts from a
        situation that is given by the names of `decode`: each once for all copies, or with a row for each."""
        options = read_options(options, self._simulator, "reset_mask")
        mask = np.asarray(options.get("reset_mask", np.ones(self.num_envs, dtype=bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool or not (self._started or mask.all()):
            raise InputError(f"reset_mask needs {self.num_envs} booleans, all true at the first reset")
        copies = np.flatnonzero(mask)
        state = self._read_state(options, self.num_envs, copies)
        self._take_seed(seed, mask)
        self._simulator.seed(self._draw_keys(mask), copies)
        self._restart(copies, state)
        self._started, self._seeded_by = True, self.np_random
        report = np.zeros_like(self._simulator.report)
        report[copies] = self._simulator.opening_report(copies)
        return self._observe(), self._info(report, mask)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        simulator, mode = self._simulator, self.metadata["autoreset_mode"]
        restarting = np.flatnonzero(self._ended) if self._ended.any() else None
        if restarting is not None and mode == AutoresetMode.DISABLED:
            raise gymnasium.error.ResetNeeded("reset the copies whose episode has ended before the next step")
        report, stepped = self._advance(actions), ~self._ended
        if self._truncates:
            self._steps += 1
        if restarting is not None:
            self._restart(restarting)
            report.put(restarting, simulator.opening_report(restarting))
        self._ended, terminated = report["ended"].copy(), np.zeros(self.num_envs, dtype=bool)
        if simulator.terminates:
            terminated = simulator.terminations(report)
        truncated = self._ended ^ terminated
        if self._truncates:
            truncated |= self._steps >= self._step_limit
            self._ended |= truncated
        info = self._info(report, stepped)
        if mode == AutoresetMode.SAME_STEP and self._ended.any():
            info = self._restart_within_step(self._ended.copy(), info)
        return self._observe(), report["reward"] / self.reward_scale, terminated, truncated, info

    def action_regrets(self) -> Array:
        """The regret of every action in each copy's present state, which is left as it is.

        Returns:
            For each copy, an array in the shape of the discrete actions. Its entry for an action is the
            ``info["regret"]`` that the next step would report: 0 if that step only resets the copy.
        """
        self._require_reset("action_regrets")
        regrets = action_regrets(self._simulator)
        regrets[self._ended] = 0
        return regrets

    def action_masks(self) -> Array:
        """For each copy, which discrete actions its present state allows."""
        self._require_reset("action_masks")
        return self._simulator.present_masks()

    def encode_action(self, quantities: Any) -> Any:
        """The actions that take these decisions, of which there is a row for each copy."""
        actions = super().encode_action(quantities)
        is_one_copy = np.shape(quantities) == (self.num_envs,) == (1,)
        return actions.reshape(self.action_space.shape) if is_one_copy else actions

    @property
    def member(self) -> Array:
        """In a family, the index of each copy's present member in `members`."""
        return self._member_numbers()

    def render(self) -> Any:
        return tuple(screen.draw() for screen in self._screens) or None

    def call(self, name: str, *arguments: Any, **named: Any) -> tuple[Any, ...]:
        """An attribute, or the result of a method, for each copy, as from `SyncVectorEnv`."""
        if name in ("action_regrets", "action_masks"):
            return tuple(getattr(self, name)())
        if name == "render":
            return self.render(*arguments, **named) or (None,) * self.num_envs
        if name in self._attributes:
            return tuple(self._stored(name, copy) for copy in range(self.num_envs))
        found = getattr(self, f"single_{name}" if name in ("observation_space", "action_space") else name)
        if callable(found) and name not in ("decode", "encode_action"):
            raise AttributeError(f"the copies share one simulator, and have no method {name!r} of their own")
        return (found(*arguments, **named) if callable(found) else found,) * self.num_envs

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """An attribute for each copy, as from `SyncVectorEnv`."""
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Set an attribute of each copy, from a list or a tuple with a value for each, or from one value."""
        values = values if isinstance(values, list | tuple) else [values] * self.num_envs
        if len(values) != self.num_envs:
            raise InputError(f"{len(values)} values were given for {self.num_envs} copies")
        self._store(name, dict(enumerate(values)))

    def _store(self, name: str, values: dict[int, Any]) -> None:
        """The copies keep a user's own attributes. The system's would be ignored, so they are refused."""
        if name == "np_random":
            self._generators = self._generators | values
            if self._started:
                keys = [draw_keys(generator, 1)[0] for generator in values.values()]
                self._simulator.reseed(np.array(keys), np.array(list(values)))
        elif (
            hasattr(self, name)
            or hasattr(self.scenario, name)
            or name in (*self._simulator.options, "action", "regret")
        ):
            raise ReadOnlyError(
                f"{name} cannot be set: the copies share one immutable scenario, so make a new environment, "
                "with scenario=..."
            )
        else:
            self._attributes.setdefault(name, {}).update(values)

    def _stored(self, name: str, copy: int) -> Any:
        if copy not in self._attributes[name]:
            raise AttributeError(f"copy {copy} has no attribute {name!r}")
        return self._attributes[name][copy]

    def _take_seed(self, seed: int | Sequence[int | None] | None, mask: Array) -> None:
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            self._generators = {copy: own for copy, own in self._generators.items() if not mask[copy]}
        elif seed is not None:
            if len(seed) != self.num_envs:
                raise InputError(
                    f"{len(seed)} seeds were given for {self.num_envs} copies; give one, or one each"
                )
            seeds = {copy: each for copy, each in enumerate(seed) if mask[copy] and each is not None}
            self._generators = self._generators | {
                copy: np.random.default_rng(each) for copy, each in seeds.items()
            }

    def _draw_keys(self, mask: Array) -> Array:
        """A key for each copy in the mask: from its own generator if it has one, else from the shared one."""
        own = [copy for copy in self._generators if mask[copy]]
        if own and len(own) == mask.sum() and self.twins == 1:
            keys = np.zeros(self.num_envs, dtype=np.uint64)
        else:
            keys = draw_keys(self.np_random, self.num_envs)
        for copy in own:
            keys[copy] = draw_keys(self._generators[copy], 1)[0]
        return keys[self._eldest[mask]]

    def _observe(self, copies: Array | slice = slice(None)) -> Array:
        return self._interface.observe(self._simulator.observations[copies])

    def _info(self, report: Array, mask: Array) -> dict[str, Any]:
        info: dict[str, Any] = {}
        for key, own in zip(self._info_keys, mask[None].repeat(len(self._info_keys), axis=0), strict=True):
            info[key], info["_" + key] = report[key], own
        return info

    def _advance(self, actions: Array) -> Array:
        """Step every copy, and return a report that is the caller's to keep."""
        self._require_reset("step")
        simulator = self._simulator
        self._follow_generator()
        self._actions.decode(actions, simulator.decisions)
        simulator.renew_report()
        simulator.step()
        for screen in self._screens:
            screen.record()
        return simulator.report

    def _follow_generator(self) -> None:
        if self.np_random is not self._seeded_by:
            self._seeded_by, self._generators = self.np_random, {}
            self._simulator.reseed(draw_keys(self.np_random, self.num_envs)[self._eldest], self._all)

    def _saved(self) -> Any:
        return self._ended.copy(), self._steps.copy(), deepcopy(self._generators)

    def _load(self, saved: Any) -> None:
        ended, steps, generators = saved or (False, 0, {})
        self._ended, self._steps = np.resize(ended, self.num_envs), np.resize(steps, self.num_envs)
        self._generators = deepcopy(generators)

    def _restart(self, copies: Array, state: dict[str, Array] | None = None) -> None:
        self._simulator.reset(copies)
        self._ended[copies], self._steps[copies] = False, 0
        self._place(copies, state)

    def _restart_within_step(self, ended: Array, info: dict[str, Any]) -> dict[str, Any]:
        copies = np.flatnonzero(ended)
        final = np.full(self.num_envs, None, dtype=object)
        for copy, observation in zip(copies, self._observe(copies), strict=True):
            final[copy] = observation
        self._restart(copies)
        final_info = {key: ended.copy() if key.startswith("_") else value for key, value in info.items()}
        ending = {"final_obs": final, "final_info": final_info}
        report = self._simulator.report.copy()
        report[copies] = self._simulator.opening_report(copies)
        info = self._info(report, np.ones(self.num_envs, dtype=bool))  # an ended copy's is that of its reset
        return {**info, **ending, **{f"_{key}": ended.copy() for key in ending}}
