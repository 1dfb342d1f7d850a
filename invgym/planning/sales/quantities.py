"""From a column's cells to whole counts."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from invgym.planning.sales.numbers import by_cell, is_blank, is_number, parse_numbers
from invgym.planning.sales.options import MAX_COUNT, Reading, Remarks, some
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array

UNIT_HINT = r"--unit (\d+(?:\.\d+)?(?:e[+-]\d+)?)(?: --fractions round)?"
"""How a message advises another unit. The caller, who knows the scenario, says what else must then change."""
_NOTABLE = 0.05
"""The share of the total that an option may add or remove without a warning."""
_SLIGHT = 0.02
"""Where rounding moves the counts by no more than this share, it is advised in place of smaller units."""
_RECENT = 31
"""A cancellation prefers an order of its exact quantity from this many periods back to a larger one."""


def read_quantities(
    name: str, cells: "pd.Series[str]", mark: str, reading: Reading, remarks: Remarks
) -> Array:
    """Read quantities in the file's units, with NaN for a row to skip. Those to be netted stay negative."""
    values = parse_numbers(cells, mark)
    if (empty := np.isnan(values)).any():
        if len(faulty := cells[empty & ~by_cell(is_blank, cells)]):
            how = f" with a decimal {mark} (--decimal)" if is_number(faulty.iloc[0]) else ""
            raise InputError(
                f"{some(faulty.index)}: {faulty.iloc[0]!r:.60} in {name!r} is not a number{how}; correct it"
            )
        where = some(cells.index[empty])
        if reading.empty is None:
            raise InputError(
                f"{where}: {name!r} has no value; pass --empty zero if there was no demand, or --empty skip "
                "if it is unknown"
            )
        _replace(values, empty, reading.empty, f"In {where}, {name!r} has no value", remarks)
    if (negative := values < 0).any():
        taken, sold = -values[negative].sum(), values[values > 0].sum()
        where = some(cells.index[negative])
        if reading.negative in (None, "net") and taken > sold and 2 * negative.sum() > max(len(values), 8):
            raise InputError(
                f"{where}: {name!r} is negative, more often than not; if these are sales, as in a record "
                "of stock movements, keep only them and drop their sign"
            )
        if reading.negative is None:
            raise InputError(
                f"{where}: {name!r} is negative ({cells[negative].iloc[0]}); pass --negative net if it "
                "cancels a sale. If the sale still counts as demand, pass --negative zero; if the value is "
                "an error, --negative skip"
            )
        if reading.negative != "net":
            _replace(values, negative, reading.negative, f"In {where}, {name!r} is negative", remarks)
            if taken > _NOTABLE * sold:
                remarks.warnings.append(
                    f"The negative values of {name!r} come to {taken:,.9g}, against sales of {sold:,.9g}. If "
                    "they are cancellations, their orders still count; --negative net takes those out."
                )
    return values


def _replace(values: Array, faulty: Array, choice: str, fact: str, remarks: Remarks) -> None:
    values[faulty] = 0 if choice == "zero" else np.nan
    remarks.notes.append(f"{fact}: {'counted as 0' if choice == 'zero' else 'left out'}.")


def net(values: Array, periods: Array, rows: Any, name: str, remarks: Remarks) -> None:
    """Set each negative value against sales of its own period or earlier ones. `periods` is sorted."""
    negative = np.flatnonzero(values < 0)
    if not len(negative):
        return
    amounts, left = -values[negative], 0.0
    values[negative] = 0
    bounds = (np.searchsorted(periods, periods[negative] + shift) for shift in (-_RECENT, 0, 1))
    for amount, recent, start, stop in zip(amounts, *bounds, strict=True):
        for row in _orders(values[:stop], amount, recent, start):
            taken = min(amount, values[row])
            values[row], amount = values[row] - taken, amount - taken
            if amount < 1e-9:
                break
        else:
            left += amount
    rest = f", but for {left:,.9g} that no earlier sale covers" if left else ""
    remarks.notes.append(
        f"In {some(rows[negative])}, {name!r} is negative: {amounts.sum():,.9g} in all is set against "
        f"the sales of the same period or of earlier ones{rest}."
    )


def _orders(values: Array, amount: float, recent: int, start: int) -> Iterator[int]:
    """The rows that a cancellation may belong to, the likeliest first. Its own period begins at `start`."""
    yield from start + np.flatnonzero(values[start:] == amount)[::-1]
    if np.nansum(values[start:]) < amount:
        yield from recent + np.flatnonzero(values[recent:] == amount)[::-1]
        yield from recent + np.flatnonzero(values[recent:] >= amount)[::-1]
        yield from np.flatnonzero(values >= amount)[::-1]
    yield from start + np.flatnonzero(values[start:] > 0)[::-1]
    yield from np.flatnonzero(values[:start] > 0)[::-1]


def whole_counts(totals: Array, name: str, rows: Any, reading: Reading, remarks: Remarks) -> Array:
    """Each period's total in units of ``reading.unit``. `rows` has a row of each period."""
    counts = totals / reading.unit
    if counts.max() > MAX_COUNT:
        raise InputError(
            f"{some(rows[[totals.argmax()]])}: {name!r} comes to {totals.max():.9g}, and the limit is "
            f"{MAX_COUNT:,} units in a period; correct it if it is an error, or "
            f"{larger_units(counts, reading.unit)}"
        )
    nearest, up = np.floor(counts + 0.5), np.ceil(counts - 1e-6)
    whole: Array = up if reading.fractions == "up" else nearest
    if (broken := ~_is_whole(counts)).any():
        before, after = totals.sum(), whole.sum() * reading.unit
        finer = _finer_unit(totals, reading.unit)
        if reading.fractions is None:
            remedy = f"count in smaller units with {finer}"
            if np.abs(counts - nearest).sum() <= _SLIGHT * counts.sum():
                remedy = "pass --fractions round"
            totals_by = [f"{each.sum() * reading.unit:,.9g}" for each in (nearest, up)]
            raise InputError(
                f"{some(rows[broken])}: {name!r} comes to {counts[broken][0]:.9g} units, not a whole "
                f"number; {remedy}. The total of {before:,.9g} would become {totals_by[0]} with "
                f"--fractions round, and {totals_by[1]} with --fractions up"
            )
        remarks.notes.append(f"In {some(rows[broken])}, {name!r} is not a whole number: rounded.")
        if abs(after - before) > _NOTABLE * before:
            remarks.warnings.append(
                f"Rounding takes the total of {name!r} from {before:,.9g} to {after:,.9g}. Count in smaller "
                f"units, as with {finer}."
            )
    return whole.astype(np.int64)


def larger_units(counts: Array, unit: float) -> str:
    """Advise a unit that is at least ten times as large, and in which the usual count is under 1,000."""
    digits = np.ceil(np.log10(np.clip(np.median(counts), 1, 1e99)))
    return f"count in larger units, as with --unit {unit * 10 ** max(digits - 3, 1):g} --fractions round"


def _is_whole(counts: Array) -> Array:
    return np.asarray(np.abs(counts - counts.round()) <= 1e-6)


def _finer_unit(totals: Array, unit: float) -> str:
    """Options that keep the total: a unit of which all are multiples, or else a small one."""
    while True:
        unit /= 10
        if _is_whole(totals / unit).all():
            return f"--unit {unit:g}"
        if totals[totals > 0].mean() >= 50 * unit:
            return f"--unit {unit:g} --fractions round"
