"""Write the benchmark's tables and learning curves from its published results.

    python -m experiments.benchmark.report [PAGE...]

In each page it replaces what stands between `<!-- begin NAME -->` and `<!-- end NAME -->`, for each NAME in
`TABLES`.
"""

import argparse
import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from experiments.benchmark import curves
from invgym import env_id
from invgym.published.literature import catalogue
from invgym.runtime import plots
from invgym.runtime.files import write_text
from invgym.sweeps.suites import ONLINE_SUITE, SUITES, best_heuristic, gap, is_settled, over_suite, published
from invgym.sweeps.summary import NOT_SETTLED, suite_rows

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
PAGES = [ROOT / "docs" / "benchmark.md", ROOT / "README.md"]
SOLVED_BY_AGENT, SOLVED_BY_RULE = 1.0, 0.5
"""A problem counts as solved within so many percent of an exact optimum."""
FAILED_ABOVE = 50
"""A seed has failed if its gap is above this, and ten times that of its row."""
TRACKS = ("exploration", "memory", "large-warehouse")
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
}
SHOWN_OF_TRACK = {
    "learning": ("The cost of learning", "dynamic-seasons"),
    "exploration": ("Exploration", "unknown-curve"),
    "memory": ("Memory", "memory-256"),
    "large-warehouse": ("A large warehouse", "twenty-items"),
}

Part = Mapping[str, Any]


def scenarios() -> dict[str, Part]:
    return {
        name: part for suite in SUITES if suite != ONLINE_SUITE for name, part in published(suite).items()
    }


def best_agent(part: Part) -> str:
    """A tie goes to PPO's preset."""
    return str(min(part["agents"], key=lambda agent: (gap(part["agents"][agent]), agent != "ppo")))


def learning() -> str:
    parts = published(ONLINE_SUITE)
    learners = sorted({agent for part in parts.values() for agent in part["agents"]})
    lines = [
        (
            *_named(name),
            _best_constant(part),
            *(_agent(part["agents"].get(learner)) for learner in learners),
        )
        for name, part in parts.items()
    ]
    return _table(("Scenario", "Id", "Best constant", *(f"`{each}`" for each in learners)), lines, "llrrrr")


def exploration() -> str:
    return _gaps(published("exploration"))


def memory() -> str:
    return _gaps(published("memory"))


def large_warehouse() -> str:
    return _gaps(published("large-warehouse"))


def solved() -> str:
    return _gaps(_off_the_tracks("solved"))


def unsolved() -> str:
    return _gaps(_off_the_tracks("unsolved"))


def solved_by_rules() -> str:
    """A family's splits go by its name."""
    rules: dict[str, str] = {}
    for name, part in _off_the_tracks("rule").items():
        rules.setdefault(name.partition(", ")[0], best_heuristic(part))
    lines = [
        (f"`{rule}`", ", ".join(f"`{name}`" for name in rules if rules[name] == rule))
        for rule in dict.fromkeys(rules.values())
    ]
    return _table(("Rule", "Scenarios"), lines, "ll")


def _off_the_tracks(kind: str) -> dict[str, Part]:
    on_tracks = {name for suite in TRACKS for name in SUITES[suite]}
    return {name: part for name, part in scenarios().items() if name not in on_tracks and _kind(part) == kind}


def _kind(part: Part) -> str:
    if part["reference"] != "exact":
        return "unsolved"
    if gap(part["baselines"][best_heuristic(part)]) <= SOLVED_BY_RULE:
        return "rule"
    return "solved" if gap(part["agents"][best_agent(part)]) <= SOLVED_BY_AGENT else "unsolved"


def _gaps(parts: Mapping[str, Part]) -> str:
    columns = ["Scenario", "Id", "Best constant", "Best heuristic", "PPO's preset", "Best agent"]
    has_literature = any(map(_literature, parts))
    lines = []
    for name, part in parts.items():
        best = best_agent(part)
        cells = [
            *_named(name),
            _best_constant(part),
            _best_heuristic(part),
            _agent(part["agents"].get("ppo")),
        ]
        cells.append("PPO's preset" if best == "ppo" else f"{_agent(part['agents'][best])} `{best}`")
        lines.append(cells + [_literature(name)] * has_literature)
    return _table(columns + ["Literature"] * has_literature, lines, "llrlll" + "l" * has_literature)


def environments() -> str:
    """The README's table of the thesis's systems."""
    lines, parts = [], scenarios()
    for name, (page, subject) in TESTED_BY.items():
        part = parts[name]
        lines.append(
            (
                f"[{_named(name)[1]}](docs/environments/{page}.md)",
                subject,
                _best_constant(part),
                _baseline(part["baselines"][best_heuristic(part)]),
                _figure(gap(part["agents"][best_agent(part)])),
            )
        )
    columns = ("`invgym/`", "What it tests", "Best constant", "Best heuristic", "Best agent")
    return _table(columns, lines, "llrrr")


def tracks() -> str:
    """The README's table of the open problems, with one scenario of each."""
    lines = []
    for suite, (title, name) in SHOWN_OF_TRACK.items():
        part = published(suite)[name]
        best = best_agent(part)
        lines.append(
            (
                f"[{title}](docs/benchmark.md#{title.lower().replace(' ', '-')})",
                "{1}, {0}".format(*_named(name)),
                "the optimum" if part["reference"] == "exact" else "a bound",
                _best_heuristic(part),
                f"{_figure(gap(part['agents'][best]))} `{best}`",
            )
        )
    return _table(("Track", "One of its problems", "Gap to", "Best heuristic", "Best agent"), lines, "lllll")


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
    """The rows of the tracks that their own tables do not show."""
    lines = [
        (f"`{name}`", f"`{agent}`", _agent(row))
        for suite in TRACKS
        for name, part in published(suite).items()
        for agent, row in part["agents"].items()
        if agent not in ("ppo", best_agent(part))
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


TABLES: dict[str, Callable[[], str]] = {
    table.__name__: table
    for table in (
        *(learning, exploration, memory, large_warehouse, other_agents, solved, unsolved, solved_by_rules),
        *(suites, without_presets, effort, environments, tracks),
    )
}


def filled(page: str) -> str:
    block = re.compile(rf"(<!-- begin ({'|'.join(TABLES)}) -->).*?(<!-- end \2 -->)", re.DOTALL)
    return block.sub(lambda found: f"{found[1]}\n\n{TABLES[found[2]]()}\n\n{found[3]}", page)


def _best_constant(part: Part) -> str:
    return _baseline(part.get("constant_action", part["baselines"]["constant"]))


def _named(name: str) -> tuple[str, str]:
    return f"`{name}`", env_id(name.partition(", ")[0]).removeprefix("invgym/")


def _best_heuristic(part: Part) -> str:
    name = best_heuristic(part)
    return f"{_baseline(part['baselines'][name])} `{name}`"


def _agent(row: Part | None) -> str:
    if row is None:
        return ""
    remark = "{} to {}".format(*map(_figure, row["gap_interval"])) if is_settled(row) else NOT_SETTLED
    if failed := sum(each > max(FAILED_ABOVE, 10 * gap(row)) for each in row["gaps"]):
        remark += f"; {failed} of {len(row['gaps'])} seeds failed"
    return f"{_figure(gap(row))} ({remark})"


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
    plots.save({"benchmark": curves.figure()}, ROOT / "docs" / "images")
