"""Solving the shipped scenarios of chapters 2 and 3, and larger ones: all that `invgym solve` prints."""

from collections.abc import Callable
from functools import partial
from typing import Any

import invgym


def _solve(scenario: Any) -> object:
    return invgym.solve(scenario).to_dict()


def jobs() -> dict[str, Callable[[], object]]:
    names = [
        "seasons",
        "random-lead-time",
        "weekly",
        "regular-demand",
        "no-returns",
        "life-cycle",
        "hidden-seasons",
    ]
    busy = invgym.load_scenario("seasons").to_dict()
    for state in busy["states"]:
        state["demand_rate"] *= 100
    shipped: dict[str, Callable[[], object]] = {f"solve `{name}`": partial(_solve, name) for name in names}
    return {**shipped, "solve `seasons` with 100 times the demand": partial(_solve, busy)}
