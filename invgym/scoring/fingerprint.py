"""All that a user's object could remember, in a form that shows when it has changed.

The walk follows attributes, containers, closures, and the global names that the object's code uses. Inside a
known library it notes only random generators, since a network keeps its latest activations there.
"""

import random
import sys
import zlib
from array import array
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import islice
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = {"invgym", "numpy", "scipy", "numba", "pandas", "gymnasium", "pettingzoo", "torch", "pydantic"}
_LIBRARIES |= {"stable_baselines3", "sb3_contrib", "d3rlpy", "tianshou", "torchrl", "tensordict", "ray"}
_MOST_PARTS, _MOST_ITEMS, _LIBRARY_DEPTH = 50_000, 2000, 4


class Fingerprint:
    """`state` and `generators` have a digest of each part, by the path that leads to it."""

    def __init__(self, root: Any) -> None:
        self.state: dict[int, Any] = {}
        legacy = str(np.random.get_state(legacy=False))  # noqa: NPY002 - an agent may draw from it
        self.generators: dict[int, Any] = {0: random.getstate(), 1: legacy}
        if torch := sys.modules.get("torch"):
            self.generators[2] = _digest(torch.get_rng_state())
        queue, seen = deque([(root, 4, 0)]), {}
        for _ in range(_MOST_PARTS):
            if not queue:
                break
            value, path, depth = queue.popleft()  # `depth` counts the steps inside a library
            if (drawn := _generator_state(value)) is not None:
                self.generators[path] = drawn
                continue
            if not depth:
                self.state[path] = _digest(value)
            if id(value) not in seen and (depth := _depth(value, depth)) <= _LIBRARY_DEPTH:
                seen[id(value)] = value
                queue += ((part, hash((path, key)), depth) for key, part in _parts(value))

    def differences(self, later: "Fingerprint") -> tuple[bool, bool]:
        """Whether the state has changed, and whether a generator has. A dict may gain keys, as a cache
        does."""
        return _differ(self.state, later.state), _differ(self.generators, later.generators)


def _differ(before: dict[int, Any], after: dict[int, Any]) -> bool:
    return any(before[path] != after[path] for path in before.keys() & after.keys())


def _package(value: Any) -> str:
    owner = value if isinstance(value, type | FunctionType) else type(value)
    name = value.__name__ if isinstance(value, ModuleType) else owner.__module__
    return str(name).partition(".")[0]


def _is_users(value: Any) -> bool:
    return _package(value) not in _LIBRARIES and _package(value) not in sys.stdlib_module_names


def _depth(value: Any, outer: int) -> int:
    return 0 if _is_users(value) else outer + bool(outer or _package(value) in _LIBRARIES)


def _generator_state(value: Any) -> Any:
    if isinstance(value, np.random.Generator):
        return str(value.bit_generator.state)
    if isinstance(value, np.random.RandomState):
        return str(value.get_state(legacy=False))
    if isinstance(value, random.Random):
        return object() if isinstance(value, random.SystemRandom) else value.getstate()
    is_torchs = _package(value) == "torch" and type(value).__name__ == "Generator"
    return _digest(value.get_state()) if is_torchs else None


def _digest(value: Any) -> Any:
    if (torch := sys.modules.get("torch")) and torch.is_tensor(value):
        value = value.detach().cpu().double().numpy()
    if isinstance(value, np.ndarray | np.generic):
        return value.shape, zlib.crc32(value.tobytes())
    if isinstance(value, int | float | str | bytes | bytearray | array | None):
        return repr(value)
    if isinstance(value, Iterator) and not hasattr(value, "write"):  # its place cannot be read
        return object()
    if isinstance(value, list | tuple | deque | set):
        return len(value)
    return type(value), 0 if isinstance(value, Mapping) else len(getattr(value, "__dict__", ()))


def _parts(value: Any) -> Iterable[tuple[Any, Any]]:
    if isinstance(value, dict):
        return list(islice(value.items(), _MOST_ITEMS))
    if isinstance(value, list | tuple | deque):
        return list(islice(enumerate(value), _MOST_ITEMS))
    if isinstance(value, MethodType):
        return enumerate((value.__self__, value.__func__))
    if isinstance(value, partial):
        return enumerate((value.func, value.args, value.keywords))
    if isinstance(value, FunctionType):
        return _reached_by(value)
    if isinstance(value, ModuleType) or (isinstance(value, type) and not _is_users(value)):
        return ()
    own = dict(getattr(value, "__dict__", {}))
    if isinstance(value, type):
        return [*own.items(), ("__bases__", value.__bases__)]
    slots = getattr(type(value), "__slots__", ()) if _is_users(value) else ()
    return [*own.items(), *((name, getattr(value, name, None)) for name in slots), ("__class__", type(value))]


def _reached_by(function: FunctionType) -> Iterator[tuple[Any, Any]]:
    yield from vars(function).items()
    if not _is_users(function):
        return
    yield from enumerate((function.__defaults__, function.__kwdefaults__))
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        if "empty" not in repr(cell):
            yield name, cell.cell_contents
    names = list(_names(function.__code__))
    for name in filter(function.__globals__.__contains__, names):
        yield name, (value := function.__globals__[name])
        if isinstance(value, ModuleType) and _is_users(value):
            yield from (((name, each), vars(value)[each]) for each in names if each in vars(value))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)
