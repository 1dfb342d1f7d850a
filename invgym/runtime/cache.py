"""Results that are slow to compute are kept on disk, for the next process.

    @recent(8)
    @on_disk
    def plan_of(scenario: Scenario) -> Plan: ...

The result must follow from the arguments alone, and be of a kind that `serialization` takes. An argument is a
pydantic model, plain data, or an object whose `_cache_key` is made of those, as a method's `self` may be.
"""

import hashlib
import json
import os
import platform
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np
from pydantic import BaseModel

from invgym.runtime.cache_folder import Folder
from invgym.runtime.serialization import pack, unpack
from invgym.runtime.threads import THREAD_LIMITS, available_cores

LEAST_SECONDS = 0.03
"""A result that took less processor time is not written."""
SECONDS_PER_BYTE = 3e-9
"""A result is not written if reading it, at this rate, would take about as long as computing it."""
_SOURCE = Path(__file__).parents[1]

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def on_disk(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    return on_disk_as(lambda result: result, lambda stored, *_, **__: stored)(function)


def on_disk_as(
    store: Callable[[Any], Any], restore: Callable[..., Any]
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Cache a result that holds other objects. `store` gives the part of it that is slow to compute, and
    `restore` makes the whole again from that part and the function's arguments."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @wraps(function)
        def cached(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
            if not _CODE or (folder := Folder.chosen()) is None:
                return function(*arguments, **options)
            key = _key(function.__module__, function.__qualname__, arguments, options)
            for stored in _read(folder, key):
                restored: Result = restore(stored, *arguments, **options)
                return restored
            began = time.process_time()
            with _watching_for_warnings() as is_quiet:
                result = function(*arguments, **options)
            if (spare := time.process_time() - began - LEAST_SECONDS) >= 0 and is_quiet():
                _write(folder, key, store(result), spare)
            return result

        return cached

    return decorate


def _read(folder: Folder, key: str) -> list[Any]:
    """Return a list that holds the stored result, or an empty list if there is none."""
    with suppress(ValueError, TypeError, LookupError, AttributeError, MemoryError):
        if (data := folder.read(key)) is not None:
            return [unpack(data)]
    return []


def _write(folder: Folder, key: str, result: Any, seconds: float) -> None:
    with suppress(TypeError, MemoryError):
        blocks = pack(result)
        # If the source has changed under this process, a module that it imported since is of the new code.
        if seconds >= SECONDS_PER_BYTE * sum(map(len, blocks)) and _source_digest() == _CODE:
            folder.write(key, blocks)


def _key(*call: Any) -> str:
    return hashlib.sha256(json.dumps([_CODE, _platform(), call], default=_as_plain).encode()).hexdigest()


def _as_plain(argument: Any) -> Any:
    if isinstance(argument, np.generic | np.ndarray):
        return argument.tolist()
    kind = type(argument)
    content = dict(argument) if isinstance(argument, BaseModel) else argument._cache_key
    return [kind.__module__, kind.__name__, content]


def _source_digest() -> str | None:
    """Hash all of invgym's source, or return None if it cannot be read."""
    digest, paths = hashlib.sha256(), sorted(_SOURCE.rglob("[!.]*.py"))
    try:
        for path in paths:
            digest.update(path.read_bytes() + b"\0")
    except OSError:
        return None
    return digest.hexdigest() if paths else None


_CODE = _source_digest()


@cache
def _platform() -> list[Any]:
    """List all else that can move a result's last bits, since different machines may share a folder."""
    import numba
    import scipy
    from llvmlite.binding import get_host_cpu_name

    versions = [sys.version, np.__version__, scipy.__version__, numba.__version__]
    threads = [available_cores(), *map(os.environ.get, THREAD_LIMITS)]
    return [versions, sys.platform, platform.machine(), get_host_cpu_name(), threads]


_watcher = threading.RLock()


@contextmanager
def _watching_for_warnings() -> Iterator[Callable[[], bool]]:
    """Yield a test of whether the block was free of warnings. A result that came with one is not kept, so
    that the next process warns too. Python's filters are global, so only one thread at a time can tell."""
    if not _watcher.acquire(blocking=False):
        yield lambda: False
        return
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            for category in (RuntimeWarning, UserWarning):
                warnings.simplefilter("always", category)
            yield lambda: not caught
    finally:
        _watcher.release()
        shown: dict[Any, Any] = {}
        for each in caught:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno, registry=shown)
