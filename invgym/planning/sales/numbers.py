"""Numbers as people write them."""

import re
import unicodedata
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from invgym.planning.sales.options import Reading, some
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array

FORMULA = "=formula with no stored value; save it in a spreadsheet"
_NO_VALUE = {"", "-", "--", "\u2013", "\u2014", "?", "na", "n/a", "#n/a", "nan", "null", "none"}
_MARKS = {"point": ".", "comma": ","}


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
    if (
        isinstance(value, Real | np.bool_)
        and not isinstance(value, bool | np.timedelta64)
        and np.isfinite(float(value))
    ):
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
