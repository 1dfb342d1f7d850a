"""A user's environment, as the stack of layers between the agent and our simulator."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy, deepcopy
from typing import Any

import numpy as np

from invgym.core.interface import Interface, MemberInterface
from invgym.core.simulator import BaseSimulator, Member
from invgym.environments.base import SCORED, BaseEnv
from invgym.runtime.errors import InputError
from invgym.scoring import normalisers, wrapper_kinds
from invgym.scoring.remote import local_copy


class Stack:
    """`layers` has every layer of every copy, each before those inside it. `cores` are our environments."""

    def __init__(self, env: Any) -> None:
        self.layers: list[Any] = []
        self.cores: list[BaseEnv] = []
        self.foreign: str | None = None
        """The class of a layer whose inside cannot be seen."""
        self._stand_ins: dict[int, Any] = {}
        env = getattr(env, "__dict__", {}).get("_joint_env", env)  # that of `make_parallel`
        self._descend(env, env)
        self.env = env
        self.top = self._stand_ins.get(id(env), env)
        self.simulator: BaseSimulator[Any] = self.cores[0]._simulator
        self.interface: Interface = self.cores[0]._interface

    def _descend(self, layer: Any, env: Any) -> None:
        if (local := local_copy(layer)) is not None:
            self._stand_ins[id(layer)] = layer = local
        inner = wrapper_kinds.inner_layers(layer)
        if inner is None:
            core = getattr(layer, "unwrapped", layer)
            if not isinstance(core, BaseEnv) and not wrapper_kinds.is_native_sb3(core):
                raise InputError(
                    f"{env!r:.80} is no invgym environment that can be looked into: pass what "
                    "gym.make('invgym/...'), gym.make_vec or invgym.make_sb3 returns, in any Gymnasium or "
                    "SB3 wrappers, or what invgym.make_parallel returns, in none"
                )
            self.foreign, inner = type(layer).__name__, [core]
        else:
            self.layers.append(layer)
        if isinstance(layer, BaseEnv):
            self.cores.append(layer)
        for each in inner:
            self._descend(each, env)

    def narrowed(self, member: Member) -> "Stack":
        """The same layers, around one member of their family."""
        stack = copy(self)
        stack.simulator, stack.interface = member.simulator, MemberInterface(self.interface, member)
        return stack

    def require_one_system(self) -> None:
        simulators = [
            (core.scenario, core._simulator.options, core._actions.kind, core._interface.scaling)
            for core in self.cores
        ]
        if any(simulator != simulators[0] for simulator in simulators):
            raise InputError(
                "the copies of this environment differ in their scenario or their options, so they have no "
                "one gap; pass an environment for each scenario in turn"
            )

    @property
    def step_limit(self) -> int:
        """The length of an episode, as far as known layers decide it."""
        return min(filter(None, map(wrapper_kinds.step_limit, self.layers)))

    @property
    def normalisers(self) -> list[Any]:
        return list(filter(normalisers.is_normaliser, self.changing))

    @property
    def has_masks(self) -> bool:
        return any(map(wrapper_kinds.has_masks, self.layers))

    @property
    def changing(self) -> list[Any]:
        """The layers that may change what an agent sees or does."""
        return [layer for layer in self.layers if not wrapper_kinds.is_transparent(layer)]

    @contextmanager
    def scored(self) -> Iterator[None]:
        """Scoring plays in simulators of its own, so a snapshot of these environments would mislead an
        agent."""
        added = set(map(id, self.cores)) - SCORED
        SCORED.update(added)
        try:
            yield
        finally:
            SCORED.difference_update(added)

    @contextmanager
    def borrowed(self) -> Iterator[None]:
        """Let the layers be stepped and changed at will, and leave no trace of it.

        Each layer works on a deep copy of its attributes, and then gets the originals back. So it stays the
        same object, and whatever refers to it, such as a function that gives action masks, sees it move.
        """
        memo: dict[int, Any] = {id(layer): layer for layer in self.layers} | self._stand_ins
        memo |= {
            id(kept): kept
            for core in self.cores
            for kept in (core._simulator, core.scenario, core._interface)
        }
        originals = [vars(layer) for layer in self.layers]
        copies = [self._copied_attributes(layer, memo) for layer in self.layers]
        generators = random.getstate(), np.random.get_state()  # noqa: NPY002 - wrappers may draw from them
        try:
            for layer, attributes in zip(self.layers, copies, strict=True):
                layer.__dict__ = attributes
            for layer in reversed(self.layers):
                _set_for_scoring(layer)
            yield
        finally:
            for layer, attributes in zip(self.layers, originals, strict=True):
                layer.__dict__ = attributes
            random.setstate(generators[0])
            np.random.set_state(generators[1])  # noqa: NPY002

    def _copied_attributes(self, layer: Any, memo: dict[int, Any]) -> dict[str, Any]:
        attributes = {name: self._stand_ins.get(id(value), value) for name, value in vars(layer).items()}
        # No step changes SB3's `class_attributes`, nor Gymnasium's `env_fns`, which may be a spent generator.
        fixed = {"class_attributes", "env_fns"}
        for name in () if wrapper_kinds.is_recorder(layer) else attributes.keys() - fixed:
            try:
                attributes[name] = deepcopy(vars(layer)[name], memo)
            except Exception as error:
                raise InputError(
                    f"scoring would change the wrapper {type(layer).__name__}, since its attribute {name!r} "
                    f"cannot be copied ({error}); pass the environment without that wrapper or that attribute"
                ) from None
        return attributes


def _set_for_scoring(layer: Any) -> None:
    """Go around recorders, freeze running statistics, and give all copies whole episodes."""
    attributes = vars(layer)
    if wrapper_kinds.is_recorder(layer):
        inner = attributes.get("venv") or attributes["env"]
        names = ("reset", "step_wait") if wrapper_kinds.is_sb3(layer, "VecEnv") else ("reset", "step")
        attributes.update({name: getattr(inner, name) for name in names})
    if wrapper_kinds.is_native_sb3(layer):
        attributes["_stagger"] = False
    normalisers.freeze(layer)


def unwrap(env: Any) -> tuple[BaseSimulator[Any], Interface]:
    """The simulator and the actions of one of our environments: single, vector or SB3's, in any wrappers."""
    stack = Stack(env)
    return stack.simulator, stack.interface
