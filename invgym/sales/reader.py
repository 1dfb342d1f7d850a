"""Reading a sales file into counts per period. Whatever is assumed or left out goes into the notes."""

import math
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from invgym._errors import InputError
from invgym._types import Array
from invgym.sales.arrays import array_table
from invgym.sales.cells import read_rows
from invgym.sales.numbers import decimal_mark
from invgym.sales.options import MAX_BYTES, MAX_CELLS, MAX_COUNT, MAX_PERIODS, Reading
from invgym.sales.periods import Calendar, Times, find_calendar, find_period, read_times
from invgym.sales.quantities import read_quantities, some_rows, whole_counts
from invgym.sales.roles import count_columns, listed, time_column
from invgym.sales.table import Column, Table, find_table


@dataclass(frozen=True, eq=False)
class Sales:
    source: str
    names: list[str]
    counts: Array
    """By period, oldest first, and by item."""
    calendar: Calendar
    periods: Array
    """The calendar's number of each period. Skipped ones are not there."""
    moments: Array | None
    """For a log of one item with times of day: when each unit was sold, in periods from the beginning."""
    start: int
    """The number of periods before ``Reading.since``."""
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    """Signs that the counts are not what the user means."""

    def label(self, index: int) -> str:
        return self.calendar.label(self.periods[index])

    def span(self, start: int = 0, stop: int | None = None) -> str:
        periods = self.periods[start:stop]
        first, last = self.calendar.label(periods[0]), self.calendar.label(periods[-1])
        return f"{len(periods):,} {self.calendar.name}{'s' * (len(periods) > 1)}, {first} to {last}"


def read_sales(
    source: str | PathLike[str] | ArrayLike,
    reading: Reading,
    *,
    several: bool = False,
    step: float = 1.0,
    keep_earlier: bool = False,
    dates: Any = None,
) -> Sales:
    """Read one item, or `several`. A log whose times are plain numbers is cut into periods of `step`.

    `source` is a file's path, or counts by period or by period and item, perhaps with their `dates`. A pandas
    Series or DataFrame brings its names, and its index if that holds dates.
    With `keep_earlier`, the periods before ``reading.since`` stay in, and ``Sales.start`` counts them.
    """
    path = Path(source) if isinstance(source, str | PathLike) else None
    name = "the array" if path is None else str(path)
    try:
        if not (math.isfinite(reading.unit) and reading.unit >= 1e-9):
            raise InputError(f"--unit is {reading.unit:g}; it must be a positive number")
        notes: list[str] = []
        if path is None:
            delimiter = ""
            table, reading = array_table(source, dates, reading, several=several)
        elif dates is not None:
            raise InputError("`dates` goes with an array; a file's dates are in one of its columns")
        else:
            rows, delimiter = read_rows(_read_bytes(path), reading, notes)
            table = find_table(rows, reading.header_row, notes)
        for condition in reading.where:
            table = table.where(condition, notes)
        return _Reader(table, delimiter, reading, notes, several).read(name, step, keep_earlier)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _read_bytes(path: Path) -> bytes:
    try:
        with path.expanduser().open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"is larger than the limit of {MAX_BYTES:,} bytes; add the sales up by period first")
    return raw


class _Reader:
    def __init__(
        self, table: Table, delimiter: str, reading: Reading, notes: list[str], several: bool
    ) -> None:
        self._delimiter, self._reading, self._notes = delimiter, reading, notes
        time = time_column(table, reading)
        if time is not None:
            self._times = read_times(time, table.rows, delimiter, reading, notes)
        elif reading.log:
            raise InputError("--log needs the time of each sale; name its column with --time-column")
        else:
            self._times = Times(np.arange(1.0, len(table.rows) + 1), dated=False)
            notes.append("No column gives the time, so each row is one period, the oldest first.")
        is_log = reading.log or self._times.is_irregular
        self._columns = count_columns(table, time, reading, several=several, is_log=is_log)
        self._is_log = is_log or not self._columns
        if (
            not self._columns
            and not is_log
            and not (time and np.any(np.diff(np.sort(self._times.values)) == 0))
        ):
            raise InputError(
                f"has no column of counts among {listed(table.columns)}; name it with --column, "
                "or pass --log if each row is one sale"
            )
        used = {column.name for column in (time, *self._columns) if column}
        unused = [column for column in table.columns if column.name not in used and column.kind != "clock"]
        if unused and (self._is_log or not reading.columns):
            notes.append(f"Not used: {listed(unused)}. See --column and --where.")
        self._rows = np.array(table.rows)
        if (time is None or len(table.columns) == 1) and not reading.where:
            self._note_empty_rows()

    def read(self, source: str, step: float, keep_earlier: bool) -> Sales:
        reading = self._reading
        self._calendar = calendar = find_calendar(self._times, reading.period, is_log=self._is_log, step=step)
        places = calendar.locate(self._times.values)
        since, until = self._window(places)
        chosen = np.flatnonzero((places < until + 1) & (keep_earlier | (places >= since)))
        chosen = chosen[np.argsort(np.floor(places[chosen]), kind="stable")]
        if not np.any(places[chosen] >= since):
            raise InputError(f"has no rows from {calendar.label(since)} to {calendar.label(until)}")
        first = int(np.floor(places.min())) if keep_earlier else since
        self._require_size(until - first + 1, chosen)
        if self._is_log:
            self._notes.append(
                f"Each row is a sale{'' if self._columns else ' of one unit'}, counted by {calendar.name} "
                f"(--period). The first and the last {calendar.name} are taken as complete (--from, --until)."
            )
        else:
            self._require_regular(places, chosen)
            chosen = self._without_repeats(np.floor(places), chosen)
        places, rows, quantities = places[chosen], self._rows[chosen], self._quantities(chosen)
        index = np.floor(places).astype(np.int64) - first

        kept = self._kept_periods(first, until, index, rows)
        skipped = np.isnan(quantities).any(axis=1)
        if not self._is_log:
            kept[index[skipped]] = False
        quantities[skipped] = 0
        totals, row_of = np.zeros((len(kept), quantities.shape[1])), np.zeros(len(kept), dtype=np.int64)
        np.add.at(totals, index, quantities)
        row_of[index] = rows
        periods, names = first + np.flatnonzero(kept), [column.name for column in self._columns] or ["sales"]
        if not np.any(periods >= since):
            raise InputError("has no rows left once those to skip are left out")
        counts = np.column_stack(
            [
                self._counts(total, name, row_of[kept])
                for total, name in zip(totals[kept].T, names, strict=True)
            ]
        )
        moments = self._moments(np.cumsum(kept)[index] - 1 + places % 1, quantities, counts)
        return Sales(
            source, names, counts, calendar, periods, moments, int((periods < since).sum()), self._notes
        )

    def _window(self, places: Array) -> tuple[int, int]:
        first, last = int(np.floor(places.min())), int(np.floor(places.max()))
        since, until = (
            default if text is None else find_period(text, option, self._times, self._calendar)
            for text, option, default in (
                (self._reading.since, "--from", first),
                (self._reading.until, "--until", last),
            )
        )
        if max(since, first) > min(until, last):
            label = self._calendar.label
            raise InputError(f"--from and --until leave nothing of {label(first)} to {label(last)}")
        return max(since, first), min(until, last)

    def _require_size(self, periods: int, chosen: Array) -> None:
        limit = min(MAX_PERIODS, MAX_CELLS // max(1, len(self._columns)))
        if periods > limit:
            raise InputError(
                f"from row {self._rows[chosen[0]]} to row {self._rows[chosen[-1]]} there are {periods:,} "
                f"{self._calendar.name}s, and the limit is {limit:,}; check those rows' times, take a longer "
                "--period, or take a part with --from and --until"
            )

    def _require_regular(self, places: Array, chosen: Array) -> None:
        calendar = self._calendar
        by_day = calendar.unit == "month" or (calendar.unit == "second" and calendar.length % 86_400 == 0)
        off = chosen[np.abs(places[chosen] - places[chosen].round()) > 1e-6]
        if len(off) and not by_day and not self._reading.period:
            raise InputError(
                f"{some_rows(self._rows[off])}: the time does not keep the spacing of the others; "
                "give --period, and --log if each row is one sale"
            )

    def _without_repeats(self, periods: Array, chosen: Array) -> Array:
        again = np.diff(periods[chosen]) == 0
        if not again.any():
            return chosen
        choice, at = self._reading.repeated, int(again.argmax())
        one, other = self._rows[chosen[at : at + 2]]
        fact = f"{one} and {other} are both for {self._calendar.label(periods[chosen[at]])}"
        fact += f", and {again.sum() - 1:,} more repeat a {self._calendar.name}" if again.sum() > 1 else ""
        if choice is None:
            raise InputError(
                f"rows {fact}; pass --repeated sum, first or last, or keep one product's rows with "
                "--where NAME=VALUE, or pass --log if each row is one sale"
            )
        self._notes.append(f"Rows {fact}: {'added up' if choice == 'sum' else f'the {choice} one counts'}.")
        if choice == "sum":
            return chosen
        return np.extract(np.append(True, ~again) if choice == "first" else np.append(~again, True), chosen)

    def _quantities(self, chosen: Array) -> Array:
        if not self._columns:
            return np.ones((len(chosen), 1))
        rows, reading = self._rows[chosen], self._reading
        columns: list[Column] = [
            replace(c, cells=[c.cells[index] for index in chosen]) for c in self._columns
        ]
        cells = [column.cells for column in self._columns]
        mark = decimal_mark(cells, self._rows.tolist(), self._delimiter, reading.decimal, self._notes)
        return np.column_stack(
            [read_quantities(column, rows, mark, reading, self._notes) for column in columns]
        )

    def _kept_periods(self, first: int, last: int, index: Array, rows: Array) -> Array:
        present = np.bincount(index, minlength=last - first + 1) > 0
        choice, name = self._reading.missing, self._calendar.name
        if present.all():
            return present
        gap, more = int(present.argmin()), int((~present).sum()) - 1
        fact = self._calendar.label(first + gap) + (
            f" and {more:,} more {name}{'s' * (more > 1)}" if more else ""
        )
        if choice is None and not self._is_log:
            raise InputError(
                f"no row for {fact}, next to row {rows[max(int((index < gap).sum()) - 1, 0)]}; "
                "pass --missing zero if there was no demand then, or --missing skip if the time did not "
                "count, as when closed"
            )
        done = "left out" if choice == "skip" else "counted as no demand (--missing)"
        self._notes.append(f"No row for {fact}: {done}.")
        return present | (choice != "skip")

    def _note_empty_rows(self) -> None:
        """With no other column to go by, an empty row may be a count or a time that was lost."""
        empty = self._rows[:-1][np.diff(self._rows) > 1] + 1
        if len(empty):
            self._notes.append(f"There is nothing in {some_rows(empty)}: left out.")

    def _counts(self, totals: Array, name: str, rows: Array) -> Array:
        if totals.max() > MAX_COUNT * self._reading.unit:
            raise InputError(
                f"row {rows[totals.argmax()]}: {name!r} comes to {totals.max():.9g}, and the limit is "
                f"{MAX_COUNT:,} units in a period; count in larger units with --unit"
            )
        return whole_counts(totals, name, rows, self._reading, self._notes).astype(np.int64)

    def _moments(self, places: Array, quantities: Array, counts: Array) -> Array | None:
        units = quantities[:, 0] / self._reading.unit
        has_clock = np.any(self._times.values % 86_400) if self._times.dated else np.any(places % 1)
        if (
            not self._is_log
            or not has_clock
            or counts.shape[1] > 1
            or np.any(units % 1)
            or units.sum() > MAX_CELLS
        ):
            return None
        return np.sort(np.repeat(places, units.astype(np.int64)))
