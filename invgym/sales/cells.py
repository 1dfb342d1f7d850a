"""From a text file or a workbook to rows of cells."""

import codecs
import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

from invgym._errors import InputError, suggest
from invgym.sales.numbers import Stored, is_number
from invgym.sales.options import MAX_COLUMNS, MAX_ROWS, MAX_UNPACKED_BYTES, Reading

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1257, 1255, 1256, 932, 936, 949, 950)]
_DELIMITERS = "\t;|,"
"""A cell often holds a comma, and seldom a tab."""


class Row(NamedTuple):
    number: int
    """As an editor or a spreadsheet counts: from 1, with the title and empty rows."""
    cells: list[str]


def fold(name: str) -> str:
    """A name without what people vary: letter case, spaces, and the way in which accents are stored."""
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", name)).strip().casefold()


def read_rows(raw: bytes, reading: Reading, notes: list[str]) -> tuple[list[Row], str]:
    """The rows that hold anything, and the delimiter if there is one."""
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old .xls workbook, or has a password; save it as plain .xlsx or as CSV")
    if raw.startswith(b"PK\x03\x04"):
        return _workbook_rows(raw, reading.sheet, notes), ""
    text = _decode(raw, reading, notes).replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff")
    if "\0" in text:
        raise InputError("is neither text nor .xlsx; save it as CSV, or name its encoding with --encoding")
    if text.count("\n") > MAX_ROWS + 1:
        raise _too_many_rows()
    delimiter = reading.delimiter
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter or "", delimiter or _delimiter(text))
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"--delimiter is {delimiter!r}; give one character, tab or space")
    return _filled(_text_rows(text, delimiter)), delimiter


def _decode(raw: bytes, reading: Reading, notes: list[str]) -> str:
    encoding = reading.encoding or next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if encoding is None and raw[:400].count(0) > len(raw[:400]) / 4:
        encoding = "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"--encoding {encoding!r} is unknown; use a name such as utf-8 or cp1252") from None
    except UnicodeError as error:
        row = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        patched = raw.decode("utf-8", errors="replace")
        if not encoding and 2 * patched.count("\ufffd") < len(re.findall(r"[^\0-\x7f]", patched)):
            notes.append(f"Row {row} has a byte that is not UTF-8, as the rest is; it is read as \ufffd.")
            return patched
        page = None if encoding else _code_page(raw, reading)
        if page is None:
            raise InputError(
                f"row {row} is not {encoding or 'UTF-8'} text; save the file as UTF-8 CSV, or give --encoding"
            ) from None
        notes.append(f"Row {row} is not UTF-8, so the file is read as {page}; --encoding names another.")
        return raw.decode(page)


def _code_page(raw: bytes, reading: Reading) -> str | None:
    """A code page that spells the names which the user gave, or else the most plausible one."""
    from charset_normalizer import from_bytes

    sample = b"\n".join([line for line in raw.splitlines() if not line.isascii()][:200])
    chaos = {
        codecs.lookup(name).name: match.chaos
        for match in from_bytes(sample, cp_isolation=_CODE_PAGES)
        for name in match.could_be_from_charset
    }
    names = [*reading.columns, reading.time_column or "", *"=".join(reading.where).split("=")]
    ranks = {}
    for page in _CODE_PAGES:
        try:
            raw.decode(page)
        except UnicodeDecodeError:
            continue
        spelt = fold(sample.decode(page))
        ranks[page] = (-sum(fold(name) in spelt for name in names), chaos.get(codecs.lookup(page).name, 1.0))
    return min(ranks, key=lambda page: ranks[page], default=None)


def _delimiter(text: str) -> str:
    lines = [line for line in text.split("\n", 200)[:200] if line.strip()]
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]
    if lines and "," not in unquoted[0] and all(map(is_number, lines[1:])):
        return ";"  # One column, in which any comma belongs to a number.
    counts = {mark: sum(mark in line for line in unquoted) for mark in _DELIMITERS}
    most = max(counts.values())
    return next(mark for mark in _DELIMITERS if counts[mark] >= most - min(3, most // 4))


def _text_rows(text: str, delimiter: str) -> Iterator[Row]:
    padding = "" if delimiter == " " else rf'(?<=") +(?={re.escape(delimiter)}|$)'
    if padding and '" ' in text:
        text = re.sub(padding, "", text, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    number = 1
    try:
        for cells in reader:
            yield Row(number, [cell.strip() for cell in cells])
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"row {number} cannot be split into cells ({error}); close its quotes, or give --delimiter"
        ) from None


def _workbook_rows(raw: bytes, name: str | None, notes: list[str]) -> list[Row]:
    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes; save it as CSV"
            )
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no sales
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            return _filled(_sheet_rows(_sheet(book.worksheets, name, notes)))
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
    return sum(any(cell[:1].isdigit() for cell in row.cells) for row in rows) >= 3


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs record a wrong size, which would cut rows off.
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        yield Row(number, [_as_text(value) for value in values])


def _as_text(value: object) -> str:
    if type(value) in (int, float):
        return Stored(value)
    return "" if value is None else str(value).strip()


def _filled(rows: Iterable[Row]) -> list[Row]:
    kept = []
    for row in rows:
        if not any(row.cells):
            continue
        if row.number > MAX_ROWS + 1:
            raise _too_many_rows()
        while not row.cells[-1]:
            row.cells.pop()
        if len(row.cells) > MAX_COLUMNS:
            raise InputError(f"row {row.number} has more than the limit of {MAX_COLUMNS:,} columns")
        kept.append(row)
    return kept


def _too_many_rows() -> InputError:
    return InputError(f"has more than the limit of {MAX_ROWS:,} rows; add the sales up by period first")
