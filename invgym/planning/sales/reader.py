"""Reading a sales file into counts per period. Whatever is assumed or left out goes into the notes."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from invgym.planning.sales.dates import DAY
from invgym.planning.sales.names import fold
from invgym.planning.sales.numbers import decimal_mark, net, read_quantities, whole_counts
from invgym.planning.sales.options import MAX_CELLS, Reading, Remarks
from invgym.planning.sales.periods import Timeline
from invgym.planning.sales.records import Records, find_records
from invgym.planning.sales.sources import array_table, file_table
from invgym.planning.sales.wide import by_period
from invgym.planning.sales.window import counted_periods, find_window, require_regular, without_repeats
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array

IN_MEMORY = "the array"


@dataclass(frozen=True, eq=False)
class Sales:
    source: str
    names: list[str]
    counts: Array
    """The units sold, by period from the oldest, and by item."""
    timeline: Timeline
    periods: Array
    """The timeline's number of each period. Skipped ones are not there."""
    moments: Array | None
    """For a log of one item with times of day: when each unit was sold, in periods from the beginning."""
    start: int
    """The number of periods before ``Reading.since``."""
    following: int
    """The number of the period after the history, which may end with closed or skipped ones."""
    unit: float
    """How much of the file's quantity is one unit."""
    unused: list[str]
    """The columns that nothing was read from."""
    notes: list[str]
    warnings: list[str]
    """Signs that the counts are not what the user means."""

    def in_file_units(self, quantity: float) -> float:
        return plain_number(quantity * self.unit)

    def require(self, periods: int, remedy: str = "") -> None:
        """Refuse a history that is too short to fit, or has no sales."""
        if len(self.periods) < periods:
            raise InputError(
                f"{self.source}: has {self.span()}, and this fit needs at least {periods}; {remedy}give a "
                "longer history or, for a log, take a shorter --period"
            )
        if not self.counts.any():
            raise InputError(f"{self.source}: {self.names[0]!r} is 0 throughout, so there is nothing to fit")

    def label(self, index: int) -> str:
        return self.timeline.label(self.periods[index])

    def span(self, start: int = 0, stop: int | None = None) -> str:
        periods = self.periods[start:stop]
        first, last = self.timeline.label(periods[0]), self.timeline.label(periods[-1])
        return f"{len(periods):,} {self.timeline.name}{'s' if len(periods) > 1 else ''}, {first} to {last}"


def read_sales(
    source: Any,
    reading: Reading,
    *,
    several: bool = False,
    step: float = 1.0,
    keep_earlier: bool = False,
    keep_later: bool = False,
    dates: Any = None,
) -> Sales:
    """Read one item, or `several`. A log whose times are plain numbers is cut into periods of `step`.

    `source` is a file's path, a pandas table, or an array of counts, perhaps with their `dates`.
    With `keep_earlier`, the periods before ``reading.since`` stay in, and ``Sales.start`` counts them.
    With `keep_later`, the history runs to ``reading.until`` even if the file ends before that.
    """
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    name, remarks, conditions = IN_MEMORY if path is None else str(path), Remarks(), reading.where
    try:
        if not (math.isfinite(reading.unit) and reading.unit >= 1e-9):
            raise InputError(f"--unit is {reading.unit:g}; it must be a positive number")
        if len(reading.columns) > 1 and not several:
            raise InputError(f"--column is given {len(reading.columns)} times; this model has one item")
        if path is None:
            table, reading = array_table(source, dates, reading, several=several)
        elif dates is not None:
            raise InputError("`dates` goes with an array; a file's dates are in one of its columns")
        else:
            table = file_table(path, reading, remarks)
        table, reading = by_period(table, reading, several, remarks)
        records = find_records(table, reading, several, step, remarks)
        sales = _count(name, records, reading, remarks, keep_earlier=keep_earlier, keep_later=keep_later)
    except InputError as error:
        raise InputError(f"{name}: {error}{remarks.guess and '. ' + remarks.guess}") from None
    if conditions and not several:  # the item is named by all that chose it
        is_named = any(fold(sales.names[0]) in (fold(c), fold(c.partition("=")[2])) for c in conditions)
        sales.names[0] = ", ".join(conditions if is_named else [*sales.names, *conditions])
    return sales


def plain_number(quantity: float) -> float:
    """Round off the noise of arithmetic. A whole number becomes an int."""
    rounded = round(float(quantity), 9)
    return int(rounded) if rounded.is_integer() else rounded


def _count(source: str, records: Records, reading: Reading, remarks: Remarks, **keep: bool) -> Sales:
    """Add up the item's rows by period."""
    timeline, periods = records.timeline, records.periods
    window, since, incomplete = find_window(records, reading, remarks, **keep)
    # A cancellation may belong to an order from before the window.
    wanted = records.kept & ~records.closed & (periods < window.stop) & ~np.isin(periods, incomplete)
    chosen = np.flatnonzero(wanted & ((periods >= window.start) | (reading.negative == "net")))
    chosen = chosen[np.argsort((records.times.values if reading.period else periods)[chosen], kind="stable")]
    if records.is_log:
        size = "" if records.columns else " of one unit"
        remarks.notes.append(f"Each row is a sale{size}, counted by {timeline.name} (--period).")
    else:
        if not reading.period:
            require_regular(records, chosen)
        chosen = without_repeats(records, chosen, reading, remarks)
    quantities = _quantities(records, chosen, reading, remarks)
    inside = np.searchsorted(periods[chosen], window.start)
    chosen, quantities = chosen[inside:], quantities[inside:]
    index = periods[chosen] - window.start

    kept = counted_periods(records, window, reading, remarks) & ~np.isin(window, incomplete)
    skipped = np.isnan(quantities).any(axis=1)
    unknown = index[:0] if records.is_log else index[skipped]  # a log loses the row, and not its period
    kept[unknown], quantities[skipped] = False, 0
    numbers = window.start + np.flatnonzero(kept)
    if not np.any(numbers >= since):
        raise InputError("has no rows left once those that are closed or skipped are left out")
    # Empty cells at the end are periods still to come, as in a sheet that was prepared for the whole year.
    to_come = [] if reading.until else [window[each] for each in unknown if window[each] > numbers[-1]]
    row_of = np.zeros(len(kept), dtype=np.int64)
    row_of[index] = chosen
    names = [column.name for column in records.columns] or ["sales"]
    counts = [
        whole_counts(
            np.bincount(index, each, len(kept))[kept], name, records.rows[row_of[kept]], reading, remarks
        )
        for each, name in zip(quantities.T, names, strict=True)
    ]
    units = quantities * kept[index, None] / reading.unit
    return Sales(
        source=source,
        names=names,
        counts=np.column_stack(counts),
        timeline=timeline,
        periods=numbers,
        moments=_moments(records, np.cumsum(kept)[index] - 1, records.places[chosen] % 1, units),
        start=int((numbers < since).sum()),
        following=min(to_come, default=window.stop),
        unit=reading.unit,
        unused=[column.name for column in records.unused],
        notes=remarks.notes,
        warnings=remarks.warnings,
    )


def _quantities(records: Records, chosen: Array, reading: Reading, remarks: Remarks) -> Array:
    """Read the rows `chosen`, by row and item."""
    if not records.columns:
        return np.ones((len(chosen), 1))
    own = pd.concat([column.cells[records.kept] for column in records.columns])
    mark, quantities = reading.decimal or decimal_mark(own, remarks.notes), []
    for column in records.columns:
        quantities.append(read_quantities(column.name, column.cells.iloc[chosen], mark, reading, remarks))
        if reading.negative == "net":
            net(quantities[-1], records.periods[chosen], records.rows[chosen], column.name, remarks)
    return np.column_stack(quantities)


def _moments(records: Records, index: Array, phases: Array, units: Array) -> Array | None:
    """Give `Sales.moments`, from each row's period in the history, its way through that, and its units."""
    times = records.times
    if not records.is_log or units.shape[1] > 1 or np.any(units % 1) or units.sum() > MAX_CELLS:
        return None
    if not (np.any(times.values % DAY) if times.dated else np.any(phases)):
        return None
    moments = np.repeat(index + phases, units[:, 0].astype(np.int64))
    moments.sort()  # in place, as a log may have millions of units
    return moments
