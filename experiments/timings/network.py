"""What the networks' solver takes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import invgym


def chain(stages: int) -> dict[str, Any]:
    """Each stage has a lead time of 2, and the holding cost rises evenly to 1."""
    nodes: list[dict[str, Any]] = [
        {"name": f"stage-{index}", "lead_time": 2, "holding": (index + 1) / stages}
        | ({"supplier": f"stage-{index - 1}"} if index else {})
        for index in range(stages)
    ]
    nodes[-1] |= {"backlog": 9, "demand": {"kind": "poisson", "mean": 5}}
    return {"model": "network", "nodes": nodes}


def _in_changing_world(stages: int) -> dict[str, Any]:
    scenario, states = chain(stages), invgym.load_scenario("changing-world").to_dict()["states"]
    shop = scenario["nodes"][-1]
    del shop["demand"]
    shop["name"] = "shop"
    return scenario | {"states": states}


def _value(scenario: Any) -> float:
    return float(invgym.solve(scenario).value)


def jobs() -> dict[str, Callable[[], object]]:
    return {
        "Network, `changing-world`: the optimum": partial(_value, "changing-world"),
        "solve `changing-world`": lambda: invgym.solve("changing-world").to_dict(),
        "Network, `ten-shops`: the bound": partial(_value, "ten-shops"),
        "solve `ten-shops`": lambda: invgym.solve("ten-shops").to_dict(),
        **{
            f"A chain of {stages} stages in a changing world: the optimum": partial(
                _value, _in_changing_world(stages)
            )
            for stages in (12, 25, 50)
        },
    }
