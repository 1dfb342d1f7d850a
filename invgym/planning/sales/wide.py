"""Files with a row for each item and a column for each period, transposed to a row for each period."""

from dataclasses import replace

import numpy as np
import pandas as pd

from invgym.planning.sales.names import fold, is_calendar_name, is_total, month_number, part_of_date
from invgym.planning.sales.options import MAX_CELLS, Reading, Remarks
from invgym.planning.sales.table import (
    Column,
    Headings,
    Table,
    column_kind,
    column_names,
    listed,
    period_headings,
    shell_word,
)
from invgym.runtime.errors import InputError, abridged, suggest
from invgym.runtime.types import Array

_TIME = "the header's date"


def by_period(table: Table, reading: Reading, several: bool, remarks: Remarks) -> tuple[Table, Reading]:
    """Transpose the table, unless it or the options show that its rows are periods already. Also return the
    options that remain."""
    names = [column.name for column in table.columns]
    headings = period_headings(names, [column.kind in ("number", "empty") for column in table.columns])
    if headings is None or fold(reading.time_column or "none") != "none":
        return table, reading
    others = {at: each for at, each in enumerate(table.columns) if at not in headings.times}
    labels = [each for at, each in others.items() if each.kind == "text" or at < min(headings.times)]
    labels = sorted(
        (each for each in labels if not is_total(each.name)), key=lambda each: each.kind != "text"
    )
    years = next((c for c in labels if part_of_date(c.name) == "year" and headings.kind == "months"), None)
    asks_for_headings = bool(reading.columns) and set(map(fold, reading.columns)) <= set(map(fold, names))
    if headings.kind == "dates":
        is_wide = not (asks_for_headings and reading.time_column)
    else:
        is_timed = any(each.kind == "date" or is_calendar_name(each.name) for each in labels) and not years
        asks_for_items = any(each.equals(name).any() for each in labels for name in reading.columns)
        is_wide = bool(labels) and not (is_timed or reading.log or (asks_for_headings and not asks_for_items))
    if not is_wide:
        return table, reading
    labels, kept = [each for each in labels if each is not years], table.rows_where(reading.where, remarks)
    items = _items(labels, kept, reading, several)
    for name, rows in items.items():
        if len(rows) > 1 and years is None and reading.repeated is None:
            raise _repeated(name, rows, table, labels)
    return _transposed(table, headings, items, labels, years, reading, remarks)


def _transposed(
    table: Table,
    headings: Headings,
    items: dict[str, Array],
    labels: list[Column],
    years: Column | None,
    reading: Reading,
    remarks: Remarks,
) -> tuple[Table, Reading]:
    """An item with several rows has them one after the other, so its periods repeat or its years differ."""
    periods, first = [table.columns[place] for place in headings.times], next(iter(items.values()))
    if len(items) * len(periods) > MAX_CELLS:
        raise InputError(f"has more than the limit of {MAX_CELLS:,} counts; choose items with --column")
    if len({tuple(years.cells.iloc[rows]) if years else len(rows) for rows in items.values()}) > 1:
        raise InputError("its items differ in their numbers of rows, or in their years; give each the same")
    index = pd.Index(np.tile(list(headings.times), len(first)) + 1, name="column")
    times = pd.Series(list(headings.times.values()) * len(first), index, object)
    if years:
        times = pd.Series(
            [f"{y}M{month_number(c.name)}" for y in years.cells.iloc[first] for c in periods], index
        )
    chosen = items | {  # --closed may name a row that is no item, such as "open"
        name: np.resize(np.flatnonzero(found), len(first))
        for name in column_names(reading.closed) - set(map(fold, items))
        for column in labels
        if (found := column.equals(name)).any()
    }
    rows = np.concatenate(list(chosen.values()))
    cells = np.column_stack([each.cells.to_numpy()[rows] for each in periods]).reshape(len(chosen), -1)
    columns = [
        Column(name, "number", pd.Series(each, index, object))
        for name, each in zip(chosen, cells, strict=True)
    ]
    remarks.notes.append(
        f"Each column from {periods[0].name!r} to {periods[-1].name!r} is a period, and each row "
        f"{'a year' if years else 'an item'}."
    )
    table = replace(table, columns=[Column(_TIME, column_kind(times), times), *columns])
    if years and (filled := (cells != "").any(axis=0)).any():  # this year's later months are still empty
        table = table.take(np.maximum.accumulate(filled[::-1])[::-1])

    def time_of(text: str | None) -> str | None:
        named = times[np.tile([fold(each.name) == fold(text or "") for each in periods], len(first))].unique()
        if len(named) > 1 and text not in times.to_numpy():
            raise InputError(
                f"the heading {text!r} stands for the periods {abridged(named)}; give one of those"
            )
        return named[0] if len(named) == 1 else text

    reading = replace(reading, since=time_of(reading.since), until=time_of(reading.until), where=())
    return table, replace(reading, columns=tuple(items), time_column=reading.time_column or _TIME)


def _items(labels: list[Column], kept: Array, reading: Reading, several: bool) -> dict[str, Array]:
    """Each item's name, and the indices of its rows."""
    rows = np.flatnonzero(kept)
    naming = max(labels, key=lambda each: (each.cells[kept].nunique(), each.cells.nunique()), default=None)
    names = naming.cells.to_numpy()[rows] if naming else np.full(len(rows), "", object)
    if reading.columns:
        items = dict(_item(name, labels, kept, names, several) for name in reading.columns)
        if len(items) < len(reading.columns):
            raise InputError("--column names an item twice")
        return items
    if several:
        return {
            str(name or "sales"): own.to_numpy() for name, own in pd.Series(rows).groupby(names, sort=False)
        }
    if naming and len(set(names)) > 1 and fold(naming.name) not in column_names(reading.where):
        raise InputError(
            f"has a column for each period, and a row for each of "
            f"{abridged(map(repr, dict.fromkeys(names)))}; choose the item with --column"
        )
    return {_label(naming, names[0], labels) if naming and names[0] else "sales": rows}


def _item(name: str, labels: list[Column], kept: Array, known: Array, several: bool) -> tuple[str, Array]:
    """Find the rows that have this name in one of the labels, or that meet it as LABEL=VALUE."""
    label, _, value = name.partition("=")
    found = {c: kept & c.equals(value if value and fold(c.name) == fold(label) else name) for c in labels}
    found = {column: rows for column, rows in found.items() if rows.any()}
    # A label that all rows share, as after --where, cannot be what the user chooses by.
    found = {column: rows for column, rows in found.items() if rows.sum() < kept.sum()} or found
    if not found:
        advice = suggest(name, dict.fromkeys(known), abridge=True)
        raise InputError(
            f"--column: has a column for each period, and no row for the item {name!r}; {advice}"
        )
    (column, rows), *others = found.items()
    if any((rows != each).any() for _, each in others):
        options = " or ".join(f"--column {shell_word(f'{each.name}={name}')}" for each in found)
        raise InputError(f"--column: {name!r} stands in each of {listed(found)}; pass {options}")
    cell = column.cells[rows].iloc[0]
    if several:  # a backtest must find the item again by its name
        return cell if fold(cell) == fold(name) else name, np.flatnonzero(rows)
    return _label(column, cell, labels), np.flatnonzero(rows)


def _label(column: Column, cell: str, labels: list[Column]) -> str:
    """A bare number would not tell whether it is a store's or a product's."""
    return f"{column.name}={cell}" if column.kind == "number" and len(labels) > 1 else cell


def _repeated(name: str, rows: Array, table: Table, labels: list[Column]) -> InputError:
    differing = [f"{c.name}={c.cells.iloc[rows[0]]}" for c in labels if c.cells.iloc[rows].nunique() > 1]
    where = f"keep one, as with --where {shell_word(differing[0])}, or " if differing else ""
    return InputError(
        f"rows {table.rows[rows[0]]} and {table.rows[rows[1]]} are both for {name!r}; {where}pass "
        "--repeated sum if they add up, or first or last if one replaces the others"
    )
