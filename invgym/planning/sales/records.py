"""A table's rows as records of sales: their times, which belong to the item, and where their counts are."""

import re
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from invgym.planning.sales import names
from invgym.planning.sales.dates import DAY, is_time
from invgym.planning.sales.names import fold, is_quantity_name, is_time_name
from invgym.planning.sales.numbers import by_cell, parse_numbers
from invgym.planning.sales.options import MAX_PERIODS, Reading, Remarks, some
from invgym.planning.sales.periods import Timeline, Times, find_timeline, read_times, usual_gap
from invgym.planning.sales.table import Column, Table, column_names, listed, sample, shell_word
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


@dataclass(frozen=True, eq=False)
class Records:
    """All the file's rows, since those of other items too show when the shop was open."""

    rows: Any
    times: Times
    timeline: Timeline
    places: Array
    """Each row's time in periods, with a fraction for the way through one."""
    periods: Array
    kept: Array
    """Marks the rows that meet ``--where``."""
    closed: Array
    """Marks the rows that meet ``--closed``."""
    columns: list[Column]
    """The counts; none if each row is one unit."""
    unused: list[Column]
    is_log: bool


def find_records(table: Table, reading: Reading, several: bool, step: float, remarks: Remarks) -> Records:
    table, kept, time = _timed_rows(table, reading, remarks)
    times = read_times(time, table, reading, remarks.notes) if time else _in_order(table, remarks)
    closed = np.any([kept & False, *table.matches(reading.closed, "--closed", remarks).values()], axis=0)
    free = [c for c in table.columns if not (time and c in time.parts) and c.kind != "clock"]
    free = [column for column in free if fold(column.name) not in column_names(reading.where)]
    # A column that marks the closed periods may be that of the counts, but not if it is a flag.
    free = [c for c in free if fold(c.name) not in column_names(reading.closed) or c.cells.nunique() > 3]
    is_log = reading.log or times.is_irregular
    columns = [table.find(name, "--column") for name in reading.columns]
    if not (columns or reading.log):
        columns = _count_columns(free, kept, several=several, is_log=is_log)
    if len({column.name for column in columns}) < len(columns):
        raise InputError(f"a name stands twice among {listed(columns)}; each item needs a column of its own")
    if not columns and not is_log and len(times.distinct) == len(times.values):
        raise InputError(
            f"has no column of counts among {listed(table.columns)}; write them as plain numbers and name "
            "them with --column, or pass --log if each row is the sale of one unit"
        )
    unused = [column for column in free if column not in columns]
    for column in unused:
        is_label = column.kind == "text" and len(set(column.cells.iloc[:5000])) < 2000
        if is_label and len(totals := table.rows[kept & by_cell(names.is_total, column.cells)]):
            item = f"{column.name}={column.cells[kept].iloc[0]}"
            raise InputError(
                f"{some(totals)} is a total; delete it, or keep one item, as with --where {shell_word(item)}"
            )
    if unused and (is_log or not reading.columns):
        remarks.notes.append(f"Not used: {listed(unused)}. See --column and --where.")
    for name in (column.name for column in unused if not columns and is_quantity_name(column.name)):
        remarks.warnings.append(f"Each row counts as one unit. To add up, pass --column {shell_word(name)}.")
    # With no other column to go by, an empty row may be a count or a time that was lost.
    empty = table.rows[:-1][np.diff(table.rows) > 1] + 1
    if len(empty) and (time is None or len(table.columns) == 1) and not reading.where:
        remarks.notes.append(f"There is nothing in {some(empty)}: left out.")
    is_log |= not columns
    timeline = find_timeline(times, reading.period, is_log=is_log, step=step)
    places = _places(times, timeline, is_log)
    periods = np.floor(places).astype(np.int64)
    return Records(table.rows, times, timeline, places, periods, kept, closed, columns, unused, is_log)


def _timed_rows(table: Table, reading: Reading, remarks: Remarks) -> tuple[Table, Array, Column | None]:
    """Leave out the rows that say nothing of the history's span. Also mark the item's, and find the time."""
    table = _with_order_lines(table, reading, remarks.notes)
    # A condition such as year=2024 chooses a part of the history, and not an item.
    if of_time := [each for each in reading.where if names.is_calendar_name(each.partition("=")[0])]:
        table = table.take(table.rows_where(of_time, remarks))
    kept = table.rows_where([each for each in reading.where if each not in of_time], remarks)
    time = _time_column(table, kept, reading, remarks.notes)
    if time is None and reading.log:
        raise InputError("--log needs the time of each sale; name its column with --time-column")
    timed = kept
    if time and (is_time_name(time.name) or not _is_row_counter(time, kept | True)):
        timed = kept | (time.cells.to_numpy() != "")
    if timed.all():
        return table, kept, time
    table, kept = table.take(timed), kept[timed]
    return table, kept, _time_column(table, kept, reading, [])


def _places(times: Times, timeline: Timeline, is_log: bool) -> Array:
    places = timeline.locate(times.values)
    if np.abs(places).max() > 1e15:
        raise InputError(f"has far more periods than the limit of {MAX_PERIODS:,}; take a longer --period")
    # Where each row is a week's total, one that a holiday has moved by a day or two stays in its week.
    spans_weeks = not is_log and timeline.unit == "second" and timeline.length >= 7 * DAY
    is_weekly = spans_weeks and usual_gap(np.diff(times.distinct)) == timeline.length
    return places.round() if is_weekly and np.all(np.abs(places - places.round()) < 0.3) else places


def _in_order(table: Table, remarks: Remarks) -> Times:
    remarks.notes.append("No column is taken for the time, so each row is one period, the oldest first.")
    for dated in (column for column in table.columns if column.kind == "date"):
        try:
            ascends = np.all(np.diff(read_times(dated, table, Reading(), []).values) > 0)
        except InputError:
            continue
        if not ascends:
            remarks.warnings.append(
                f"The dates in {dated.name!r} repeat or go back; name them in --time-column."
            )
    return Times(np.arange(1.0, len(table.rows) + 1), dated=False)


def _with_order_lines(table: Table, reading: Reading, notes: list[str]) -> Table:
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


def _time_column(table: Table, kept: Array, reading: Reading, notes: list[str]) -> Column | None:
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
    return replace(time, parts=parts)


def _parts(columns: list[Column], finest: Column | None) -> dict[str, Column]:
    """Columns for the year and its parts, down to the `finest` if the user has named one. A running number of
    the day or the week is no such part."""
    prefix = next((fold(each.name)[:-4] for each in columns if fold(each.name).endswith(" year")), "")
    found: dict[str, Column] = {}
    for column in columns:
        name = fold(column.name)
        if (
            part := names.part_of_date(name)
            or names.part_of_date(name.removeprefix(prefix))
            or _LETTERS.get(name)
        ):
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
        or [column for column in numbers if _is_row_counter(column, kept)][:1]
        or (numbers if reading.log else [])
    )
    if len(found) > 1 and all(each.kind == "number" and _has_time_name(each) for each in found):
        if len(running := [column for column in found if _is_row_counter(column, kept)]) != 1:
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


def _is_row_counter(column: Column, kept: Array) -> bool:
    """Whether the column goes up by one from row to row, or down."""
    steps = np.diff(pd.to_numeric(column.cells[kept], errors="coerce"))
    return len(steps) >= 7 and abs(steps[0]) == 1 and bool(np.all(steps == steps[0]))


def _count_columns(free: list[Column], kept: Array, *, several: bool, is_log: bool) -> list[Column]:
    """The columns of counts among those that have no role yet. One that looks like them is listed even if
    it holds no plain numbers, so that no other passes for it."""

    def may_count(column: Column) -> bool:
        has_units = all(re.fullmatch(r"\d+ ?[^\W\d]{1,6}\.?", cell) for cell in sample(column.cells) or [""])
        return is_quantity_name(column.name) or fold(column.name) == "sales" or (has_units and not is_log)

    numbers = [column for column in free if column.kind == "number" or may_count(column)]
    chosen = [each for each in numbers if not _has_time_name(each) and not _is_row_counter(each, kept)]
    named = [column for column in chosen if is_quantity_name(column.name)]
    if is_log and len(named) == 1:
        return named
    if len(chosen) > 1 and not several and not is_log:
        raise InputError(f"the counts may be in any of {listed(chosen)}; choose one with --column")
    if doubtful := [column for column in chosen if is_log or names.is_price_or_id(column.name)]:
        raise InputError(
            f"the numbers in {listed(doubtful)} may be no units sold; if each row is the sale of one unit, "
            "pass --log, and otherwise name the counts with --column"
        )
    return chosen
