from importlib import import_module
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from invgym.cli.output import JsonOption, OverwriteOption, print_json, print_table, require_free, say

if TYPE_CHECKING:
    from invgym.thesis.chapter5 import Table


def command(
    chapter: Annotated[int | None, typer.Option(min=3, max=5, help="Only this chapter: 3, 4 or 5.")] = None,
    out: Annotated[
        Path | None,
        typer.Option(file_okay=False, help="Folder for the plots.", show_default="a new runs/thesis-N"),
    ] = None,
    as_json: JsonOption = False,
    overwrite: OverwriteOption = False,
) -> None:
    """Redraw the plots of chapters 3 and 4, and recompute the tables of chapter 5."""
    from invgym.thesis import chapter5

    drawn = [number for number in (3, 4) if chapter in (None, number)]
    paths = _draw(drawn, out or _new_folder(), overwrite) if drawn else []
    tables = {}
    if chapter in (None, 5):
        say("Solving the instances of chapter 5", stderr=True)
        tables = chapter5.tables()
    if as_json:
        plain = {
            number: {**table._asdict(), "rows": [row._asdict() for row in table.rows]}
            for number, table in tables.items()
        }
        print_json({"tables": plain, "figures": [str(path) for path in paths]})
        return
    for number, table in tables.items():
        _print(number, table)
    if tables:
        say("In brackets: as published. docs/thesis-tables.md has the settings and the differences.")
    for path in paths:
        say(f"Saved {path}")


def _new_folder() -> Path:
    folders = (Path("runs", f"thesis-{number}") for number in count(1))
    return next(folder for folder in folders if not folder.exists())


def _draw(chapters: list[int], folder: Path, overwrite: bool) -> list[Path]:
    from invgym.core.plots import save

    require_free(folder, overwrite)
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    for chapter in chapters:
        say(f"Drawing the plots of chapter {chapter}", stderr=True)
        paths += save(import_module(f"invgym.thesis.chapter{chapter}").figures(), folder)
    return paths


def _print(number: str, table: "Table") -> None:
    names = list(table.rows[0].published)
    rows = (
        [row.label, *(f"{row.computed[name]:.2f} {f'({row.published[name]:.2f})':>7}" for name in names)]
        for row in table.rows
    )
    print_table(f"Table {number}. {table.title}", [table.heading, *names], rows)
