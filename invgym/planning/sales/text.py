"""From the bytes of a text file to rows: its encoding and its delimiter. The text is never held whole."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice, pairwise

from invgym.planning.sales.codes import is_period
from invgym.planning.sales.names import fold
from invgym.planning.sales.numbers import is_number
from invgym.planning.sales.options import Reading
from invgym.runtime.errors import InputError

_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1257, 1255, 1256, 932, 936, 949, 950)]
_DELIMITERS = "\t;|,"  # in order of preference: a cell often holds a comma, and seldom a tab
_PIECE = 2**20  # the bytes that are decoded at a time
_WIDE_GAP = re.compile(r"[ \t]{2,}|\t")
_SPACE_BEFORE_CLOCK = re.compile(r"(?<=\d) (?=\d\d?:\d\d)|(?<=:\d\d) (?=[AaPp][Mm]\b)")


def text_rows(raw: bytes, reading: Reading, notes: list[str]) -> tuple[Iterator[tuple[int, list[str]]], str]:
    """Return each row with its number, and the delimiter."""
    file = io.TextIOWrapper(io.BytesIO(raw), _encoding(raw, reading, notes), errors="replace")
    head = [file.readline().lstrip("\ufeff"), *islice(file, 199)]
    delimiter = reading.delimiter
    if declared := re.fullmatch(r'"?sep=(.)"?\n', head[0], re.IGNORECASE):
        delimiter, head[0] = delimiter or declared[1], "\n"
    lines = [re.sub(r'"[^"]*"', "_", line).strip("\n ") for line in head if line.strip()]
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter or "", delimiter)
    delimiter = delimiter or _delimiter(lines, [line.strip() for line in head if line.strip()])
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"--delimiter is {delimiter!r}; give one character, tab or space")
    pieces = map(_require_text, chain([head], iter(lambda: file.readlines(_PIECE), [])))
    if delimiter == " ":
        return _spaced_rows(chain.from_iterable(pieces), lines), delimiter
    return _split(chain.from_iterable(_unpadded(piece, delimiter) for piece in pieces), delimiter), delimiter


def _encoding(raw: bytes, reading: Reading, notes: list[str]) -> str:
    encoding = reading.encoding or _marked_encoding(raw)
    if encoding is None and raw[:400].count(0) > len(raw[:400]) / 4:
        encoding = "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    try:
        fault = _first_fault(raw, encoding or "utf-8")
    except LookupError:
        raise InputError(f"--encoding {encoding!r} is unknown; use a name such as utf-8 or cp1252") from None
    if fault is None:
        return encoding or "utf-8"
    row = raw.count(b"\n", 0, fault) + 1
    if not encoding:
        foreign = list(islice((line for line in io.BytesIO(raw) if not line.isascii()), 20_000))
        patched = b"".join(foreign)[:_PIECE].decode("utf-8", errors="replace")
        if 2 * patched.count("\ufffd") < len(re.findall(r"[^\0-\x7f]", patched)):
            notes.append(f"Row {row} has a byte that is not UTF-8, as the rest is; it is read as \ufffd.")
            return "utf-8"
        if page := _code_page(raw, b"".join(foreign[:200])[:_PIECE], reading):
            notes.append(f"Row {row} is not UTF-8, so the file is read as {page}; --encoding names another.")
            return page
    raise InputError(
        f"row {row} is not {encoding or 'UTF-8'} text; save the file as UTF-8 CSV, or give --encoding"
    )


def _marked_encoding(raw: bytes) -> str | None:
    """Name the encoding that a byte-order mark shows, if there is one."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    return "utf-8-sig" if raw.startswith(codecs.BOM_UTF8) else None


def _first_fault(raw: bytes, encoding: str) -> int | None:
    """Return roughly the offset of the first byte that the encoding does not allow, or None."""
    io.TextIOWrapper(io.BytesIO(), encoding)  # It refuses the codecs that give no text, such as base64.
    decoder = codecs.getincrementaldecoder(encoding)()
    for start in range(0, len(raw), _PIECE):
        try:
            decoder.decode(raw[start : start + _PIECE], final=start + _PIECE >= len(raw))
        except UnicodeError as error:
            return start + int(getattr(error, "start", 0))
    return None


def _code_page(raw: bytes, sample: bytes, reading: Reading) -> str | None:
    """A code page that spells the names which the user gave, or else the most plausible one."""
    from charset_normalizer import from_bytes

    chaos = {
        codecs.lookup(name).name: match.chaos
        for match in from_bytes(sample, cp_isolation=_CODE_PAGES)
        for name in match.could_be_from_charset
    }
    conditions = "=".join(reading.where + reading.closed)
    names = [*reading.columns, reading.time_column or "", *conditions.split("=")]

    def rank(page: str) -> tuple[int, float]:
        spelt = fold(sample.decode(page, errors="replace"))
        return -sum(fold(name) in spelt for name in names), chaos.get(codecs.lookup(page).name, 1.0)

    return next((page for page in sorted(_CODE_PAGES, key=rank) if _first_fault(raw, page) is None), None)


def _delimiter(unquoted: list[str], lines: list[str]) -> str:
    counts = {mark: sum(mark in line for line in unquoted) for mark in _DELIMITERS}
    most = max(counts.values())
    mark = next(mark for mark in _DELIMITERS if counts[mark] >= most - min(3, most // 4))
    in_numbers = mark == "," and not any(re.search(r"(?<!\d),|,(?!\d)", line) for line in unquoted)
    is_absent = 2 * most < len(lines) or (in_numbers and not re.search(r"\d", unquoted[0]))
    if lines and is_absent and _is_spaced(unquoted):
        return " "
    if lines and "," not in unquoted[0] and all(map(is_number, lines[1:])):
        return ";"  # One column, in which any comma belongs to a number.
    return mark


def _is_spaced(lines: list[str]) -> bool:
    """Whether spaces part the cells, and do not only stand inside the dates or numbers of a single column."""
    body = lines[len(lines) // 3 :]
    words = [line.split() for line in body]
    if sum(len(each) > 1 for each in words) < 0.8 * len(body):
        return False
    if 2 * sum(map(is_number, body)) > len(body):
        firsts = [int(each[0]) for each in words if each[0].isdecimal() and len(each[0]) < 9]
        return len(firsts) > 2 and all(after - before == 1 for before, after in pairwise(firsts))
    if 2 * sum(map(is_period, body)) > len(body):  # 2024-01-31 12 could be noon.
        *others, last = words[0]
        return last[0].isdigit() and is_number(last) and is_period(" ".join(others))
    return True


def _spaced_rows(lines: Iterator[str], sample: list[str]) -> Iterator[tuple[int, list[str]]]:
    """Where columns are aligned by runs of spaces, a single space stays inside its cell."""
    head, body = sample[: len(sample) // 3 + 1], sample[len(sample) // 3 + 1 : -1] or sample[-1:]
    wordy = [line for line in head if re.search(r"[^\W\d]", line) and not re.search(r"\d", line)]
    header = wordy[-1] if wordy else ""
    widths = {len(_WIDE_GAP.split(line)) for line in (*body, header) if line}
    if len(widths) == 1 and widths != {1}:
        return _split((_WIDE_GAP.sub("\t", line.strip()) + "\n" for line in lines), "\t")
    lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    if header and len(body[0].split()) > len(header.split()):
        lines = (_SPACE_BEFORE_CLOCK.sub("\u00a0", line) for line in lines)
    return _split(lines, " ")


def _require_text(lines: list[str]) -> list[str]:
    if "\0" in "".join(lines):
        raise InputError("is neither text nor .xlsx; save it as CSV, or name its encoding with --encoding")
    return lines


def _unpadded(lines: list[str], delimiter: str) -> list[str]:
    """Remove the spaces after a closing quote, which `csv` refuses."""
    if '" ' not in "".join(lines):
        return lines
    padding = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
    return [padding.sub('"', line) for line in lines]


def _split(lines: Iterator[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    number = 1
    try:
        for cells in reader:
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"row {number} cannot be split into cells ({error}); close its quotes, or give --delimiter"
        ) from None
