"""From rows of cells to named columns: where the header is, and what each column holds."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, TypeAlias

from invgym._errors import InputError, suggest
from invgym.sales.cells import Row, fold
from invgym.sales.dates import is_clock, is_date
from invgym.sales.numbers import is_blank, is_number
from invgym.sales.options import MAX_CELLS

Kind: TypeAlias = Literal["date", "clock", "number", "text", "empty"]
_VALUES = ("date", "clock", "number")
_HEADER_WITHIN = 30
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|totale|totaal|somme|suma|итого|合計|合计)\b[ :]*")


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    cells: list[str]


@dataclass(frozen=True)
class Table:
    rows: list[int]
    columns: list[Column]

    def find(self, name: str, option: str) -> Column:
        found = [column for column in self.columns if column.name == name] or [
            column for column in self.columns if fold(column.name) == fold(name)
        ]
        if not found:
            raise InputError(f"{option}: no column {name!r}; {suggest(name, (c.name for c in self.columns))}")
        if len(found) > 1:
            raise InputError(f"{option}: {len(found)} columns are named {name!r}; rename them in the header")
        return found[0]

    def where(self, condition: str, notes: list[str]) -> "Table":
        """The rows that meet a condition written NAME=VALUE."""
        name, equals, value = condition.partition("=")
        if not equals:
            raise InputError(f"--where is {condition!r}; write it as NAME=VALUE")
        cells = self.find(name, "--where").cells
        equal = {cell for cell in set(cells) if fold(cell) == fold(value)}
        kept = [index for index, cell in enumerate(cells) if cell in equal]
        if not kept:
            common = [cell for cell, _ in Counter(cells).most_common(20)]
            raise InputError(f"--where: no row has {value!r} in {name!r}; {suggest(value, common)}")
        notes.append(f"{len(kept):,} of {len(cells):,} rows have {condition}; the others are left out.")
        columns = [replace(column, cells=[column.cells[index] for index in kept]) for column in self.columns]
        return Table([self.rows[index] for index in kept], columns)


def find_table(rows: list[Row], header_row: int | None, notes: list[str]) -> Table:
    """Set titles, units and totals aside, and say so."""
    if not rows:
        raise InputError("is empty")
    width = max(len(row.cells) for row in rows)
    if width * len(rows) > MAX_CELLS:
        raise InputError(f"has more than the limit of {MAX_CELLS:,} cells; keep only the columns needed")
    rows = [Row(row.number, row.cells + [""] * (width - len(row.cells))) for row in rows]
    below = [row for row in rows if row.number > (header_row or 0)]
    below = below[min(_HEADER_WITHIN, len(below) // 3) :]
    kinds = [column_kind([row.cells[index] for row in below]) for index in range(width)]
    if len(rows) == 1 and not _is_data(rows[0], kinds):
        raise InputError("has no rows of sales below its header")
    if not any(kind in _VALUES for kind in kinds):
        raise InputError(
            "has no column of dates or numbers below its header; if its cells are not split right, "
            "give --delimiter"
        )
    at = _header(rows, kinds) if header_row is None else _given_header(rows, header_row)
    header, body = rows[at] if at >= 0 else None, rows[at + 1 :]
    if at > 0:
        notes.append(f"The header is row {rows[at].number}; what is above it is left out (--header-row).")
    if header and body and "date" in kinds and not any(re.search(r"\d", cell) for cell in body[0].cells):
        notes.append(f"Row {body.pop(0).number} is taken for units below the header, and left out.")
    while body and (what := _footer(body[-1], kinds)):
        notes.append(f"Row {body.pop().number} is {what}, and is left out.")
    if not body:
        raise InputError("has no rows of sales below its header")
    if header:
        _require_names(header, body)
    names = [" ".join(name.split()) for name in header.cells] if header else [""] * width
    columns = [
        Column(name or f"column {index + 1}", kind, [row.cells[index] for row in body])
        for index, (name, kind) in enumerate(zip(names, kinds, strict=True))
        if name or kind != "empty"
    ]
    return Table([row.number for row in body], columns)


def _kind(cell: str) -> Kind:
    if is_blank(cell):
        return "empty"
    if is_number(cell):
        return "date" if re.fullmatch(r"(19|20)\d{6}", cell) and is_date(cell) else "number"
    return "clock" if is_clock(cell) else "date" if is_date(cell) else "text"


def column_kind(cells: list[str]) -> Kind:
    filled = [cell for cell in cells if cell]
    kinds = Counter(_kind(cell) for cell in filled[:: len(filled) // 50 + 1])
    del kinds["empty"]
    return kinds.most_common(1)[0][0] if kinds else "empty"


def _is_data(row: Row, kinds: list[Kind]) -> bool:
    found = [(_kind(cell), kind) for cell, kind in zip(row.cells, kinds, strict=True) if kind in _VALUES]
    return any(one == kind for one, kind in found) and all(one in (kind, "empty") for one, kind in found)


def _header(rows: list[Row], kinds: list[Kind]) -> int:
    """Of the rows before the data begin, the fullest, then the one with the most words, then the last."""
    data = [_is_data(row, kinds) for row in rows[: _HEADER_WITHIN + 2]]
    begin = next((index for index, pair in enumerate(pairwise(data)) if all(pair)), len(data) - 1)
    ranks = []
    for index, row in enumerate(rows[:begin]):
        filled = [cell for cell in row.cells if not is_blank(cell)]
        dated = any(kind == "date" == _kind(cell) for cell, kind in zip(row.cells, kinds, strict=True))
        if not data[index] and not dated:
            words = sum(not re.search(r"\d|^[(\[#]|^-?[Ii]nf(inity)?$", cell) for cell in filled)
            ranks.append((len(filled), words, index))
    return max(ranks)[2] if ranks else -1


def _given_header(rows: list[Row], number: int) -> int:
    numbers = [row.number for row in rows]
    if number and number not in numbers:
        raise InputError(f"--header-row: row {number} is empty; give the row of the names, or 0 for none")
    return numbers.index(number) if number else -1


def _footer(row: Row, kinds: list[Kind]) -> str | None:
    if "date" in kinds and is_date(row.cells[kinds.index("date")]):
        return None
    if any(_TOTAL.fullmatch(fold(cell)) for cell in row.cells):
        return "a total"
    first = row.cells[0]
    is_remark = kinds[0] != "text" and _kind(first) == "text" and not any(row.cells[1:])
    return (
        "a remark"
        if is_remark and (first.startswith("```") or sum(k in _VALUES for k in kinds) > 1)
        else None
    )


def _require_names(header: Row, body: list[Row]) -> None:
    named = max(index for index, name in enumerate(header.cells) if name) + 1
    for row in body:
        if any(row.cells[named:]) and is_number(next(cell for cell in row.cells[named:] if cell)):
            raise InputError(
                f"row {row.number} has more cells than the header in row {header.number} has names; put "
                "quotes around a number with a comma in it, or give --delimiter or --header-row"
            )
