"""A column's cells, in about as much memory as they take in the file.

A million rows hold some ten million cells, which as Python strings would fill a gigabyte. So the cells of a
block of rows are joined into one string, and only the columns that are needed are ever split again.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate, chain, compress, islice, pairwise
from typing import Any

import numpy as np

from invgym.planning.sales.numbers import Stored
from invgym.runtime.types import Array

BLOCK = 512  # the rows that are joined into one string
_BETWEEN, _STORED = "\0", "\1"
_SAMPLED_BLOCKS = 8  # a sample splits no more blocks than this
_REMEMBERED = 100_000  # the most distinct cells that are cached, which limits memory


def pack(cells: Iterable[str], typed: bool) -> str:
    """Only `typed` cells, which come from a workbook or an array, can be `Stored` numbers."""
    if typed:
        cells = (
            _STORED + c if isinstance(c, Stored) else c.replace(_BETWEEN, "").strip(_STORED) for c in cells
        )
    return _BETWEEN.join(cells)


class Cells:
    def __init__(self, blocks: list[str], sizes: list[int], typed: bool) -> None:
        self._blocks, self._typed = blocks, typed
        self._starts = list(accumulate(sizes, initial=0))
        self._open: tuple[int, list[str]] = (-1, [])

    @classmethod
    def of(cls, cells: Iterable[str], typed: bool = True) -> "Cells":
        rest, blocks, sizes = iter(cells), [], []
        while block := list(islice(rest, BLOCK)):
            blocks.append(pack(block, typed))
            sizes.append(len(block))
        return cls(blocks, sizes, typed)

    def __len__(self) -> int:
        return self._starts[-1]

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(self.blocks())

    def __getitem__(self, index: int | np.integer[Any]) -> str:
        block = bisect_right(self._starts, index) - 1
        if self._open[0] != block:
            self._open = block, self._blocks[block].split(_BETWEEN)
        return self._unpack(self._open[1][index - self._starts[block]])

    def blocks(self) -> Iterator[list[str]]:
        unpack = self._unpack if self._typed else str.strip
        return (list(map(unpack, block.split(_BETWEEN))) for block in self._blocks)

    def distinct(self) -> Iterator[str]:
        """Yield the distinct cells in the order of their first rows. Past `_REMEMBERED`, some come again."""
        seen: set[str] = set()
        for block in self._blocks:
            new = [cell for cell in dict.fromkeys(block.split(_BETWEEN)) if cell not in seen]
            if len(seen) < _REMEMBERED:
                seen.update(new)
            yield from map(self._unpack, new)

    def sample(self) -> list[str]:
        """Some 50 cells that hold something, from all over the column."""
        blocks = [block for block in self._blocks if block.strip(_BETWEEN + " ")]
        cells = _BETWEEN.join(blocks[:: len(blocks) // _SAMPLED_BLOCKS + 1]).split(_BETWEEN)
        filled = list(filter(str.strip, cells))
        return [self._unpack(cell) for cell in filled[:: len(filled) // 50 + 1]]

    def map(self, function: Callable[[str], Any], dtype: type = np.float64) -> Array:
        """The function's value for each cell. Among floats, None becomes NaN."""
        values: Array = np.empty(len(self), dtype)
        known: dict[str, Any] = {}
        for start, block in zip(self._starts, self._blocks, strict=False):
            cells = block.split(_BETWEEN)
            if len(known) > _REMEMBERED:
                known.clear()
            known.update({cell: function(self._unpack(cell)) for cell in set(cells) if cell not in known})
            values[start : start + len(cells)] = [known[cell] for cell in cells]
        return values

    def take(self, mask: Array) -> "Cells":
        blocks, sizes = [], []
        for block, (start, stop) in zip(self._blocks, pairwise(self._starts), strict=True):
            if size := int(np.count_nonzero(kept := mask[start:stop])):
                blocks.append(
                    block if kept.all() else _BETWEEN.join(compress(block.split(_BETWEEN), kept.tolist()))
                )
                sizes.append(size)
        return Cells(blocks, sizes, self._typed)

    def _unpack(self, cell: str) -> str:
        return Stored(cell[1:]) if self._typed and cell.startswith(_STORED) else cell.strip()
