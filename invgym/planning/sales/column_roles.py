"""Which columns give the time, and which hold the counts."""

import re
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from invgym.planning.sales import names
from invgym.planning.sales.conditions import column_names
from invgym.planning.sales.dates import is_time
from invgym.planning.sales.names import fold, is_price_or_id, is_quantity_name, is_time_name, part_of_date
from invgym.planning.sales.numbers import by_cell, parse_numbers
from invgym.planning.sales.options import Reading, some
from invgym.planning.sales.table import Column, Table, listed, sample
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array

_LARGEST = {"year": 2999, "quarter": 4, "month": 12, "week": 53, "day": 31}
_LETTERS = {part[0]: part for part in _LARGEST}
_JOINS = {
    ("year", "month", "day"): "-",
    ("year", "week"): "-W",
    ("year", "month"): "M",
    ("year", "quarter"): "-Q",
}


class TimeColumn(NamedTuple):
    column: Column
    parts: list[Column]
    """The file's columns from which it is put together."""


def with_order_lines(table: Table, reading: Reading, notes: list[str]) -> Table:
    """Give each later line of an order what only its first line says: the date, the status and so on.

    Such a line has no date, and names an item. A subtotal has no date either, but names none.
    """
    times = [
        c for c in table.columns if c.kind == "date" or (c.kind == "number" and names.is_date_name(c.name))
    ]
    if not times or not (later := np.all([each.cells.to_numpy() == "" for each in times], axis=0)).any():
        return table
    asked = column_names(reading.where)
    labels = [c for c in table.columns if c.kind == "text" or names.is_id(c.name) or fold(c.name) in asked]
    is_line = np.any([each.cells != "" for each in labels], axis=0)
    later &= is_line & ~np.any([by_cell(names.says_total, each.cells) for each in labels], axis=0)
    for order in (each.cells for each in table.columns if names.is_order_name(each.name)):
        later &= (order.eq("") | order.eq(order.shift())).to_numpy()
    if not later.any() or (all(any(each.cells[later]) for each in labels) and _are_sums(table, later)):
        return table
    notes.append(f"With no date of its own, {some(table.rows[later])} counts as part of the order above it.")
    first = np.maximum.accumulate(np.where(later, 0, np.arange(len(later))))
    columns = [
        replace(each, cells=each.cells.iloc[first].set_axis(table.rows))
        if (each in times + labels or each.kind == "clock") and not any(each.cells[later])
        else each
        for each in table.columns
    ]
    return replace(table, columns=columns)


def _are_sums(table: Table, undated: Array) -> bool:
    """Whether the last of each run of these rows mostly holds the sum of the rows since the run before."""
    ends = undated & ~np.append(undated[1:], False)
    for column in (each for each in table.columns if each.kind == "number"):
        values = np.nan_to_num(parse_numbers(column.cells, "point"))
        if np.isclose(np.diff(values.cumsum()[ends], prepend=0), 2 * values[ends]).mean() > 0.8:
            return True
    return False


def time_column(table: Table, kept: Array, reading: Reading, notes: list[str]) -> TimeColumn | None:
    """Find the column of times, and join on any column of times of day. `kept` marks the item's rows."""
    if fold(reading.time_column or "") == "none":
        return None
    free = [column for column in table.columns if fold(column.name) not in map(fold, reading.columns)]
    time = None if reading.time_column is None else table.find(reading.time_column, "--time-column")
    pieces = {} if time is None and any(each.kind == "date" for each in free) else _parts(free, time)
    if parts := list(pieces.values()):
        notes.append(f"The time is put together from {listed(parts)}.")
        numbers = [by_cell(partial(_number, part), each.cells, str) for part, each in pieces.items()]
        cells = pd.Series(map(_JOINS[tuple(pieces)].join, zip(*numbers, strict=True)), table.rows, object)
        time = Column(", ".join(each.name for each in parts), "date", cells)
    elif (time := time or _only_time(free, kept, reading, len(table.columns))) is None:
        return None
    parts, clocks = parts or [time], [column for column in table.columns if column.kind == "clock"]
    if time.kind == "date" and len(clocks) == 1:  # a workbook's dates come with a time of midnight
        days = time.cells.str.removesuffix(" 00:00:00")
        if ":" not in days.iloc[0]:
            time = replace(time, cells=(days + " " + clocks[0].cells).str.strip())
    return TimeColumn(time, parts)


def _parts(columns: list[Column], finest: Column | None) -> dict[str, Column]:
    """Columns for the year and its parts, down to the `finest` if the user has named one. A running number of
    the day or the week is no such part."""
    prefix = next((fold(each.name)[:-4] for each in columns if fold(each.name).endswith(" year")), "")
    found: dict[str, Column] = {}
    for column in columns:
        name = fold(column.name)
        if part := part_of_date(name) or part_of_date(name.removeprefix(prefix)) or _LETTERS.get(name):
            numbers = [_number(part, cell) for cell in sample(column.cells)]
            known = [number for number in numbers if isinstance(number, int)]
            lowest = {"year": 1900, "week": 0}.get(part, 1)
            if 2 * len(known) > len(numbers) and lowest <= min(known) and max(known) <= _LARGEST[part]:
                found.setdefault(part, column)
    whole = (parts for parts in _JOINS if set(parts) <= set(found) and finest in (None, found[parts[-1]]))
    return {part: found[part] for part in next(whole, ())}


def _number(part: str, cell: str) -> int | str:
    digits = cell.removesuffix(".0").lstrip({"week": "KWkw ", "quarter": "Qq"}.get(part, ""))
    if digits.isdecimal() and len(digits) <= 4:
        return int(digits) + (2000 if int(digits) < 69 else 1900) * (part == "year" and len(digits) == 2)
    return (part == "month" and names.month_number(cell)) or cell or "?"


def _only_time(free: list[Column], kept: Array, reading: Reading, width: int) -> Column | None:
    numbers = [column for column in free if column.kind == "number" and (width > 1 or reading.log)]
    found = (
        [column for column in free if column.kind == "date"]
        or [column for column in free if column.kind != "clock" and _has_time_name(column)]
        or [c for c in numbers if all(map(is_time, sample(c.cells))) and c.cells.nunique() > 5]
        or [column for column in numbers if is_row_counter(column, kept)][:1]
        or (numbers if reading.log else [])
    )
    if len(found) > 1 and all(each.kind == "number" and _has_time_name(each) for each in found):
        if len(running := [column for column in found if is_row_counter(column, kept)]) != 1:
            raise InputError(
                f"{listed(found)} do not make a whole date; choose with --time-column, or, if the rows are "
                "one item's periods, the oldest first and none missing, pass --time-column none"
            )
        return running[0]
    if len(found) > 1:
        raise InputError(f"the time may be in any of {listed(found)}; choose with --time-column")
    return found[0] if found else None


def _has_time_name(column: Column) -> bool:
    # Dates in a spelling that cannot be read must be refused: the rows may be in any order.
    return is_time_name(column.name) and any(map(str.isdigit, "".join(sample(column.cells))))


def is_row_counter(column: Column, kept: Array) -> bool:
    """Whether the column goes up by one from row to row, or down."""
    steps = np.diff(pd.to_numeric(column.cells[kept], errors="coerce"))
    return len(steps) >= 7 and abs(steps[0]) == 1 and bool(np.all(steps == steps[0]))


def count_columns(free: list[Column], kept: Array, *, several: bool, is_log: bool) -> list[Column]:
    """The columns of counts among those that have no role yet. One that looks like them is listed even if
    it holds no plain numbers, so that no other passes for it."""

    def may_count(column: Column) -> bool:
        has_units = all(re.fullmatch(r"\d+ ?[^\W\d]{1,6}\.?", cell) for cell in sample(column.cells) or [""])
        return is_quantity_name(column.name) or fold(column.name) == "sales" or (has_units and not is_log)

    numbers = [column for column in free if column.kind == "number" or may_count(column)]
    chosen = [each for each in numbers if not _has_time_name(each) and not is_row_counter(each, kept)]
    named = [column for column in chosen if is_quantity_name(column.name)]
    if is_log and len(named) == 1:
        return named
    if len(chosen) > 1 and not several and not is_log:
        raise InputError(f"the counts may be in any of {listed(chosen)}; choose one with --column")
    if doubtful := [column for column in chosen if is_log or is_price_or_id(column.name)]:
        raise InputError(
            f"the numbers in {listed(doubtful)} may be no units sold; if each row is the sale of one unit, "
            "pass --log, and otherwise name the counts with --column"
        )
    return chosen
