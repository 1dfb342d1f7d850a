"""Reading ``reset(options={"state": ...})``: a situation for one copy, or for each of many."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from invgym.runtime.errors import InputError, require_choice, suggest
from invgym.runtime.types import Array

Width: TypeAlias = int | tuple[int, int] | None


class GivenState:
    """Each quantity is given once for all copies, or with a row for each. The methods return a row for each
    of the `copies` that are being reset."""

    def __init__(self, given: Any, size: int = 1, copies: Array | None = None) -> None:
        if not isinstance(given, Mapping):
            raise InputError(f"state is {given!r:.60}; give a dict with the names of decode()")
        self._given, self._size = given, size
        self._copies = np.arange(size) if copies is None else copies

    def __contains__(self, name: str) -> bool:
        return name in self._given

    def allow(self, names: Iterable[str]) -> None:
        known = list(names)
        for name in self._given:
            if name not in known:
                raise InputError(f"state: unknown name {name!r}; {suggest(name, known)}")

    def numbers(
        self, name: str, default: Any = 0, *, width: Width = None, low: Any = 0, high: Any = math.inf
    ) -> Array:
        """One number for each copy, or a row of `width` of them, or a table; -1 allows any width."""
        if name not in self._given:
            shape = len(self._copies), *np.clip(() if width is None else np.ravel(width), 0, None).astype(int)
            return np.full(shape, default, dtype=np.float64)
        values = self.rows(name, width)
        if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
            raise InputError(f"state: {name} is {self._given[name]!r:.60}; it must be made of finite numbers")
        values = values.astype(np.float64)
        self.require(values >= low, name, f"it cannot be below {np.round(low, 6).tolist()!s:.80}")
        self.require(values <= high, name, f"it cannot be above {np.round(high, 6).tolist()!s:.80}")
        return values

    def whole(self, name: str, default: Any = 0, *, unit: float = 1.0, **limits: Any) -> Array:
        """As `numbers`, in whole multiples of `unit`. What `decode` gives may be off by rounding."""
        counts = self.numbers(name, default, **limits) / unit
        wanted = "a whole number" if unit == 1 else f"a multiple of {unit:g}"
        close = np.abs(counts - np.rint(counts)) <= (1e-3 + 1e-5 * np.abs(counts)) * (unit != 1)
        self.require(close & (np.abs(counts) < 1e15), name, f"it must be {wanted}")
        return np.rint(counts).astype(np.int64)

    def world_state(self, names: Sequence[str]) -> Array:
        """The state of the world, by name or by number. By default it is the first."""
        if "state" not in self._given or np.asarray(self._given["state"]).dtype.kind != "U":
            return self.whole("state", high=len(names) - 1)
        given, place = np.unique(self.rows("state"), return_inverse=True)
        for name in given.tolist():
            require_choice("state", name, names)
        return np.array([names.index(name) for name in given], dtype=np.int64)[place]

    def choose(self, members: Sequence[Mapping[str, Any]]) -> Array:
        """For each copy, the index of the one member whose keys have the values given."""
        fits = np.ones((len(self._copies), len(members)), bool)
        for key in filter(self._given.__contains__, members[0]):
            values = np.fromiter((each[key] for each in members), object)
            fits &= self.rows(key)[:, None] == values
            self.require(
                fits.sum(axis=1) > 0, key, "no member of this split has it, with the other keys given"
            )
        if (fits.sum(axis=1) > 1).any():
            missing = ", ".join(key for key in members[0] if key not in self._given)
            raise InputError(f"state: it fits several members of the family; also give {missing}")
        return np.asarray(fits.argmax(axis=1))

    def agree(self, name: str, values: Array, source: str) -> None:
        """Check a quantity that follows from the others, if it is given too."""
        if name in self._given:
            given = self.numbers(name, width=values.shape[1] if values.ndim > 1 else None, low=-math.inf)
            self.require(np.isclose(given, values), name, f"it does not agree with {source}; leave it out")

    def require(self, holds: Array, name: str, reason: str) -> None:
        """Refuse the state unless this holds in every copy."""
        if not (fine := np.reshape(holds, (len(holds), holds[:1].size)).all(axis=1)).all():
            copy = self._copies[fine.argmin()]
            where = f" in copy {copy}" if self._size > 1 else ""
            raise InputError(f"state: this {name} cannot occur{where}: {reason}")

    def rows(self, name: str, width: Width = None) -> Array:
        """A quantity as it was given, unchecked but for its shape."""
        given = self._given[name]
        try:
            values = _padded(given, width[1]) if isinstance(width, tuple) else np.asarray(given)
        except (ValueError, TypeError):
            raise InputError(f"state: the rows of {name} differ in length") from None
        one = (
            ()
            if width is None
            else values.shape[-1:] or (1,)
            if width == -1
            else tuple(np.ravel(width).tolist())
        )
        if values.shape not in (one, (self._size, *one)):
            many = f", or {(self._size, *one)} for a row in each copy" if self._size > 1 else ""
            raise InputError(
                f"state: {name} has the shape {values.shape}; it needs {one or 'one number'}{many}"
            )
        return np.broadcast_to(values, (self._size, *one))[self._copies]


def _padded(table: Any, width: int) -> Array:
    """A table's rows may be too short, or go on with zeros."""
    if len(table) and not np.isscalar(table[0]) and len(table[0]) and not np.isscalar(table[0][0]):
        return np.array([_padded(each, width) for each in table])
    rows = [np.pad(row, (0, max(width - len(row), 0))) for row in table]
    return np.array([row if row[width:].any() else row[:width] for row in rows])
