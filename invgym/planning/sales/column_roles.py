"""Which columns give the time, and which hold the counts."""

from collections.abc import Iterable
from itertools import compress, pairwise
from typing import NamedTuple

from invgym.planning.sales.codes import is_code
from invgym.planning.sales.dates import full_year
from invgym.planning.sales.names import fold, is_quantity_name, is_time_name, month_number, part_of_date
from invgym.planning.sales.options import Reading
from invgym.planning.sales.packed_cells import Cells
from invgym.planning.sales.table import Column, Table, listed
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array

_LARGEST = {"year": 2999, "quarter": 4, "month": 12, "week": 53, "day": 31, "hour": 23}
_LETTERS = {part[0]: part for part in _LARGEST}
_SPELLINGS = {
    ("year", "month", "day", "hour"): "{}-{:02}-{:02} {:02}:00",
    ("year", "month", "day"): "{}-{:02}-{:02}",
    ("year", "week"): "{}-W{:02}",
    ("year", "month"): "{}M{:02}",
    ("year", "quarter"): "{}-Q{}",
}


class TimeColumn(NamedTuple):
    column: Column
    parts: list[Column]
    """The file's columns from which it is put together."""


def time_column(table: Table, kept: Array, reading: Reading, notes: list[str]) -> TimeColumn | None:
    """Find the column of times, and join on any column of times of day. `kept` marks the item's rows."""
    if fold(reading.time_column or "") == "none":
        return None
    asked = {fold(name) for name in reading.columns}
    free = [column for column in table.columns if fold(column.name) not in asked]
    time = None if reading.time_column is None else table.find(reading.time_column, "--time-column")
    pieces = {} if time is None and any(c.kind == "date" for c in free) else _parts(free, time)
    if parts := list(pieces.values()):
        notes.append(f"The time is put together from {listed(parts)}.")
        time = _joined(tuple(pieces), parts)
    elif (time := time or _only_time(free, kept, reading, len(table.columns))) is None:
        return None
    parts = parts or [time]
    clocks = [column for column in table.columns if column.kind == "clock"]
    if time.kind == "date" and len(clocks) == 1 and ":" not in time.cells[0] and not is_code(time.cells[0]):
        cells = map(" ".join, zip(time.cells, clocks[0].cells, strict=True))
        time = Column(time.name, "date", Cells.of(cells, typed=False))
    return TimeColumn(time, parts)


def _parts(columns: list[Column], finest: Column | None) -> dict[str, Column]:
    """Columns for the year and its parts, down to the `finest` if the user has named one."""
    names = [fold(column.name) for column in columns]
    prefix = next((name.removesuffix("year") for name in names if name.endswith(" year")), "")
    found = {}
    for name, column in zip(names[::-1], columns[::-1], strict=True):
        part = part_of_date(name) or part_of_date(name.removeprefix(prefix)) or _LETTERS.get(name)
        if part and _holds(part, column.cells.sample()) and (name != "y" or len(column.cells[0]) == 4):
            found[part] = column
    for parts in _SPELLINGS:
        if set(parts) <= set(found) and finest in (None, found[parts[-1]]):
            return {part: found[part] for part in parts}
    return {}


def _holds(part: str, sample: list[str]) -> bool:
    """Whether the sample can be this part of a date. A running number of the day or the week cannot."""
    numbers = [number for cell in sample if (number := _number(part, cell)) is not None]
    lowest = 1900 if part == "year" else 0 if part in ("hour", "week") else 1
    return 2 * len(numbers) > len(sample) and lowest <= min(numbers) and max(numbers) <= _LARGEST[part]


def _number(part: str, cell: str) -> int | None:
    digits = cell.removesuffix(".0").lstrip({"week": "KWkw ", "quarter": "Qq"}.get(part, ""))
    if digits.isdecimal() and len(digits) <= 4:
        return full_year(digits) if part == "year" and len(digits) == 2 else int(digits)
    return month_number(cell) if part == "month" else None


def _joined(names: tuple[str, ...], parts: list[Column]) -> Column:
    known: dict[tuple[str, ...], str] = {}

    def spell(cells: tuple[str, ...]) -> str:
        if cells not in known:
            numbers = list(map(_number, names, cells))
            known[cells] = " / ".join(cells) if None in numbers else _SPELLINGS[names].format(*numbers)
        return known[cells]

    cells = Cells.of(map(spell, zip(*(column.cells for column in parts), strict=True)), typed=False)
    return Column(", ".join(column.name for column in parts), "date", cells)


def _only_time(free: list[Column], kept: Array, reading: Reading, width: int) -> Column | None:
    numbers = [column for column in free if column.kind == "number"]
    found = (
        [column for column in free if column.kind == "date"]
        or [column for column in free if column.kind != "clock" and _has_time_name(column)]
        or [column for column in numbers if _holds_codes(column) and width > 1]
        or [column for column in numbers if is_row_counter(column, kept) and width > 1][:1]
        or (numbers if reading.log else [])
    )
    are_parts = all(c.kind == "number" and (part_of_date(c.name) or fold(c.name) == "period") for c in found)
    if len(found) > 1 and are_parts:
        running = [column for column in found if is_row_counter(column, kept)]
        if len(running) != 1:
            raise InputError(
                f"{listed(found)} do not make a whole date; add a column of dates, or, if the rows are "
                "one item's periods, the oldest first and none missing, pass --time-column none"
            )
        return running[0]
    if len(found) > 1:
        raise InputError(f"the time may be in any of {listed(found)}; choose with --time-column")
    return found[0] if found else None


def _has_time_name(column: Column) -> bool:
    # Dates in a spelling that cannot be read must be refused: the rows may be in any order.
    return is_time_name(column.name) and (column.kind == "number" or any(map(str.isdigit, column.cells[0])))


def _holds_codes(column: Column) -> bool:
    return column.has_more_values_than(5) and all(map(is_code, column.cells.distinct()))


def is_row_counter(column: Column, kept: Iterable[bool]) -> bool:
    """Whether the column goes up by one from row to row, or down."""
    steps, count = set(), 1
    for before, after in pairwise(compress(column.cells, kept)):
        if not (before.isdecimal() and after.isdecimal() and len(before + after) < 40):
            return False
        steps.add(int(after) - int(before))
        if steps not in ({1}, {-1}):
            return False
        count += 1
    return count >= 8


def count_columns(
    others: list[Column], table: Table, kept: Array, reading: Reading, *, several: bool, is_log: bool
) -> list[Column]:
    """The columns of counts; none for a log in which each row is one unit. `others` have no role yet."""
    if reading.columns:
        chosen = [table.find(name, "--column") for name in reading.columns]
    elif reading.log:
        return []
    else:
        numbers = [column for column in others if column.kind == "number"]
        chosen = [c for c in numbers if not _has_time_name(c) and not is_row_counter(c, kept)]
        if is_log and chosen:
            chosen = [_quantity(chosen)]
        if len(chosen) > 1 and not several:
            raise InputError(f"the counts may be in any of {listed(chosen)}; choose one with --column")
    if len({column.name for column in chosen}) < len(chosen):
        raise InputError(f"a name stands twice among {listed(chosen)}; each item needs a column of its own")
    return chosen


def _quantity(numbers: list[Column]) -> Column:
    named = [column for column in numbers if is_quantity_name(column.name)]
    if len(named) != 1:
        raise InputError(
            f"looks like a log of sales, with numbers in {listed(numbers)}; name the quantity sold with "
            "--column, or, if none of them is that, count each row as one unit with --log"
        )
    return named[0]
