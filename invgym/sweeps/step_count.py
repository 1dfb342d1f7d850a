"""Counting the steps that a user's function takes in the environments, and noting their interfaces, also in
the processes that it starts.

Each process counts in a small file of its own, which it maps into memory, so that a kill loses no count. A
new process finds the files' folder in an environment variable, and starts counting when it imports invgym.
"""

import inspect
import mmap
import os
import pickle
import shutil
import struct
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from pathlib import Path
from typing import Any

import gymnasium

from invgym.core.rollout import Alongside
from invgym.environments.base import SCORED, BaseEnv
from invgym.environments.scaling import ScaledInterface
from invgym.environments.single import Env
from invgym.environments.vector import VectorEnv
from invgym.scoring import wrapper_kinds
from invgym.scoring.stack import Stack
from invgym.sweeps.interfaces import Use

_VARIABLE = "INVGYM_STEP_COUNTS"
# All runs in a worker use the same folder, since a pool or a fork server may outlast one of them.
_FOLDER = Path(tempfile.gettempdir(), f"invgym-steps-{uuid.uuid4().hex}")
_FIELDS = struct.Struct("qq")
_STEPS, _COLLECTED = 0, 1
# SB3's environment also steps through `_advance`.
_STEPPING = [(Env, "step"), (VectorEnv, "_advance"), (Alongside, "step")]
_METHODS = [*_STEPPING, (BaseEnv, "_set_up"), (Stack, "__init__")]
_LOOK_EVERY = 251
"""An environment is looked at on its first step, and again after so many, as it may be wrapped later."""


class _Log:
    """One process's files for one run."""

    def __init__(self, folder: str) -> None:
        descriptor, self._path = tempfile.mkstemp(".steps", dir=folder)
        os.write(descriptor, _FIELDS.pack(0, False))
        self.fields = memoryview(mmap.mmap(descriptor, 0)).cast("q")
        os.close(descriptor)
        self.calls: dict[int, int] = {}
        """By the id of an environment, the calls of its `step`."""
        self._uses: set[Use] = set()

    def note(self, use: Use) -> None:
        if use not in self._uses:
            self._uses.add(use)
            draft = Path(f"{self._path}.{len(self._uses)}.draft")
            with suppress(FileNotFoundError):  # the function has just returned
                draft.write_bytes(pickle.dumps(use))
                draft.replace(draft.with_suffix(".use"))


_logs: dict[int, _Log] = {}
"""By process id, so that a forked process does not count in its parent's file."""


@contextmanager
def counting_steps(record: dict[str, float]) -> Iterator[set[Use]]:
    """Put the number of steps in the block into ``record["steps"]``, and its uses of environments into the
    set that this yields."""
    originals, uses = [getattr(*method) for method in _METHODS], set[Use]()
    _FOLDER.mkdir(mode=0o700, exist_ok=True)
    os.environ[_VARIABLE] = str(_FOLDER)
    start_counting()
    try:
        yield uses
    finally:
        for method, original in zip(_METHODS, originals, strict=True):
            setattr(*method, original)
        os.environ.pop(_VARIABLE, None)
        record["steps"] = sum(map(_collect, _FOLDER.glob("*.steps")))
        uses.update(uses_so_far())
        shutil.rmtree(_FOLDER, ignore_errors=True)


def steps_so_far() -> int:
    return sum(_steps_in(path.read_bytes()) for path in _FOLDER.glob("*.steps"))


def uses_so_far() -> set[Use]:
    return {pickle.loads(path.read_bytes()) for path in _FOLDER.glob("*.use")}


def _steps_in(content: bytes) -> int:
    return int(_FIELDS.unpack(content.ljust(_FIELDS.size, b"\0"))[_STEPS])  # a new file may still be empty


def start_counting() -> None:
    for owner, name in _METHODS:
        hook = _counted if (owner, name) in _STEPPING else _noted
        setattr(owner, name, hook(getattr(owner, name), os.environ[_VARIABLE]))


def _log(folder: str) -> _Log | None:
    """None once the function has returned, when any step is one of scoring."""
    process = os.getpid()
    if process not in _logs or _logs[process].fields[_COLLECTED]:
        try:
            _logs[process] = _Log(folder)
        except FileNotFoundError:
            return None
    return _logs[process]


def _counted(step: Callable[..., Any], folder: str) -> Callable[..., Any]:
    def counted(env: Any, *arguments: Any, **named: Any) -> Any:
        result = step(env, *arguments, **named)
        if log := _log(folder):
            log.fields[_STEPS] += env._simulator.size
            calls = log.calls.get(id(env), 0)
            log.calls[id(env)] = calls + 1
            if calls % _LOOK_EVERY == 0 and _shows_own_interface(env):
                log.note(Use.of(env, True, _calling_wrappers()))
        return result

    return counted


def _noted(set_up: Callable[..., None], folder: str) -> Callable[..., None]:
    """Note a new environment, or the `Stack` of one that goes to `evaluate`, `collect` or the like. A
    function can learn from these without a step."""

    @wraps(set_up)
    def noted(made: Any, *arguments: Any, **named: Any) -> None:
        set_up(made, *arguments, **named)
        env, wrappers = (made.cores[0], made.changing) if isinstance(made, Stack) else (made, [])
        if (log := _log(folder)) and _shows_own_interface(env):
            log.calls.pop(id(env), None)  # a new environment may have the id of a dead one
            log.note(Use.of(env, False, wrappers))

    return noted


def _shows_own_interface(env: Any) -> bool:
    """`Alongside` has none, and an environment that is being scored stands in for another."""
    return isinstance(getattr(env, "_interface", None), ScaledInterface) and id(env) not in SCORED


def _calling_wrappers() -> list[Any]:
    """The wrappers that this step passes through, and that may change it. An environment has no reference to
    its wrappers, so only the calls show them."""
    wrappers, frame = [], inspect.currentframe()
    while frame:
        if frame.f_code.co_name in ("step", "step_wait"):
            layer = frame.f_locals.get("self")
            is_wrapper = isinstance(layer, gymnasium.Wrapper | gymnasium.vector.VectorWrapper)
            if is_wrapper or wrapper_kinds.is_sb3(layer, "VecEnvWrapper"):
                wrappers.append(layer)
        frame = frame.f_back
    return [layer for layer in wrappers if not wrapper_kinds.is_transparent(layer)]


def _collect(path: Path) -> int:
    """Read a process's count, and tell the process to begin another file."""
    with path.open("r+b") as file:
        steps = _steps_in(file.read())
        file.seek(0)
        file.write(_FIELDS.pack(0, True))
    return steps
