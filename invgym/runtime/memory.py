"""Keeping the latest results of a slow function in memory, and working through long arrays in parts."""

from collections.abc import Callable, Hashable
from functools import lru_cache, wraps
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from invgym.runtime.types import Array

Result = TypeVar("Result")
_ROOMS: WeakKeyDictionary[object, tuple[int, int]] = WeakKeyDictionary()
ENTRIES_AT_ONCE = 2_000_000


if TYPE_CHECKING:
    from functools import _lru_cache_wrapper


def make_room(holder: object, family: object, members: int) -> None:
    """Make room for a family's members, for as long as `holder` lives."""
    _ROOMS[holder] = id(family), members


def recent(size: int) -> Callable[[Callable[..., Result]], "_lru_cache_wrapper[Result]"]:
    """A few are enough, until a family of scenarios is played: its members come round again and again, so the
    caches grow by room for all of them, and shrink once its last environment has gone.

    As `functools.lru_cache`, with more room while there are families.
    """

    def decorate(function: Callable[..., Result]) -> "_lru_cache_wrapper[Result]":
        kept: dict[Hashable, Result] = {}

        @lru_cache(size)
        @wraps(function)
        def cached(*arguments: Any, **named: Any) -> Result:
            key = arguments, *named.items()
            kept[key] = result = kept.pop(key) if key in kept else function(*arguments, **named)
            room = 2 * sum(dict(list(_ROOMS.values())).values())  # a member may have a variant, or a pattern
            for old in list(islice(kept, max(len(kept) - room, 0))):
                kept.pop(old, None)
            return result

        return cached

    return decorate


def chunks(rows: Array, entries_per_row: int) -> list[Array]:
    return np.array_split(rows, 1 + len(rows) * entries_per_row // ENTRIES_AT_ONCE)
