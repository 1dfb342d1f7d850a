"""From a grid of cells to named columns: where the header is, and what each column holds."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice, pairwise
from typing import Literal, TypeAlias

import numpy as np

from invgym.planning.sales.cells import Grid
from invgym.planning.sales.codes import is_code, is_period
from invgym.planning.sales.dates import is_clock, is_date
from invgym.planning.sales.headings import period_headings
from invgym.planning.sales.names import fold, fold_cell, is_total, month_number
from invgym.planning.sales.numbers import is_blank, is_number
from invgym.planning.sales.packed_cells import Cells
from invgym.runtime.errors import InputError, abridged, suggest
from invgym.runtime.types import Array

Kind: TypeAlias = Literal["date", "clock", "number", "text", "empty"]
_VALUES = ("date", "clock", "number")
_HEADER_WITHIN = 30  # the header is looked for in this many rows at the top


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    kind: Kind
    cells: Cells

    def index(self, cell: str) -> int:
        return next(index for index, each in enumerate(self.cells) if each == cell)

    def equals(self, value: str) -> Array:
        wanted = fold_cell(value)
        return self.cells.map(lambda cell: fold_cell(cell) == wanted, bool)

    def has_more_values_than(self, count: int) -> bool:
        return len(list(islice(self.cells.distinct(), count + 1))) > count

    def take(self, mask: Array) -> "Column":
        return replace(self, cells=self.cells.take(mask))


@dataclass(frozen=True, eq=False)
class Table:
    rows: Array
    columns: list[Column]
    delimiter: str = ""
    """A text file's delimiter, which hints at its decimal mark."""

    def find(self, name: str, option: str) -> Column:
        found = [column for column in self.columns if column.name == name] or [
            column for column in self.columns if fold(column.name) == fold(name)
        ]
        if not found:
            raise InputError(f"{option}: no column {name!r}; {self._instead(name, option)}")
        if len(found) > 1:
            raise InputError(f"{option}: {len(found)} columns are named {name!r}; rename them in the header")
        return found[0]

    def _instead(self, name: str, option: str) -> str:
        for column in self.columns if option == "--column" else ():
            if column.kind == "text" and column.equals(name).any():
                return f"for that item, pass --where {shell_word(f'{column.name}={name}')} in its place"
        return suggest(name, (column.name for column in self.columns), abridge=True)

    def take(self, mask: Array) -> "Table":
        return Table(self.rows[mask], [column.take(mask) for column in self.columns], self.delimiter)


def listed(columns: Iterable[Column]) -> str:
    return abridged(repr(column.name) for column in columns)


def shell_word(text: str) -> str:
    return text if re.fullmatch(r"[\w=.-]+", text) else f'"{text}"'


def find_table(grid: Grid, header_row: int | None, notes: list[str]) -> Table:
    """Set titles, units and totals aside, and say so."""
    numbers, places = grid.numbers, np.arange(len(grid.numbers))
    above = int((numbers <= (header_row or 0)).sum())
    below = places >= above + min(_HEADER_WITHIN, (len(numbers) - above) // 3 or len(numbers) - above == 2)
    kinds = [column_kind(column.take(below)) for column in grid.columns]
    if len(numbers) == 1 and not _is_data(grid.row(0), kinds):
        raise InputError("has no rows of sales below its header")
    if not any(kind in _VALUES for kind in kinds):
        raise InputError(
            "has no column of dates or numbers below its header; if its cells are not split right, "
            "give --delimiter"
        )
    head = [grid.row(index) for index in places[: _HEADER_WITHIN + 2]]
    if header_row and header_row not in numbers:
        raise InputError(f"--header-row: row {header_row} is empty; give the row of the names, or 0 for none")
    at = _header(head, kinds) if header_row is None else above - 1
    header, start, stop = grid.row(at) if at >= 0 else None, at + 1, len(numbers)
    if at > 0:
        notes.append(f"The header is row {numbers[at]}; what is above it is left out (--header-row).")
    is_dated = "date" in kinds or is_code(grid.columns[0][len(numbers) // 2])
    if header and start < stop and is_dated and not re.search(r"\d", "".join(grid.row(start))):
        notes.append(f"Row {numbers[start]} is taken for units below the header, and left out.")
        start += 1
    while start < stop and (what := _footer(grid.row(stop - 1), kinds)):
        stop -= 1
        notes.append(f"Row {numbers[stop]} is {what}, and is left out.")
    if start == stop:
        raise InputError("has no rows of sales below its header")
    names = [" ".join(name.split()) for name in header] if header else [""] * len(kinds)
    body = (places >= start) & (places < stop)
    columns = [
        Column(name or f"column {index + 1}", kind, cells.take(body))
        for index, (name, kind, cells) in enumerate(zip(names, kinds, grid.columns, strict=True))
    ]
    if header:
        named = max(index for index, name in enumerate(names) if name) + 1
        _require_names(columns[named:], numbers[body], numbers[at])
    used = [column for column, name in zip(columns, names, strict=True) if name or column.kind != "empty"]
    return Table(numbers[body], used, grid.delimiter)


@lru_cache(maxsize=4096)
def _kind(cell: str) -> Kind:
    if is_blank(cell):
        return "empty"
    if is_number(cell):
        return "date" if re.fullmatch(r"(19|20)\d{6}", cell) and is_date(cell) else "number"
    return "clock" if is_clock(cell) else "date" if is_period(cell) else "text"


def column_kind(cells: Cells) -> Kind:
    kinds = Counter(map(_kind, cells.sample()))
    del kinds["empty"]
    return kinds.most_common(1)[0][0] if kinds else "empty"


def _is_data(row: list[str], kinds: list[Kind]) -> bool:
    found = [(_kind(cell), kind) for cell, kind in zip(row, kinds, strict=True) if kind in _VALUES]
    return any(one == kind for one, kind in found) and all(one in (kind, "empty") for one, kind in found)


def _header(rows: list[list[str]], kinds: list[Kind]) -> int:
    """Choose the header from the rows above the data: the fullest, then the wordiest, then the last.

    But a row that names a period for each column is the header, even if those names are numbers.
    """
    data = [_is_data(row, kinds) for row in rows]
    begin = next((index for index, pair in enumerate(pairwise(data)) if all(pair)), len(data) - 1)
    ranks = []
    for index, row in enumerate(rows[:begin]):
        filled = [cell for cell in row if not is_blank(cell)]
        dated = any(kind == "date" == _kind(cell) for cell, kind in zip(row, kinds, strict=True))
        if not data[index] and not dated:
            words = sum(not re.search(r"\d|^[(\[#]|^-?[Ii]nf(inity)?$", cell) for cell in filled)
            ranks.append((len(filled), words, index))
    fullest, _, at = max(ranks, default=(0, 0, -1))
    for index, row in islice(enumerate(rows[:-1]), begin + 1):
        found = period_headings(row, [kind in ("number", "empty") for kind in kinds])
        if found and (not data[index] or (fullest < len(found.places) and _may_head_items(row, kinds))):
            return index
    return at


def _may_head_items(row: list[str], kinds: list[Kind]) -> bool:
    return _kind(row[0]) in ("text", "empty") and kinds[0] != "date" and not month_number(row[0])


def _footer(row: list[str], kinds: list[Kind]) -> str | None:
    if "date" in kinds and is_period(row[kinds.index("date")]):
        return None
    if any(map(is_total, row)):
        return "a total"
    is_remark = kinds[0] != "text" and _kind(row[0]) == "text" and not any(row[1:])
    is_remark = is_remark and (row[0].startswith("```") or sum(k in _VALUES for k in kinds) > 1)
    return "a remark" if is_remark else None


def _require_names(unnamed: list[Column], rows: Array, header: int) -> None:
    earlier = np.zeros(len(rows), dtype=bool)
    for column in unnamed:
        if (faulty := column.cells.map(is_number, bool) & ~earlier).any():
            raise InputError(
                f"row {rows[faulty.argmax()]} has more cells than the header in row {header} has names; put "
                "quotes around a cell with the delimiter in it, or give each column a name"
            )
        earlier |= column.cells.map(bool, bool)
