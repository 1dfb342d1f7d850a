"""The errors that users are meant to read."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, an argument or an action is wrong, or beyond a stated limit. The message names the cause."""


class SolverError(RuntimeError):
    """A solver missed its stated tolerance."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""

    def __init__(self, purpose: str, extra: str) -> None:
        super().__init__(
            f'{purpose} needs the extra `{extra}`. In a clone of invgym, run: pip install ".[{extra}]"'
        )


def suggest(word: object, known: Iterable[str]) -> str:
    """Say what would be right in place of an unknown word."""
    names = list(known)
    close = get_close_matches(str(word).strip().lower(), names, n=1)
    return (f"did you mean {close[0]!r}? " if close else "") + f"Choose from: {', '.join(names)}"


def require_choice(name: str, value: object, known: Iterable[str]) -> None:
    names = list(known)
    if value not in names:
        raise InputError(f"unknown {name} {value!r}: {suggest(value, names)}")
