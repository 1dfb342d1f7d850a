"""The rows that meet conditions written NAME=VALUE. Several values for one column mean any of them."""

from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np

from invgym.planning.sales.names import fold, fold_cell
from invgym.planning.sales.quantities import Remarks, some_rows
from invgym.planning.sales.table import Column, Table
from invgym.runtime.errors import InputError, suggest
from invgym.runtime.types import Array

_OTHER, _EMPTY = -1, -2  # a cell has another value than those asked for, or none


def column_names(conditions: Iterable[str]) -> set[str]:
    return {fold(condition.partition("=")[0]) for condition in conditions}


def rows_where(table: Table, conditions: Sequence[str], remarks: Remarks) -> Array:
    """Mark the rows that ``--where`` keeps: those that have one of the values in each of the columns."""
    kept, may_match = np.ones((2, len(table.rows)), dtype=bool)
    empty = {}
    for column, values in _by_column(table, conditions, "--where").items():
        found = _matches(column, values)
        for index, value in enumerate(values):
            if index not in found:
                if found.max() < 0:
                    raise InputError(_absence("--where", column, value))
                remarks.warnings.append(f"{_absence('--where', column, value)}.")
        kept &= found >= 0
        may_match &= found != _OTHER
        empty[column.name] = found == _EMPTY
    lost = [
        f"In {some_rows(table.rows[rows & may_match])}, {name!r} is empty, so --where leaves that out. If an "
        "order has this value on its first line only, copy it to the other lines"
        for name, rows in empty.items()
        if (rows & may_match).any()
    ]
    if not kept.any():
        raise InputError(". ".join([f"--where: no row has {' and '.join(conditions)} together", *lost]))
    remarks.warnings.extend(f"{each}." for each in lost)
    if conditions:
        remarks.notes.append(
            f"{kept.sum():,} of {len(kept):,} rows have {', '.join(conditions)}; the others are left out."
        )
    return kept


def closed_rows(table: Table, conditions: Sequence[str], remarks: Remarks) -> Array:
    """Mark the rows that meet any condition of ``--closed``. A shop need not have closed at all."""
    closed = np.zeros(len(table.rows), dtype=bool)
    for column, values in _by_column(table, conditions, "--closed").items():
        found = _matches(column, values) >= 0
        if not found.any() and column.has_more_values_than(1):
            remarks.warnings.append(f"{_absence('--closed', column, values[0])}.")
        closed |= found
    return closed


def _by_column(table: Table, conditions: Iterable[str], option: str) -> dict[Column, list[str]]:
    values: dict[Column, dict[str, str]] = {}
    for condition in conditions:
        name, equals, value = condition.partition("=")
        if not equals:
            raise InputError(f"{option} is {condition!r}; write it as NAME=VALUE")
        values.setdefault(table.find(name, option), {})[fold_cell(value)] = value
    return {column: list(each.values()) for column, each in values.items()}


def _matches(column: Column, values: list[str]) -> Array:
    """For each row, the index of its cell among the values, or else `_OTHER` or `_EMPTY`."""
    indices = {"": _EMPTY} | {fold_cell(value): index for index, value in enumerate(values)}
    return column.cells.map(lambda cell: indices.get(fold_cell(cell), _OTHER), np.int32)


def _absence(option: str, column: Column, value: str) -> str:
    known = filter(None, dict.fromkeys(islice(column.cells.distinct(), 2000)))
    return f"{option}: no row has {value!r} in {column.name!r}; {suggest(value, known, abridge=True)}"
