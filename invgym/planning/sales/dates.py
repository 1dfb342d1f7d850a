"""Dates and times as people write them."""

import re
import unicodedata
import warnings
from datetime import UTC, date, datetime, timedelta, timezone
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from dateutil import parser, tz

from invgym.planning.sales.packed_cells import Cells
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_CLOCK = re.compile(r"(?<![\d:+])\d{1,2}:\d\d.*|(?<!\S)\d{1,2} ?[ap]m$", re.IGNORECASE)
_THREE_NUMBERS = re.compile(r"(?:[^\W\d]+\.?,? )?(\d{1,4})[-./ ] ?(\d{1,2})[-./ ] ?(\d{1,4})\.?", re.ASCII)
_MONTH = re.compile(r"(?P<year>\d{4})[-/M](?P<month>\d\d?)|(?P<m>\d\d?)[-/](?P<y>\d{4})", re.ASCII)
_QUARTER = re.compile(r"(?P<year>\d{4})[- ]?Q(?P<quarter>[1-4])|Q(?P<q>[1-4])[- /](?P<y>\d{4})", re.ASCII)
_HALF_DAY = re.compile(r"(\d\d?):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?\s?(?:([ap])m)?", re.ASCII | re.IGNORECASE)
_EPOCH = datetime(1970, 1, 1)
_SERIAL_OF_EPOCH = 25_569  # a spreadsheet's day number for 1 January 1970


class Moments(NamedTuple):
    seconds: Array
    """The seconds since 1970, on the clock as it is written."""
    offsets: Array
    """The seconds by which that clock is ahead of UTC, or NaN."""


def full_year(digits: str) -> int:
    """Two digits stand for 1969 to 2068, as in POSIX."""
    year = int(digits)
    return year if len(digits) > 2 else year + (1900 if year >= 69 else 2000)


def is_clock(cell: str) -> bool:
    return _CLOCK.fullmatch(cell) is not None


@lru_cache(maxsize=4096)
def is_date(cell: str) -> bool:
    return any(parse_date(cell, order) for order in _ORDERS)


def parse_date(cell: str, order: str) -> datetime | None:
    """Parse a date and any time. `order` matters only for three numbers that do not begin with the year."""
    try:
        return datetime.fromisoformat(cell)
    except ValueError:
        text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell)
    clock = _CLOCK.search(text)
    try:
        day = _day(text[: clock.start()].rstrip(" ,T") if clock else text, order)
        if day is None:
            return _spelt_out(text, order) if clock else None
        return datetime.combine(day, _clock(clock[0]).timetz() if clock else datetime.min.time())
    except (ValueError, OverflowError):
        return None


@lru_cache(maxsize=4096)
def _day(text: str, order: str) -> date | None:
    # dateutil would swap day and month, row by row, wherever the order asked for does not fit.
    if numbers := _THREE_NUMBERS.fullmatch(re.sub("[年月]", "-", text).rstrip("日")):
        parts = dict(zip("ymd" if len(numbers[1]) == 4 else order, numbers.groups(), strict=True))
        if len(parts["y"]) not in (2, 4):
            raise ValueError(text)
        return date(full_year(parts["y"]), int(parts["m"]), int(parts["d"]))
    if month := _MONTH.fullmatch(text):
        return date(int(month["year"] or month["y"]), int(month["month"] or month["m"]), 1)
    if quarter := _QUARTER.fullmatch(text):
        return date(int(quarter["year"] or quarter["y"]), 3 * int(quarter["quarter"] or quarter["q"]) - 2, 1)
    if re.fullmatch(r"\d{4}-?W\d\d|\d{8}", text):
        return date.fromisoformat(text)
    found = _spelt_out(text, order)
    return found.date() if found else None


def _spelt_out(text: str, order: str) -> datetime | None:
    """Parse a date with its month's name. Two defaults show whether dateutil made up a year or a month."""
    if len(text) > 60 or not re.search(r"[a-zA-Z]{3}", text) or not re.search(r"\d", text):
        return None
    year_first, defaults = order == "ymd" and "-" in text, (datetime(2001, 1, 1), datetime(2003, 3, 1))
    with warnings.catch_warnings(action="ignore"):  # a zone's name: the clock is then read as it stands
        one, other = (parser.parse(text, default=each, yearfirst=year_first) for each in defaults)
    return one if one == other else None


@lru_cache(maxsize=4096)
def _clock(text: str) -> datetime:
    try:
        return datetime.fromisoformat(f"2000-01-01T{text}")
    except ValueError:
        with warnings.catch_warnings(action="ignore"):
            return parser.parse(text, default=datetime(2000, 1, 1))


def parse_dates(cells: Cells, rows: Array, order: str | None, notes: list[str]) -> tuple[Moments, str]:
    """Parse a column of dates, all in one order of day and month. Also return that order."""
    days, day_of, clocks = _days_and_clocks(cells)
    is_numeric = any(map(_needs_order, days))
    orders = [order] if order else list(_ORDERS) if is_numeric else ["dmy"]
    readings = {each: _parse_until_fault(days, each) for each in orders}
    whole = {each: dates for each, dates in readings.items() if len(dates) == len(days)}

    def first_with(day: int) -> str:
        index = (day_of == day).argmax()
        return f"row {rows[index]}: {cells[index]!r:.60}"

    if not whole:
        best = max(readings, key=lambda each: len(readings[each]))
        how = f" with the {_ORDERS[best]} (--date-order)" if is_numeric else ""
        raise InputError(f"{first_with(len(readings[best]))} is not a date{how}; write it like 2024-01-31")
    if "ymd" in whole and len(whole) > 1:
        # With years of two digits, taking days for years scatters the rows over decades.
        years = {each: [day.year for day in dates] for each, dates in whole.items()}
        spans = {each: max(found) - min(found) + 1 for each, found in years.items()}
        whole = {each: dates for each, dates in whole.items() if spans[each] <= 4 * min(spans.values())}
    (order, dates), *others = whole.items()
    for other, other_dates in others:
        for day, (one, two) in enumerate(zip(dates, other_dates, strict=True)):
            if one != two:
                raise InputError(
                    f"{first_with(day)} may be {one:%d %B %Y} or {two:%d %B %Y}; "
                    f"pass --date-order {order} for the first, or --date-order {other} for the second"
                )
    if len(orders) > 1:
        notes.append(f"Dates are read with the {_ORDERS[order]}, the only order that fits all rows.")
    seconds, offsets = np.array([*map(_seconds_and_offset, dates), (0, np.nan)]).T
    np.add(clocks.seconds, seconds[day_of], out=clocks.seconds)
    np.fmax(clocks.offsets, offsets[day_of], out=clocks.offsets)
    return clocks, order


def _days_and_clocks(cells: Cells) -> tuple[list[str], Array, Moments]:
    """The distinct days as they are written, each row's index among them, and the time to add to it.

    A long log has few days, so these are parsed only once. ISO times have the index -1.
    """
    days: dict[str, int] = {}
    day_of = np.full(len(cells), -1, dtype=np.int32)
    clocks, stop = Moments(np.zeros(len(cells)), np.full(len(cells), np.nan)), 0
    for block in cells.blocks():
        here = slice(stop, stop := stop + len(block))
        try:
            clocks.seconds[here], clocks.offsets[here] = _iso_times(block)
        except (ValueError, TypeError):
            texts, clocks.seconds[here], clocks.offsets[here] = zip(*map(_day_and_clock, block), strict=True)
            day_of[here] = [days.setdefault(text, len(days)) for text in texts]
    return list(days), day_of, clocks


def _iso_times(cells: list[str]) -> tuple[Array, Array]:
    """Parse ISO times quickly. Either all have an offset from UTC, or none has."""
    moments = list(map(datetime.fromisoformat, cells))
    if moments[0].tzinfo is None:
        return np.array([(each - _EPOCH).total_seconds() for each in moments]), np.array(np.nan)
    epoch = _EPOCH.replace(tzinfo=UTC)
    offsets = np.array([(each.utcoffset() or timedelta()).total_seconds() for each in moments])
    return np.array([(each - epoch).total_seconds() for each in moments]) + offsets, offsets


def _day_and_clock(cell: str) -> tuple[str, float, float]:
    colon = cell.find(":")
    start = colon - 2 if cell[colon - 2 : colon - 1].isdigit() else colon - 1
    if start > 0 and cell[start - 1] in " T\u00a0" and (clock := _time_of_day(cell[start:])):
        return cell[:start].rstrip(" ,T\u00a0") + clock[0], clock[1], clock[2]
    return cell, 0.0, np.nan


@lru_cache(maxsize=2**17)
def _time_of_day(text: str) -> tuple[str, float, float] | None:
    """Return any year that follows the time, the seconds since midnight, and the offset from UTC."""
    text, year = (text[:-5], text[-5:]) if text[-5:-4] == " " and text[-4:].isdigit() else (text, "")
    if (clock := _HALF_DAY.fullmatch(text)) and int(clock[1]) <= (12 if clock[4] else 23):
        hour = int(clock[1]) % 12 + 12 * (clock[4] in "pP") if clock[4] else int(clock[1])
        return year, 3600 * hour + 60 * int(clock[2]) + float(clock[3] or 0), np.nan
    try:
        moment = _clock(re.sub(" (?=[+-])", "", re.sub(" UTC$", "Z", text)))
        seconds, offset = _seconds_and_offset(moment)
    except (ValueError, OverflowError):
        return None
    return (year, seconds % 86_400, offset) if moment.date() == date(2000, 1, 1) else None


def _seconds_and_offset(moment: datetime) -> tuple[float, float]:
    offset = moment.utcoffset()
    seconds = (moment.replace(tzinfo=None) - _EPOCH).total_seconds()
    return seconds, np.nan if offset is None else offset.total_seconds()


def _needs_order(cell: str) -> bool:
    numbers = _THREE_NUMBERS.match(cell)
    return numbers is not None and len(numbers[1]) < 4


def _parse_until_fault(cells: list[str], order: str) -> list[datetime]:
    dates = []
    for cell in cells:
        if (found := parse_date(cell, order)) is None:
            break
        dates.append(found)
    return dates


def on_one_clock(moments: Moments, rows: Array, zone_name: str | None, notes: list[str]) -> Array:
    """Return the times as the named zone's clocks showed them, or else as they are written."""
    seconds, offsets = moments
    zoned = ~np.isnan(offsets)
    if zone_name is not None:
        if not re.fullmatch(r"\w[\w/+-]*", zone_name) or (zone := tz.gettz(zone_name)) is None:
            raise InputError(f"--time-zone {zone_name!r} is unknown; use a name such as UTC or Europe/Berlin")
        universal = seconds[zoned] - offsets[zoned]
        # Clocks are changed only at a quarter of an hour.
        quarters, quarter_of = np.unique(universal // 900 * 900, return_inverse=True)
        begins = (_EPOCH.replace(tzinfo=UTC) + timedelta(seconds=each) for each in quarters)
        ahead = np.array([_seconds_and_offset(each.astimezone(zone))[1] for each in begins])
        seconds[zoned] = universal + ahead[quarter_of]
    elif zoned.any():
        if np.nanmax(offsets) - np.nanmin(offsets) > 3600:
            west, east = (rows[offsets == end(offsets)][-1] for end in (np.nanmin, np.nanmax))
            raise InputError(
                f"rows {west} and {east} are in different time "
                "zones; name the one to count by with --time-zone, such as UTC or Europe/Berlin"
            )
        zones = ", ".join(str(timezone(timedelta(seconds=each))) for each in np.unique(offsets[zoned]))
        notes.append(f"Periods follow the clock of {zones}, as in the file; --time-zone names another.")
    return seconds


def from_numbers(numbers: Array, is_named_date: bool) -> tuple[Moments, str] | None:
    """Read numbers as a spreadsheet's days or as Unix times, and name the convention; or return None."""
    low, high = numbers.min(), numbers.max()
    if is_named_date and low >= 20_000 and high < 80_000:
        moments = Moments(((numbers - _SERIAL_OF_EPOCH) * 86_400).round(), np.full(len(numbers), np.nan))
        return moments, "a spreadsheet's day numbers, which count from 30 December 1899"
    for per_second, unit in ((1, "seconds"), (1000, "milliseconds")):
        if low >= 5e8 * per_second and high < 4e9 * per_second:
            return Moments(numbers / per_second, np.zeros(len(numbers))), f"{unit} since 1970"
    return None
