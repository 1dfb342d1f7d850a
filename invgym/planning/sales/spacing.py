"""Rows that repeat a period, and periods that have no row or were closed.

A message here offers only the options that suit what the file shows, and says when each is right.
"""

import numpy as np

from invgym.planning.sales.names import is_calendar_name
from invgym.planning.sales.options import Reading, Remarks, some
from invgym.planning.sales.periods import DAY
from invgym.planning.sales.records import Records
from invgym.planning.sales.table import listed, shell_word
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array

_IN_ORDER = "if the rows are periods, the oldest first and none missing, pass --time-column none"


def require_regular(records: Records, chosen: Array) -> None:
    timeline, places = records.timeline, records.places
    by_day = timeline.unit == "month" or (timeline.unit == "second" and timeline.length % DAY == 0)
    off = chosen[np.abs(places[chosen] - places[chosen].round()) > 1e-6]
    if len(off) and not by_day:
        raise InputError(
            f"{some(records.rows[off])}: the time does not keep the spacing of the others; correct "
            f"it, or, if each row is a sale, pass {_as_log(records)} with the --period to count by"
        )


def without_repeats(records: Records, chosen: Array, reading: Reading, remarks: Remarks) -> Array:
    """Apply ``--repeated`` to the rows `chosen`, sorted by time. Different times in a period add up."""
    timeline, periods, notes = records.timeline, records.periods, remarks.notes
    shared = np.diff(periods[chosen]) == 0
    again = shared & (np.diff(records.times.values[chosen]) == 0) if reading.period else shared
    if shared.any() and not again.any() and reading.repeated in ("first", "last"):
        again = shared
        remarks.warnings.append(
            f"Only one row of each {timeline.name} counts. To add them up, leave out --repeated."
        )
    if np.any(shared & ~again):
        notes.append(f"The rows of each {timeline.name} are added up.")
    if not again.any():
        return chosen
    choice, at, noun = reading.repeated, int(again.argmax()), records.rows.name
    one, other = records.rows[chosen[at : at + 2]]
    label = timeline.label(periods[chosen[at]])
    when = f"the same time in {label}" if np.any(shared & ~again) else label
    fact = f"{one} and {other} are both for {when}"
    fact += f", and {again.sum() - 1:,} more repeat a time" if again.sum() > 1 else ""
    if choice is None:
        alike = chosen[at:][records.times.values[chosen[at:]] == records.times.values[chosen[at]]]
        raise InputError(
            f"{noun}s {fact}; {_repeat_advice(records, np.union1d(alike[:500], chosen[at : at + 2]))}"
        )
    notes.append(f"The {noun}s {fact}: {'added up' if choice == 'sum' else f'the {choice} one counts'}.")
    if choice == "sum":
        return chosen
    return np.extract(np.append(True, ~again) if choice == "first" else np.append(~again, True), chosen)


def _repeat_advice(records: Records, alike: Array) -> str:
    """Suggest the options that suit the rows `alike`, which have the same time."""
    differing = [column for column in records.unused if column.cells.iloc[alike].nunique() > 1]
    # An item's name comes again and again, unlike the number of a receipt.
    labels = [c for c in differing if c.kind == "text" and c.cells.nunique() <= 0.6 * len(c.cells)]
    labels = [column for column in labels if not is_calendar_name(column.name)]
    where, as_log, timeline = "", _as_log(records), records.timeline
    if labels:
        example = shell_word(f"{labels[0].name}={labels[0].cells.iloc[alike[0]]}")
        where = f"for one item, keep its rows, as with --where {example}; "
    elif differing:
        where = f"if one of {listed(differing)} names an item, keep its rows with --where; "
    if timeline.unit != "number" and timeline.duration > DAY:
        as_log += f" --period {shell_word(timeline.option)}"
    values = records.times.values[records.kept]
    if not records.times.dated and values.max() <= 366 and np.mean(np.diff(values) == 1) > 0.7:
        return f"the numbers begin again, as months do each year; {where}{_IN_ORDER}"
    return (
        f"{where}pass {as_log} if each row is a sale, --repeated sum if they add up, or --repeated first or "
        "last if one replaces the other"
    )


def _as_log(records: Records) -> str:
    return "--log" + "".join(f" --column {shell_word(column.name)}" for column in records.columns[:3])


def counted_periods(records: Records, window: range, reading: Reading, remarks: Remarks) -> Array:
    """Mark the periods of the `window` that count."""
    timeline, periods, noun = records.timeline, records.periods, records.rows.name
    present, sold = np.isin(window, periods), np.isin(window, periods[records.kept])

    def named(marked: Array) -> str:
        more = int(marked.sum()) - 1
        rest = f" and {more:,} more {timeline.name}{'s' if more > 1 else ''}" if more else ""
        return timeline.label(window[int(marked.argmax())]) + rest

    closed = np.isin(window, _closed_periods(records) if reading.closed else [])
    if closed.any():
        remarks.notes.append(f"Nothing could be sold in {named(closed)} (--closed): left out.")
    if np.any(others := present & ~sold & ~closed):
        own = periods[records.kept]
        remarks.notes.append(
            f"The file has only other rows for {named(others)}: counted as no demand. "
            f"Those kept run from {timeline.label(own.min())} to {timeline.label(own.max())}; if the item "
            "was not on offer before or after, use --from or --until."
        )
    if present.all():
        return ~closed
    fact, doubt = named(~present), _sign_of_misreading(records, window, present)
    if reading.missing is None and not records.is_log:
        before = np.flatnonzero(periods < window[int(present.argmin())])
        row = records.rows[before[periods[before].argmax()] if len(before) else periods.argmin()]
        advice = (
            "pass --missing zero if there was no demand then, or --missing skip if the time did not count, "
            "as when closed"
        )
        raise InputError(f"no {noun} for {fact}, next to {noun} {row}; {doubt or advice}")
    done = "left out" if reading.missing == "skip" else "counted as no demand (--missing)"
    remarks.notes.append(f"No {noun} for {fact}: {done}.")
    if doubt and reading.missing != "skip":
        remarks.warnings.append(f"{(~present).sum():,} {timeline.name}s count as no demand, but {doubt}.")
    return ~closed & (present | (reading.missing != "skip"))


def _closed_periods(records: Records) -> Array:
    """List the periods that ``--closed`` marks: by a row of the item, or by all the rows that they have.

    But where most periods have a closed part, as weeks have Sundays, that part is not enough.
    """
    periods, closed = records.periods, records.closed
    marked, trading = np.unique(periods[records.kept & closed]), np.unique(periods[records.kept & ~closed])
    if 2 * np.isin(trading, marked).sum() > len(trading):
        marked = np.setdiff1d(marked, trading)
    return np.union1d(marked, np.setdiff1d(periods[closed], periods[~closed]))


def _sign_of_misreading(records: Records, window: range, present: Array) -> str | None:
    """A sign that the periods with no row come from a misreading, and not from a lack of sales."""
    timeline, times, filled = records.timeline, records.times.distinct, np.flatnonzero(present)
    gaps = np.diff(filled)
    if len(gaps) < 3:
        return None
    if timeline.unit == "number" and times[0] > 1000:
        jumps = times[1:][np.diff(times) > 30]
        if len(jumps) and np.all(jumps % 100 <= 1):
            return f"the numbers jump as those of dates do; write them like 2024-01-31, or, {_IN_ORDER}"
    if timeline.name == records.times.unit == "week":
        absent = timeline.moments(window.start + np.flatnonzero(~present)).tolist()
        if all(moment.isocalendar().week == 53 for moment in absent):
            return "only week 53 has none; if the file's years have 52 weeks each, pass --missing skip"
    if gaps.max() > max(30, 2 * (len(present) - gaps.max())):
        return "most of the history is a single gap; correct a wrong time, or use --from and --until"
    if timeline.unit == "second" and not records.is_log:
        days = np.diff(times) / DAY
        for word, low, high in (("day", 1, 1), ("week", 7, 7), ("month", 28, 31)):
            if low * DAY > timeline.length and np.mean((days >= low) & (days <= high)) >= 0.7:
                return (
                    f"most rows are a {word} apart; if each is a {word}'s total, pass --period {word}, and "
                    f"if each is a single sale, {_as_log(records)}"
                )
    return None
