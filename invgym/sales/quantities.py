"""From a column's cells to whole counts."""

import numpy as np

from invgym._errors import InputError
from invgym._types import Array
from invgym.sales.numbers import is_blank, parse_number
from invgym.sales.options import Reading
from invgym.sales.table import Column


def read_quantities(column: Column, rows: Array, mark: str, reading: Reading, notes: list[str]) -> Array:
    """In the file's own units, with NaN for a row to skip."""
    parsed = [parse_number(cell, mark) for cell in column.cells]
    for row, cell, value in zip(rows, column.cells, parsed, strict=True):
        if value is None and not is_blank(cell):
            raise InputError(
                f"row {row}: {cell!r:.60} in {column.name!r} is not a number with a decimal "
                f"{'point' if mark == '.' else 'comma'} (--decimal); correct it, or choose another --column"
            )
    values = np.array(parsed, dtype=np.float64)
    for option, choice, faulty, fault in (
        ("--empty", reading.empty, np.isnan(values), "has no value"),
        ("--negative", reading.negative, values < 0, "is negative"),
    ):
        if not faulty.any():
            continue
        first = int(faulty.argmax())
        if choice is None:
            shown = f" ({column.cells[first]})" if column.cells[first] else ""
            raise InputError(
                f"{some_rows(rows[faulty])}: {column.name!r} {fault}{shown}; pass {option} zero to count no "
                f"demand there, or {option} skip to leave such rows out"
            )
        values[faulty] = 0 if choice == "zero" else np.nan
        done = "counted as 0" if choice == "zero" else "left out"
        notes.append(f"In {some_rows(rows[faulty])}, {column.name!r} {fault}: {done}.")
    return values


def whole_counts(totals: Array, name: str, rows: Array, reading: Reading, notes: list[str]) -> Array:
    """Each period's total in units of ``reading.unit``. `rows` has a row of each period."""
    counts = totals / reading.unit
    broken = np.abs(counts - counts.round()) > 1e-6
    if broken.any():
        if reading.fractions is None:
            raise InputError(
                f"{some_rows(rows[broken])}: {name!r} comes to {counts[broken][0]:.9g} units, not a whole "
                "number; pass --fractions round or --fractions up, count in smaller units with --unit, "
                "or correct the decimal mark with --decimal"
            )
        notes.append(f"In {some_rows(rows[broken])}, {name!r} is not a whole number: rounded.")
    return np.ceil(counts - 1e-6) if reading.fractions == "up" else np.floor(counts + 0.5)


def some_rows(rows: Array) -> str:
    return f"row {rows[0]}" + (f" and {len(rows) - 1:,} more" if len(rows) > 1 else "")
