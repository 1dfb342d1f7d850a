from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from invgym.cli.output import (
    JsonOption,
    OverwriteOption,
    SeedOption,
    print_json,
    require_writable,
    save_plot,
    say,
)
from invgym.cli.reading import SalesArgument, print_remarks, reads_sales
from invgym.planning.options import DEFAULTS, MAX_STATES, SETTINGS, STARTS, flag
from invgym.planning.sales.options import Reading
from invgym.runtime.errors import InputError


def _setting(name: str, text: str) -> Any:
    default = (DEFAULTS["periodic"] | DEFAULTS["hidden"] | DEFAULTS["warehouse"])[name]
    return typer.Option(
        help=text, show_default=default is not None and f"{default:g}", rich_help_panel="The scenario"
    )


@reads_sales
def command(
    file: SalesArgument,
    model: Annotated[
        Literal["periodic", "hidden", "warehouse"],
        typer.Option(
            help="`periodic` suits a shop that orders once a period. The others are one item in a hidden "
            "world, and an item per column."
        ),
    ] = "periodic",
    states: Annotated[int | None, typer.Option(min=1, max=MAX_STATES, show_default="chosen by BIC")] = None,
    min_stay: Annotated[float, typer.Option(help="The shortest mean stay allowed, in periods.")] = 1.0,
    starts: Annotated[int, typer.Option(min=1, max=1000, help="Random starts of the search.")] = STARTS,
    seed: SeedOption = 0,
    out: Annotated[Path | None, typer.Option(help="The scenario file to write.")] = None,
    plot: Annotated[
        Path | None, typer.Option(help="A .png, .pdf or .svg.", show_default="beside --out")
    ] = None,
    holding: Annotated[float | None, _setting("holding", "Cost of a unit in stock for a period.")] = None,
    backlog: Annotated[float | None, _setting("backlog", "Cost of a unit short for a period.")] = None,
    unit_cost: Annotated[float | None, _setting("unit_cost", "The price of a unit.")] = None,
    lead_time: Annotated[float | None, _setting("lead_time", "In periods.")] = None,
    lost_sale: Annotated[
        float | None, _setting("lost_sale", "Periodic: cost of a lost sale; no backlog.")
    ] = None,
    fixed_cost: Annotated[float | None, _setting("fixed_cost", "Periodic: cost of each order.")] = None,
    shelf_life: Annotated[int | None, _setting("shelf_life", "Periodic: periods that a unit keeps.")] = None,
    waste: Annotated[float | None, _setting("waste", "Periodic: cost of a unit that expires.")] = None,
    issue: Annotated[Literal["fifo", "lifo"] | None, _setting("issue", "Periodic: which sell first.")] = None,
    max_order: Annotated[int | None, _setting("max_order", "Periodic: the largest order.")] = None,
    discount_factor: Annotated[float | None, _setting("discount_factor", "Periodic: per period.")] = None,
    discount_rate: Annotated[float | None, _setting("discount_rate", "Hidden world: per period.")] = None,
    capacity: Annotated[float | None, _setting("capacity", "Warehouse: the units that it holds.")] = None,
    interval: Annotated[int | None, _setting("interval", "Warehouse: periods between deliveries.")] = None,
    horizon: Annotated[int | None, _setting("horizon", "Warehouse: periods in an episode.")] = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
    *,
    reading: Reading,
) -> None:
    """Fit a scenario to a sales file, and say how well it fits."""
    given = {name: value for name, value in locals().items() if name in SETTINGS and value is not None}
    from invgym.cli.sales_tables import PRINTERS
    from invgym.planning import fitting

    if plot and model == "warehouse":
        raise InputError("--plot does not apply to --model warehouse")
    if model != "warehouse" and out and out.name:
        plot = plot or out.with_suffix(".png")
    require_writable(file, out, plot, overwrite)
    options = {"states": states, "min_stay": min_stay, "starts": starts, "seed": seed, **given}
    fit = fitting.fit(file, model, **options, **asdict(reading))
    if plot:
        save_plot(fit.figure(), plot)
    if out:
        fit.save(out, overwrite)
    if as_json:
        print_json(fit.to_dict())
        return
    PRINTERS[model](fit._sales, fit.to_dict())
    settings = (
        f"{flag(name)} "
        f"{value if isinstance(value, str) else f'{value:g}'}{'' if name in given else ' (default)'}"
        for name, value in fit["settings"].items()
    )
    say(f"Settings: {', '.join(settings)}. {fit._units}")
    print_remarks(fit.notes, fit.warnings)
    for path in filter(None, (out, plot)):
        say(f"Wrote {path}")
    if not out:
        say("To keep the scenario, pass --out my.toml.")
