"""The periods into which a file's times fall."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal

import numpy as np

from invgym.planning.sales.codes import decode
from invgym.planning.sales.dates import from_numbers, on_one_clock, parse_date, parse_dates
from invgym.planning.sales.names import is_date_name
from invgym.planning.sales.numbers import MARKS, parse_number
from invgym.planning.sales.options import Reading
from invgym.planning.sales.packed_cells import Cells
from invgym.planning.sales.table import Column, Table
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array

_SECONDS = {"week": 604_800, "day": 86_400, "hour": 3_600, "minute": 60, "second": 1}
_MONTHS = {"year": 12, "quarter": 3, "month": 1}
DAY = _SECONDS["day"]
_MONDAY = 4 * DAY  # the first Monday of 1970, from which a log's weeks are counted
_SLACK = 1e-9  # a time this near the start of a period, in periods, is rounded to it


@dataclass(frozen=True)
class Times:
    """A file's times: seconds since 1970 if they are `dated`, else the numbers that it gives."""

    values: Array
    dated: bool
    date_order: str = "dmy"
    as_date: Callable[[str], str] = str
    """Turns a period as the file writes it, such as 202201, into a date."""
    unit: str | None = None
    """Week, month or quarter, if the file names those and not days."""

    @cached_property
    def distinct(self) -> Array:
        return np.unique(self.values)

    def label(self, index: int) -> str:
        """Write out one of the `distinct` times."""
        time = self.distinct[index]
        return Timeline("second" if self.dated else "number", 1).label(time).removesuffix(" 00:00:00")

    @property
    def is_irregular(self) -> bool:
        """Whether these look like the moments of sales, and not like the labels of periods."""
        distinct = self.distinct
        gaps = np.diff(distinct).round(6)
        if len(gaps) < 2 or not np.any(distinct % (DAY if self.dated else 1)):
            return False
        if self.dated and len(np.unique(distinct // DAY)) == len(distinct):
            return False
        return bool(np.unique(gaps, return_counts=True)[1].max() < len(gaps) / 2)


@dataclass(frozen=True)
class Timeline:
    """A division of time into periods. Period `k` begins at ``origin + k * length``, counted in `unit`."""

    unit: Literal["second", "month", "number"]
    length: float
    origin: float = 0.0

    @property
    def name(self) -> str:
        if self.unit == "number":
            return "period"
        many, word = self._multiple()
        return word if many == 1 else f"{many}-{word} period"

    @property
    def option(self) -> str:
        """The text for ``--period`` that gives periods of this length."""
        if self.unit == "number":
            return f"{self.length:.12g}"
        many, word = self._multiple()
        return word if many == 1 else f"{many} {word}s"

    def _multiple(self) -> tuple[int, str]:
        sizes = _MONTHS if self.unit == "month" else _SECONDS
        word = next(word for word, size in sizes.items() if self.length % size == 0)
        return int(self.length // sizes[word]), word

    @property
    def duration(self) -> float:
        """A period's length in the unit of `Times`, with months at their mean length."""
        return self.length * (DAY * 365.25 / 12 if self.unit == "month" else 1)

    def index(self, times: Array) -> Array:
        return np.asarray(np.floor(self.locate(times)), dtype=np.int64)

    def locate(self, times: Array) -> Array:
        """Convert times to periods, with a fraction for the way through one."""
        if self.unit == "month":
            months = _months(times) - self.origin
            periods = months // self.length
            begin, end = self.begin(periods), self.begin(periods + 1)
            return np.asarray(periods + (times - begin) / (end - begin))
        places = (times - self.origin) / self.length
        return np.where(np.abs(places - places.round()) < _SLACK, places.round(), places)

    def begin(self, periods: Array) -> Array:
        begins = np.asarray(self.origin + periods * self.length)
        if self.unit == "month":
            return begins.astype(np.int64).astype("M8[M]").astype("M8[s]").astype(np.float64)
        return begins

    def moments(self, periods: Array) -> Array:
        """Return the beginnings of these periods, as dates if the file has dates."""
        begins = self.begin(periods)
        return begins if self.unit == "number" else begins.astype(np.int64).astype("M8[s]")

    def label(self, period: int) -> str:
        (moment,) = self.moments(np.array([period]))
        if self.unit == "number":
            return f"{moment:.12g}"
        unit = "M" if self.unit == "month" else "s" if self.length % DAY else "D"
        return str(moment.astype(f"M8[{unit}]")).replace("T", " ")


def read_times(column: Column, table: Table, reading: Reading, notes: list[str]) -> Times:
    cells, rows = column.cells, table.rows
    if "" in cells:
        raise InputError(
            f"row {rows[column.index('')]}: {column.name!r} is empty; fill it in, or delete the row if it "
            "holds no sales of its own"
        )
    if coded := decode(column.name, cells, reading):
        notes.append(f"The times in {column.name!r} are read as {coded.convention}.")
        dates = Cells.of(map(coded.as_date, cells), typed=False)
        moments, found = parse_dates(dates, rows, reading.date_order if "/" in dates[0] else None, notes)
        return Times(moments.seconds, dated=True, date_order=found, as_date=coded.as_date, unit=coded.unit)
    if column.kind != "number":
        moments, found = parse_dates(cells, rows, reading.date_order, notes)
        return Times(on_one_clock(moments, rows, reading.time_zone, notes), dated=True, date_order=found)
    # Times are often given to three decimals, and seldom with thousands separators.
    usual = "comma" if table.delimiter != "," and any("," in cell for cell in cells) else "point"
    numbers = cells.map(partial(parse_number, decimal=MARKS[reading.decimal or usual]))
    if (faulty := ~(np.abs(numbers) <= 1e15)).any():
        at = faulty.argmax()
        raise InputError(
            f"row {rows[at]}: {cells[at]!r:.60} in {column.name!r} is not a time like the others"
        )
    converted = from_numbers(numbers, is_date_name(column.name))
    if converted is None:
        return Times(numbers, dated=False)
    notes.append(f"The numbers in {column.name!r} are read as {converted[1]}.")
    seconds = on_one_clock(converted[0], rows, reading.time_zone, notes)
    return Times(seconds, dated=True, date_order=reading.date_order or "dmy")


def find_timeline(times: Times, period: str | None, *, is_log: bool, step: float) -> Timeline:
    """Use the period asked for; else, for a log, a day or `step`; else the usual distance between rows."""
    distinct = times.distinct
    if not times.dated:
        length = _length(period) if period else step if is_log else usual_gap(np.diff(distinct))
        return Timeline("number", length, 0.0 if is_log else distinct[0])
    if period or is_log:
        timeline = _named_timeline(period or times.unit or "day")
        if is_log or timeline.unit == "month":
            return timeline
        return Timeline("second", timeline.length, distinct[0] // DAY * DAY)
    days = np.unique(distinct // DAY)
    if len(days) < len(distinct):
        return Timeline("second", max(1, round(usual_gap(np.diff(distinct)))), distinct[0])
    months = _months(distinct)
    if len(days) > 1 and np.diff(months).min() > 0 and usual_gap(np.diff(days)) >= 28:
        return Timeline("month", usual_gap(np.diff(months)), months[0])
    return Timeline("second", float(np.gcd.reduce(np.diff(days).astype(int)) or 1) * DAY, days[0] * DAY)


def find_period(text: str, option: str, times: Times, timeline: Timeline) -> int:
    """The period in which the moment that a user typed falls."""
    if times.dated:
        moment = parse_date(times.as_date(text.strip()), times.date_order)
        value = None if moment is None else float(np.datetime64(moment.replace(tzinfo=None), "s").astype(int))
    else:
        value = parse_number(text, ".")
    if value is None or abs(value) > 1e15:
        wanted = "a date such as 2024-01-31" if times.dated else "a number, as the file has no dates"
        raise InputError(f"{option} is {text!r}; it must be {wanted}")
    if option == "--until" and times.dated and ":" not in text:
        value += DAY - 1
    return int(np.floor(timeline.locate(np.array([value]))[0]))


def _named_timeline(period: str) -> Timeline:
    match = re.fullmatch(r"([1-9]\d{0,5})?[ -]*([a-z]+?)s?", period.strip().lower())
    if not match or match[2] not in _SECONDS | _MONTHS:
        raise InputError(
            f"--period is {period!r}; for a file with dates, give minute, hour, day, week, month, quarter or "
            "year, or a multiple such as '4 hours'"
        )
    many, word = int(match[1] or 1), match[2]
    if word in _MONTHS:
        return Timeline("month", many * _MONTHS[word])
    return Timeline("second", many * _SECONDS[word], _MONDAY)


def _length(period: str) -> float:
    length = parse_number(period, ".")
    if length is None or not 1e-9 <= length <= 1e15:
        raise InputError(f"--period is {period!r}; the file has no dates, so give a positive number")
    return length


def usual_gap(gaps: Array) -> float:
    lengths, counts = np.unique(gaps.round(9), return_counts=True)
    return float(lengths[counts.argmax()] or 1) if len(gaps) else 1.0


def _months(seconds: Array) -> Array:
    return np.floor(seconds).astype(np.int64).astype("M8[s]").astype("M8[M]").astype(np.int64)
