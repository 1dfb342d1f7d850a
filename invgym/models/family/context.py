"""The part of an observation that shows the keys that vary."""

from typing import Any

import numpy as np

from invgym.core.typical import Entry, one_hot
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array


class Context:
    """A key whose values are numbers takes one entry: the value over the largest. Any other is one-hot.

    Attributes:
        rows: The entries of each member.
        entries: Their typical sizes among the first `trained` members.
    """

    def __init__(self, contexts: list[dict[str, Any]], trained: int) -> None:
        self._keys: dict[str, tuple[slice, Array]] = {}
        """By key, its entries and the values that it takes."""
        self.entries: list[Entry] = []
        columns = [np.zeros((len(contexts), 0))]
        for key in contexts[0]:
            given, first = [each[key] for each in contexts], len(self.entries)
            if all(type(each) in (int, float) for each in given):
                values, own = np.unique(given), np.array(given, np.float64)
                scale, spread = np.abs(own).max() or 1.0, own[:trained].std() if np.ptp(own[:trained]) else 0
                self.entries.append(Entry(own[:trained].mean(), spread or own.std() or 1, scale, whole=False))
                columns.append(own[:, None] / scale)
            else:
                _, firsts, places = np.unique(list(map(repr, given)), return_index=True, return_inverse=True)
                values = np.fromiter((given[each] for each in firsts), object)
                columns.append(places[:, None] == np.arange(len(values)))
                self.entries += one_hot(columns[-1][:trained].mean(axis=0))
            self._keys[key] = slice(first, len(self.entries)), values
        self.rows = np.hstack(columns)
        self._numbers = {
            tuple(row): number for number, row in enumerate(self._codes(self.decode(self.rows)).tolist())
        }

    def numbers(self, seen: dict[str, Array]) -> Array:
        """The member of each decoded observation."""
        codes = self._codes(seen)
        is_one = (codes == codes[0]).all()  # as in scoring, which plays one member at a time
        try:
            return np.resize(
                [self._numbers[tuple(row)] for row in codes[: 1 if is_one else None].tolist()], len(codes)
            )
        except KeyError:
            raise InputError("no member of the family has the context of this observation") from None

    def _codes(self, seen: dict[str, Array]) -> Array:
        """A value that is no number is always the same object, so its identity can stand for it."""
        columns = [
            np.fromiter(map(id, seen[key]), float) if seen[key].dtype == object else seen[key]
            for key in self._keys
        ]
        return np.column_stack(columns)

    def decode(self, observations: Array) -> dict[str, Array]:
        """A number goes to the nearest value of its key, which undoes the rounding of the observation."""
        seen = {}
        for key, (own, values) in self._keys.items():
            if values.dtype == object:
                seen[key] = values[observations[:, own].argmax(axis=1)]
            else:
                shown = observations[:, own.start] * self.entries[own.start].scale
                seen[key] = values[np.searchsorted((values[1:] + values[:-1]) / 2, shown)]
                if not np.allclose(seen[key], shown, rtol=0, atol=1e-4 * self.entries[own.start].scale):
                    seen[key] = shown  # it is of another family, or made up
        return seen
