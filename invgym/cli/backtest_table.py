"""The table that `invgym evaluate --replay` prints."""

from collections.abc import Iterator
from typing import Any

from invgym.cli.output import print_table
from invgym.cli.reading import print_remarks
from invgym.planning.results import Backtest
from invgym.planning.rivals import PAST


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
