"""Which periods count: those from ``--from`` to ``--until``, unless incomplete, closed or without a row.

A message here offers only the options that suit what the file shows, and says when each is right.
"""

import numpy as np

from invgym.planning.sales.dates import DAY
from invgym.planning.sales.names import is_calendar_name
from invgym.planning.sales.options import MAX_CELLS, MAX_PERIODS, Reading, Remarks, some
from invgym.planning.sales.periods import Timeline, find_period, find_timeline
from invgym.planning.sales.records import Records
from invgym.planning.sales.table import listed, shell_word
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array

_MOST_SLOTS = 5_000_000  # a period with room for more rows than this is not checked, to limit memory
_IN_ORDER = "if the rows are periods, the oldest first and none missing, pass --time-column none"


def find_window(
    records: Records, reading: Reading, remarks: Remarks, *, keep_earlier: bool, keep_later: bool
) -> tuple[range, int, list[int]]:
    """Return the periods to read, the first that ``--from`` takes in, and any incomplete one among them."""
    times, timeline, periods = records.times, records.timeline, records.periods
    label, name = timeline.label, timeline.name
    first, last = int(periods.min()), int(periods.max())
    since = first if reading.since is None else find_period(reading.since, "--from", times, timeline, reading)
    until = last if reading.until is None else find_period(reading.until, "--until", times, timeline, reading)
    if max(since, first) > min(until, last):
        raise InputError(f"--from and --until leave nothing of {label(first)} to {label(last)}")
    if until > last:
        fact = f"--until is {label(until)}, but the file ends with {label(last)}"
        if not keep_later:
            remarks.warnings.append(f"{fact}, and so does the history.")
        elif reading.missing is None and until - last >= np.diff(np.unique(periods)).max(initial=1):
            raise InputError(
                f"{fact}; add the sales since, or pass --missing zero if there was no demand, or "
                "--missing skip if the shop was closed or the sales are unknown"
            )
    begins_late, ends_early = _incomplete_ends(records, reading, remarks)
    begins_late &= keep_earlier or since <= first
    ends_early &= until >= last
    begin, end = times.label(0), times.label(-1)
    ends = (begins_late, first, f"begins at {begin}"), (ends_early, last, f"ends at {end}")
    for is_cut, period, fact in ends:
        if is_cut:
            remarks.notes.append(
                f"The {name} of {label(period)} is incomplete, as the file {fact}: left out. If no sales are "
                "missing from it, pass --incomplete keep."
            )
    since, latest = max(since, first + begins_late), min(until, last - ends_early)
    if since > latest:
        raise InputError(
            f"has no complete {name} to use, as it runs from {begin} to {end}; add sales, or, if none are "
            "missing, pass --incomplete keep"
        )
    if not np.any((periods >= since) & (periods <= latest)):
        raise InputError(f"has no rows from {label(since)} to {label(latest)}")
    start = first + begins_late if keep_earlier else since
    stop = until if keep_later and reading.until else latest
    if stop - start >= (limit := min(MAX_PERIODS, MAX_CELLS // max(1, len(records.columns)))):
        inside = np.flatnonzero((periods >= start) & (periods <= stop))
        one, other = records.rows[inside[[records.places[inside].argmin(), records.places[inside].argmax()]]]
        raise InputError(
            f"from {records.rows.name} {one} to {other} there are {stop - start + 1:,} {name}s, and the "
            f"limit is {limit:,}; if those times are right, take a longer --period, or --from and --until"
        )
    return range(start, stop + 1), since, [last] if ends_early else []


def _incomplete_ends(records: Records, reading: Reading, remarks: Remarks) -> tuple[bool, bool]:
    """Whether the file covers its first period only in part, and its last."""
    times, timeline = records.times, records.timeline
    if not (records.is_log or reading.period) or len(times.distinct) < 2:
        return False, False
    spacing = find_timeline(times, None, is_log=False, step=1)
    # A log's dates may stand for weeks or months, as when all are Mondays.
    is_long = times.dated and spacing.duration >= 7 * DAY and len(times.distinct) > 3
    names_periods = times.unit or (is_long and not np.any(spacing.locate(times.distinct) % 1))
    has_moments = records.is_log and not names_periods
    ratio = timeline.duration / spacing.duration
    if not has_moments and spacing.duration > DAY and ratio > 1 and abs(ratio - round(ratio)) > 1e-6:
        remarks.warnings.append(
            f"A {timeline.name} is no whole number of the file's {spacing.name}s, so some get more rows "
            "than others, and their counts vary more than the sales did."
        )
    if reading.incomplete == "keep":
        return False, False
    ordered = np.sort(times.values)
    if has_moments and (timeline.unit == "number" or timeline.duration <= DAY):
        periods, phases = np.divmod(timeline.locate(ordered), 1)
        begins_late = _lacks_sales(periods, periods[0], phases < phases[0])
        return begins_late, _lacks_sales(periods, periods[-1], phases > phases[-1])
    spacing = Timeline("second", DAY) if has_moments else spacing
    if not 1 < timeline.duration / spacing.duration <= _MOST_SLOTS:
        return False, False
    return _lacks_slots(ordered, timeline, spacing, -1), _lacks_slots(ordered, timeline, spacing, 1)


def _lacks_slots(times: Array, timeline: Timeline, spacing: Timeline, direction: int) -> bool:
    """Whether the period goes on beyond the file, for days (or hours, or months) that usually have a row.

    So a week is complete on Saturday if the shop is closed on Sundays, and so is a month whose last sale
    is on the 28th, if sales are rare.
    """
    slots, end = np.unique(spacing.index(times)), -1 if direction > 0 else 0
    reach = int(np.ceil(1.1 * timeline.duration / spacing.duration))
    beyond = slots[end] + direction * np.arange(1, reach + 1)
    beyond = beyond[timeline.index(spacing.begin(beyond)) == timeline.index(times[[end]])]
    span, cycle = slots[-1] - slots[0] + 1, 1
    for length in (DAY, 7 * DAY) if spacing.unit == "second" else ():
        if length % spacing.length == 0 and span * spacing.length >= 1.5 * length:
            cycle = int(length // spacing.length)
    filled = np.bincount((slots - slots[0]) % cycle, minlength=cycle)
    shares = filled / (span // cycle + (np.arange(cycle) < span % cycle))
    return bool(np.prod(1 - shares[(beyond - slots[0]) % cycle]) < 0.5)


def _lacks_sales(periods: Array, period: float, beyond: Array) -> bool:
    """Whether a log's other periods have a good part of their sales at the times of day `beyond` this one's.

    The part must be too large to be absent by chance: a Poisson count with mean 7 is 0 once in 1,000.
    """
    others = periods != period
    index = (periods[others] - periods[0]).astype(np.int64)
    index = np.cumsum(np.diff(index, prepend=index[:1]) > 0)
    counts = np.bincount(index, beyond[others])
    if len(counts) < 4 or counts.sum() < 0.2 * len(index) or np.mean(counts == 0) > 0.02:
        return False
    return bool(counts.mean() >= 7 or (len(counts) >= 9 and counts.mean() >= 4 * counts.std()))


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
