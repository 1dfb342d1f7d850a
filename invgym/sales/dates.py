"""Dates and times as people write them."""

import re
import unicodedata
import warnings
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta, timezone
from functools import lru_cache

from dateutil import parser, tz

from invgym._errors import InputError

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_CLOCK = re.compile(r"(?<![\d:+])\d{1,2}:\d\d.*|(?<!\S)\d{1,2} ?[ap]m$", re.IGNORECASE)
_THREE_NUMBERS = re.compile(r"(?:[^\W\d]+\.?,? )?(\d{1,4})[-./ ] ?(\d{1,2})[-./ ] ?(\d{1,4})\.?", re.ASCII)
_MONTH = re.compile(r"(?P<year>\d{4})[-/M](?P<month>\d\d?)|(?P<m>\d\d?)[-/](?P<y>\d{4})", re.ASCII)
_QUARTER = re.compile(r"(?P<year>\d{4})[- ]?Q(?P<quarter>[1-4])|Q(?P<q>[1-4])[- /](?P<y>\d{4})", re.ASCII)
_SERIAL_ZERO = datetime(1899, 12, 30)


def is_clock(cell: str) -> bool:
    return _CLOCK.fullmatch(cell) is not None


def is_date(cell: str) -> bool:
    return any(parse_date(cell, order) for order in _ORDERS)


def parse_date(cell: str, order: str) -> datetime | None:
    """A date, perhaps with a time. `order` matters only for three numbers that do not begin with the year."""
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
        year = datetime.strptime(parts["y"], "%Y" if len(parts["y"]) == 4 else "%y").year
        return date(year, int(parts["m"]), int(parts["d"]))
    if month := _MONTH.fullmatch(text):
        return date(int(month["year"] or month["y"]), int(month["month"] or month["m"]), 1)
    if quarter := _QUARTER.fullmatch(text):
        return date(int(quarter["year"] or quarter["y"]), 3 * int(quarter["quarter"] or quarter["q"]) - 2, 1)
    if re.fullmatch(r"\d{4}-W\d\d", text):
        return date.fromisoformat(text)
    found = _spelt_out(text, order)
    return found.date() if found else None


def _spelt_out(text: str, order: str) -> datetime | None:
    """A date with the name of its month. dateutil would make up a year or a month that is not there."""
    if len(text) > 60 or not re.search(r"[a-zA-Z]{3}", text) or not re.search(r"\d", text):
        return None
    with warnings.catch_warnings(action="ignore"):  # a zone's name: the clock is then read as it stands
        one, other = (
            parser.parse(
                text, default=datetime(2000 + month, month, 1), yearfirst=order == "ymd" and "-" in text
            )
            for month in (1, 3)
        )
    return one if one == other else None


@lru_cache(maxsize=2**17)
def _clock(text: str) -> datetime:
    try:
        return datetime.fromisoformat(f"2000-01-01T{text}")
    except ValueError:
        with warnings.catch_warnings(action="ignore"):
            return parser.parse(text, default=datetime(2000, 1, 1))


def parse_dates(
    cells: Sequence[str], rows: Sequence[int], order: str | None, notes: list[str]
) -> tuple[list[datetime], str]:
    """A column of dates, all in one order of day and month, and that order."""
    numeric = next((index for index, cell in enumerate(cells) if _needs_order(cell)), None)
    orders = [order] if order else ["dmy"] if numeric is None else list(_ORDERS)
    readings = {each: _parse_until_fault(cells, each) for each in orders}
    whole = {each: dates for each, dates in readings.items() if len(dates) == len(cells)}
    if not whole:
        best = max(readings, key=lambda each: len(readings[each]))
        index = len(readings[best])
        how = "" if numeric is None else f" with the {_ORDERS[best]} (--date-order)"
        raise InputError(
            f"row {rows[index]}: {cells[index]!r:.60} is not a date{how}; write it like 2024-01-31, "
            "or choose another --time-column"
        )
    if "ymd" in whole and len(whole) > 1:
        # With years of two digits, taking days for years scatters the rows over decades.
        spans = {each: max(dates).year - min(dates).year + 1 for each, dates in whole.items()}
        whole = {each: dates for each, dates in whole.items() if spans[each] <= 4 * min(spans.values())}
    (order, dates), *others = whole.items()
    for other, other_dates in others:
        for row, cell, one, two in zip(rows, cells, dates, other_dates, strict=True):
            if one != two:
                raise InputError(
                    f"row {row}: {cell!r} may be {one:%d %B %Y} or {two:%d %B %Y}; "
                    f"pass --date-order {order} or --date-order {other}"
                )
    if numeric is not None and len(orders) > 1:
        notes.append(f"Dates are read with the {_ORDERS[order]}, the only order that fits all rows.")
    return dates, order


def _needs_order(cell: str) -> bool:
    numbers = _THREE_NUMBERS.match(cell)
    return numbers is not None and len(numbers[1]) < 4


def _parse_until_fault(cells: Sequence[str], order: str) -> list[datetime]:
    dates = []
    for cell in cells:
        if (found := parse_date(cell, order)) is None:
            break
        dates.append(found)
    return dates


def on_one_clock(
    dates: list[datetime], rows: Sequence[int], zone_name: str | None, notes: list[str]
) -> list[datetime]:
    """Times as the named zone's clocks showed them, or else as they are written."""
    offsets = {
        offset: row for row, each in zip(rows, dates, strict=True) if (offset := each.utcoffset()) is not None
    }
    if zone_name is not None:
        if not re.fullmatch(r"\w[\w/+-]*", zone_name) or (zone := tz.gettz(zone_name)) is None:
            raise InputError(f"--time-zone {zone_name!r} is unknown; use a name such as UTC or Europe/Berlin")
        dates = [each.astimezone(zone) if each.tzinfo else each for each in dates]
    elif offsets and max(offsets) - min(offsets) > timedelta(hours=1):
        raise InputError(
            f"rows {offsets[min(offsets)]} and {offsets[max(offsets)]} are in different time zones; "
            "name the one to count by with --time-zone, such as UTC or Europe/Berlin"
        )
    elif offsets:
        zones = ", ".join(str(timezone(offset)) for offset in sorted(offsets))
        notes.append(f"Periods follow the clock of {zones}, as in the file; --time-zone names another.")
    return [each.replace(tzinfo=None) for each in dates] if offsets else dates


def from_numbers(numbers: Sequence[float], is_named_date: bool) -> tuple[list[datetime], str] | None:
    """The dates for which programs write such numbers, and the name of that convention."""
    low, high = min(numbers), max(numbers)
    if is_named_date and low >= 20_000 and high < 80_000:
        dates = [_SERIAL_ZERO + timedelta(seconds=round(number * 86_400)) for number in numbers]
        return dates, "a spreadsheet's day numbers, which count from 30 December 1899"
    for per_second, unit in ((1, "seconds"), (1000, "milliseconds")):
        if low >= 5e8 * per_second and high < 4e9 * per_second:
            dates = [datetime.fromtimestamp(each / per_second, UTC) for each in numbers]
            return dates, f"{unit} since 1970"
    return None
