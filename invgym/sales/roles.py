"""Which column is the time, which hold the counts, and whether the rows are periods or single sales."""

import re
from collections.abc import Iterable
from itertools import pairwise

from invgym._errors import InputError
from invgym.sales.cells import fold
from invgym.sales.options import Reading
from invgym.sales.table import Column, Table

_DATE_NAME = re.compile(r"\b(date|datum|fecha|day|tag|jour|time|timestamp|datetime|zeit|created|sold at)\b")
_TIME_NAME = re.compile(
    r"(\w+ )?(date|datum|fecha|time|timestamp|datetime|epoch)|\w+ at|t|ts|zeit"
    r"|(period|step|hour|day|week|month|quarter|year|tag|woche|monat|jahr|jour|semaine|mois|année|año)"
    r"( no\.?| number)?"
)
_QUANTITY_NAME = re.compile(
    r"(qty|quantity|units|count|demand|pieces|menge|anzahl|quantité|cantidad)( sold)?"
)


def is_named_date(column: Column) -> bool:
    return _DATE_NAME.search(fold(column.name)) is not None


def time_column(table: Table, reading: Reading) -> Column | None:
    """With a time of day in a column of its own joined on."""
    if reading.time_column is None:
        time = _only_time(table, reading)
    elif fold(reading.time_column) == "none":
        return None
    else:
        time = table.find(reading.time_column, "--time-column")
    clocks = [column for column in table.columns if column.kind == "clock"]
    if time and time.kind == "date" and len(clocks) == 1 and ":" not in time.cells[0]:
        cells = [f"{day} {clock}".strip() for day, clock in zip(time.cells, clocks[0].cells, strict=True)]
        return Column(time.name, "date", cells)
    return time


def _only_time(table: Table, reading: Reading) -> Column | None:
    asked = {fold(name) for name in reading.columns}
    free = [column for column in table.columns if fold(column.name) not in asked]
    numbers = [column for column in free if column.kind == "number"]
    found = (
        [column for column in free if column.kind == "date"]
        or [column for column in free if column.kind != "clock" and _has_time_name(column, numbers)]
        or [column for column in numbers if _counts_rows(column) and len(table.columns) > 1][:1]
        or (numbers if reading.log else [])
    )
    if len(found) > 1:
        raise InputError(
            f"the time may be in any of {listed(found)}; choose with --time-column, "
            "or take the rows in their order with --time-column none"
        )
    return found[0] if found else None


def _has_time_name(column: Column, numbers: list[Column]) -> bool:
    # Dates in a spelling that cannot be read must be refused: the rows may be in any order.
    has_digits = column in numbers or any(map(str.isdigit, column.cells[0]))
    return has_digits and _TIME_NAME.fullmatch(fold(column.name)) is not None


def _counts_rows(column: Column) -> bool:
    if len(column.cells) < 8 or not all(cell.isdecimal() and len(cell) < 20 for cell in column.cells):
        return False
    return {int(after) - int(before) for before, after in pairwise(column.cells)} in ({1}, {-1})


def count_columns(
    table: Table, time: Column | None, reading: Reading, *, several: bool, is_log: bool
) -> list[Column]:
    """The columns of counts; none for a log in which each row is one unit."""
    if reading.columns:
        chosen = [table.find(name, "--column") for name in reading.columns]
        if len(chosen) > 1 and not several:
            raise InputError(f"--column is given {len(chosen)} times; a hidden world has one item")
    elif reading.log:
        return []
    else:
        filters = {fold(condition.partition("=")[0]) for condition in reading.where}
        others = [
            column
            for column in table.columns
            if (time is None or column.name != time.name) and fold(column.name) not in filters
        ]
        numbers = [column for column in others if column.kind == "number"]
        chosen = [c for c in numbers if not _has_time_name(c, numbers) and not _counts_rows(c)]
        if is_log and chosen:
            chosen = [_quantity(chosen)]
        if len(chosen) > 1 and not several:
            raise InputError(f"the counts may be in any of {listed(chosen)}; choose one with --column")
    if len({column.name for column in chosen}) < len(chosen):
        raise InputError(f"a name stands twice among {listed(chosen)}; each item needs a column of its own")
    return chosen


def _quantity(numbers: list[Column]) -> Column:
    named = [column for column in numbers if _QUANTITY_NAME.fullmatch(fold(column.name))]
    if len(named) != 1:
        raise InputError(
            f"looks like a log of sales, with numbers in {listed(numbers)}; name the quantity sold with "
            "--column, or count each row as one unit with --log"
        )
    return named[0]


def listed(columns: Iterable[Column]) -> str:
    names = [repr(column.name) for column in columns]
    return ", ".join(names[:20]) + (f" and {len(names) - 20} more" if len(names) > 20 else "")
