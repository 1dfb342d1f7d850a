"""Write the benchmark's tables and learning curves from its published results.

    python -m experiments.benchmark.report [PAGE...]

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

from experiments.benchmark import curves
from experiments.benchmark.publish import SELECTION
from invgym import env_id
from invgym.published.literature import catalogue
from invgym.runtime import plots
from invgym.runtime.files import write_text
from invgym.sweeps.suites import SUITES, best_heuristic, gap, is_settled, over_suite, published
from invgym.sweeps.summary import NOT_SETTLED, suite_rows

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
PAGES = [ROOT / "docs" / "benchmark.md", ROOT / "README.md"]
OPEN_ABOVE = 1.0
"""A problem is open while its best agent is more than this many percent from an exact optimum."""
WITHOUT_PRESETS = ("untuned ppo", "plain ppo")
LITERATURE = {
    "dual-sourcing": ("dual-sourcing", "h5-b495-L4-c10", "capped-dual-index", "capped dual index"),
    "lost-sales-6": ("long-lead-times", "poisson-p4-L6", "deep-controlled-learning", "DCL"),
    "lost-sales-10": ("long-lead-times", "poisson-p4-L10", "deep-controlled-learning", "DCL"),
    "crossing-orders": ("random-lead-times", "r5-h1-b1", "DCL", "DCL"),
}
"""By scenario: the test bed, the instance, the best policy published for it, and that policy's name."""
QUOTED = {"lost-sales": "0.03 DCL", "hdpo-chains": "0.88 HDPO"}
"""The mean gaps that the authors report: over lead times of 2 to 4, and over the 16 chains."""
TESTED_BY = {
    # scenario: its environment's page, and what it tests
    "seasons": ("semi-markov", "seasons of random length, with a noisy, late reward"),
    "regular-demand": ("renewal", "the same, with demand that can be foreseen"),
    "no-returns": ("no-disposal", "planning ahead of a season's end"),
    "life-cycle": ("hidden-world", "memory, in seasons that cannot be seen"),
    "priced-seasons": ("pricing", "a price as well as a stock level"),
    "dynamic-seasons": ("dynamic-pricing", "prices that follow the stock"),
    "mixed-intervals": ("warehouse", "items that share a space"),
    "lost-sales": ("periodic", "a pipeline of orders"),
    "fixed-cost": ("periodic", "a jump in the best action"),
    "perishable": ("periodic", "stock that ages"),
    "dual-sourcing": ("periodic", "two suppliers, and rare large costs"),
    "full-trucks": ("finite", "two items that share full trucks"),
    "crossing-orders": ("finite", "orders that overtake each other"),
    "changing-world": ("network", "a supply chain, with one agent or one for each stage"),
    "unlike-shops": ("network", "sharing a shortage among shops, against a lower bound"),
    "lost-sales-family, outside": ("family", "scenarios beyond the range of training"),
}

Part = Mapping[str, Any]


def scenarios() -> dict[str, Part]:
    return {name: part for suite in SUITES for name, part in published(suite).items()}


def best_agent(name: str) -> str:
    """The agent with the least mean gap on the seeds of the selection. A tie goes to the first listed."""
    candidates: dict[str, dict[str, float]] = json.loads(SELECTION.read_text())[name]
    return min(candidates, key=lambda agent: mean(candidates[agent].values()))


def is_open(name: str, part: Part) -> bool:
    return part["reference"] == "exact" and gap(part["agents"][best_agent(name)]) > OPEN_ABOVE


def open_problems() -> str:
    return _headline(is_open)


def solved() -> str:
    return _headline(lambda name, part: part["reference"] == "exact" and not is_open(name, part))


def no_optimum() -> str:
    return _headline(lambda _, part: part["reference"] != "exact")


def _headline(is_shown: Callable[[str, Part], bool]) -> str:
    lines = []
    for name, part in scenarios().items():
        if is_shown(name, part):
            best, heuristic = best_agent(name), best_heuristic(part)
            lines.append(
                (
                    f"`{name}`",
                    _best_constant(part),
                    f"{_baseline(part['baselines'][heuristic])} `{heuristic}`",
                    _agent(part["agents"]["ppo"]),
                    "PPO's preset" if best == "ppo" else f"{_agent(part['agents'][best])} `{best}`",
                    _literature(name),
                )
            )
    columns = ("Scenario", "Best constant", "Best heuristic", "PPO's preset", "Best agent", "Literature")
    return _table(columns, lines, "lrllll")


def environments() -> str:
    """The README's short form of the headline."""
    lines, parts = [], scenarios()
    for name, (page, subject) in TESTED_BY.items():
        part, best = parts[name], best_agent(name)
        name_of_id = env_id(name.partition(", ")[0])
        lines.append(
            (
                f"[{name_of_id.removeprefix('invgym/')}](docs/environments/{page}.md)",
                subject,
                _best_constant(part),
                _baseline(part["baselines"][best_heuristic(part)]),
                _figure(gap(part["agents"][best])) + (" †" if best == "pathwise" else ""),
            )
        )
    columns = ("`invgym/`", "What it tests", "Best constant", "Best heuristic", "Best agent")
    return _table(columns, lines, "llrrr")


def suites() -> str:
    """The other tables have the worst scenario's gap, and the best constant actions."""
    lines = [
        (f"`{suite}`", policy, *figures, f"`{worst}`")
        for suite in SUITES
        for policy, *figures, worst, _ in suite_rows(over_suite(suite, published(suite)) or {})
        if policy != "constant"
    ]
    return _table(("Suite", "Policy", "Gap %", "95% interval", "Seeds", "Worst scenario"), lines, "llrrrl")


def without_presets() -> str:
    lines = [
        (f"`{name}`", *(_agent(part["agents"][agent]) for agent in WITHOUT_PRESETS))
        for name, part in scenarios().items()
        if part["agents"].keys() >= set(WITHOUT_PRESETS)
    ]
    return _table(("Scenario", *(f"`{agent}`" for agent in WITHOUT_PRESETS)), lines, "lrr")


def other_agents() -> str:
    """The published rows that no other table shows."""
    lines = [
        (f"`{name}`", f"`{agent}`", _agent(row))
        for name, part in scenarios().items()
        for agent, row in part["agents"].items()
        if agent not in ("ppo", best_agent(name), *WITHOUT_PRESETS)
    ]
    return _table(("Scenario", "Agent", "Gap %"), lines, "llr")


def effort() -> str:
    rows: dict[str, list[Part]] = {}
    for part in scenarios().values():
        for agent, row in part["agents"].items():
            rows.setdefault(agent, []).append(row)
    lines = [
        (
            f"`{agent}`",
            _span([len(row["seeds"]) for row in own], "d"),
            _span([row["steps"] / 1e6 for row in own], ".2g"),
            _span([row["cpu_seconds"] for row in own], ".0f"),
        )
        for agent, own in rows.items()
    ]
    return _table(("Agent", "Seeds", "Million steps", "Processor seconds"), lines, "lrrr")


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
    table.__name__: table
    for table in (
        *(open_problems, solved, no_optimum, environments, suites),
        *(without_presets, other_agents, effort, search),
    )
}


def filled(page: str) -> str:
    block = re.compile(rf"(<!-- begin ({'|'.join(TABLES)}) -->).*?(<!-- end \2 -->)", re.DOTALL)
    return block.sub(lambda found: f"{found[1]}\n\n{TABLES[found[2]]()}\n\n{found[3]}", page)


def _best_constant(part: Part) -> str:
    return _baseline(part.get("constant_action", part["baselines"]["constant"]))


def _agent(row: Part) -> str:
    if not is_settled(row):
        return f"{_figure(gap(row))} ({NOT_SETTLED})"
    return "{} ({} to {})".format(*map(_figure, (gap(row), *row["gap_interval"])))


def _baseline(row: Part) -> str:
    """`≈` marks a simulated gap. One with no interval is that of a policy which never settles."""
    if row.get("exact"):
        return _figure(gap(row))
    return "∞" if None in row["gap_interval"] else "≈" + _figure(gap(row))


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
    plots.save(curves.figures(), ROOT / "docs" / "images")
