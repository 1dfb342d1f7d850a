"""The periods into which a file's times fall."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from invgym.planning.sales import dates
from invgym.planning.sales.dates import DAY, FORMATS, Format, months_of
from invgym.planning.sales.names import is_date_name
from invgym.planning.sales.numbers import decimal_mark, parse_numbers
from invgym.planning.sales.options import Reading, some
from invgym.planning.sales.table import Column, Table, sample
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array

_SECONDS = {"week": 604_800, "day": DAY, "hour": 3_600, "minute": 60, "second": 1}
_MONTHS = {"year": 12, "quarter": 3, "month": 1}
_MONDAY = 4 * DAY  # the first Monday of 1970, from which a log's weeks are counted
_SLACK = 1e-9  # a time this near the start of a period, in periods, is rounded to it


@dataclass(frozen=True)
class Times:
    """A file's times: seconds since 1970 if they are `dated`, else the numbers that it gives."""

    values: Array
    dated: bool
    format: Format = FORMATS[0]

    @property
    def unit(self) -> str | None:
        """Week, month or quarter, if the file names those and not days."""
        return self.format.kind if self.format.kind in ("week", "month", "quarter") else None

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
            months = months_of(times) - self.origin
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
    cells, name = column.cells, column.name
    if len(empty := cells.index[cells == ""]):
        raise InputError(
            f"{some(empty)}: {name!r} is empty; fill it in, or delete what has no sales of its own"
        )
    if column.kind != "number" or all(map(dates.is_time, sample(cells))):
        seconds, found = dates.read_dates(cells, name, reading, notes)
        return Times(seconds, True, found)
    # Times are often given to three decimals, and seldom with thousands separators.
    mark = reading.decimal or (decimal_mark(cells, notes) if "," in "".join(cells) else "point")
    numbers = parse_numbers(cells, mark)
    if len(faulty := cells[~(np.abs(numbers) <= 1e15)]):
        raise InputError(
            f"{some(faulty.index)}: {faulty.iloc[0]!r:.60} in {name!r} is no time like the others"
        )
    low, high = numbers.min(), numbers.max()
    if is_date_name(name) and low >= 20_000 and high < 80_000:
        notes.append(f"The numbers in {name!r} are read as days since {table.day_zero:%Y-%m-%d}.")
        return Times((numbers * DAY).round() + dates.seconds_of(table.day_zero), dated=True)
    for per_second, unit in ((1, "seconds"), (1000, "milliseconds")):
        if low >= 5e8 * per_second and high < 4e9 * per_second:
            notes.append(f"The numbers in {name!r} are read as {unit} since 1970.")
            seconds = numbers / per_second
            seconds = dates.on_one_clock(seconds, 0 * numbers, cells.index, reading.time_zone, notes)
            return Times(seconds, dated=True)
    return Times(numbers, dated=False)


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
    months = months_of(distinct)
    if len(days) > 1 and np.diff(months).min() > 0 and usual_gap(np.diff(days)) >= 28:
        return Timeline("month", usual_gap(np.diff(months)), months[0])
    return Timeline("second", float(np.gcd.reduce(np.diff(days).astype(int)) or 1) * DAY, days[0] * DAY)


def find_period(text: str, option: str, times: Times, timeline: Timeline, reading: Reading) -> int:
    """The period in which the day, month or year that a user typed begins, or for ``--until`` ends."""
    value = parse_numbers([text], "point")
    if times.dated:
        typed = pd.Series([text.strip()], pd.Index([option], name="the option"), object)
        order = times.format.kind if times.format.kind in ("dmy", "mdy", "ymd") else reading.date_order
        formats = [times.format, *FORMATS, Format.of("year", "%Y")]
        value, found = dates.read_dates(typed, "", Reading(date_order=order), [], formats)  # type: ignore[arg-type]
        if option == "--until" and ":" not in text:
            named = _named_timeline(found.kind if found.kind in _SECONDS | _MONTHS else "day")
            value = named.begin(named.index(value) + 1) - 1
    if not abs(value[0]) <= 1e15:
        raise InputError(f"{option} is {text!r}; it must be a number, as the file has no dates")
    return int(timeline.index(value)[0])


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
    length = float(parse_numbers([period], "point")[0])
    if not 1e-9 <= length <= 1e15:
        raise InputError(f"--period is {period!r}; the file has no dates, so give a positive number")
    return length


def usual_gap(gaps: Array) -> float:
    lengths, counts = np.unique(gaps.round(9), return_counts=True)
    return float(lengths[counts.argmax()] or 1) if len(gaps) else 1.0
