"""Files with a row for each item and a column for each period, transposed to a row for each period."""

import re
from dataclasses import replace

import numpy as np

from invgym.planning.sales.conditions import column_names, rows_where
from invgym.planning.sales.headings import Headings, period_headings
from invgym.planning.sales.names import fold, is_calendar_name, is_total, month_number, part_of_date
from invgym.planning.sales.options import MAX_CELLS, Reading
from invgym.planning.sales.packed_cells import Cells
from invgym.planning.sales.quantities import Remarks
from invgym.planning.sales.table import Column, Table, column_kind, listed, shell_word
from invgym.runtime.errors import InputError, abridged, suggest
from invgym.runtime.types import Array

_TIME = "the header's date"


def wide_headings(table: Table, reading: Reading) -> Headings | None:
    """The columns that are periods, unless the file or the options show that the rows are."""
    names = [column.name for column in table.columns]
    found = period_headings(names, [column.kind in ("number", "empty") for column in table.columns])
    names_a_time = fold(reading.time_column or "none") != "none"
    if found is None or names_a_time or (reading.log and not found.is_certain):
        return None
    asks_for_headings = bool(reading.columns) and set(map(fold, reading.columns)) <= set(map(fold, names))
    if found.is_certain:
        return None if asks_for_headings and reading.time_column else found
    labels = _labels(table, found)
    timed = [column for column in labels if column.kind == "date" or is_calendar_name(column.name)]
    if asks_for_headings and not any(c.equals(name).any() for c in labels for name in reading.columns):
        return None
    return found if labels and (not timed or _years(labels, found)) else None


def transpose(
    table: Table, headings: Headings, reading: Reading, several: bool, remarks: Remarks
) -> tuple[Table, Reading]:
    """Give each period a row, numbered as its column in the file. Also return the options that remain."""
    labels, periods = _labels(table, headings), [table.columns[place] for place in headings.places]
    kept = rows_where(table, reading.where, remarks)
    if years := _years(labels, headings):
        labels.remove(years)
    elif not labels and kept.sum() > 1:
        raise InputError("has a column for each period, but no column that names each row's item; add one")
    items = _items(labels, kept, reading, several)
    if len(items) * len(periods) > MAX_CELLS:
        raise InputError(f"has more than the limit of {MAX_CELLS:,} counts; choose items with --column")
    if years is None and reading.repeated is None:
        for name, rows in items.items():
            _require_one_row(name, rows, table, labels)
    # An item with several rows has them one after the other, so its periods repeat, or else its years differ.
    first = next(iter(items.values()))
    if len({tuple(_cells(years, rows)) if years else len(rows) for rows in items.values()}) > 1:
        raise InputError("its items differ in their numbers of rows, or in their years; give each the same")
    times = headings.times * len(first)
    if years:
        times = [f"{year}-{month_number(c.name):02}" for year in _cells(years, first) for c in periods]
    marks = {  # --closed may name a row that is no item, such as "open"
        name: np.resize(np.flatnonzero(found), len(first))
        for name in column_names(reading.closed) - set(map(fold, items))
        for column in labels
        if (found := column.equals(name)).any()
    }
    columns = [
        Column(name, "number", Cells.of(column.cells[row] for row in rows for column in periods))
        for name, rows in (items | marks).items()
    ]
    remarks.notes.append(
        f"Each column from {periods[0].name!r} to {periods[-1].name!r} is a period, and each row "
        f"{'a year' if years else 'an item'}."
    )
    time = Column(_TIME, column_kind(Cells.of(times)), Cells.of(times))
    transposed = Table(np.tile(headings.places, len(first)) + 1, [time, *columns], table.delimiter)
    # The current year's later months are still empty.
    if years and (filled := np.any([column.cells.map(bool, bool) for column in columns], axis=0)).any():
        transposed = transposed.take(np.maximum.accumulate(filled[::-1])[::-1])
    names = [column.name for column in periods] * len(first)
    since, until = _time_of(reading.since, names, times), _time_of(reading.until, names, times)
    reading = replace(reading, columns=tuple(items), where=(), since=since, until=until)
    return transposed, replace(reading, time_column=reading.time_column or _TIME)


def _time_of(text: str | None, headings: list[str], times: list[str]) -> str | None:
    """If the text is a heading, return the time of its column."""
    columns = zip(map(fold, headings), times, strict=True)
    named = list(dict.fromkeys(time for name, time in columns if name == fold(text or "")))
    if len(named) > 1 and text not in times:
        raise InputError(f"the heading {text!r} stands for the periods {abridged(named)}; give one of those")
    return named[0] if len(named) == 1 else text


def of_columns(message: str) -> str:
    """Reword a message about the transposed table, so that it applies to the file."""
    return re.sub(r"\b([Rr])ow(?=s?\b)", lambda match: "Column" if match[1] == "R" else "column", message)


def _labels(table: Table, headings: Headings) -> list[Column]:
    """The columns that may name an item: those of text first."""
    periods = set(headings.places)
    others = {
        place: c for place, c in enumerate(table.columns) if place not in periods and not is_total(c.name)
    }
    labels = [column for place, column in others.items() if column.kind == "text" or place < min(periods)]
    return sorted(labels, key=lambda column: column.kind != "text")


def _years(labels: list[Column], headings: Headings) -> Column | None:
    years = [column for column in labels if part_of_date(column.name) == "year"]
    return years[0] if years and headings.are_months else None


def _cells(column: Column, rows: Array) -> list[str]:
    return [column.cells[row] for row in rows]


def _items(labels: list[Column], kept: Array, reading: Reading, several: bool) -> dict[str, Array]:
    """Each item's name, and the indices of its rows."""
    rows = np.flatnonzero(kept)
    naming = max(labels, key=lambda c: (len(set(_cells(c, rows))), len(set(c.cells))), default=None)
    names = _cells(naming, rows) if naming else ["sales"] * len(rows)
    if reading.columns:
        items = dict(_item(name, labels, kept, names, several) for name in reading.columns)
        if len(items) < len(reading.columns):
            raise InputError("--column names an item twice")
        return items
    if several:
        grouped: dict[str, list[int]] = {}
        for name, row in zip(names, rows.tolist(), strict=True):
            grouped.setdefault(name or "sales", []).append(row)
        return {name: np.array(each) for name, each in grouped.items()}
    if naming and len(set(names)) > 1 and fold(naming.name) not in column_names(reading.where):
        raise InputError(
            f"has a column for each period, and a row for each of "
            f"{abridged(map(repr, dict.fromkeys(names)))}; choose the item with --column"
        )
    return {_label(naming, names[0], labels) if naming and names[0] else "sales": rows}


def _item(name: str, labels: list[Column], kept: Array, known: list[str], several: bool) -> tuple[str, Array]:
    """Find the rows that have this name in one of the labels, or that meet it as LABEL=VALUE."""
    label, _, value = name.partition("=")
    found = {c: kept & c.equals(value if value and fold(c.name) == fold(label) else name) for c in labels}
    found = {column: rows for column, rows in found.items() if rows.any()}
    # A label that all rows share, as after --where, cannot be what the user chooses by.
    found = {column: rows for column, rows in found.items() if rows.sum() < kept.sum()} or found
    if not found:
        raise InputError(
            f"--column: has a column for each period, and no row for the item {name!r}; "
            f"{suggest(name, dict.fromkeys(known), abridge=True)}"
        )
    (column, rows), *others = found.items()
    if any((rows != each).any() for _, each in others):
        options = " or ".join(f"--column {shell_word(f'{each.name}={name}')}" for each in found)
        raise InputError(
            f"--column: {name!r} stands in each of {listed(found)}; in its place, pass {options}"
        )
    cell = column.cells[rows.argmax()]
    if several:  # a backtest must find the item again by its name
        return cell if fold(cell) == fold(name) else name, np.flatnonzero(rows)
    return _label(column, cell, labels), np.flatnonzero(rows)


def _label(column: Column, cell: str, labels: list[Column]) -> str:
    """A bare number would not tell whether it is a store's or a product's."""
    return f"{column.name}={cell}" if column.kind == "number" and len(labels) > 1 else cell


def _require_one_row(name: str, rows: Array, table: Table, labels: list[Column]) -> None:
    if len(rows) == 1:
        return
    differing = [column for column in labels if column.cells[rows[0]] != column.cells[rows[1]]]
    advice = "pass --repeated sum if they add up, or first or last if one replaces the others"
    if differing:
        example = shell_word(f"{differing[0].name}={differing[0].cells[rows[0]]}")
        advice = (
            f"they differ in {listed(differing)}, so keep one, as with --where {example}, or add them "
            "up with --repeated sum"
        )
    raise InputError(f"rows {table.rows[rows[0]]} and {table.rows[rows[1]]} are both for {name!r}; {advice}")
