"""The errors that users are meant to read."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """A file, an argument or an action is wrong, or beyond a stated limit. The message names the cause."""


class ArgumentError(InputError, TypeError):
    """A keyword argument is unknown, for which Python itself raises a `TypeError`."""


class ReadOnlyError(InputError, AttributeError):
    """An attribute that cannot change was assigned to."""


class SolverError(RuntimeError):
    """A solver missed its stated tolerance."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""

    def __init__(self, purpose: str, extra: str) -> None:
        super().__init__(
            f'{purpose} needs the extra `{extra}`. In a clone of invgym, run: pip install ".[{extra}]"'
        )


def suggest(word: object, known: Iterable[str], abridge: bool = False) -> str:
    """Say what would be right in place of an unknown word. A user's data may hold too many names to list."""
    names = list(known)
    close, listed = closest(str(word), names[:2000]), abridged(names) if abridge else ", ".join(names)
    return (f"did you mean {close!r}? " if close else "") + f"Choose from: {listed or 'nothing'}"


def abridged(words: Iterable[str], most: int = 20) -> str:
    names = list(words)
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def closest(word: str, names: Iterable[str], likeness: float = 0.65) -> str | None:
    """Return the name most like `word`, in any letter case. The default `likeness` allows one swap in three
    letters, and does not take ``fixed_cost`` for ``unit_cost``."""
    by_lower_case = {name.lower(): name for name in names}
    matches = get_close_matches(word.lower(), by_lower_case, n=1, cutoff=likeness)
    return by_lower_case[matches[0]] if matches else None


def require_choice(name: str, value: Any, known: Iterable[str]) -> int:
    """Return the value's index among the known ones."""
    names = list(known)
    if value not in names:
        raise InputError(f"unknown {name} {value!r}: {suggest(value, names)}")
    return names.index(value)
