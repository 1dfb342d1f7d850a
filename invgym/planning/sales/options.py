"""The options, limits and remarks of reading a sales file. They stand apart so that `--help` is quick."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any, Literal, get_args

from invgym.runtime.errors import require_choice

MAX_PERIODS = 50_000
MAX_CELLS = 10_000_000  # the most periods times items
MAX_COUNT = 1_000_000
REPEATABLE = ("columns", "where", "closed")


@dataclass(frozen=True)
class Reading:
    """Each field settles something that a file may leave open. With its default, such a file is refused."""

    columns: tuple[str, ...] = ()
    time_column: str | None = None
    where: tuple[str, ...] = ()
    closed: tuple[str, ...] = ()
    since: str | None = None
    until: str | None = None
    log: bool = False
    period: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    time_zone: str | None = None
    decimal: Literal["point", "comma"] | None = None
    missing: Literal["zero", "skip"] | None = None
    repeated: Literal["sum", "first", "last"] | None = None
    empty: Literal["zero", "skip"] | None = None
    negative: Literal["zero", "skip", "net"] | None = None
    fractions: Literal["round", "up"] | None = None
    unit: float = 1.0
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    incomplete: Literal["skip", "keep"] | None = None
    zeros: Literal["skip", "keep"] | None = None

    @classmethod
    def of(cls, /, **options: Any) -> "Reading":
        """Take a user's keywords, of which None means the default. A repeatable one may be a single text."""
        given: dict[str, Any] = {}
        kinds = {each.name: get_args(each.type) for each in fields(cls)}
        for keyword, value in options.items():
            if value is None:
                continue
            require_choice("argument", keyword, ["column", *kinds])
            name = "columns" if keyword == "column" else keyword
            if choices := kinds[name] and get_args(kinds[name][0]):
                require_choice(name, value, choices)
            if name in REPEATABLE:
                is_one = isinstance(value, str) or not isinstance(value, Iterable)
                value = (str(value),) if is_one else tuple(map(str, value))
            given[name] = str(value) if name in ("since", "until", "period") else value
        return cls(**given)


@dataclass
class Remarks:
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    guess: str = ""
    """The note on an encoding that was guessed. An error needs it too, as it may quote garbled names."""


def some(rows: Any) -> str:
    """Name the first entry of a table's index, as a row or a column of the file, and count the others."""
    return f"{rows.name} {rows[0]}" + (f" and {len(rows) - 1:,} more" if len(rows) > 1 else "")
