"""What `invgym fit` prints for each model."""

from typing import Any

from invgym.cli.output import print_table, say
from invgym.planning.periodic.seasons import name_of
from invgym.planning.sales.reader import Sales


def _print_periodic(sales: Sales, record: dict[str, Any]) -> None:
    forecast, period, unit = record["forecast"], sales.timeline.name, sales.unit
    middle = forecast["levels"][len(forecast["levels"]) // 2]
    means, (dispersion, power) = [middle * each for each in forecast["factors"]], record["spread"].values()
    print_table(
        f"{record['column']}: {sales.span()}. At the present level:",
        ["season", f"demand per {period}", "standard deviation"],
        (
            (
                name_of(forecast["calendar"], season),
                f"{unit * mean:.2f}",
                f"{unit * (dispersion * mean**power) ** 0.5:.2f}",
            )
            for season, mean in zip(forecast["seasons"], means, strict=True)
        ),
    )
    if "month_factors" in forecast:
        seasons = "The months differ too. "
    else:
        seasons = "The data support no calendar. " if forecast["calendar"] == "none" else ""
    trend = ", and has a trend" if forecast["trend_smoothing"] else ""
    say(f"{seasons}The level moves by {100 * forecast['smoothing']:g}% of each error{trend}.")
    say(
        f"The forecast of a {period} was off by {unit * record['mean_absolute_error']:.2f} on average, and "
        f"the mean of all sales by {unit * record['mean_absolute_deviation']:.2f}. Both have seen these "
        "sales; a backtest is the fair test."
    )


def _print_hidden(sales: Sales, record: dict[str, Any]) -> None:
    period = sales.timeline.name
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
                f"{c['states']}{' (used)' if c['states'] == size else ''}",
                f"{c['log_likelihood']:.3f}",
                f"{c['bic']:.1f}",
            )
            for c in record["candidates"]
        ),
    )
    if held := record["held_back"]:
        names = {
            "log_likelihood": "this model",
            "without_memory": "this model, blind to earlier counts",
            "single_rate": "a single Poisson rate",
        }
        print_table(
            f"The last {held['periods']:,} {period}s, forecast by a fit to the others (higher is better)",
            ["forecast", "log-likelihood"],
            ((name, f"{held[key]:.1f}") for key, name in names.items()),
        )
    print_table(
        "Counts (dispersion is variance over mean)",
        ["statistic", "data", "model"],
        (
            (name.replace("_", " at lag "), f"{each['data']:.2f}", f"{each['model']:.2f}")
            for name, each in record["statistics"].items()
        ),
    )


def _print_warehouse(sales: Sales, record: dict[str, Any]) -> None:
    print_table(
        f"Demand per {sales.timeline.name}: {sales.span()}",
        ["item", "mean", "standard deviation", "largest"],
        ((i["name"], f"{i['mean']:.2f}", f"{i['sd']:.2f}", i["largest"]) for i in record["items"]),
    )


PRINTERS = {"periodic": _print_periodic, "hidden": _print_hidden, "warehouse": _print_warehouse}
