"""Counting the steps that a user's function takes in the environments, also in the processes that it starts.

Each process counts in a small file of its own, which it maps into memory, so that a kill loses no count. A
new process finds the files' folder in an environment variable, and starts counting when it imports invgym.
"""

import mmap
import os
import shutil
import struct
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from invgym.core.rollout import Alongside
from invgym.environments.single import Env
from invgym.environments.vector import VectorEnv

_VARIABLE = "INVGYM_STEP_COUNTS"
# All runs in a worker use the same folder, since a pool or a fork server may outlast one of them.
_FOLDER = Path(tempfile.gettempdir(), f"invgym-steps-{uuid.uuid4().hex}")
_FIELDS = struct.Struct("qq")
_STEPS, _COLLECTED = 0, 1
# SB3's environment also steps through `_advance`.
_METHODS = [(Env, "step"), (VectorEnv, "_advance"), (Alongside, "step")]
_counters: dict[int, memoryview] = {}
"""By process id, so that a forked process does not count in its parent's file."""


@contextmanager
def counting_steps(record: dict[str, float]) -> Iterator[None]:
    """Put the number of steps in the block into ``record["steps"]``."""
    originals = [getattr(*method) for method in _METHODS]
    _FOLDER.mkdir(mode=0o700, exist_ok=True)
    os.environ[_VARIABLE] = str(_FOLDER)
    start_counting()
    try:
        yield
    finally:
        for method, original in zip(_METHODS, originals, strict=True):
            setattr(*method, original)
        os.environ.pop(_VARIABLE, None)
        record["steps"] = sum(map(_collect, _FOLDER.iterdir()))
        shutil.rmtree(_FOLDER, ignore_errors=True)


def start_counting() -> None:
    for owner, name in _METHODS:
        setattr(owner, name, _counted(getattr(owner, name), os.environ[_VARIABLE]))


def _counted(step: Callable[..., Any], folder: str) -> Callable[..., Any]:
    def counted(env: Any, *arguments: Any, **named: Any) -> Any:
        result, process = step(env, *arguments, **named), os.getpid()
        if process not in _counters or _counters[process][_COLLECTED]:
            try:
                descriptor, _ = tempfile.mkstemp(dir=folder)
            except FileNotFoundError:  # the function has returned, so this step is one of scoring
                return result
            os.write(descriptor, _FIELDS.pack(0, False))
            _counters[process] = memoryview(mmap.mmap(descriptor, 0)).cast("q")
            os.close(descriptor)
        _counters[process][_STEPS] += env._simulator.size
        return result

    return counted


def _collect(path: Path) -> int:
    """Read a process's count, and tell the process to begin another file."""
    with path.open("r+b") as file:
        steps, _ = _FIELDS.unpack(file.read().ljust(_FIELDS.size, b"\0"))  # a new file may still be empty
        file.seek(0)
        file.write(_FIELDS.pack(0, True))
    return int(steps)
