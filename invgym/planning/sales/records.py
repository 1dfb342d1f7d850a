"""A table's rows as records of sales: their times, which belong to the item, and where their counts are."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from invgym.planning.sales import column_roles
from invgym.planning.sales.conditions import column_names, matches, rows_where
from invgym.planning.sales.names import fold, is_calendar_name, is_quantity_name, is_time_name, is_total
from invgym.planning.sales.numbers import by_cell
from invgym.planning.sales.options import MAX_PERIODS, Reading, Remarks, some
from invgym.planning.sales.periods import DAY, Timeline, Times, find_timeline, read_times, usual_gap
from invgym.planning.sales.table import Column, Table, listed, shell_word
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array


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
    times = read_times(time.column, table, reading, remarks.notes) if time else _in_order(table, remarks)
    closed = np.any([kept & False, *matches(table, reading.closed, "--closed", remarks).values()], axis=0)
    free = [c for c in table.columns if not (time and c in time.parts) and c.kind != "clock"]
    free = [column for column in free if fold(column.name) not in column_names(reading.where)]
    # A column that marks the closed periods may be that of the counts, but not if it is a flag.
    free = [c for c in free if fold(c.name) not in column_names(reading.closed) or c.cells.nunique() > 3]
    is_log = reading.log or times.is_irregular
    columns = [table.find(name, "--column") for name in reading.columns]
    if not (columns or reading.log):
        columns = column_roles.count_columns(free, kept, several=several, is_log=is_log)
    if len({column.name for column in columns}) < len(columns):
        raise InputError(f"a name stands twice among {listed(columns)}; each item needs a column of its own")
    if not columns and not is_log and len(times.distinct) == len(times.values):
        raise InputError(
            f"has no column of counts among {listed(table.columns)}; write them as plain numbers and name "
            "them with --column, or pass --log if each row is the sale of one unit"
        )
    unused = [column for column in free if column not in columns]
    for column in (
        each for each in unused if each.kind == "text" and len(set(each.cells.iloc[:5000])) < 2000
    ):
        if len(totals := table.rows[kept & by_cell(is_total, column.cells)]):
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


def _timed_rows(
    table: Table, reading: Reading, remarks: Remarks
) -> tuple[Table, Array, column_roles.TimeColumn | None]:
    """Leave out the rows that say nothing of the history's span. Also mark the item's, and find the time."""
    table = column_roles.with_order_lines(table, reading, remarks.notes)
    # A condition such as year=2024 chooses a part of the history, and not an item.
    if of_time := [each for each in reading.where if is_calendar_name(each.partition("=")[0])]:
        table = table.take(rows_where(table, of_time, remarks))
    kept = rows_where(table, [each for each in reading.where if each not in of_time], remarks)
    time = column_roles.time_column(table, kept, reading, remarks.notes)
    if time is None and reading.log:
        raise InputError("--log needs the time of each sale; name its column with --time-column")
    timed = kept
    if time and (is_time_name(time.column.name) or not column_roles.is_row_counter(time.column, kept | True)):
        timed = kept | (time.column.cells.to_numpy() != "")
    if timed.all():
        return table, kept, time
    table, kept = table.take(timed), kept[timed]
    return table, kept, column_roles.time_column(table, kept, reading, [])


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
