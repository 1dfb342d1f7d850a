"""The options with which every command reads a sales file."""

from collections.abc import Callable, Iterable
from dataclasses import fields
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer

from invgym.cli.output import say
from invgym.planning.options import flag
from invgym.planning.sales.options import REPEATABLE, Reading

SalesArgument = Annotated[
    Path, typer.Argument(help="CSV or .xlsx: counts per period, or a log with one sale per row.")
]

_HELP = {
    "columns": "The column of counts or of a log's quantities, or the item if columns are periods. "
    "For a warehouse, once for each item.",
    "time_column": "The column of dates or times; `none` takes the rows in their order.",
    "where": "Keep only the rows with NAME=VALUE, such as `product=steak`. Two values mean either.",
    "closed": "Leave out the periods with COLUMN=VALUE, such as `open=0`: shop shut, or shelf empty.",
    "since": "The first period to use.",
    "until": "The last period to use.",
    "log": "Each row is a sale: of one unit, or of the quantity in `--column`.",
    "period": "Such as `hour`, `day`, `week` or `month`; a number if the times are numbers.",
    "date_order": "The order of day, month and year in 01/02/2024.",
    "time_zone": "Such as `Europe/Berlin`: whose days to count by, where the times have offsets from UTC.",
    "decimal": "The decimal mark; the other one separates thousands.",
    "missing": "For a period with no row: count no demand, or leave the period out.",
    "repeated": "For several rows with the same time.",
    "empty": "For a cell with no value: count no demand, or leave the row out.",
    "negative": "For a negative count: count no demand, leave the row out, or set it against its order.",
    "fractions": "For a count that is not whole: round to the nearest, or up.",
    "unit": "How much of the file's quantity is one unit, such as 0.1 or 100.",
    "encoding": "Such as `cp1250`, for a file that is not Unicode.",
    "delimiter": "The character between cells, `tab` or `space`.",
    "sheet": "The sheet of a workbook.",
    "header_row": "The row of the column names, from 1; 0 if there is none.",
    "incomplete": "For a first or last period that the file covers in part; left out by default.",
    "zeros": "For an implausible run of zeros: leave it out, as for an empty shelf, or count no demand.",
}
_FLAGS = {"columns": "--column", "since": "--from"}


def reads_sales(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command one option for each field of `Reading`, and pass them on as its keyword `reading`."""

    @wraps(command)
    def with_options(**options: Any) -> None:
        given = {name: options.pop(name) for name in _HELP}
        command(**options, reading=Reading.of(**given))

    parameters = [each for each in signature(command).parameters.values() if each.name != "reading"]
    for field in fields(Reading):
        name = _FLAGS.get(field.name, flag(field.name))
        option = typer.Option(name, help=_HELP[field.name], rich_help_panel="Reading the sales file")
        kind, default = (list[str] | None, None) if field.name in REPEATABLE else (field.type, field.default)
        annotation = Annotated[kind, option]  # type: ignore[valid-type]
        parameters.append(
            Parameter(field.name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
        )
    with_options.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    with_options.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_options


def print_remarks(notes: Iterable[str], warnings: Iterable[str] = ()) -> None:
    for word, remarks in (("Note", notes), ("Warning", warnings)):
        for remark in remarks:
            say(f"{word}: {remark}")
