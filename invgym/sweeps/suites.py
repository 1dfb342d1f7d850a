"""The benchmark's named lists of scenarios, their published rows, and one figure over a whole list."""

import math
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, get_args

from invgym.core.simulator import Reference
from invgym.runtime.files import read_record
from invgym.sweeps.aggregate import interquartile_mean, stratified_interval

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
    "learning": (
        "seasons",
        "regular-demand",
        "no-returns",
        "life-cycle",
        "priced-seasons",
        "dynamic-seasons",
        "mixed-intervals",
        "lost-sales",
    ),
    "exploration": ("sold-out", "unknown-curve"),
    "memory": ("memory-16", "memory-64", "memory-256"),
    "large-warehouse": ("twenty-items", "two-hundred-items"),
}
"""Figures over a suite can be compared only while its list stays the same. A new list needs a new name."""
ONLINE_SUITE = "learning"
"""Its agents are the learners of blocks with ``online = true``, and their gaps are costs of learning."""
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


def is_settled(policy: Mapping[str, Any]) -> bool:
    """Whether every score behind a policy's gap has a bounded interval."""
    return bool(policy.get("settled", True))


def interval_over(rows: Collection[Mapping[str, Any]], reference: str) -> list[float | None]:
    """The interval of an agent's gap over its rows in one or more scenarios, with None for an open end."""
    table = _equal_seeds(rows)
    if not all(map(is_settled, rows)) or any(None in gaps for gaps in table):
        return [None, None]
    errors = [row.get("scoring_error", 0.0) for row in rows]
    least = 0.0 if reference in ("exact", "bound") else -math.inf
    return list(stratified_interval(table, errors, least) or (None, None))


def _equal_seeds(rows: Collection[Mapping[str, Any]]) -> list[list[float]]:
    """Each scenario gives as many of its first seeds as all have, so that all weigh the same."""
    seeds = min(len(row["gaps"]) for row in rows)
    return [row["gaps"][:seeds] for row in rows]


def best_heuristic(part: Mapping[str, Any]) -> str:
    names = (name for name in part["baselines"] if name not in ("optimal", "constant", "random"))
    return str(min(names, key=lambda name: round(gap(part["baselines"][name]), 6)))


def parts_of(suite: str, scenarios: Scenarios) -> list[str]:
    """The names of a suite's scenarios among these. Each split of a family counts as one."""
    return [part for name in SUITES[suite] for part in scenarios if part.partition(", ")[0] == name]


def over_suite(suite: str, scenarios: Scenarios) -> dict[str, Any] | None:
    """The figure of each policy that was scored on the whole suite, or None if a scenario is missing.

    Gaps to an optimum, a bound and a heuristic are different measures, so only the scenarios with the
    suite's strongest reference count.
    """
    if not all(scenarios.get(name, {}).get("baselines") for name in SUITES[suite]):
        return None
    parts = {name: scenarios[name] for name in parts_of(suite, scenarios)}
    reference = min((part["reference"] for part in parts.values()), key=get_args(Reference).index)
    counted = {name: part for name, part in parts.items() if part["reference"] == reference}
    heuristics = {name: part["baselines"][best_heuristic(part)] for name, part in counted.items()}
    baselines = {
        "best heuristic": {name: _as_one_run(best) for name, best in heuristics.items()},
        "constant": {name: _as_one_run(part["baselines"]["constant"]) for name, part in counted.items()},
    }
    agents = {
        agent: {name: part["agents"][agent] for name, part in counted.items()}
        for agent in next(iter(counted.values()))["agents"]
        if all(agent in part["agents"] and gap(part["agents"][agent]) < math.inf for part in counted.values())
    }
    return {
        "reference": reference,
        "scenarios": list(counted),
        "agents": {agent: _over_scenarios(rows) for agent, rows in agents.items()},
        "baselines": {name: _over_scenarios(rows) for name, rows in baselines.items()},
    }


def _as_one_run(baseline: Mapping[str, Any]) -> dict[str, Any]:
    return {"gaps": [gap(baseline)], "settled": is_settled(baseline)}


def _over_scenarios(rows: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    gaps = {name: row["gaps"] for name, row in rows.items()}
    table = _equal_seeds(rows.values())
    worst = max(gaps, key=lambda name: interquartile_mean(gaps[name]))
    return {
        "gap_percent": interquartile_mean([each for row in table for each in row]),
        "gap_interval": interval_over(rows.values(), "exact"),
        "settled": all(map(is_settled, rows.values())),
        "seed_count": len(table[0]),
        "worst_scenario": worst,
        "worst_gap_percent": interquartile_mean(gaps[worst]),
    }
