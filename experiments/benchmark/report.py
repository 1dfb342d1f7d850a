"""Write the benchmark's tables and learning curves from its published results.

    python experiments/benchmark/report.py [PAGE...]

In each page it replaces what stands between `<!-- begin NAME -->` and `<!-- end NAME -->`, for each NAME in
`TABLES`.
"""

import argparse
import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from statistics import mean, median
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from invgym import env_id
from invgym.published.literature import catalogue
from invgym.runtime import plots
from invgym.runtime.files import write_text
from invgym.scoring.curves import draw_curves
from invgym.sweeps.suites import SUITES, best_heuristic, gap, over_suite, published
from invgym.sweeps.tables import suite_rows

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
PAGES = [ROOT / "docs" / "benchmark.md", ROOT / "README.md"]
ALGORITHMS = ("ppo", "a2c", "sac", "dqn", "ppo (no preset)")
"""These ran on every scenario that suits them. Any other agent is a variant."""
SEES_MORE = "ppo (belief)"
LITERATURE = {
    "dual-sourcing": ("dual-sourcing", "h5-b495-L4-c10", "capped-dual-index", "capped dual index"),
    "lost-sales-6": ("long-lead-times", "poisson-p4-L6", "deep-controlled-learning", "DCL"),
    "lost-sales-10": ("long-lead-times", "poisson-p4-L10", "deep-controlled-learning", "DCL"),
}
"""By scenario: the test bed, the instance, the best policy published for it, and that policy's name."""
QUOTED = {"lost-sales": "0.03 DCL"}
"""The mean gap of deep controlled learning over lead times of 2 to 4."""
TESTED_BY = {
    # scenario: its environment's page, and what it tests
    "seasons": ("semi-markov", "a noisy, late reward"),
    "regular-demand": ("renewal", "the same, with demand that can be foreseen"),
    "no-returns": ("no-disposal", "planning ahead of a season's end"),
    "life-cycle": ("hidden-world", "memory"),
    "priced-seasons": ("pricing", "two decisions at once, with no delay"),
    "dynamic-seasons": ("dynamic-pricing", "prices that follow the stock"),
    "mixed-intervals": ("warehouse", "items that share a space"),
    "lost-sales": ("periodic", "a pipeline of orders"),
    "fixed-cost": ("periodic", "a jump in the best action"),
    "perishable": ("periodic", "stock that ages"),
    "dual-sourcing": ("periodic", "two suppliers, and rare large costs"),
}

Part = Mapping[str, Any]


def scenarios() -> dict[str, Part]:
    return {name: part for suite in SUITES for name, part in published(suite).items()}


def headline() -> str:
    lines = []
    for name, part in scenarios().items():
        best, heuristic = _best_agent(part), best_heuristic(part)
        lines.append(
            (
                f"`{name}`" + {"exact": "", "bound": " †", "best-known": " ‡"}[part["reference"]],
                _best_constant(part),
                f"{_baseline(part['baselines'][heuristic])} `{heuristic}`",
                f"{_agent(part['agents'][best])} `{best}`",
                _literature(name),
            )
        )
    return _table(("Scenario", "Best constant", "Best heuristic", "Best agent", "Literature"), lines, "lrlll")


def environments() -> str:
    """The README's short form of the headline."""
    lines, parts = [], scenarios()
    for name, (page, subject) in TESTED_BY.items():
        part = parts[name]
        lines.append(
            (
                f"[{env_id(name, latest=True).removeprefix('invgym/')}](docs/environments/{page}.md)",
                f"`{name}`",
                subject,
                _best_constant(part),
                _baseline(part["baselines"][best_heuristic(part)]),
                _figure(gap(part["agents"][_best_agent(part)])),
            )
        )
    columns = ("`invgym/`", "Scenario", "What it tests", "Best constant", "Best heuristic", "Best agent")
    return _table(columns, lines, "lllrrr")


def suites() -> str:
    lines = [
        (f"`{suite}`", *row)
        for suite in filter(published, SUITES)
        for row in suite_rows(over_suite(suite, published(suite)) or {"agents": {}, "baselines": {}})
    ]
    columns = ("Suite", "Policy", "Gap %", "95% interval", "Seeds", "Worst scenario", "Its gap %")
    return _table(columns, lines, "llrrrlr")


def algorithms() -> str:
    parts = scenarios()
    lines = [
        (
            f"`{name}`",
            *(_agent(part["agents"][agent]) if agent in part["agents"] else "" for agent in ALGORITHMS),
        )
        for name, part in parts.items()
    ]
    rows = [
        [part["agents"][agent] for part in parts.values() if agent in part["agents"]] for agent in ALGORITHMS
    ]
    lines += [
        ("Seeds", *(_span([len(row["seeds"]) for row in each], "d") for each in rows)),
        ("Million steps", *(_span([row["steps"] / 1e6 for row in each], ".2g") for each in rows)),
        ("Median CPU seconds", *(f"{median(row['cpu_seconds'] for row in each):.0f}" for each in rows)),
    ]
    return _table(("Scenario", *ALGORITHMS), lines, "l" + "r" * len(ALGORITHMS))


def variants() -> str:
    lines = [
        (
            f"`{name}`",
            agent,
            _agent(row),
            str(len(row["seeds"])),
            f"{row['steps'] / 1e6:.1f}",
            f"{row['cpu_seconds']:.0f}",
        )
        for name, part in scenarios().items()
        for agent, row in part["agents"].items()
        if agent not in ALGORITHMS
    ]
    return _table(("Scenario", "Agent", "Gap %", "Seeds", "Million steps", "CPU seconds"), lines, "llrrrr")


def search() -> str:
    lines = []
    results = json.loads((HERE / "search.json").read_text())
    for (algorithm, scenario), group in groupby(results, lambda each: (each["algorithm"], each["scenario"])):
        trials = list(group)
        first = sorted(trial["gaps"][0] for trial in trials)
        gaps = f"{first[0]:.2f}", f"{median(first):.2f}", f"{first[-1]:.2f}", f"{mean(trials[0]['gaps']):.2f}"
        lines.append((algorithm, f"`{scenario}`", str(len(trials)), *gaps))
    columns = ("Algorithm", "Scenario", "Trials", "Best gap %", "Median", "Worst", "The winner, over 3 seeds")
    return _table(columns, lines, "llrrrrr")


TABLES: dict[str, Callable[[], str]] = {
    table.__name__: table for table in (headline, environments, suites, algorithms, variants, search)
}


def filled(page: str) -> str:
    block = re.compile(rf"(<!-- begin ({'|'.join(TABLES)}) -->).*?(<!-- end \2 -->)", re.DOTALL)
    return block.sub(lambda found: f"{found[1]}\n\n{TABLES[found[2]]()}\n\n{found[3]}", page)


def curves(suite: str) -> Figure:
    """A panel for each scenario. The runs differ in length, so each is drawn against its own."""
    parts = published(suite)
    figure = Figure(figsize=(10, 2.3 * -(-len(parts) // 4) + 0.4), layout="constrained")
    shown = ALGORITHMS[:4]
    for number, (name, part) in enumerate(parts.items(), start=1):
        axes = figure.add_subplot(-(-len(parts) // 4), 4, number)
        rows = [part["agents"].get(agent, {"curve": []}) for agent in shown]
        lines = [[(100 * steps / row["steps"], value) for steps, value in row["curve"]] for row in rows]
        heuristic = {"best heuristic": gap(part["baselines"][best_heuristic(part)])}
        draw_curves(axes, dict(zip(shown, lines, strict=True)), heuristic)
        axes.get_legend().remove()  # type: ignore[union-attr]
        axes.set(xlabel="% of the run's steps", ylabel="gap (%)" if number % 4 == 1 else "")
        axes.set_title(name, loc="left", fontsize="medium")
    handles = [Line2D([], [], color=line.get_color(), linestyle=line.get_linestyle()) for line in axes.lines]
    figure.legend(handles, [*shown, "best heuristic"], loc="outside upper center", ncols=5, frameon=False)
    return figure


def _best_agent(part: Part) -> str:
    agents = (agent for agent in part["agents"] if agent != SEES_MORE)
    return str(min(agents, key=lambda agent: gap(part["agents"][agent])))


def _best_constant(part: Part) -> str:
    return _baseline(part.get("constant_action", part["baselines"]["constant"]))


def _agent(row: Part) -> str:
    return "{} ({} to {})".format(*map(_figure, (gap(row), *row["gap_interval"])))


def _baseline(row: Part) -> str:
    """`≈` marks a gap that is not exact."""
    return ("" if None in row["gap_interval"] else "≈") + _figure(gap(row))


def _figure(value: float) -> str:
    return f"{value:z,.{2 if abs(value) < 10 else 1 if abs(value) < 100 else 0}f}"


def _literature(name: str) -> str:
    if name not in LITERATURE:
        return QUOTED.get(name, "")
    bed, instance, policy, title = LITERATURE[name]
    (figures,) = (each.figures for each in catalogue.load(bed).instances if each.name == instance)
    (cost,) = (figure.cost for figure in figures if figure.policy == policy)
    value = json.loads((ROOT / "baselines" / f"{name}.json").read_text())["solution"]["value"]
    return f"{100 * (cost / value - 1):z.1f} {title}"


def _span(values: list[float], form: str) -> str:
    return " to ".join(dict.fromkeys(format(end, form) for end in (min(values), max(values))))


def _table(columns: Sequence[str], lines: Iterable[Sequence[str]], sides: str) -> str:
    rule = ["--:" if side == "r" else "---" for side in sides]
    return "\n".join(f"| {' | '.join(line)} |" for line in (columns, rule, *lines))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("pages", nargs="*", type=Path, default=PAGES)
    for each in parser.parse_args().pages:
        write_text(each, filled(each.read_text(encoding="utf-8")))
    plots.save(
        {f"benchmark-{suite}": curves(suite) for suite in filter(published, SUITES)}, ROOT / "docs" / "images"
    )
