"""From a text file or a workbook to a grid of cells."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from itertools import islice, zip_longest
from typing import Any, NamedTuple

import numpy as np

from invgym.planning.sales.names import fold
from invgym.planning.sales.numbers import Stored
from invgym.planning.sales.options import MAX_COLUMNS, MAX_FILE_CELLS, MAX_ROWS, MAX_UNPACKED_BYTES, Reading
from invgym.planning.sales.packed_cells import BLOCK, Cells, pack
from invgym.planning.sales.text import text_rows
from invgym.runtime.errors import InputError, suggest
from invgym.runtime.types import Array

_CELLS_AT_ONCE = 200_000  # limits the cells that are held as Python strings before they are packed


class Grid(NamedTuple):
    """The rows that hold anything."""

    numbers: Array
    """The row numbers as an editor counts them: from 1, with the title and empty rows."""
    columns: list[Cells]
    delimiter: str
    """It is empty for a workbook."""

    def row(self, index: int) -> list[str]:
        return [column[index] for column in self.columns]


def read_grid(raw: bytes, reading: Reading, notes: list[str]) -> Grid:
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old .xls workbook, or has a password; save it as plain .xlsx or as CSV")
    if raw.startswith(b"PK\x03\x04"):
        return _workbook_grid(raw, reading.sheet, notes)
    if raw.count(b"\n") > MAX_ROWS + 1:
        raise _too_many_rows()
    return _grid(*text_rows(raw, reading, notes))


def _grid(rows: Iterable[tuple[int, list[str]]], delimiter: str) -> Grid:
    typed = not delimiter
    filled = (row for row in rows if "".join(row[1]).strip())
    numbers, blocks, width, count = [], [], 0, 0
    while block := list(islice(filled, min(BLOCK, _CELLS_AT_ONCE // width) if width else 8)):
        numbers.append(np.array([number for number, _ in block], dtype=np.int32))
        cells = [each for _, each in block]
        if max(map(len, cells)) > MAX_COLUMNS:
            for number, each in block:
                if len(_trimmed(each)) > MAX_COLUMNS:
                    raise InputError(f"row {number} has more than the limit of {MAX_COLUMNS:,} columns")
        blocks.append([pack(column, typed) for column in zip_longest(*cells, fillvalue="")])
        width, count = max(width, len(blocks[-1])), count + len(block)
        if count > MAX_ROWS + 1:
            raise _too_many_rows()
        if width * count > MAX_FILE_CELLS:
            raise InputError(
                f"has more than the limit of {MAX_FILE_CELLS:,} cells; keep only the columns needed"
            )
    if not blocks:
        raise InputError("is empty")
    sizes = [len(each) for each in numbers]
    for packed, size in zip(blocks, sizes, strict=True):
        packed += [pack([""] * size, typed=False)] * (width - len(packed))
    columns = [Cells(list(each), sizes, typed) for each in zip(*blocks, strict=True)]
    return Grid(np.concatenate(numbers), columns, delimiter)


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _workbook_grid(raw: bytes, name: str | None, notes: list[str]) -> Grid:
    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes; save it as CSV"
            )
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no sales
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            return _grid(_sheet_rows(_sheet(book.worksheets, name, notes)), delimiter="")
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"is not a readable .xlsx workbook ({error}); save it as .xlsx or CSV") from None


def _sheet(sheets: list[Any], name: str | None, notes: list[str]) -> Any:
    if name is not None:
        named = [sheet for sheet in sheets if fold(sheet.title) == fold(name)]
        if not named:
            raise InputError(
                f"--sheet: no sheet {name!r}; {suggest(name, (sheet.title for sheet in sheets))}"
            )
        return named[0]
    used = [sheet for sheet in sheets if _holds_figures(sheet)] or sheets
    if len(used) > 1:
        raise InputError(f"has the sheets {', '.join(repr(s.title) for s in used)}; choose one with --sheet")
    if len(sheets) > 1:
        notes.append(f"Only the sheet {used[0].title!r} is read, as the others hold no figures (--sheet).")
    return used[0]


def _holds_figures(sheet: Any) -> bool:
    rows = islice(_sheet_rows(sheet), 200)
    return sum(any(cell[:1].isdigit() for cell in cells) for _, cells in rows) >= 3


def _sheet_rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # Some programs record a wrong size, which would cut rows off.
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        yield number, _trimmed([_as_text(value) for value in values])


def _as_text(value: object) -> str:
    if type(value) in (int, float):
        return Stored(value)
    return "" if value is None else str(value).strip()


def _too_many_rows() -> InputError:
    return InputError(f"has more than the limit of {MAX_ROWS:,} rows; add the sales up by period first")
