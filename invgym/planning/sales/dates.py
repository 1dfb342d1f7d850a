"""Dates and times as people write them, as seconds since 1970.

Each day is first spelt with hyphens between its parts. Then one format must read the whole column: a single
cell seldom says whether 01/02/2024 is in January, or whether 202405 is a month or a week.
"""

import re
from contextlib import suppress
from datetime import datetime, timedelta, timezone
from sys import intern
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from invgym.planning.sales.names import fold_cell, is_week_name, month_number
from invgym.planning.sales.options import Reading, some
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array

DAY = 86_400
DAY_ZERO = datetime(1899, 12, 30)
"""Most spreadsheets number their days from here."""
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_FORMATS = {
    "day": "%Y-%m-%d %Y%m%d %Y%m%d%H%M%S %d-M%m-%Y M%m-%d-%Y %Y-M%m-%d",
    "month": "%Y-%m %Y%m %m-%Y %m-%y %Y-M%m M%m-%Y M%m-%y %y-M%m",
    "week": "%G-W%V W%V-%G %G-%V %G%V",
    "quarter": "%Y-Q%m Q%m-%Y",
    "dmy": "%d-%m-%Y %d-%m-%y %d%m%Y %d-M%m-%y",
    "mdy": "%m-%d-%Y %m-%d-%y %m%d%Y M%m-%d-%y",
    "ymd": "%y-%m-%d %y%m%d",
}
"""By kind, in order of preference. M marks a month that was named, and Q the first month of a quarter."""
_FIELDS = {"Y": r"(?:19|20)\d\d", "m": "(?:0?[1-9]|1[0-2])", "d": r"(?:0?[1-9]|[12]\d|3[01])"}
_FIELDS |= {"G": _FIELDS["Y"], "V": r"(?:0?\d|[1-4]\d|5[0-3])"}
_TIME_OF_DAY = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?:[AP]M)?"
_CLOCK = re.compile(rf"^T?({_TIME_OF_DAY})(?:[A-Z]{{3,4}})?(Z|[+-]\d\d:?(?:\d\d)?)?$")
_CLOCK_FORMATS = ("%H:%M:%S", "%H:%M", "%H:%M:%S.%f", "%I:%M:%S%p", "%I:%M%p", "%I:%M:%S.%f%p")


class Format(NamedTuple):
    kind: str
    pattern: str
    shape: re.Pattern[str]
    """With no hyphens, each field needs all of its digits, which pandas would not insist on."""

    @classmethod
    def of(cls, kind: str, pattern: str) -> "Format":
        shape = re.sub("%(.)", lambda field: _FIELDS.get(field[1], r"\d\d"), pattern)
        return cls(kind, pattern, re.compile(shape if "-" in pattern else shape.replace("0?", "0")))

    def read(self, days: "pd.Series[str]") -> Array:
        """NaN stands for a day that this format does not read."""
        weekday, field = ("-1", "-%u") if self.kind == "week" else ("", "")
        fitting = days.where(days.str.fullmatch(self.shape), "") + weekday
        return seconds_of(pd.to_datetime(fitting, format=self.pattern + field, errors="coerce"))


FORMATS = [Format.of(kind, each) for kind, patterns in _FORMATS.items() for each in patterns.split()]


def seconds_of(moments: Any) -> Array:
    return np.asarray((np.asarray(moments, "M8[ms]") - np.datetime64(0, "s")) / np.timedelta64(1, "s"))


def months_of(seconds: Array) -> Array:
    """Number the month in which each time falls, from 0 for January 1970."""
    return np.floor(seconds).astype(np.int64).astype("M8[s]").astype("M8[M]").astype(np.int64)


def _day(cell: str) -> str:
    """What stands before the time of day, whose hour has one digit or two."""
    return cell[: max(colon - 2, 0)] if (colon := cell.find(":")) > 0 else cell


def _spelt(day: str) -> str:
    text = fold_cell(re.sub(r"(?<=\d)T$", "", day))
    if re.fullmatch(r"\d\d?[.,]\d+(?<![.,](19|20)\d\d)", text):
        return text
    text = re.sub(r"(?<![^\W\d])(?:k?w|wk|cw|week)[ .-]*(\d\d?)(?!\d)", r" W\1 ", text)
    text = re.sub(r"(?<![^\W\d])q([1-4])(?!\d)", lambda quarter: f" Q{3 * int(quarter[1]) - 2} ", text)
    text = re.sub(r"(?<=\d)(?:[年月日m]|st\b|nd\b|rd\b|th\b)(?![^\W\d])", " ", text)
    words = re.findall(r"[WQ]?\d+|[^\W\d]+", text)
    words = words[1:] if len(words) == 4 and words[0].isalpha() else words  # a weekday
    return "-".join(f"M{month}" if (month := month_number(word)) else word for word in words)


def is_time(cell: str) -> bool:
    day = _day(cell[:80])
    spelt = _spelt(day) if is_clock(cell[len(day) :] or "0:00") else ""
    return any(each.shape.fullmatch(spelt) for each in FORMATS)


def _plain_clock(cell: str) -> str:
    return re.sub("(UTC|GMT)$", "Z", "".join(cell.upper().split()).replace(".M.", "M"))


def is_clock(cell: str) -> bool:
    return _CLOCK.match(_plain_clock(cell)) is not None


def read_dates(
    cells: "pd.Series[str]", name: str, reading: Reading, notes: list[str], formats: list[Format] = FORMATS
) -> tuple[Array, Format]:
    """Read a column of dates, each with any time of day. Also return the format."""
    with suppress(ValueError):  # most long logs have this form, which takes a tenth of the time
        seconds = seconds_of(pd.to_datetime(cells, format="%Y-%m-%d %H:%M:%S", cache=False))
        if min(map(len, cells.tolist())) > 8:  # pandas also takes words such as "now" and "nan"
            return seconds, FORMATS[0]
    day_of, days = pd.factorize(np.array([intern(_day(cell)) for cell in cells.tolist()], object))
    rest = (intern(cell[len(day) :]) for cell, day in zip(cells.tolist(), days[day_of], strict=True))
    clock_of, clocks = pd.factorize(np.fromiter(rest, object))
    spelt = pd.Series(map(_spelt, days), dtype=object)
    readings = {each: each.read(spelt) for each in formats if any(map(each.shape.fullmatch, spelt))}
    if any(each.kind == reading.date_order for each in readings):
        readings = {each: found for each, found in readings.items() if each.kind == reading.date_order}
    if is_week_name(name) or reading.period == "week":
        readings = {each: found for each, found in readings.items() if each.kind == "week"} or readings
    readings = {each: found for each, found in readings.items() if not _lacks_year(each, found)}
    best = min(readings, key=lambda each: np.isnan(readings[each]).sum(), default=formats[0])
    times, offsets = _read_clocks(pd.Series(clocks, dtype=object))
    seconds = readings.get(best, np.full(len(days), np.nan))[day_of] + times[clock_of]
    if len(faulty := cells[np.isnan(seconds)]):
        how = f" with the {_ORDERS[best.kind]} (--date-order)" if best.kind in _ORDERS else ""
        what = "an ISO week" if best.kind == "week" else f"a date{how}"
        raise InputError(
            f"{some(faulty.index)}: {faulty.iloc[0]!r:.60} is not {what}; write all dates like 2024-01-31"
        )
    if best.kind in _ORDERS:
        whole = {each: found for each, found in readings.items() if not np.isnan(found).any()}
        best = _only_order(whole, cells, day_of)
        seconds = whole[best][day_of] + times[clock_of]
        notes.append(f"Dates are read with the {_ORDERS[best.kind]} (--date-order).")
    elif best.kind != "day":
        notes.append(f"The times in {name!r} are read as {best.kind.replace('week', 'ISO week')}s.")
    return on_one_clock(seconds, offsets[clock_of], cells.index, reading.time_zone, notes), best


def _lacks_year(form: Format, seconds: Array) -> bool:
    """Jan-24 may be a day. From row to row, months change their name, and days their number."""
    if form.kind != "month" or "%y" not in form.pattern or len(seconds) < 2:
        return False
    years, months = np.divmod(months_of(np.nan_to_num(seconds)), 12)
    return bool(np.count_nonzero(np.diff(months)) <= np.count_nonzero(np.diff(years)))


def _only_order(readings: dict[Format, Array], cells: "pd.Series[str]", day_of: Array) -> Format:
    """With years of two digits, taking days for years scatters the rows over decades."""
    spans = {each: np.ptp(found) / DAY + 365 for each, found in readings.items()}
    first, *others = (each for each in readings if spans[each] <= 4 * min(spans.values()))
    for other in others:
        if len(rows := np.flatnonzero((readings[first] != readings[other])[day_of])):
            one, two = (pd.Timestamp(readings[each][day_of[rows[0]]], unit="s") for each in (first, other))
            raise InputError(
                f"{some(cells.index[rows[:1]])}: {cells.iloc[rows[0]]!r} may be {one:%d %B %Y} or "
                f"{two:%d %B %Y}; pass --date-order {first.kind} or {other.kind}"
            )
    return first


def _read_clocks(clocks: "pd.Series[str]") -> tuple[Array, Array]:
    """The seconds since midnight, and those by which each clock is ahead of UTC, or NaN."""
    parts = clocks.replace("", "0:00").map(_plain_clock).str.extract(_CLOCK).fillna("")
    times = np.full(len(clocks), np.nan)
    for form in _CLOCK_FORMATS:
        left = np.isnan(times)
        times[left] = seconds_of(pd.to_datetime(parts[0][left], format=form, errors="coerce")) % DAY
    midnights = pd.to_datetime("1970-01-01T00:00" + parts[1], format="ISO8601", utc=True, errors="coerce")
    return times, np.where(parts[1] == "", np.nan, -seconds_of(midnights.dt.tz_localize(None)))


def on_one_clock(seconds: Array, offsets: Array, rows: Any, zone: str | None, notes: list[str]) -> Array:
    """Return the times as the named zone's clocks showed them, or else as they are written."""
    zoned = ~np.isnan(offsets)
    if zone is not None:
        if zone not in available_timezones():
            raise InputError(f"--time-zone {zone!r} is unknown; use a name such as UTC or Europe/Berlin")
        universal = pd.to_datetime((seconds - offsets)[zoned], unit="s", utc=True)
        seconds[zoned] = seconds_of(universal.tz_convert(ZoneInfo(zone)).tz_localize(None))
    elif zoned.any():
        if np.ptp(offsets[zoned]) > 3600:
            raise InputError(
                f"{rows.name}s {rows[np.nanargmin(offsets)]} and {rows[np.nanargmax(offsets)]} are in "
                "different time zones; name the one to count by with --time-zone, such as Europe/Berlin"
            )
        zones = ", ".join(str(timezone(timedelta(seconds=each))) for each in np.unique(offsets[zoned]))
        notes.append(f"Periods follow the clock of {zones}, as in the file; --time-zone names another.")
    return seconds
