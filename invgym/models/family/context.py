"""The part of an observation that shows the keys that vary."""

from typing import Any

import numpy as np

from invgym.core.observations import Entries, Quantity, one_hot
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array


class Context:
    """A key whose values are numbers takes one entry. Any other is one-hot.

    Attributes:
        rows: The entries of each member.
        quantities: Their typical sizes among the first `trained` members.
    """

    def __init__(self, contexts: list[dict[str, Any]], trained: int) -> None:
        self._values: dict[str, Array] = {}
        self.quantities: list[Quantity] = []
        columns = [np.zeros((len(contexts), 0))]
        for key in contexts[0]:
            given = [each[key] for each in contexts]
            if all(type(each) in (int, float) for each in given):
                own = np.array(given, np.float64)
                scale = np.abs(own).max() or 1.0
                spread = own[:trained].std() if np.ptp(own[:trained]) else own.std() or 1
                low = min(own.min() / scale, 0)
                self.quantities.append(Quantity(key, own[:trained].mean(), spread, scale, low=low, unit=0))
                self._values[key] = np.unique(given)
                columns.append(own[:, None])
            else:
                _, firsts, places = np.unique(list(map(repr, given)), return_index=True, return_inverse=True)
                self._values[key] = np.fromiter((given[each] for each in firsts), object)
                columns.append(places[:, None] == np.arange(len(firsts)))
                self.quantities.append(one_hot(key, columns[-1][:trained].mean(axis=0)))
        self.rows = np.hstack(columns)
        self._entries = Entries(self.quantities)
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
            for key in self._values
        ]
        return np.column_stack(columns)

    def decode(self, observations: Array) -> dict[str, Array]:
        """A number goes to the nearest value of its key, which undoes the rounding of the observation."""
        seen = self._entries.decode(observations)
        for key, values in self._values.items():
            if values.dtype == object:
                seen[key] = values[seen[key]]
                continue
            nearest = values[np.searchsorted((values[1:] + values[:-1]) / 2, seen[key])]
            if np.allclose(
                nearest, seen[key], rtol=0, atol=1e-4 * np.abs(values).max()
            ):  # else it is made up
                seen[key] = nearest
        return seen
