"""The table of an observation's entries, and the sizes that they have under a sensible policy.

A kernel writes its observation in the scenario's own units, and its simulator declares each quantity in it
once. The spaces, `decode`, both scalings and the alignment of a family follow from that. The sizes come from
the scenario's demand, times and costs by rules of thumb, and never from its solution.
"""

from collections.abc import Sequence
from statistics import NormalDist
from typing import Any, Literal, NamedTuple

import numpy as np

from invgym.runtime.types import Array

UNBOUNDED = 1e17
"""No quantity is larger than this."""
_NUMBERS = ("centre", "spread", "scale", "origin", "low", "unit")


class Quantity(NamedTuple):
    """What `decode` gives under one name. It has the shape of `centre`, and an entry for each number.

    Attributes:
        centre: Standard scaling shows ``(quantity - centre) / spread``.
        scale: The scaling `bounds` shows ``(quantity - origin) / scale``, from `low` to 1.
        unit: The quantity is a multiple of this, unless it is 0.
        kind: `bounds` shows an *unbounded* one as ``quantity / (|quantity| + scale)``. Both scalings do so
            with a *clock*, whose `scale` may differ by the world's state. *one-hot* is decoded as an index.
        cells: Where not all numbers of the shape can occur, a mask of those that have an entry.
        is_padded: Whether a family may fill it up with 0 to the length of another member's.
    """

    name: str
    centre: Any
    spread: Any
    scale: Any = 1.0
    origin: Any = 0.0
    low: Any = 0.0
    unit: float = 1.0
    kind: Literal["bounded", "unbounded", "clock", "one-hot"] = "bounded"
    cells: Array | None = None
    is_padded: bool = False


class Usual(NamedTuple):
    """A sensible decision, and how far below and above it most good ones lie."""

    centre: float
    below: float
    above: float


class Sizes(NamedTuple):
    quantities: list[Quantity]
    """In the order of the observation."""
    decisions: list[Usual]
    cost: float
    """The size of a step's cost or profit."""


class Entries:
    """The quantities, laid out in a row.

    Attributes:
        names: For each entry, its quantity's name and its index there.
        columns: By quantity, its entries.
        table: A record for each entry, with the numbers and the `kind` of its quantity.
    """

    def __init__(self, quantities: Sequence[Quantity]) -> None:
        self.quantities = quantities
        self.names: list[tuple[str, tuple[int, ...]]] = []
        self.columns: dict[str, slice] = {}
        self._shapes = {each.name: np.shape(each.centre) for each in quantities}
        parts = []
        for quantity in quantities:
            shape = np.shape(quantity.centre)
            cells = np.ones(shape, bool) if quantity.cells is None else quantity.cells
            part = np.zeros(shape, [*((key, "f8") for key in _NUMBERS), ("kind", "U9")])
            for key in (*_NUMBERS, "kind"):
                is_by_state = key == "scale" and quantity.kind == "clock"
                part[key] = 1.0 if is_by_state else getattr(quantity, key)
            parts.append(part[cells])
            first = len(self.names)
            self.names += [(quantity.name, tuple(index)) for index in np.argwhere(cells).tolist()]
            self.columns[quantity.name] = slice(first, len(self.names))
        self.table = np.concatenate(parts)

    def __len__(self) -> int:
        return len(self.names)

    def limits(self) -> tuple[Array, Array]:
        """The least and the largest value of each entry."""
        table = self.table
        reach = np.where(np.isin(table["kind"], ("unbounded", "clock")), UNBOUNDED, table["scale"])
        return table["origin"] + table["low"] * reach, table["origin"] + reach

    def shaped(self, quantity: Quantity, rows: Array) -> Array:
        """A quantity's part of some rows of entries, with each row in the quantity's shape."""
        values = rows[:, self.columns[quantity.name]]
        if quantity.cells is None:
            return values.reshape(len(rows), *self._shapes[quantity.name])
        whole = np.zeros((len(rows), *quantity.cells.shape), rows.dtype)
        whole[:, quantity.cells] = values
        return whole

    def decode(self, observations: Array) -> dict[str, Array]:
        """Each quantity, with a row for each observation. Multiples of a unit are rounded."""
        seen = {}
        for quantity in self.quantities:
            values = self.shaped(quantity, observations)
            if quantity.kind == "one-hot":
                seen[quantity.name] = values.argmax(axis=1) if values.shape[1] else np.zeros(len(values), int)
            elif quantity.unit == 1:
                seen[quantity.name] = np.rint(values).astype(np.int64)
            elif quantity.unit:
                seen[quantity.name] = np.rint(values.astype(np.float64) / quantity.unit) * quantity.unit
            else:
                seen[quantity.name] = values.astype(np.float64)
        return seen


def one_hot(name: str, probabilities: Array) -> Quantity:
    """A rare value is spread as one of 4%, so that it does not swamp the other entries when it comes."""
    spreads = np.sqrt(np.abs(probabilities * (1 - probabilities))).clip(0.2)
    return Quantity(name, probabilities, spreads, kind="one-hot")


def newsvendor(overage: float, underage: float) -> tuple[float, float]:
    """The safety stock and the least cost under normal demand, each for one standard deviation of it."""
    total = max(overage + underage, 1e-12)
    safety = NormalDist().inv_cdf(min(max(underage / total, 0.1), 0.999))
    return safety, total * NormalDist().pdf(safety)
