"""The rows that meet conditions written NAME=VALUE. Several values for one column mean any of them."""

from collections.abc import Iterable, Sequence

import numpy as np

from invgym.planning.sales.names import fold
from invgym.planning.sales.numbers import FORMULA
from invgym.planning.sales.options import Remarks, some
from invgym.planning.sales.table import Column, Table
from invgym.runtime.errors import InputError, suggest
from invgym.runtime.types import Array


def column_names(conditions: Iterable[str]) -> set[str]:
    return {fold(condition.partition("=")[0]) for condition in conditions}


def matches(table: Table, conditions: Iterable[str], option: str, remarks: Remarks) -> dict[Column, Array]:
    """By column, the rows that have one of its values. A shop need not have closed at all."""
    found: dict[Column, Array] = {}
    absent = []
    for condition in conditions:
        name, equals, value = condition.partition("=")
        if not equals:
            raise InputError(f"{option} is {condition!r}; write it as NAME=VALUE")
        rows = (column := table.find(name, option)).equals(value)
        if len(unknown := table.rows[column.cells == FORMULA]):
            raise InputError(f"{some(unknown)}: {column.name!r} has a {FORMULA[1:]}")
        found[column] = found.get(column, False) | rows
        if not rows.any() and (option == "--where" or column.cells.nunique() > 1):
            advice = suggest(value, filter(None, column.cells.unique()[:2000]), abridge=True)
            absent.append((column, f"{option}: no row has {value!r} in {column.name!r}; {advice}"))
    for column, message in absent:
        if option == "--where" and not found[column].any():
            raise InputError(message)
        remarks.warnings.append(f"{message}.")
    return found


def rows_where(table: Table, conditions: Sequence[str], remarks: Remarks) -> Array:
    """Mark the rows that ``--where`` keeps: those that have one of the values in each of the columns."""
    if not (found := matches(table, conditions, "--where", remarks)):
        return np.ones(len(table.rows), dtype=bool)
    kept: Array = np.all(list(found.values()), axis=0)
    may_match = np.all([rows | (column.cells == "") for column, rows in found.items()], axis=0)
    lost = [
        f"In {some(table.rows[rows])}, {column.name!r} is empty, so --where leaves that out. If an order has "
        "this value on its first line only, copy it to the other lines"
        for column in found
        if (rows := may_match & ~found[column]).any()
    ]
    if not kept.any():
        raise InputError(". ".join([f"--where: no row has {' and '.join(conditions)} together", *lost]))
    remarks.warnings.extend(f"{each}." for each in lost)
    remarks.notes.append(f"{kept.sum():,} of {len(kept):,} rows have {', '.join(conditions)}, and are kept.")
    return kept
