"""From counts in memory to the table that a file would give."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from invgym.planning.sales.names import is_price_or_id, is_time_name
from invgym.planning.sales.numbers import as_text, by_cell
from invgym.planning.sales.options import MAX_CELLS, Reading
from invgym.planning.sales.table import Column, Table, column_kind
from invgym.runtime.errors import InputError

_DATES = "dates"


def array_table(source: Any, dates: Any, reading: Reading, *, several: bool) -> tuple[Table, Reading]:
    """Return the table, and `reading` completed with the roles of the columns that the caller has fixed."""
    frame = _frame(source)
    if dates is None and frame.index.nlevels == 1 and _column("", frame.index[:50], reading).kind == "date":
        dates = frame.index
    elif not set(frame.index.names) <= set(frame.columns) and (
        frame.index.dtype.kind not in "iuf" or is_time_name(str(frame.index.name))
    ):
        frame = frame.reset_index(allow_duplicates=True)
    columns = [_column(str(name), values, reading) for name, values in frame.items()]
    is_plain = all(each.kind in ("number", "empty") and not is_time_name(each.name) for each in columns)
    are_items = len(columns) == 1 or (several and not reading.closed)
    are_items &= not any(is_price_or_id(column.name) for column in columns)
    if is_plain and are_items and not (reading.columns or reading.time_column):
        reading = replace(reading, columns=tuple(column.name for column in columns))
    if dates is not None:
        if np.ndim(dates) != 1 or len(dates) != len(frame):
            raise InputError(f"has {len(frame):,} rows, so `dates` must be a sequence of as many dates")
        columns.append(replace(_column(_DATES, dates, reading), kind="date"))
    time = _DATES if dates is not None else "none" if is_plain else None
    return Table(columns), replace(reading, time_column=reading.time_column or time)


def _frame(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.Series):
        source = source.to_frame("sales" if source.name is None else source.name)
    try:
        shape = np.shape(source)
    except ValueError:
        raise InputError("its rows differ in length; give one count for each period and item") from None
    if len(shape) not in (1, 2) or not 0 < np.prod(shape) <= MAX_CELLS:
        raise InputError(f"has the shape {shape}; give a path, a table, or from 1 to {MAX_CELLS:,} counts")
    if isinstance(source, pd.DataFrame):
        return source
    names = [f"column {place + 1}" for place in range(shape[1])] if shape[1:] > (1,) else ["sales"]
    return pd.DataFrame(np.asanyarray(source), columns=list(getattr(source, "columns", names)))


def _column(name: str, values: Any, reading: Reading) -> Column:
    values = pd.Series(values)
    if values.dtype == object and not all(map(pd.api.types.is_hashable, values)):
        values = values.map(str)
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.start_time
    texts = by_cell(
        partial(as_text, reading=reading), values.astype(str) if values.dtype.kind == "M" else values, object
    )
    cells = pd.Series(texts, pd.RangeIndex(1, len(texts) + 1, name="row"), object)
    return Column(name, "number" if values.dtype.kind in "bf" else column_kind(cells), cells)
