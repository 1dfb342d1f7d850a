"""What all commands share: their common options, and how they print and save.

A command is a function. It imports the heavy layers in its body, so that ``--help`` is quick, and raises
`InputError` for bad input, which `main` turns into exit status 2.
"""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.table import Table

from invgym.runtime.errors import InputError
from invgym.runtime.files import require_free
from invgym.runtime.types import Figure

ScenarioArgument = Annotated[str, typer.Argument(help="A shipped name (see `invgym list`) or a TOML file.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
SeedOption = Annotated[int, typer.Option(min=0, max=2**31 - 1, help="Seed of all random numbers.")]
OverwriteOption = Annotated[
    bool, typer.Option("--overwrite", help="Replace what an earlier run wrote there.")
]


def console(stderr: bool = False) -> Console:
    """A console on which users' text stays text: no markup, no emoji codes."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def say(text: str, stderr: bool = False) -> None:
    console(stderr).print(_printable(text), soft_wrap=True)


def print_json(record: dict[str, Any]) -> None:
    print(json.dumps(record, allow_nan=False))


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> None:
    """The first `left` columns are words and the others figures. No cell is ever cut short."""
    table = Table(box=None, header_style="bold", pad_edge=False)
    for index, column in enumerate(columns):
        table.add_column(_printable(column), justify="left" if index < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*(_printable(str(cell)) for cell in row))
    screen = console()
    if not screen.is_terminal:
        screen.width = 10_000
    screen.print(_printable(title), style="bold", soft_wrap=True)
    screen.print(table)
    screen.print()


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() or char == "\n" else repr(char)[1:-1] for char in text)


def require_writable(file: Path, out: Path | None, plot: Path | None, overwrite: bool) -> None:
    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--plot is {plot}; its name must end in .png, .pdf or .svg")
    if out and out == plot:
        raise InputError(f"{out}: cannot be both the scenario and the plot; let --out end in .toml")
    for path in filter(None, (out, plot)):
        if path.is_dir():
            raise InputError(f"{path}: is a folder; name a file")
        if path.exists() and file.exists() and path.samefile(file):
            raise InputError(f"{path}: is the sales file itself; choose another name")
        require_free(path, overwrite)


def save_plot(figure: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)
