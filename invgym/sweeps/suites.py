"""The benchmark's named lists of scenarios, their published rows, and one figure over a whole list."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from invgym.runtime.files import read_record
from invgym.scoring.aggregate import interquartile_mean, stratified_interval

SUITES = {
    "thesis": (
        "seasons",
        "regular-demand",
        "no-returns",
        "life-cycle",
        "priced-seasons",
        "dynamic-seasons",
        "staggered",
        "three-items",
        "mixed-intervals",
        "twenty-items",
    ),
    "test-beds": (
        "lost-sales",
        "fixed-cost",
        "perishable",
        "dual-sourcing",
        "de-moor-1",
        "de-moor-2",
        "lost-sales-6",
        "lost-sales-10",
    ),
    "networks": ("changing-world", "four-stages", "twenty-stages", "unlike-shops", "ten-shops"),
    "families": ("lost-sales-family", "chain-family", "hdpo-chains"),
    "finite": ("full-trucks", "crossing-orders"),
}
"""Figures over a suite can be compared only while its list stays the same. A new list needs a new name."""
PUBLISHED_FORMAT = 1

Scenarios = Mapping[str, Mapping[str, Any]]
"""By name, a scenario's part of a summary: its `reference`, `agents` and `baselines`."""


def published_file(suite: str) -> Path:
    return Path(__file__).with_name("published") / f"{suite}.json"


def published(suite: str) -> dict[str, dict[str, Any]]:
    """The benchmark's results, in the form of a summary's `scenarios`."""
    scenarios: dict[str, dict[str, Any]] = read_record(published_file(suite), PUBLISHED_FORMAT)["scenarios"]
    return scenarios


def gap(policy: Mapping[str, Any]) -> float:
    """Read a policy's gap. JSON has None for an infinite one."""
    return math.inf if policy["gap_percent"] is None else float(policy["gap_percent"])


def best_heuristic(part: Mapping[str, Any]) -> str:
    names = (name for name in part["baselines"] if name not in ("optimal", "constant", "random"))
    return str(min(names, key=lambda name: round(gap(part["baselines"][name]), 6)))


def parts_of(suite: str, scenarios: Scenarios) -> list[str]:
    """The names of a suite's scenarios among these. Each split of a family counts as one."""
    return [part for name in SUITES[suite] for part in scenarios if part.partition(", ")[0] == name]


def over_suite(suite: str, scenarios: Scenarios) -> dict[str, Any] | None:
    """The figure of each policy that was scored on the whole suite, or None if a scenario is missing.

    Only scenarios with an exact optimum count, since a gap to a bound or to a heuristic is another measure.
    """
    if not all(scenarios.get(name, {}).get("baselines") for name in SUITES[suite]):
        return None
    exact = {
        name: scenarios[name]
        for name in parts_of(suite, scenarios)
        if scenarios[name]["reference"] == "exact"
    }
    heuristics = {name: part["baselines"][best_heuristic(part)] for name, part in exact.items()}
    baselines = {
        "best heuristic": {name: {"gaps": [gap(best)]} for name, best in heuristics.items()},
        "constant": {name: {"gaps": [gap(part["baselines"]["constant"])]} for name, part in exact.items()},
    }
    agents = {
        agent: {name: part["agents"][agent] for name, part in exact.items()}
        for agent in next(iter(exact.values()))["agents"]
        if all(agent in part["agents"] and gap(part["agents"][agent]) < math.inf for part in exact.values())
    }
    return {
        "scenarios": list(exact),
        "agents": {agent: _over_scenarios(rows) for agent, rows in agents.items()},
        "baselines": {name: _over_scenarios(rows) for name, rows in baselines.items()},
    }


def _over_scenarios(rows: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Each scenario gives as many of its first seeds as all have, so that all weigh the same."""
    gaps = {name: row["gaps"] for name, row in rows.items()}
    seeds, errors = min(map(len, gaps.values())), [row.get("scoring_error", 0.0) for row in rows.values()]
    table = [each[:seeds] for each in gaps.values()]
    worst = max(gaps, key=lambda name: interquartile_mean(gaps[name]))
    return {
        "gap_percent": interquartile_mean([each for row in table for each in row]),
        "gap_interval": list(stratified_interval(table, errors) or (None, None)),
        "seed_count": seeds,
        "worst_scenario": worst,
        "worst_gap_percent": interquartile_mean(gaps[worst]),
    }
