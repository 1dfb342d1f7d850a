"""From a text file, a workbook or counts in memory to a table whose cells are text."""

import csv
import io
import os
import re
import warnings
import zipfile
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import chardet
import numpy as np
import pandas as pd

from invgym.planning.sales.dates import DAY_ZERO, is_time
from invgym.planning.sales.names import fold, is_price_or_id, is_time_name
from invgym.planning.sales.numbers import FORMULA, as_text, by_cell, is_number
from invgym.planning.sales.options import MAX_CELLS, Reading, Remarks
from invgym.planning.sales.table import Column, Table, column_kind, find_table
from invgym.runtime.errors import InputError, suggest

MAX_BYTES = 200_000_000
MAX_UNPACKED_BYTES = 60_000_000
MAX_ROWS = 3_000_000
MAX_COLUMNS = 16_384
MAX_FILE_CELLS = 100_000_000
_ENCODINGS = [
    *("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"),
    *(f"cp{page}" for page in (*range(1250, 1258), 932, 949)),
    *("gb18030", "big5"),
]
_DELIMITERS = "\t;|,"  # in order of preference: a cell often holds a comma, and seldom a tab
_WIDE_GAP = r" {2,}(?=(?:[^\"]*\"[^\"]*\")*[^\"]*$)"
_GAP = r" +(?!\d\d?:\d\d|[AaPp][Mm]\b)(?=(?:[^\"]*\"[^\"]*\")*[^\"]*$)"


def file_table(path: Path, reading: Reading, remarks: Remarks) -> Table:
    try:
        with path.expanduser().open("rb") as file:
            raw = file.read(min(os.fstat(file.fileno()).st_size or MAX_BYTES, MAX_BYTES) + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"is larger than the limit of {MAX_BYTES:,} bytes; add the sales up by period first")
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old .xls workbook, or has a password; save it as plain .xlsx or as CSV")
    is_workbook = raw.startswith(b"PK\x03\x04")
    try:
        with warnings.catch_warnings(action="ignore"):  # about a workbook's styles, which hold no sales
            grid, day_zero = (_workbook if is_workbook else _text)(raw, reading, remarks)
    except InputError:
        raise
    except Exception as error:  # the libraries pass on whatever their codecs, zip and XML readers raise
        remedy = "save it as .xlsx or CSV" if is_workbook else "give --encoding or --delimiter"
        raise InputError(f"cannot be read ({str(error).strip():.200}); {remedy}") from None
    grid.index = pd.RangeIndex(1, len(grid) + 1, name="row")
    grid = grid[grid.astype(bool).any(axis=1)]
    return find_table(grid, day_zero, reading.header_row, remarks.notes)


def _require_size(rows: int, columns: int) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_FILE_CELLS:
        raise InputError(
            f"is past the limit of {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns or {MAX_FILE_CELLS:,} cells; "
            "add the sales up by period first, or keep only the columns needed"
        )


def _text(raw: bytes, reading: Reading, remarks: Remarks) -> tuple[pd.DataFrame, datetime]:
    # Figures and plain lines say nothing of the encoding, and would drown the few words that do.
    telling = islice((line for line in io.BytesIO(raw) if not line.isascii() or 0 in line), 2000)
    words = re.sub(rb"\d[-\d,;:. ]+", b"", b"".join(telling))
    encoding = reading.encoding or chardet.detect(words, include_encodings=_ENCODINGS)["encoding"]
    if not encoding:
        raise InputError("is neither text nor .xlsx; save it as CSV, or name its encoding with --encoding")
    if not (reading.encoding or encoding.lower().startswith("utf")):
        remarks.guess = f"The file is not Unicode, and is read as {encoding}; --encoding names another."
        remarks.notes.append(remarks.guess)
    file: io.TextIOBase = io.TextIOWrapper(io.BytesIO(raw), encoding)
    head = list(islice(file, 200))
    file.seek(0)
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(reading.delimiter or "", reading.delimiter)
    delimiter = delimiter or _delimiter([line.strip("\n ") for line in head if line.strip()])
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"--delimiter is {delimiter!r}; give one character, tab or space")
    if delimiter == " ":  # where runs of spaces align the columns, a single one stays inside its cell
        header = [line for line in head[: len(head) // 3 + 1] if line.strip() and not re.search(r"\d", line)]
        counts = {
            len(re.findall(_WIDE_GAP, line.strip())) for line in header[-1:] + head[-8:-1][-len(head) // 2 :]
        }
        gap = _WIDE_GAP if len(counts) == 1 and counts != {0} else _GAP
        head = [re.sub(gap, "\t", line.strip()) + "\n" for line in file]
        file, delimiter = io.StringIO("".join(head)), "\t"
    dialect: dict[str, Any] = {"delimiter": delimiter, "skipinitialspace": True}
    width = 1 + max(map(len, csv.reader(head, **dialect)), default=0)
    width = max([width, *{line.count(delimiter) + 2 for line in file if '"' not in line}])
    file.seek(0)
    _require_size(raw.count(b"\n") - 1, width - 1)
    if any(line.count('"') % 2 for line in file):  # pandas would let a stray quote swallow the next rows
        file.seek(0)
        _require_closed_quotes(csv.reader(file, strict=True, **dialect))
    file.seek(0)
    grid = pd.read_csv(
        file, names=range(width), dtype=object, na_filter=False, skip_blank_lines=False, **dialect
    )
    for place in grid:
        grid[place] = pd.Series(list(map(str.strip, grid[place].tolist())), dtype=object)
    return grid, DAY_ZERO


def _require_closed_quotes(rows: Iterable[list[str]]) -> None:
    count = 0
    try:
        for _ in rows:
            count += 1
    except csv.Error as error:
        raise InputError(f"row {count + 1} cannot be split into cells ({error}); close its quotes") from None


def _delimiter(lines: list[str]) -> str:
    """The mark that splits nearly all lines. `csv.Sniffer` wants rows of one length, and so misreads a file
    with a title or an occasional remark."""
    lines = [re.sub(r'"[^"]*"', "_", line) for line in lines]
    split = {mark: sum(mark in line for line in lines) for mark in _DELIMITERS}
    most = max(split.values())
    mark = next(mark for mark in _DELIMITERS if split[mark] >= most - min(3, most // 4))
    in_numbers = mark == "," and not re.search(r"(?<!\d),|,(?!\d)", "\n".join(lines))
    if not lines or (2 * most >= len(lines) and not (in_numbers and not re.search(r"\d", lines[0]))):
        return mark
    body = [line.split() for line in lines[len(lines) // 3 :]]
    firsts = [int(words[0]) for words in body if words[0].isdecimal()]
    # The space in 1 234, or in a time, parts no cells, unless what is before it is a period by itself.
    is_period = len(body[0]) == 2 and is_time(body[0][0]) and is_number(body[0][1])
    is_period |= len(firsts) > 2 and bool(np.all(np.diff(firsts) == 1))
    is_split = [
        len(w) > 1 and (is_period or not (is_number(" ".join(w)) or is_time(" ".join(w)))) for w in body
    ]
    return " " if np.mean(is_split) >= 0.8 else ";" if in_numbers else mark


def _workbook(raw: bytes, reading: Reading, remarks: Remarks) -> tuple[pd.DataFrame, datetime]:
    from openpyxl import load_workbook

    if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist()) > MAX_UNPACKED_BYTES:
        raise InputError(f"unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes; save it as CSV")
    book, formulas = (load_workbook(io.BytesIO(raw), True, data_only=each) for each in (True, False))
    name = _sheet(book.worksheets, reading.sheet, remarks.notes)
    rows, pending = [], []
    for sheet in (book[name], formulas[name]):
        sheet.reset_dimensions()  # Some programs record a wrong size, which would cut rows off.
    for number, (cells, written) in enumerate(zip(book[name], formulas[name], strict=True)):
        rows.append([as_text(cell.value, reading) for cell in cells])
        pending += [(number, at, cells[at]) for at, cell in enumerate(written) if cell.data_type == "f"]
        _require_size(number, len(cells))
    # A program that writes formulas stores no value for them, or 0 for all.
    is_computed = any(cell.value for *_, cell in pending)
    for number, at, cell in pending:
        if cell.data_type == "n" and (cell.value is None or not is_computed):
            rows[number][at] = FORMULA
    return pd.DataFrame(rows, dtype=object).fillna(""), book.epoch


def _sheet(sheets: list[Any], name: str | None, notes: list[str]) -> str:
    def holds_figures(sheet: Any) -> bool:
        sheet.reset_dimensions()
        return sum(any(str(cell)[:1].isdigit() for cell in row) for row in islice(sheet.values, 200)) >= 3

    titles: list[str] = [sheet.title for sheet in sheets]
    if name is not None:
        if not (named := [title for title in titles if fold(title) == fold(name)]):
            raise InputError(f"--sheet: no sheet {name!r}; {suggest(name, titles)}")
        return named[0]
    used = [sheet.title for sheet in sheets if holds_figures(sheet)] or titles
    if len(used) > 1:
        raise InputError(f"has the sheets {', '.join(map(repr, used))}; choose one with --sheet")
    if len(sheets) > 1:
        notes.append(f"Only the sheet {used[0]!r} is read, as the others hold no figures (--sheet).")
    return str(used[0])


def array_table(source: Any, dates: Any, reading: Reading, *, several: bool) -> tuple[Table, Reading]:
    """Return the table, and `reading` completed with the roles of the columns that the caller has fixed."""
    frame = _frame(source)
    if dates is None and frame.index.nlevels == 1 and _column("", frame.index[:50], reading).kind == "date":
        dates = frame.index
    elif not set(frame.index.names) <= set(frame.columns) and (
        frame.index.dtype.kind not in "iuf" or is_time_name(str(frame.index.name))
    ):
        frame = frame.reset_index(allow_duplicates=True)
    columns = [_column(str(name), values, reading) for name, values in frame.items()]
    is_plain = all(each.kind in ("number", "empty") and not is_time_name(each.name) for each in columns)
    are_items = len(columns) == 1 or (several and not reading.closed)
    are_items &= not any(is_price_or_id(column.name) for column in columns)
    if is_plain and are_items and not (reading.columns or reading.time_column):
        reading = replace(reading, columns=tuple(column.name for column in columns))
    if dates is not None:
        if np.ndim(dates) != 1 or len(dates) != len(frame):
            raise InputError(f"has {len(frame):,} rows, so `dates` must be a sequence of as many dates")
        columns.append(replace(_column("dates", dates, reading), kind="date"))
    time = "dates" if dates is not None else "none" if is_plain else None
    return Table(columns), replace(reading, time_column=reading.time_column or time)


def _frame(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.Series):
        source = source.to_frame("sales" if source.name is None else source.name)
    try:
        shape = np.shape(source)
    except ValueError:
        raise InputError("its rows differ in length; give one count for each period and item") from None
    if len(shape) not in (1, 2) or not 0 < np.prod(shape) <= MAX_CELLS:
        raise InputError(f"has the shape {shape}; give a path, a table, or from 1 to {MAX_CELLS:,} counts")
    if isinstance(source, pd.DataFrame):
        return source
    names = [f"column {place + 1}" for place in range(shape[1])] if shape[1:] > (1,) else ["sales"]
    return pd.DataFrame(np.asanyarray(source), columns=list(getattr(source, "columns", names)))


def _column(name: str, values: Any, reading: Reading) -> Column:
    values = pd.Series(values)
    if values.dtype == object and not all(map(pd.api.types.is_hashable, values)):
        values = values.map(str)
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.start_time
    if values.dtype.kind == "M":
        values = values.astype(str)
    texts = by_cell(partial(as_text, reading=reading), values, object)
    cells = pd.Series(texts, pd.RangeIndex(1, len(texts) + 1, name="row"), object)
    return Column(name, "number" if values.dtype.kind in "bf" else column_kind(cells), cells)
