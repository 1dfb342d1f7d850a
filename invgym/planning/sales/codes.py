"""Periods written as codes, such as 202201, Jan-22 or 2022-W5.

One such cell seldom says what it is: 202205 may be a month or a week, and Jan-22 a month or a day. So the
whole column decides.
"""

import re
from collections.abc import Callable, Iterable
from datetime import date, datetime
from functools import cache, lru_cache
from itertools import islice, pairwise
from typing import NamedTuple

from invgym.planning.sales.dates import full_year, is_date
from invgym.planning.sales.names import fold, is_date_name, month_number
from invgym.planning.sales.options import MAX_PERIODS, Reading
from invgym.planning.sales.packed_cells import Cells
from invgym.runtime.errors import InputError

_YEAR = r"(?P<year>(?:19|20)\d\d)"
_WEEK = r"(?P<week>w|wk|week|kw|cw)[ .-]?(?P<number>\d\d?)"
_NAME = r"(?P<name>[^\W\d]{3,10}\.?)"
_ANY_YEAR = r"(?P<year>(?:19|20|['\u2019])?\d\d)"
_FORMS = [
    re.compile(form)
    for form in (
        rf"{_YEAR}\.?(?P<number>[0-9]{{2}})(?:\.0)?",
        rf"{_YEAR}[-/ ](?P<number>\d\d?)",
        rf"(?P<number>\d\d?)[-/. ]{_YEAR}",
        rf"{_YEAR}[-/. ]?{_WEEK}",
        rf"{_WEEK}[-/., ]+{_ANY_YEAR}",
        rf"{_NAME}[-/, ]*{_ANY_YEAR}",
        rf"{_ANY_YEAR}[-/ ]?{_NAME}",
        rf"{_YEAR}(?P<month>年|m| m|-m)(?P<number>\d\d?)月?",
        r"(?P<number>0?[1-9]|1[0-2])(?P<month>[-/])(?P<year>\d\d)",
    )
]
_NAMED_WEEK = re.compile(r"week|woche|semaine|semana|\b(wk|kw|cw|yw)\b|yww")
_NAMED_MONTH = re.compile(r"month|monat|mois|\b(mes|ym)\b|ymm")
_NAMED_QUARTER = re.compile(r"quarter|quartal|trimestre|qtr")
_IN_A_YEAR = {"quarter": 4, "month": 12, "week": 52}
_STAMPS = {6: "YYMMDD", 10: "YYYYMMDDhh", 12: "YYYYMMDDhhmm", 14: "YYYYMMDDhhmmss"}


class Coded(NamedTuple):
    as_date: Callable[[str], str]
    """Turns a code into an ISO date. Any other text stays as it is."""
    convention: str
    unit: str | None = None
    """Week, month or quarter, if the codes stand for such periods."""


class _Code(NamedTuple):
    year: int
    number: int
    unit: str | None
    """Week or month, if the cell says so."""
    may_be_day: bool = False


def is_code(cell: str) -> bool:
    return (code := _code(cell)) is not None and 1 <= code.number <= 53


def is_period(cell: str) -> bool:
    return is_date(cell) or is_code(cell)


def decode(name: str, cells: Cells, reading: Reading) -> Coded | None:
    """Find how a column's codes stand for dates, or return None unless every cell is such a code."""
    first = cells[0]
    if len(first) <= 20 and (_code(first) or _short_code(first)):
        distinct = list(islice(cells.distinct(), MAX_PERIODS))
        for parse in (_code, _short_code):
            codes = [code for cell in distinct if (code := parse(cell))]
            unit = _unit(fold(name), codes, reading.period) if len(codes) == len(distinct) else None
            is_serial = is_date_name(name) and len(first) == 5 and first.isdecimal()
            if unit and (parse is _code or (_passes_new_year(codes, _IN_A_YEAR[unit]) and not is_serial)):
                if unit == "week":
                    _require_iso_weeks(name, distinct, codes)
                return _coded(parse, unit, first)
    if not first.isdecimal():
        return None
    if len(first) == 6 and not is_date_name(name) and len({cell[:4] for cell in cells.sample()}) == 1:
        return None
    if len(first) in (7, 8) and is_date_name(name) and not is_date(first):
        return _year_last(cells.distinct())
    return _stamps(cells.distinct(), len(first))


def _coded(parse: Callable[[str], _Code | None], unit: str, example: str) -> Coded:
    @cache
    def as_date(cell: str) -> str:
        if (code := parse(cell)) is None:
            return cell
        month = 3 * code.number - 2 if unit == "quarter" else code.number
        return f"{code.year}-W{code.number:02}" if unit == "week" else f"{code.year}-{month:02}-01"

    parts = "ISO weeks" if unit == "week" else f"{unit}s"
    return Coded(as_date, f"years and {parts}, {example} from {date.fromisoformat(as_date(example))}", unit)


@lru_cache(maxsize=4096)
def _code(cell: str) -> _Code | None:
    text = fold(cell)
    # A spreadsheet may have formatted 202201 as any other number.
    if re.fullmatch(r"(19|20)\d[,. ']\d{3}", text):
        text = text[:3] + text[4:]
    elif re.fullmatch(r"[12]\.\d{1,5}0*e\+?0*5", text):
        text = f"{float(text):.0f}"
    for form in _FORMS:
        if match := form.fullmatch(text):
            parts = match.groupdict()
            number = month_number(parts["name"]) if "name" in parts else int(parts["number"])
            if number is None:
                continue
            unit = "week" if "week" in parts else "month" if {"name", "month"} & set(parts) else None
            may_be_day = unit == "month" and len(parts["year"]) == 2 and 1 <= int(parts["year"]) <= 31
            return _Code(full_year(parts["year"].lstrip("'\u2019")), number, unit, may_be_day)
    return None


def _short_code(cell: str) -> _Code | None:
    """Parse 2201, 22-01 or 20221. Such cells count as codes only if their column passes a New Year."""
    match = re.fullmatch(r"((?:19|20)\d\d)(\d\d?)|(\d\d|\d\d?(?=[-/]))[-/]?(\d\d)", cell)
    return _Code(full_year(match[1] or match[3]), int(match[2] or match[4]), None) if match else None


def _passes_new_year(codes: list[_Code], last: int) -> bool:
    """Whether the end of one year is followed by the beginning of the next, as 2212 is by 2301."""
    present = {(code.year, code.number) for code in codes}
    ends = dict(sorted(present))  # the last number of each year
    return any(number in (last, last + 1) and (year + 1, 1) in present for year, number in ends.items())


def _unit(name: str, codes: list[_Code], period: str | None) -> str | None:
    units, numbers = {code.unit for code in codes}, [code.number for code in codes]
    years = len({code.year for code in codes})
    if len(units) > 1 or max(numbers) > 53 or not any(numbers):
        return None
    if all(code.may_be_day for code in codes):
        # From row to row, months change their name, and days their number.
        steps = list(pairwise(codes))
        if sum(a.number != b.number for a, b in steps) <= sum(a.year != b.year for a, b in steps):
            return None
    unit = units.pop()
    if unit is None:
        is_week, is_month = bool(_NAMED_WEEK.search(name)), bool(_NAMED_MONTH.search(name))
        if max(numbers) > 12:
            is_week |= min(numbers) > 0 and (years == 1 or max(numbers) > 31) and not is_month
            is_week |= min(numbers) == 0 and max(numbers) >= 52 and years > 1
        elif years == 1 and not is_month:
            is_week |= "week" in (period or "").lower()
        unit = "week" if is_week else "month"
        is_quarter = _NAMED_QUARTER.search(name) or (_passes_new_year(codes, 4) and not is_month)
        if is_quarter and not is_week and max(numbers) <= 4:
            unit = "quarter"
    return unit if unit == "week" or 1 <= min(numbers) <= max(numbers) <= 12 else None


def _require_iso_weeks(name: str, cells: list[str], codes: list[_Code]) -> None:
    for cell, code in zip(cells, codes, strict=True):
        if not 1 <= code.number <= date(code.year, 12, 28).isocalendar().week:
            raise InputError(
                f"{cell!r} in {name!r} is no ISO week, and other ways to number weeks may cut one in two at "
                "New Year; write the date on which each week begins"
            )


def _stamps(cells: Iterable[str], length: int) -> Coded | None:
    """Recognise dates and times that have no separators."""

    def as_date(cell: str) -> str:
        if len(cell) != length or not cell.isdecimal():
            return cell
        text = str(full_year(cell[:2])) + cell[2:] if length == 6 else cell
        return f"{text[:8]}T{text[8:]}" if length > 8 else text

    if length not in _STAMPS:
        return None
    try:
        if all(len(c) == length and 1900 <= datetime.fromisoformat(as_date(c)).year < 2100 for c in cells):
            return Coded(as_date, _STAMPS[length])
    except ValueError:
        pass
    return None


def _year_last(cells: Iterable[str]) -> Coded | None:
    """Recognise dates such as 31012024, perhaps without their leading zero."""

    def as_date(cell: str) -> str:
        return f"{cell[:-6]}/{cell[-6:-4]}/{cell[-4:]}" if re.fullmatch(r"\d{3,4}(19|20)\d\d", cell) else cell

    fits = all(as_date(cell) != cell and is_date(as_date(cell)) for cell in cells)
    return Coded(as_date, "dates that end with the year") if fits else None
