"""What the warehouse's solvers take."""

from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium

import invgym
from invgym.published.thesis import chapter5


def _scenario(count: int, capacity: int, intervals: tuple[int, ...], **more: Any) -> dict[str, Any]:
    """Items whose cycles all have much the same demand, and unconstrained levels of about 30."""
    items = [
        {
            "name": f"item-{index}",
            "holding": 2,
            "backlog": 10 - index % 3,
            "interval": (interval := intervals[index % len(intervals)]),
            "offset": index // len(intervals) % interval,
            "demand": {"kind": "poisson", "mean": 25.5 / interval},
        }
        for index in range(count)
    ]
    return {"model": "warehouse", "capacity": capacity, "horizon": 60, "items": items, **more}


def _first_step(scenario: dict[str, Any]) -> object:
    env = gymnasium.make("invgym/Warehouse-v1", scenario=scenario, action="discrete", scaling="bounds")
    env.reset(seed=0)
    return env.step(env.action_space.sample())


def _steps(count: int) -> None:
    envs = gymnasium.make_vec(
        "invgym/Warehouse-v1", 64, scenario=_scenario(count, 20 * count, (2, 3, 4, 5, 6))
    )
    envs.reset(seed=0)
    actions = envs.action_space.sample()
    for _ in range(1000):
        envs.step(actions)


def jobs() -> dict[str, Callable[[], object]]:
    four = _scenario(4, 80, (2, 3), max_level=30)
    thousand = _scenario(1000, 20_000, (2, 3, 4, 5, 6))
    return {
        "Tables 5-1 to 5-8": chapter5.tables,
        "Warehouse, 4 items, levels to 30, 60 periods: the optimum": lambda: invgym.solve(four).value,
        "The same, with every baseline and the worth of capacity": lambda: invgym.solve(four).to_dict(),
        "The same, the environment's table of regrets": lambda: _first_step(four),
        "Warehouse, 1,000 items: every baseline": lambda: invgym.solve(thousand).baselines,
        "The same, the lower bound": lambda: invgym.solve(thousand).value,
        "The same, the bound and `index`": lambda: invgym.solve(thousand).baseline_value("index"),
        **{
            f"1,000 steps of 64 copies of {count:,} items, with losses": partial(_steps, count)
            for count in (100, 1000)
        },
    }
