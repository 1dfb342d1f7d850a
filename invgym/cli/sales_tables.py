"""What `invgym fit` prints for each model, and what `invgym evaluate --replay` prints."""

from collections.abc import Iterator
from typing import Any

from invgym.cli.output import print_table, say
from invgym.cli.reading import print_remarks
from invgym.planning.backtesting import PAST
from invgym.planning.periodic.fitting import Spread
from invgym.planning.periodic.seasons import name_of
from invgym.planning.results import Backtest
from invgym.planning.sales.reader import Sales


def _print_periodic(sales: Sales, record: dict[str, Any]) -> None:
    forecast, period, unit = record["forecast"], sales.timeline.name, sales.unit
    middle = forecast["levels"][len(forecast["levels"]) // 2]
    spread = Spread(**record["spread"])
    rows = []
    for season, factor in zip(forecast["seasons"], forecast["factors"], strict=True):
        mean = middle * factor
        deviation = spread.variance(mean) ** 0.5
        rows.append((name_of(forecast["calendar"], season), f"{unit * mean:.2f}", f"{unit * deviation:.2f}"))
    columns = ["season", f"demand per {period}", "standard deviation"]
    print_table(f"{record['column']}: {sales.span()}. At the present level:", columns, rows)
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
    states = []
    for state in record["states"]:
        stay = f"{state['mean_stay']:.2f}" if state["next"] else "for ever"
        states.append((state["name"], f"{state['demand_rate']:.2f}", stay, f"{state['share']:.1%}"))
    columns = ["state", f"demand per {period}", f"mean stay in {period}s", "share of time"]
    print_table(f"{record['column']}: {sales.span()}", columns, states)
    candidates = []
    for each in record["candidates"]:
        used = " (used)" if each["states"] == len(states) else ""
        candidates.append((f"{each['states']}{used}", f"{each['log_likelihood']:.3f}", f"{each['bic']:.1f}"))
    print_table("Number of states (lower BIC is better)", ["states", "log-likelihood", "BIC"], candidates)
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


def print_backtest(file_name: str, backtest: Backtest) -> None:
    """The cost is followed by each of its parts that any policy pays."""
    scores, sales = backtest.scores, backtest._sales
    used = [key for key in next(iter(scores.values())) if any(score.get(key) for score in scores.values())]
    parts = [key for key in used if key.endswith("_cost")]
    units = [key for key in used if key in ("lost", "wasted")]
    columns = ["policy", "cost", f"per {backtest['period']}"]
    columns += [key.removesuffix("_cost").replace("lost_sale", "lost sales") for key in parts]
    columns += ["fill rate", *(f"units {key}" for key in units)]
    columns += [f"above {PAST}", "95% interval"] if PAST in scores else []
    rows = ([name, *_cells(score, parts, units)] for name, score in scores.items())
    print_table(f"Replay of {file_name}: {sales.span(sales.start)}", columns, rows)
    print_remarks(backtest.notes, backtest.warnings)


def _cells(score: dict[str, Any], parts: list[str], units: list[str]) -> Iterator[str]:
    yield from (f"{score[key]:,.2f}" for key in ("cost", "cost_per_period", *parts))
    yield "no demand" if score["fill_rate"] is None else f"{score['fill_rate']:.1%}"
    yield from (f"{score[key]:,}" for key in units)
    if "excess_per_period" in score:
        yield f"{score['excess_per_period']:+.2f}"
        interval = score["excess_interval"]
        yield "{:+.2f} to {:+.2f}".format(*interval) if interval else "too short"
