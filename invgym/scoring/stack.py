"""A user's environment, as the stack of layers between the agent and our simulator."""

import gc
import io
import pickle
import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy, deepcopy
from functools import reduce
from typing import Any

import cloudpickle
import gymnasium
import numpy as np

from invgym.core.interface import Interface, MemberInterface
from invgym.core.simulator import BaseSimulator, Member
from invgym.environments.base import SCORED, BaseEnv
from invgym.runtime.errors import InputError
from invgym.scoring import wrapper_kinds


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
        if (local := _local_copy(layer)) is not None:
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
        return list(filter(wrapper_kinds.is_normaliser, self.changing))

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
    wrapper_kinds.freeze(layer)


def unwrap(env: Any) -> tuple[BaseSimulator[Any], Interface]:
    """The simulator and the actions of one of our environments: single, vector or SB3's, in any wrappers."""
    stack = Stack(env)
    return stack.simulator, stack.interface


def _local_copy(layer: Any) -> Any | None:
    """For an `AsyncVectorEnv` or a `SubprocVecEnv` of our environments, the same loop in this process, with
    each copy's wrappers in their present state. The workers are never stepped. None for anything else."""
    is_async = isinstance(layer, gymnasium.vector.AsyncVectorEnv)
    if not (is_async or wrapper_kinds.is_sb3(layer, "SubprocVecEnv")):
        return None
    call = layer.call if is_async else layer.env_method
    # An exception would end a worker, so first ask whether the method is there.
    if not all(call("has_wrapper_attr", "_apply")):
        return None
    makers = []
    for (shown, content), expected in zip(call("_apply", _pickled), call("__str__"), strict=True):
        if isinstance(content, str) or shown != expected or not wrapper_kinds.is_transparent(layer):
            reason = f" ({content})" if isinstance(content, str) else ""
            raise InputError(
                f"the copies of this {type(layer).__name__} live in other processes, and their wrappers "
                f"cannot be fetched{reason}; pass a local gym.make(...) in the same wrappers"
            )
        makers.append(lambda content=content: pickle.loads(content))
    if is_async:
        return gymnasium.vector.SyncVectorEnv(makers, autoreset_mode=layer.autoreset_mode)
    return sys.modules["stable_baselines3.common.vec_env"].DummyVecEnv(makers)


def _pickled(env: Any) -> tuple[str, bytes | str]:
    """In a worker: the outermost wrapper of `env` as text, and pickled or with the reason why it cannot be.

    An environment has no reference to its wrappers. The caller checks the text against the worker's own.
    """
    try:
        wrappers = (each for each in gc.get_objects() if issubclass(type(each), gymnasium.Wrapper))
        around = [each for each in wrappers if each.unwrapped is env]
        outermost = max([env, *around], key=lambda each: len(str(each)))
        _Pickler(buffer := io.BytesIO()).dump(outermost)
    except Exception as error:
        return "", str(error)
    return str(outermost), buffer.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, gymnasium.Wrapper) and wrapper_kinds.is_recorder(value):
            return gymnasium.Wrapper, (value.env,)  # a recorder may hold an open file
        in_script = isinstance(value, type) and value.__module__ in ("__main__", "__mp_main__")
        if in_script and "<locals>" not in value.__qualname__:  # a copy would overwrite the caller's class
            return _class_of_script, (value.__qualname__,)
        return super().reducer_override(value)


def _class_of_script(name: str) -> Any:
    return reduce(getattr, name.split("."), sys.modules["__main__"])
