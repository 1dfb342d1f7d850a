"""Reading TOML as people save it, and writing files so that nothing is lost."""

import codecs
import json
import os
import time
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from invgym.runtime.errors import InputError

MAX_TOML_BYTES = 20_000_000
_RENAME_ATTEMPTS = 50


def read_toml(path: Path) -> dict[str, Any]:
    """Read UTF-8, with or without a byte-order mark, or UTF-16 or UTF-32 with one."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_TOML_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(raw) > MAX_TOML_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_TOML_BYTES:,} bytes")
    encoding = marked_encoding(raw) or "utf-8"
    try:
        return tomllib.loads(raw.decode(encoding).replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8 text; save the file as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def marked_encoding(raw: bytes) -> str | None:
    """Name the encoding that a byte-order mark shows, if there is one."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    return "utf-8-sig" if raw.startswith(codecs.BOM_UTF8) else None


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
    try:
        record = json.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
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


def require_free(
    path: Path, overwrite: bool, remedy: str = "choose another --out, or pass --overwrite"
) -> None:
    """Refuse to write over a file, or into a folder that holds anything, unless asked to."""
    if not overwrite and (path.is_file() or (path.is_dir() and any(path.iterdir()))):
        raise InputError(f"{path}: already exists; {remedy}")
