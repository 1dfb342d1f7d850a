"""The cache's files: where they are, how they are checked, and which go when there are too many.

A file has an entry's bytes, and then the SHA-256 of its key and those bytes. So one that is damaged, or that
stands under another's name, reads as missing. No fault of the disk is an error here.
"""

import hashlib
import math
import os
import re
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import platformdirs

from invgym.runtime.errors import InputError, require_choice
from invgym.runtime.types import Array

DEFAULT_MEGABYTES = 2_000
MAX_ENTRIES = 5_000
_STALE_SECONDS = 3_600
"""A temporary file of this age was left by a process that died."""
_OWN_NAME = re.compile(r"[0-9a-f]{64}\.invgym(?P<temporary>\.[0-9a-f]{16}\.partial)?")
_CHECK_BYTES = 32
_SWITCH = {"on": True, "1": True, "true": True, "off": False, "0": False, "false": False}


class Folder(NamedTuple):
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
