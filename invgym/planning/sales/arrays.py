"""From counts in memory to the table that a file would give. pandas is known only by its attributes."""

from dataclasses import replace
from datetime import date
from numbers import Real
from typing import Any

import numpy as np

from invgym.planning.sales.names import is_time_name
from invgym.planning.sales.numbers import Stored
from invgym.planning.sales.options import MAX_CELLS, Reading
from invgym.planning.sales.packed_cells import Cells
from invgym.planning.sales.table import Column, Table, column_kind
from invgym.runtime.errors import InputError

_DATES = "dates"


def array_table(source: Any, dates: Any, reading: Reading, *, several: bool) -> tuple[Table, Reading]:
    """Return the table, and `reading` completed with the roles of the columns that the caller has fixed."""
    try:
        values = np.asanyarray(source)
    except (TypeError, ValueError):
        raise InputError("its rows differ in length; give one count for each period and item") from None
    if values.ndim not in (1, 2) or not 0 < values.size <= MAX_CELLS:
        raise InputError(
            f"has the shape {values.shape}; give a file's path, or from 1 to {MAX_CELLS:,} counts, by period "
            "or by period and item"
        )
    values = values.reshape(len(values), -1)
    columns = []
    for name, column in zip(_names(source, values.shape[1]), values.T, strict=True):
        cells = Cells.of(map(_cell, column))
        is_number = values.dtype.kind in "biuf" or all(isinstance(c, Stored) or not c for c in cells)
        columns.append(Column(name, "number" if is_number else column_kind(cells), cells))
    is_plain = not hasattr(source, "columns") or all(
        column.kind == "number" and not is_time_name(column.name) for column in columns
    )
    are_items = len(columns) == 1 or (several and not reading.closed)
    if is_plain and are_items and not (reading.columns or reading.time_column):
        reading = replace(reading, columns=tuple(column.name for column in columns))
    if dates is None:
        dates = _dated_index(source)
    if dates is not None:
        cells = Cells.of(map(_cell, _as_moments(dates) if np.ndim(dates) == 1 else []))
        if len(cells) != len(values):
            raise InputError(f"has {len(values):,} rows, so `dates` must be a sequence of as many dates")
        columns.append(Column(_DATES, "date", cells))
        reading = replace(reading, time_column=reading.time_column or _DATES)
    elif is_plain:
        reading = replace(reading, time_column=reading.time_column or "none")
    return Table(np.arange(1, len(values) + 1), columns), reading


def _names(source: Any, width: int) -> list[str]:
    if hasattr(source, "columns"):
        return [str(name) for name in source.columns]
    if width > 1:
        return [f"column {index + 1}" for index in range(width)]
    name = getattr(source, "name", None)
    return ["sales" if name is None else str(name)]


def _dated_index(source: Any) -> Any:
    index = getattr(source, "index", None)
    if index is None or callable(index):
        return None
    first = _cell(next(iter(_as_moments(index))))
    return index if not isinstance(first, Stored) and column_kind(Cells.of([first])) == "date" else None


def _as_moments(dates: Any) -> Any:
    """Turn pandas's periods into their start times, and leave other dates as they are."""
    return getattr(getattr(dates, "dt", dates), "start_time", dates)


def _cell(value: Any) -> str:
    if isinstance(value, np.datetime64):
        value = value.astype("M8[us]").item()
    if value is None or value is np.ma.masked or str(value) in ("nan", "NaT", "<NA>"):
        return ""
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, np.float32):
        value = float(str(value))  # the decimal that it stands for
    if isinstance(value, Real | np.bool_) and np.isfinite(float(value)):
        return Stored(f"{float(value):.15g}")
    return str(value).strip()
