"""Results that are slow to compute are kept on disk, for the next process.

    @recent(8)
    @on_disk
    def plan_of(scenario: Scenario) -> Plan: ...

The result must follow from the arguments alone, and be of a kind that `serialization` takes. An argument is a
pydantic model, plain data, or an object whose `_cache_key` is made of those, as a method's `self` may be.
A `_cache_key` of None keeps the result off the disk.
"""

import hashlib
import json
import math
import os
import platform
import re
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, NamedTuple, ParamSpec, Self, TypeVar

import numpy as np
import platformdirs
from pydantic import BaseModel

from invgym.runtime.errors import InputError, require_choice
from invgym.runtime.serialization import pack, unpack
from invgym.runtime.threads import THREAD_LIMITS, available_cores
from invgym.runtime.types import Array

DEFAULT_MEGABYTES = 2_000
MAX_ENTRIES = 5_000
_STALE_SECONDS = 3_600
"""A temporary file of this age was left by a process that died."""
_OWN_NAME = re.compile(r"[0-9a-f]{64}\.invgym(?P<temporary>\.[0-9a-f]{16}\.partial)?")
_CHECK_BYTES = 32
_SWITCH = {"on": True, "1": True, "true": True, "off": False, "0": False, "false": False}
LEAST_SECONDS = 0.03
"""A result that took less processor time is not written."""
SECONDS_PER_BYTE = 3e-9
"""A result is not written if reading it, at this rate, would take about as long as computing it."""
_SOURCE = Path(__file__).parents[1]
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Folder(NamedTuple):
    """The cache's files: where they are, how they are checked, and which go when there are too many.

    A file has an entry's bytes, and then the SHA-256 of its key and those bytes. So one that is damaged,
    or that stands under another's name, reads as missing. No fault of the disk is an error here.
    """

    path: Path
    max_bytes: float

    @classmethod
    def chosen(cls) -> Self | None:
        """Return the folder that the environment variables ask for, or None if the cache is off."""
        switch = os.environ.get("INVGYM_CACHE", "").strip().lower() or "on"
        require_choice("value of INVGYM_CACHE", switch, _SWITCH)
        if not _SWITCH[switch] or not (max_bytes := _max_bytes()):
            return None
        try:
            return cls(Path(os.environ.get("INVGYM_CACHE_DIR") or _usual_place()).expanduser(), max_bytes)
        except RuntimeError:  # the user has no home folder
            return None

    def read(self, key: str) -> Array | None:
        path = self._file(key)
        with suppress(OSError):
            if not path.is_file() or path.stat().st_size > self.max_bytes:
                return None
            data = np.fromfile(path, np.uint8)
            if data[-_CHECK_BYTES:].tobytes() == _checksum(key, [data[:-_CHECK_BYTES]]):
                with suppress(OSError):
                    os.utime(path)  # the time of the last use
                return data[:-_CHECK_BYTES]
        return None

    def write(self, key: str, blocks: Sequence[Array]) -> None:
        """Other processes see the whole entry or none of it."""
        if sum(map(len, blocks)) + _CHECK_BYTES > self.max_bytes:
            return
        path = self._file(key)
        temporary = path.with_name(f"{path.name}.{os.urandom(8).hex()}.partial")
        try:
            with suppress(OSError):
                self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
                with temporary.open("xb") as file:
                    file.writelines([*(block.data for block in blocks), _checksum(key, blocks)])
                temporary.replace(path)
        finally:
            _remove(temporary)
        with suppress(OSError):
            self._trim()

    def _file(self, key: str) -> Path:
        return self.path / f"{key}.invgym"

    def _trim(self) -> None:
        """Remove stale temporary files, and the entries that were used least recently."""
        entries = []
        for path in self.path.iterdir():
            with suppress(OSError):  # another process may have just removed it
                if (name := _OWN_NAME.fullmatch(path.name)) and path.is_file():
                    status = path.lstat()
                    if not name["temporary"]:
                        entries.append((status.st_mtime_ns, status.st_size, path))
                    elif time.time() - status.st_mtime > _STALE_SECONDS:
                        _remove(path)
        total = 0
        for count, (_, size, path) in enumerate(sorted(entries, reverse=True), start=1):
            total += size
            if total > self.max_bytes or count > MAX_ENTRIES:
                _remove(path)


def _max_bytes() -> float:
    given = os.environ.get("INVGYM_CACHE_MB") or DEFAULT_MEGABYTES
    with suppress(ValueError):
        if 0 <= float(given) < math.inf:
            return 1e6 * float(given)
    raise InputError(f"INVGYM_CACHE_MB is {given!r}; it must be a number of megabytes, 0 or more")


def _usual_place() -> Path:
    base = Path(os.environ.get("XDG_CACHE_HOME", ""))  # platformdirs ignores it on Windows
    return base / "invgym" if base.is_absolute() else platformdirs.user_cache_path("invgym", appauthor=False)


def _checksum(key: str, blocks: Sequence[Array]) -> bytes:
    digest = hashlib.sha256(key.encode())
    for block in blocks:
        digest.update(block.data)
    return digest.digest()


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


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
            is_keyless = any(getattr(each, "_cache_key", "") is None for each in arguments)
            if is_keyless or not _CODE or (folder := Folder.chosen()) is None:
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
