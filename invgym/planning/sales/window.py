"""The periods to read: those from ``--from`` to ``--until``, less any that the file covers only in part."""

import numpy as np

from invgym.planning.sales.options import MAX_CELLS, MAX_PERIODS, Reading, Remarks
from invgym.planning.sales.periods import DAY, Timeline, find_period, find_timeline
from invgym.planning.sales.records import Records
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array

_MOST_SLOTS = 5_000_000  # a period with room for more rows than this is not checked, to limit memory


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
