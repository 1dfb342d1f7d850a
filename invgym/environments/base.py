"""What single and vector environments share."""

import json
from collections.abc import Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from enum import Enum
from itertools import cycle
from typing import Any

import numpy as np
from gymnasium import error

from invgym.core.given_state import GivenState
from invgym.core.interface import MemberInterface
from invgym.core.model import model_of
from invgym.core.simulator import BaseSimulator
from invgym.environments.inputs import Described, require_arguments
from invgym.environments.rendering import Screen
from invgym.environments.scaling import ScaledInterface
from invgym.environments.units import declare
from invgym.runtime.errors import InputError, require_choice
from invgym.runtime.types import Array
from invgym.scenarios.base import BaseScenario, ScenarioLike
from invgym.scenarios.loading import env_id, load_scenario
from invgym.scenarios.registry import PACKAGES

RENDER_MODES = ["ansi", "rgb_array"]
SCORED: set[int] = set()
"""The ids of the environments on which an agent is being scored."""


@dataclass(frozen=True, eq=False, repr=False)
class Snapshot:
    """An environment at one moment. It can be restored any number of times, and pickled."""

    _simulator: BaseSimulator[Any]
    _generator: Mapping[str, Any]
    _screens: list[Any]
    _own: Any


class BaseEnv(Described):
    """A simulator with its spaces. docs/environments/common.md lists what is public."""

    np_random: np.random.Generator
    _maker: str
    """The function by which users make it."""

    def _set_up(
        self,
        scenario: ScenarioLike,
        size: int,
        action: str | None,
        scaling: str,
        render_mode: str | None,
        options: dict[str, Any],
    ) -> None:
        """Beside the model's own, `options` may have the `model` of the id, and `family` for `scenario`."""
        loaded = _load(options.pop("family", scenario), options.pop("model", None))
        require_arguments(self._maker, loaded.model, options)
        model = model_of(loaded)
        self.scenario = model.pinned(loaded)
        if render_mode is not None:
            require_choice("render_mode", render_mode, RENDER_MODES)
        if not isinstance(regret := options.get("regret", True), bool | np.bool_):
            raise InputError(f"regret is {regret!r}; it must be True or False")
        self._simulator: BaseSimulator[Any] = model.simulator(self.scenario, size, **options)
        self._simulator.require_playable()
        self._interface = ScaledInterface(self._simulator, action, scaling)
        self._actions = self._interface.actions
        declare(self._interface.units.text(), self._interface.observation_space, self._actions.space)
        self._info_keys = self._simulator.info_keys
        self._screens: list[Screen] = []
        if render_mode:
            description = model.description(self._simulator)
            self._screens = [Screen(render_mode, description, index) for index in range(size)]
        if self.scenario._splits:
            family = self.scenario.members
            self.members = [
                family.scenarios[each] for each in family.splits[self._simulator.options["split"]]
            ]
        self._all, self._started = np.arange(size), False
        self._seeded_by: np.random.Generator | None = None
        """The `np_random` from which the episodes come. If a user assigns another, they get a new future."""
        self._step_limit: int = self.scenario.episode_steps
        self.gamma = self.scenario.gamma
        self.reference = self._simulator.reference
        self.reward_scale = self._interface.reward_scale
        is_realized = self._simulator.options["reward"] == "realized"
        self.reward_delay = model.learning(self.scenario).dead_time if is_realized else 0

    @property
    def item_entries(self) -> Array:
        """In a warehouse, the places in an observation of each item's stock, backlog and wait."""
        return self._simulator.items()[0]

    @property
    def item_features(self) -> dict[str, Array]:
        """In a warehouse, each fixed feature of the items, such as their `interval`, by name."""
        return self._simulator.items()[1]

    def _member_numbers(self) -> Array:
        if not self.scenario._splits:
            raise AttributeError("only a family has members")
        if isinstance(self._interface, MemberInterface):  # it is being scored through its wrappers
            return np.full(self._simulator.size, self._interface.member.number)
        return self._simulator.pattern_and_members()[1]

    def _read_state(self, options: dict[str, Any], size: int, copies: Array) -> dict[str, Array] | None:
        given = options.get("state")
        return None if given is None else self._simulator.read_state(GivenState(given, size, copies))

    def _place(self, copies: Array, state: dict[str, Array] | None) -> None:
        """Move copies that have just been reset into the state given, if any, and show where they start."""
        if state is not None:
            self._simulator.place(copies, state)
        for index in copies if self._screens else ():
            self._screens[index].start()

    def _require_reset(self, method: str) -> None:
        if not self._started:
            raise error.ResetNeeded(f"call reset before {method}")

    def snapshot(self) -> Snapshot:
        """All that decides this environment's future, for `restore`. What wrappers keep is not in it."""
        self._require_own_steps("snapshot")
        self._require_reset("snapshot")
        self._follow_generator()
        screens = [screen.saved() for screen in self._screens]
        return Snapshot(
            self._simulator.select(self._all), self.np_random.bit_generator.state, screens, self._saved()
        )

    def restore(self, snapshot: Snapshot, seed: int | None = None) -> Array:
        """Go back to a snapshot of this environment, or of another with the same arguments. A vector
        environment also takes that of a single one, for all its copies.

        Args:
            snapshot: What `snapshot` returned.
            seed: Without one, the future repeats bit for bit. With one, what the agent knows is kept, and all
                else is drawn afresh: the future, and the hidden part of the present.

        Returns:
            The observation.
        """
        self._require_own_steps("restore")
        simulator, saved = self._simulator, getattr(snapshot, "_simulator", None)
        if not isinstance(snapshot, Snapshot) or saved is None or not simulator.takes(saved):
            raise InputError(
                "restore takes a snapshot of an environment with the same scenario, options and size"
            )
        if seed is not None and not (isinstance(seed, int | np.integer) and seed >= 0):
            raise InputError(f"seed is {seed!r}; it must be a whole number, 0 or more")
        if seed is not None and not simulator.options.get("context", True):
            raise InputError(
                "with context=False, the member is hidden and cannot be drawn afresh; give no seed"
            )
        simulator.load(saved if saved.size == simulator.size else saved.select(0 * self._all))
        self._load(snapshot._own)
        for screen, own in zip(self._screens, cycle(snapshot._screens)):
            screen.load(own)
        if seed is not None:
            self.np_random = np.random.default_rng(seed)
        elif type(self.np_random.bit_generator).__name__ == snapshot._generator["bit_generator"]:
            self.np_random.bit_generator.state = snapshot._generator
        self._started, self._seeded_by = True, self.np_random if seed is None else None
        self._follow_generator()
        return self._observe()

    def require_unmetered(self, method: str) -> None:
        """Refuse what would teach a learner for free."""

    def _require_own_steps(self, method: str) -> None:
        if id(self) in SCORED:
            raise InputError(
                f"{method} cannot be used on the environment that is being scored. Let a planner have one "
                "of its own, and start that with reset(options={'state': env.decode(observation)})"
            )

    def _follow_generator(self) -> None:
        """If `np_random` is a new one, give the copies a future that is drawn from it."""
        raise NotImplementedError

    def _observe(self) -> Array:
        raise NotImplementedError

    def _saved(self) -> Any:
        """What a snapshot keeps beside the simulator."""

    def _load(self, saved: Any) -> None:
        """The inverse of `_saved`."""

    def decode(self, observation: Array) -> dict[str, Any]:
        """The named quantities, in the scenario's units, that an observation stands for. It takes any leading
        axes, such as those of a batch or of a rollout buffer, and each quantity then has them too."""
        given = np.asarray(observation)
        seen = self._interface.decode(given)
        if given.ndim == 1:
            return {name: values[0] for name, values in seen.items()}
        return {name: values.reshape(*given.shape[:-1], *values.shape[1:]) for name, values in seen.items()}

    def encode_action(self, quantities: Any) -> Any:
        """The action that takes these decisions, which are quantities, or for a listed price its index. It
        takes any leading axes, and rounds where a decision is a whole number."""
        return self._actions.encode_given(quantities, *self._simulator.ranges)[()]

    @property
    def spec(self) -> Any:
        return vars(self).get("spec")

    @spec.setter
    def spec(self, spec: Any) -> None:
        """Gymnasium puts the caller's own arguments into the spec, which Minari must write as JSON."""
        if spec is not None:
            spec = copy(spec)
            spec.kwargs = {name: self._as_json(name, value) for name, value in spec.kwargs.items()}
        vars(self)["spec"] = spec

    def _as_json(self, name: str, value: Any) -> Any:
        with suppress(TypeError, ValueError):
            json.dumps(value)
            return value
        if name in ("scenario", "family"):
            return self.scenario.to_dict()
        if isinstance(value, Enum):
            return value.value
        return value.item() if isinstance(value, np.generic) else value


def _load(scenario: ScenarioLike, model: str | None) -> BaseScenario:
    if isinstance(scenario, Mapping) and not {"model", "base", "train"} & scenario.keys():
        raise InputError(
            f"the scenario {dict(scenario)!r:.80} names no model. If these are the environment's "
            "arguments, pass them as keywords, as in gym.make(id, **env_config)"
        )
    loaded = load_scenario(scenario)
    if model is not None and PACKAGES.get(model) != PACKAGES[loaded.model]:
        raise InputError(
            f"this environment runs {model!r} scenarios, and the one given has model = {loaded.model!r}: "
            f"use {env_id(loaded)}"
        )
    return loaded
