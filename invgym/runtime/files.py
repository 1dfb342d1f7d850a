"""Reading text files as people save them, and writing files so that nothing is lost."""

import json
import os
import re
import time
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from invgym.runtime.errors import InputError

MAX_TOML_BYTES = 20_000_000
_RENAME_ATTEMPTS = 50


def read_text(path: Path, max_bytes: int | None = None) -> str:
    """Read UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and with any system's line ends."""
    try:
        with path.open("rb") as file:
            raw = file.read(None if max_bytes is None else max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if max_bytes is not None and len(raw) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes:,} bytes")
    try:
        text = raw.decode(json.detect_encoding(raw))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8 text; save the file as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_TOML_BYTES)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        # Quoting the line shows what an editor hides, such as a non-breaking space.
        place = re.search(r"\(at line (\d+), column \d+\)$", str(error))
        quoted = ": " + repr(text.split("\n")[int(place[1]) - 1][:80]) if place else ""
        raise InputError(f"{path}: not valid TOML: {error}{quoted}") from None


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write the whole file or, if the process dies, none of it."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        rename_over(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def rename_over(source: Path, target: Path) -> None:
    """Windows refuses this while another process has the target open, so it is tried for five seconds."""
    for _ in range(_RENAME_ATTEMPTS):
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(0.1)
    source.replace(target)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def write_record(path: Path, version: int, record: dict[str, Any]) -> None:
    """Write a JSON object that carries its format version."""
    write_text(path, json.dumps({"format_version": version, **record}, indent=1, allow_nan=False) + "\n")


def read_record(path: Path, version: int) -> dict[str, Any]:
    """Read what `write_record` wrote, in this format version or an earlier one."""
    text = read_text(path)
    try:
        record = json.loads(text)
    except ValueError as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    return checked_record(path, record, version)


def checked_record(path: Path, record: Any, version: int) -> dict[str, Any]:
    if not isinstance(record, dict) or not isinstance(record.get("format_version"), int):
        raise InputError(f"{path}: has no format_version, so invgym did not write it")
    if record["format_version"] > version:
        raise InputError(
            f"{path}: has format version {record['format_version']}, and this invgym reads up to {version}; "
            "upgrade invgym"
        )
    return record


def new_folder(parent: Path, prefix: str) -> Path:
    """Make a folder with the first free number after the prefix. Runs that start together get one each."""
    parent.mkdir(parents=True, exist_ok=True)
    number = 1
    while True:
        folder = parent / f"{prefix}{number}"
        with suppress(FileExistsError):
            folder.mkdir()
            return folder
        number += 1


def require_free(
    path: Path, overwrite: bool, remedy: str = "choose another --out, or pass --overwrite"
) -> None:
    """Refuse to write over a file, or into a folder that holds anything, unless asked to."""
    if not overwrite and (path.is_file() or (path.is_dir() and any(path.iterdir()))):
        raise InputError(f"{path}: already exists; {remedy}")
