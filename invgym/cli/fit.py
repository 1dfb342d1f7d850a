from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from invgym._errors import InputError
from invgym._files import write_text
from invgym.cli.output import (
    JsonOption,
    OverwriteOption,
    SeedOption,
    print_json,
    print_table,
    require_free,
    say,
)
from invgym.cli.reading import SalesArgument, print_remarks, reads_sales
from invgym.planning.options import MAX_STATES, STARTS
from invgym.sales.options import Reading

if TYPE_CHECKING:
    from invgym.sales.reader import Sales

_DEFAULTS: dict[str, dict[str, float | None]] = {
    "hidden": {"holding": 1.0, "backlog": 9.0, "unit_cost": 0.0, "lead_time": 1.0, "discount_rate": 0.01},
    "warehouse": {"capacity": None, "holding": 1.0, "backlog": 9.0, "interval": 1, "horizon": 60},
}


def _setting(name: str, text: str) -> Any:
    default = (_DEFAULTS["hidden"] | _DEFAULTS["warehouse"])[name]
    shown = False if default is None else f"{default:g}"
    return typer.Option(help=text, show_default=shown, rich_help_panel="The scenario")


@reads_sales
def command(
    file: SalesArgument,
    model: Annotated[
        Literal["hidden", "warehouse"],
        typer.Option(help="One item in a hidden world, or an item per column."),
    ] = "hidden",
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
    unit_cost: Annotated[float | None, _setting("unit_cost", "Hidden world: the price of a unit.")] = None,
    lead_time: Annotated[float | None, _setting("lead_time", "Hidden world: in periods.")] = None,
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
    from invgym.planning.fit import fit_hidden, fit_warehouse
    from invgym.planning.hidden_fit.fitting import Search
    from invgym.planning.scenarios import as_toml, require_fittable
    from invgym.sales.reader import read_sales

    given = {"capacity": capacity, "holding": holding, "backlog": backlog, "unit_cost": unit_cost}
    given |= {
        "lead_time": lead_time,
        "discount_rate": discount_rate,
        "interval": interval,
        "horizon": horizon,
    }
    if model == "warehouse" and (states or plot):
        raise InputError(f"{'--states' if states else '--plot'} does not apply to --model warehouse")
    settings = _settings(model, given)
    if model == "hidden" and out and out.name:
        plot = plot or out.with_suffix(".png")
    _require_writable(file, out, plot, overwrite)

    sales = read_sales(file, reading, several=model == "warehouse")
    if model == "hidden":
        require_fittable(sales, states, settings)
        say(f"Fitting {sales.span()} ...", stderr=True)
        record = fit_hidden(sales, states, Search(min_stay, starts, seed), settings, plot)
    else:
        record = fit_warehouse(sales, settings)
    record |= {"model": model, "period": sales.calendar.name, "periods": len(sales.periods)}
    record |= {"first": sales.label(0), "last": sales.label(-1), "settings": settings, "notes": sales.notes}
    record["defaults"] = [name for name in settings if given[name] is None]
    units = (
        f"The unit of time is one {sales.calendar.name}, and a unit of stock is {reading.unit:g} in the file."
    )
    if out:
        origin = f"Fitted by `invgym fit` to {', '.join(sales.names[:20])} in {file.name}: {sales.span()}."
        out.parent.mkdir(parents=True, exist_ok=True)
        write_text(out, as_toml(record["scenario"], [origin, units]))
    if as_json:
        print_json(record)
        return
    (_print_hidden if model == "hidden" else _print_warehouse)(sales, record)
    options = (
        f"{_flag(name)} {value:g}{' (default)' * (given[name] is None)}" for name, value in settings.items()
    )
    say(f"Settings: {', '.join(options)}. {units}")
    print_remarks(sales.notes, record["warnings"])
    for path in filter(None, (out, plot)):
        say(f"Wrote {path}")
    if not out:
        say("To keep the scenario, pass --out my.toml.")


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _settings(model: str, given: dict[str, float | None]) -> dict[str, float]:
    settings = {}
    for name, value in given.items():
        if name not in _DEFAULTS[model]:
            if value is not None:
                raise InputError(f"{_flag(name)} does not apply to --model {model}")
        elif (value := _DEFAULTS[model][name] if value is None else value) is None:
            raise InputError(f"--model {model} needs {_flag(name)}")
        else:
            settings[name] = value
    return settings


def _require_writable(file: Path, out: Path | None, plot: Path | None, overwrite: bool) -> None:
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


def _print_hidden(sales: "Sales", record: dict[str, Any]) -> None:
    period = sales.calendar.name
    print_table(
        f"{record['column']}: {sales.span()}",
        ["state", f"demand per {period}", f"mean stay in {period}s", "share of time"],
        (
            (
                s["name"],
                f"{s['demand_rate']:.2f}",
                f"{s['mean_stay']:.2f}" if s["next"] else "for ever",
                f"{s['share']:.1%}",
            )
            for s in record["states"]
        ),
    )
    size = len(record["states"])
    print_table(
        "Number of states (lower BIC is better)",
        ["states", "log-likelihood", "BIC"],
        (
            (
                f"{c['states']}{' (used)' * (c['states'] == size)}",
                f"{c['log_likelihood']:.3f}",
                f"{c['bic']:.1f}",
            )
            for c in record["candidates"]
        ),
    )
    if held := record["held_back"]:
        names = {"log_likelihood": "this model", "without_memory": "this model, blind to earlier counts"}
        print_table(
            f"The last {held['periods']:,} {period}s, forecast by a fit to the others (higher is better)",
            ["forecast", "log-likelihood"],
            (
                (name, f"{held[key]:.1f}")
                for key, name in (names | {"single_rate": "a single Poisson rate"}).items()
            ),
        )
    print_table(
        "Counts (dispersion is variance over mean)",
        ["statistic", "data", "model"],
        (
            (name.replace("_", " at lag "), f"{each['data']:.2f}", f"{each['model']:.2f}")
            for name, each in record["statistics"].items()
        ),
    )


def _print_warehouse(sales: "Sales", record: dict[str, Any]) -> None:
    print_table(
        f"Demand per {sales.calendar.name}: {sales.span()}",
        ["item", "mean", "standard deviation", "largest"],
        ((i["name"], f"{i['mean']:.2f}", f"{i['sd']:.2f}", i["largest"]) for i in record["items"]),
    )
