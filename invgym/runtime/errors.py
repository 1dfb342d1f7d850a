"""The errors that users are meant to read."""

import re
from collections.abc import Iterable
from difflib import SequenceMatcher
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


def closest(word: str, names: Iterable[str]) -> str | None:
    """Return the name of which `word` is most likely a misspelling, if there is any."""
    close = {name: distance for name in names if (distance := misspelling(word, name)) is not None}
    return min(close, key=close.__getitem__, default=None)


def misspelling(word: str, name: str) -> int | None:
    """Count the typos that turn `name` into `word`, or return None if it is another word.

    Case and separators are free. A word may have one typo, or two from seven letters on, and a name that
    was cut short counts as three. So ``fixed_cost`` is no ``unit_cost``, nor ``min_level`` a ``max_level``.
    """
    given, wanted = words_of(word), words_of(name)
    typed, whole = "".join(given), "".join(wanted)
    if typed == whole:
        return 0
    typos = 0
    for one, other in zip(given, wanted, strict=True) if len(given) == len(wanted) else [(typed, whole)]:
        length = max(len(one), len(other))
        allowed = 0 if length < 3 else 1 if length < 7 else 2
        edits = _typos(one, other) if abs(len(one) - len(other)) <= allowed else length
        typos += edits if edits <= allowed else 3
    if typos <= 2:
        return typos
    return 3 if len(typed) >= 3 and whole.startswith(typed) else None


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\s_-]+", name.lower())


def _typos(one: str, other: str) -> int:
    """Count the letters of the longer word that the other lacks. A swap of two neighbours counts as one."""
    matched = sum(block.size for block in SequenceMatcher(None, one, other).get_matching_blocks())
    return max(len(one), len(other)) - matched


def require_choice(name: str, value: Any, known: Iterable[str]) -> int:
    """Return the value's index among the known ones."""
    names = list(known)
    if value not in names:
        raise InputError(f"unknown {name} {value!r}: {suggest(value, names)}")
    return names.index(value)
