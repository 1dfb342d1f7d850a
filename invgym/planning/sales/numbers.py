"""From numbers as people write them to whole counts."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from invgym.planning.sales.options import MAX_COUNT, Reading, Remarks, some
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array

FORMULA = "=formula with no stored value; save it in a spreadsheet"
_NO_VALUE = {"", "-", "--", "\u2013", "\u2014", "?", "na", "n/a", "#n/a", "nan", "null", "none"}
_MARKS = {"point": ".", "comma": ","}
UNIT_HINT = r"--unit (\d+(?:\.\d+)?(?:e[+-]\d+)?)(?: --fractions round)?"
"""How a message advises another unit. The caller, who knows the scenario, says what else must then change."""
_NOTABLE = 0.05
"""The share of the total that an option may add or remove without a warning."""
_SLIGHT = 0.02
"""Where rounding moves the counts by no more than this share, it is advised in place of smaller units."""
_RECENT = 31
"""A cancellation prefers an order of its exact quantity from this many periods back to a larger one."""


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{2,3}})*[{group} '\u2019]\d{{3}})"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d{{1,3}})?", re.ASCII)


_PATTERNS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}


def by_cell(function: Callable[[Any], Any], cells: Any, dtype: Any = None) -> Array:
    """The function's value for each cell. It is called once for each distinct one."""
    codes, distinct = pd.factorize(np.asarray(cells), use_na_sentinel=False)
    return np.array(list(map(function, distinct)), dtype)[codes]


def as_text(value: Any, reading: Reading) -> str:
    """Write a value from a workbook or an array. A further 0 keeps three decimals from meaning thousands."""
    is_real = isinstance(value, Real | np.bool_) and not isinstance(value, bool | np.timedelta64)
    if is_real and np.isfinite(float(value)):
        text = f"{float(str(value) if isinstance(value, np.float32) else value):.15g}"
        return re.sub(r"\.\d{3}$", r"\g<0>0", text).replace(".", _MARKS[reading.decimal or "point"])
    return "" if pd.isna(value) is True else str(value).strip()


def is_blank(cell: str) -> bool:
    return cell.casefold() in _NO_VALUE


def is_number(cell: str) -> bool:
    return cell.isdecimal() or bool(_plain(cell, "point") or _plain(cell, "comma"))


def _plain(cell: str, decimal: str) -> str:
    """The number as Python writes it, or nothing."""
    text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip().lstrip("'")
    if negative := re.fullmatch(r"\((.+)\)|(.+)-", text):
        text = "-" + (negative[1] or negative[2])
    is_valid = _PATTERNS[decimal].fullmatch(text)
    return re.sub(rf"[^\d{_MARKS[decimal]}eE+-]", "", text).replace(",", ".") if is_valid else ""


def parse_numbers(cells: Any, decimal: str) -> Array:
    """NaN stands for a cell that is no number with this decimal mark."""
    codes, distinct = pd.factorize(np.asarray(cells, object))
    plain = np.array([_plain(cell, decimal) for cell in distinct], object)
    return np.asarray(pd.to_numeric(plain, errors="coerce"), np.float64)[codes]


def decimal_mark(cells: "pd.Series[str]", notes: list[str]) -> str:
    """Infer the decimal mark from these cells. A cell such as 1.234 alone does not settle it."""
    cells = cells.drop_duplicates()
    by_point, by_comma = parse_numbers(cells, "point"), parse_numbers(cells, "comma")
    if (telling := np.isnan(by_point) != np.isnan(by_comma)).any():
        return "comma" if np.isnan(by_point[telling][0]) else "point"
    if not (doubtful := np.abs(by_point - by_comma) > 0).any():
        return "point"
    cell, where = cells[doubtful].iloc[0], some(cells.index[doubtful][:1])
    mark, other = ("point", "comma") if "," in cell else ("comma", "point")
    thousands = np.abs(by_point if mark == "point" else by_comma)
    largest_plain = thousands[by_point == by_comma].max(initial=0)
    # Beside 950, 1.234 is 1234. Beside 3, or beside 120 where it is 118.125, it may be a fraction.
    if not (np.any(thousands[doubtful] % 1000) and np.median(thousands[doubtful]) <= 10 * largest_plain):
        raise InputError(
            f"{where}: {cell!r} may have a decimal mark or a thousands separator; "
            "name the decimal mark with --decimal point or --decimal comma"
        )
    notes.append(f"{cell!r} in {where} is read as thousands; if it is a fraction, pass --decimal {other}.")
    return mark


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
