from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from invgym.cli.output import JsonOption, OverwriteOption, print_json, print_table, say
from invgym.published.literature import catalogue
from invgym.runtime import plots
from invgym.runtime.errors import InputError, require_choice
from invgym.runtime.files import new_folder, require_free

if TYPE_CHECKING:
    from invgym.published.literature.comparison import Comparison
    from invgym.published.thesis.chapter5 import Table


def command(
    chapter: Annotated[int | None, typer.Option(min=3, max=5, help="Only this chapter: 3, 4 or 5.")] = None,
    test_bed: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help=f"A whole test bed, in place of the thesis: {', '.join(catalogue.NAMES)}. `quick` is all "
            "but long-lead-times, which takes minutes, and `all` is all. May be repeated.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(file_okay=False, help="Folder for the plots.", show_default="a new runs/thesis-N"),
    ] = None,
    as_json: JsonOption = False,
    overwrite: OverwriteOption = False,
) -> None:
    """Recompute published results: the thesis's plots and tables, and the test beds of the literature.

    Without an option, it redraws the plots of chapters 3 and 4, and recomputes the tables of chapter 5 and
    the first instance of each quick test bed.
    """
    from invgym.published.thesis import chapter5

    is_overview = not (chapter or test_bed)
    beds = _beds(["quick"] if is_overview else test_bed or [])
    drawn = [number for number in (3, 4) if is_overview or chapter == number]
    if out and not (is_overview or chapter):
        raise InputError(
            "--out is for the thesis's plots, and a test bed has none; use --json to save its figures"
        )
    paths = _draw(drawn, out or new_folder(Path("runs"), "thesis-"), overwrite) if drawn else []
    tables = {}
    if is_overview or chapter == 5:
        say("Solving the instances of chapter 5", stderr=True)
        tables = chapter5.tables()
    comparisons = [_compare(bed, first=1 if is_overview else None) for bed in beds]
    if as_json:
        plain = {
            number: {**table._asdict(), "rows": [row._asdict() for row in table.rows]}
            for number, table in tables.items()
        }
        compared = {"test_beds": {each.bed.name: each.to_dict() for each in comparisons}} if beds else {}
        print_json({"tables": plain, "figures": [str(path) for path in paths], **compared})
        return
    for number, table in tables.items():
        _print(number, table)
    if tables:
        say("In brackets: as published. docs/thesis-tables.md has the settings and the differences.")
    if comparisons:
        _print_comparisons(comparisons, after_tables=bool(tables))
    if is_overview:
        say("These are the first instances only. `invgym reproduce --test-bed quick` has the rest.")
    for path in paths:
        say(f"Saved {path}")


def _beds(names: list[str]) -> list[catalogue.Bed]:
    for name in names:
        require_choice("test bed", name, [*catalogue.NAMES, "quick", "all"])
    beds = map(catalogue.load, catalogue.NAMES)
    return [bed for bed in beds if {bed.name, "all"} & {*names} or ("quick" in names and not bed.slow)]


def _compare(bed: catalogue.Bed, first: int | None) -> "Comparison":
    from invgym.published.literature.comparison import compare

    say(f"Solving the test bed {bed.name}{', which takes minutes' if bed.slow else ''}", stderr=True)
    return compare(bed, first)


def _print_comparisons(comparisons: list["Comparison"], after_tables: bool) -> None:
    from invgym.published.literature import tables

    if after_tables:
        say("")
    for comparison in comparisons:
        bed = comparison.bed
        headings, rows = tables.table(comparison)
        print_table(f"Test bed {bed.name}. {bed.title}", headings, rows)
        say(bed.legend)
        for source in bed.sources:
            say(" ".join(filter(None, [tables.credit(source), source.note])))
        say("")
    say(f"{tables.KEY} docs/test-beds.md has the method and the differences.")


def _draw(chapters: list[int], folder: Path, overwrite: bool) -> list[Path]:
    from invgym.published.thesis import figures

    drawers = {3: figures.of_beliefs, 4: figures.of_prices}
    require_free(folder, overwrite)
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    for chapter in chapters:
        say(f"Drawing the plots of chapter {chapter}", stderr=True)
        paths += plots.save(drawers[chapter](), folder)
    return paths


def _print(number: str, table: "Table") -> None:
    names = list(table.rows[0].published)
    rows = (
        [row.label, *(f"{row.computed[name]:.2f} {f'({row.published[name]:.2f})':>7}" for name in names)]
        for row in table.rows
    )
    print_table(f"Table {number}. {table.title}", [table.heading, *names], rows)
