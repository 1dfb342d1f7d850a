"""From a grid of cells to named columns: where the header is, and what each column holds."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache
from itertools import pairwise
from typing import Any, Literal, TypeAlias

import pandas as pd

from invgym.planning.sales.dates import DAY_ZERO, is_clock, is_time
from invgym.planning.sales.headings import period_headings
from invgym.planning.sales.names import fold, fold_cell, is_total, month_number
from invgym.planning.sales.numbers import FORMULA, by_cell, is_blank, is_number
from invgym.planning.sales.options import some
from invgym.runtime.errors import InputError, abridged, suggest
from invgym.runtime.types import Array

Kind: TypeAlias = Literal["date", "clock", "number", "text", "empty"]
_VALUES = ("date", "clock", "number")
_HEADER_WITHIN = 30  # the header is looked for in this many rows at the top


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    kind: Kind
    cells: "pd.Series[str]"
    """The index has each cell's number in the file, and its name says whether those are rows or columns."""

    def equals(self, value: str) -> Array:
        return by_cell(lambda cell: fold_cell(cell) == fold_cell(value), self.cells)


@dataclass(frozen=True, eq=False)
class Table:
    columns: list[Column]
    day_zero: datetime = DAY_ZERO

    @property
    def rows(self) -> Any:
        return self.columns[0].cells.index

    def find(self, name: str, option: str) -> Column:
        found = [column for column in self.columns if column.name == name]
        found = found or [column for column in self.columns if fold(column.name) == fold(name)]
        if len(found) > 1:
            raise InputError(f"{option}: {len(found)} columns are named {name!r}; rename them in the header")
        if found:
            return found[0]
        advice = suggest(name, (column.name for column in self.columns), abridge=True)
        for column in self.columns:
            if option == "--column" and column.kind == "text" and column.equals(name).any():
                advice = f"for that item, pass --where {shell_word(f'{column.name}={name}')} in its place"
        raise InputError(f"{option}: no column {name!r}; {advice}")

    def take(self, mask: Array) -> "Table":
        return replace(self, columns=[replace(each, cells=each.cells[mask]) for each in self.columns])


def listed(columns: Iterable[Column]) -> str:
    return abridged(repr(column.name) for column in columns)


def shell_word(text: str) -> str:
    return text if re.fullmatch(r"[\w=.-]+", text) else f'"{text}"'


def sample(cells: "pd.Series[str]") -> list[str]:
    """Some 50 cells that hold something, from all over the column."""
    filled = (values := cells.to_numpy())[values != ""]
    return list(filled[:: len(filled) // 50 + 1])


@lru_cache(maxsize=4096)
def _kind(cell: str) -> Kind:
    if is_blank(cell):
        return "empty"
    if is_number(cell) or cell == FORMULA:
        return "date" if re.fullmatch(r"(19|20)\d{6}", cell) and is_time(cell) else "number"
    return "clock" if is_clock(cell) else "date" if is_time(cell) else "text"


def column_kind(cells: "pd.Series[str]") -> Kind:
    kinds = Counter(map(_kind, sample(cells)))
    del kinds["empty"]
    return kinds.most_common(1)[0][0] if kinds else "empty"


def find_table(grid: pd.DataFrame, day_zero: datetime, header_row: int | None, notes: list[str]) -> Table:
    """Set titles, units and totals aside, and say so."""
    numbers, above = grid.index, int((grid.index <= (header_row or 0)).sum())
    below = above + min(_HEADER_WITHIN, (len(grid) - above) // 3 or len(grid) - above == 2)
    kinds = [column_kind(cells.iloc[below:]) for _, cells in grid.items()]
    if not any(kind in _VALUES for kind in kinds):
        raise InputError("is empty, or has no rows of dates or numbers; if it has, give --delimiter")
    if header_row and header_row not in numbers:
        raise InputError(f"--header-row: row {header_row} is empty; give the row of the names, or 0 for none")
    at = (
        _header(grid.head(_HEADER_WITHIN + 2).to_numpy().tolist(), kinds) if header_row is None else above - 1
    )
    start, stop = at + 1, len(grid)
    if at > 0:
        notes.append(f"The header is row {numbers[at]}; what is above it is left out (--header-row).")
    is_dated = "date" in kinds or is_time(grid.iloc[stop // 2].iloc[0])
    if 0 < start < stop and is_dated and not re.search(r"\d|=", "".join(grid.iloc[start])):
        notes.append(f"Row {numbers[start]} is taken for units below the header, and left out.")
        start += 1
    while start < stop and (what := _footer(grid.iloc[stop - 1].tolist(), kinds)):
        stop -= 1
        notes.append(f"Row {numbers[stop]} is {what}, and is left out.")
    if start == stop:
        raise InputError("has no rows of sales below its header")
    names = [" ".join(name.split()) if at >= 0 else "" for name in grid.iloc[at]]
    body, named = grid.iloc[start:stop], max((at + 1 for at, name in enumerate(names) if name), default=None)
    if named and named < len(names) and (extra := by_cell(is_number, body[named])).any():
        raise InputError(
            f"{some(body.index[extra])} has more cells than the header in row {numbers[at]} has names; put "
            "quotes around a cell with the delimiter in it, or give each column a name"
        )
    used = [place for place, name in enumerate(names) if name or kinds[place] != "empty"]
    return Table([Column(names[at] or f"column {at + 1}", kinds[at], body[at]) for at in used], day_zero)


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
    for index, row in enumerate(rows[:-1][: begin + 1]):
        found = period_headings(row, [kind in ("number", "empty") for kind in kinds])
        may_head_items = (
            _kind(row[0]) in ("text", "empty") and kinds[0] != "date" and not month_number(row[0])
        )
        if found and (not data[index] or (fullest < len(found.times) and may_head_items)):
            return index
    return at


def _footer(row: list[str], kinds: list[Kind]) -> str | None:
    if "date" in kinds and is_time(row[kinds.index("date")]):
        return None
    if any(map(is_total, row)):
        return "a total"
    is_remark = kinds[0] != "text" and _kind(row[0]) == "text" and not any(row[1:])
    return "a remark" if is_remark and sum(kind in _VALUES for kind in kinds) > 1 else None
