"""From a grid of cells to named columns: where the header is, and what each column holds."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache
from itertools import pairwise
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from invgym.planning.sales.dates import DAY_ZERO, is_clock, is_time
from invgym.planning.sales.names import fold, fold_cell, is_total, month_number, part_of_date
from invgym.planning.sales.numbers import FORMULA, by_cell, is_blank, is_number
from invgym.planning.sales.options import Remarks, some
from invgym.runtime.errors import InputError, abridged, suggest
from invgym.runtime.types import Array

Kind: TypeAlias = Literal["date", "clock", "number", "text", "empty"]
_VALUES = ("date", "clock", "number")
_HEADER_WITHIN = 30  # the header is looked for in this many rows at the top
_FEWEST_HEADINGS = 3  # fewer than this never make a file wide
_ENOUGH_HEADINGS = 12  # this many do, even if they are under half of the columns of numbers
_NUMBERED = re.compile(r"([^\W\d]*)[ .-]*([0-9]{1,6})(?:\.0)?")
_SHORT_WORDS = ("", "d", "w", "m", "p", "t", "period", "periode")


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    kind: Kind
    cells: "pd.Series[str]"
    """The index has each cell's number in the file, and its name says whether those are rows or columns."""
    parts: Sequence["Column"] = ()
    """For the time: the file's columns from which it is put together."""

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

    def matches(self, conditions: Iterable[str], option: str, remarks: Remarks) -> dict[Column, Array]:
        """By column, the rows that have one of its values. Conditions are written NAME=VALUE.

        A value that no row has is no error for ``--closed``, as a shop need not have closed at all.
        """
        found: dict[Column, Array] = {}
        absent = []
        for condition in conditions:
            name, equals, value = condition.partition("=")
            if not equals:
                raise InputError(f"{option} is {condition!r}; write it as NAME=VALUE")
            rows = (column := self.find(name, option)).equals(value)
            if len(unknown := self.rows[column.cells == FORMULA]):
                raise InputError(f"{some(unknown)}: {column.name!r} has a {FORMULA[1:]}")
            found[column] = found.get(column, False) | rows
            if not rows.any() and (option == "--where" or column.cells.nunique() > 1):
                advice = suggest(value, filter(None, column.cells.unique()[:2000]), abridge=True)
                absent.append((column, f"{option}: no row has {value!r} in {column.name!r}; {advice}"))
        for column, message in absent:
            if option == "--where" and not found[column].any():
                raise InputError(message)
            remarks.warnings.append(f"{message}.")
        return found

    def rows_where(self, conditions: Sequence[str], remarks: Remarks) -> Array:
        """Mark the rows that ``--where`` keeps: those that have one of the values in each of the columns."""
        if not (found := self.matches(conditions, "--where", remarks)):
            return np.ones(len(self.rows), dtype=bool)
        kept: Array = np.all(list(found.values()), axis=0)
        may_match = np.all([rows | (column.cells == "") for column, rows in found.items()], axis=0)
        lost = [
            f"In {some(self.rows[rows])}, {column.name!r} is empty, so --where leaves that out. If an order "
            "has this value on its first line only, copy it to the other lines"
            for column in found
            if (rows := may_match & ~found[column]).any()
        ]
        if not kept.any():
            raise InputError(". ".join([f"--where: no row has {' and '.join(conditions)} together", *lost]))
        remarks.warnings.extend(f"{each}." for each in lost)
        asked = ", ".join(conditions)
        remarks.notes.append(f"{kept.sum():,} of {len(kept):,} rows have {asked}, and are kept.")
        return kept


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


class Headings(NamedTuple):
    times: dict[int, str]
    """By the place of a column."""
    kind: str
    """`dates`; `months`, with no year; or `numbers`, which like P1, P2, P3 may also name items."""


def period_headings(names: list[str], holds_numbers: list[bool]) -> Headings | None:
    """The columns of numbers that are named by periods, if most are, or many."""
    numeric = {place: name for place, name in enumerate(names) if name and holds_numbers[place]}
    needed = max(_FEWEST_HEADINGS, min(len(numeric) / 2, _ENOUGH_HEADINGS))
    for texts in (numeric, {place: name.partition(" ")[2] for place, name in numeric.items()}):
        dated = {place: text for place, text in texts.items() if is_time(text)}  # or as in "Sales 2024-01"
        if len(set(dated.values())) >= needed:
            return Headings(dated, "numbers" if "".join(dated.values()).isdecimal() else "dates")
    months = {place: number for place, name in numeric.items() if (number := month_number(name))}
    if len(months) >= needed and all((b - a) % 12 == 1 for a, b in pairwise(months.values())):
        return Headings({place: str(count) for count, place in enumerate(months, 1)}, "months")
    by_word: dict[str, dict[int, int]] = {}
    for place, name in numeric.items():
        if (match := _NUMBERED.fullmatch(fold(name))) and (
            match[1] in _SHORT_WORDS or part_of_date(match[1])
        ):
            by_word.setdefault(match[1], {})[place] = int(match[2])
    if len(numbers := max(by_word.values(), key=len, default={})) < needed:
        return None
    steps = list(pairwise(numbers.values()))
    if {after - before for before, after in steps} in ({1}, {-1}, {7} if steps[0][0] > 20_000 else {1}):
        return Headings({place: str(number) for place, number in numbers.items()}, "numbers")
    if all(after == before + 1 or (after == 1 and before in (12, 52, 53)) for before, after in steps):
        return Headings({place: str(count) for count, place in enumerate(numbers, 1)}, "numbers")
    return None


def column_names(conditions: Iterable[str]) -> set[str]:
    return {fold(condition.partition("=")[0]) for condition in conditions}
