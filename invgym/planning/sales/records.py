"""A table's rows as records of sales: their times, which belong to the item, and where their counts are."""

from dataclasses import dataclass

import numpy as np

from invgym.planning.sales.column_roles import TimeColumn, count_columns, is_row_counter, time_column
from invgym.planning.sales.conditions import closed_rows, column_names, rows_where
from invgym.planning.sales.dates import parse_dates
from invgym.planning.sales.names import fold, is_calendar_name, is_price_or_id, is_quantity_name, is_time_name
from invgym.planning.sales.options import MAX_PERIODS, Reading
from invgym.planning.sales.periods import DAY, Timeline, Times, find_timeline, read_times, usual_gap
from invgym.planning.sales.quantities import Remarks, some_rows
from invgym.planning.sales.table import Column, Table, listed, shell_word
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array


@dataclass(frozen=True, eq=False)
class Records:
    """All the file's rows, since those of other items too show when the shop was open."""

    rows: Array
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
    delimiter: str


def find_records(table: Table, reading: Reading, several: bool, step: float, remarks: Remarks) -> Records:
    notes = remarks.notes
    # A condition such as year=2024 chooses a part of the history, and not an item.
    if of_time := [each for each in reading.where if is_calendar_name(each.partition("=")[0])]:
        table = table.take(rows_where(table, of_time, remarks))
    kept = rows_where(table, [each for each in reading.where if each not in of_time], remarks)
    time = time_column(table, kept, reading, notes)
    if time is None and reading.log:
        raise InputError("--log needs the time of each sale; name its column with --time-column")
    if time and not kept.all() and "" in time.column.cells:
        timed = kept | time.column.cells.map(bool, bool)
        table, kept = table.take(timed), kept[timed]
        time = time_column(table, kept, reading, [])
    times = None if kept.all() else _times_of_all(table, time, reading, remarks)
    if times is None and not kept.all():
        table, kept = table.take(kept), kept[kept]
        time = time_column(table, kept, reading, [])
    if times is None:
        times = read_times(time.column, table, reading, notes) if time else _in_order(table, remarks)
    closed = closed_rows(table, reading.closed, remarks)
    others = [column for column in table.columns if not (time and column in time.parts)]
    free = [column for column in others if fold(column.name) not in column_names(reading.where)]
    # A column that marks the closed periods may be that of the counts, but not if it is a flag.
    free = [c for c in free if fold(c.name) not in column_names(reading.closed) or c.has_more_values_than(3)]
    is_log = reading.log or times.is_irregular
    columns = count_columns(free, table, kept, reading, several=several, is_log=is_log)
    if not columns and not is_log and len(times.distinct) == len(times.values):
        raise _no_counts(table, free)
    unused = [column for column in free if column not in columns and column.kind != "clock"]
    if unused and (is_log or not reading.columns):
        notes.append(f"Not used: {listed(unused)}. See --column and --where.")
    # With no other column to go by, an empty row may be a count or a time that was lost.
    empty = table.rows[:-1][np.diff(table.rows) > 1] + 1
    if len(empty) and (time is None or len(table.columns) == 1) and not reading.where:
        notes.append(f"There is nothing in {some_rows(empty)}: left out.")
    if not reading.columns:
        _warn_of_columns(columns, unused, remarks)
    is_log |= not columns
    timeline = find_timeline(times, reading.period, is_log=is_log, step=step)
    places = _places(times, timeline, is_log)
    periods = np.floor(places).astype(np.int64)
    return Records(
        table.rows, times, timeline, places, periods, kept, closed, columns, unused, is_log, table.delimiter
    )


def _places(times: Times, timeline: Timeline, is_log: bool) -> Array:
    places = timeline.locate(times.values)
    if np.abs(places).max() > 1e15:
        raise InputError(
            f"its times make far more periods than the limit of {MAX_PERIODS:,}; take a longer --period"
        )
    # Where each row is a week's total, one that a holiday has moved by a day or two stays in its week.
    spans_weeks = not is_log and timeline.unit == "second" and timeline.length >= 7 * DAY
    is_weekly = spans_weeks and usual_gap(np.diff(times.distinct)) == timeline.length
    return places.round() if is_weekly and np.all(np.abs(places - places.round()) < 0.3) else places


def _times_of_all(table: Table, time: TimeColumn | None, reading: Reading, remarks: Remarks) -> Times | None:
    """Read the times of all rows, or return None if other items' rows say nothing of the history's span."""
    if time is None or (not is_time_name(time.column.name) and is_row_counter(time.column, table.rows > 0)):
        return None
    notes: list[str] = []
    try:
        times = read_times(time.column, table, reading, notes)
    except InputError as error:
        remarks.warnings.append(
            f"The history spans only the rows that --where keeps, as the others' times cannot be "
            f"read: {error}."
        )
        return None
    remarks.notes.extend(notes)
    return times


def _in_order(table: Table, remarks: Remarks) -> Times:
    dated = next((column for column in table.columns if column.kind == "date"), None)
    remarks.notes.append(
        f"{'The dates are not used' if dated else 'No column gives the time'}, so each row is one period, "
        "the oldest first."
    )
    if dated and not _ascends(dated, table.rows):
        remarks.warnings.append(
            f"The dates in {dated.name!r} repeat or go back, so the rows are not periods, the oldest first. "
            "Leave out --time-column none."
        )
    return Times(np.arange(1.0, len(table.rows) + 1), dated=False)


def _ascends(column: Column, rows: Array) -> bool:
    """Whether the dates rise from row to row. Dates that cannot be read get the benefit of the doubt."""
    try:
        return bool(np.all(np.diff(parse_dates(column.cells, rows, None, [])[0].seconds) > 0))
    except InputError:
        return True


def _no_counts(table: Table, free: list[Column]) -> InputError:
    for column in free:
        if column.kind == "empty":
            return InputError(f"has no column of counts, as {column.name!r} is empty")
        if column.kind == "text" and all(any(map(str.isdigit, c[:2])) for c in column.cells.sample()):
            return InputError(
                f"has no column of counts; if they are in {column.name!r}, write them as plain numbers, "
                f"not like {column.cells.sample()[0]!r:.60}"
            )
    if numbers := [column for column in free if column.kind == "number"]:
        return InputError(
            f"has no column of counts, as {listed(numbers)} may only number the rows; if the counts are "
            "there, name them with --column"
        )
    return InputError(
        f"has no column of counts among {listed(table.columns)}; name it with --column, "
        "or pass --log if each row is the sale of one unit"
    )


def _warn_of_columns(columns: list[Column], unused: list[Column], remarks: Remarks) -> None:
    """Warn if the user has named no column, and the columns' names speak against what is counted."""
    quantities = [column for column in unused if column.kind == "number" and is_quantity_name(column.name)]
    if quantities and not columns:
        remarks.warnings.append(
            f"Each row counts as one unit, whatever {quantities[0].name!r} says. To add that up, pass "
            f"--column {shell_word(quantities[0].name)} too."
        )
    if doubtful := [column for column in columns if is_price_or_id(column.name)]:
        remarks.warnings.append(
            f"The numbers in {listed(doubtful)} are taken for units sold. If they are not, name the counts "
            "with --column, or pass --log to count each row as one unit."
        )
