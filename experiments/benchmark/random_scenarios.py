"""Write random periodic scenarios of the kind that a user might, and a grid that trains PPO on each.

    python experiments/benchmark/random_scenarios.py FOLDER [--seed 0] [--count 24]
    invgym sweep FOLDER/grid.toml --out FOLDER/sweep

Only scenarios with an exact optimum are kept. The presets were tuned on those of seed 100.
"""

import argparse
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

import invgym


def demand(generator: np.random.Generator, mean: float) -> dict[str, Any]:
    mean = round(mean, 1)
    if generator.random() < 0.5:
        return {"kind": "poisson", "mean": mean}
    variance = mean * generator.uniform(1.5, 3)
    return {"kind": "negative-binomial", "mean": mean, "sd": round(variance**0.5, 2)}


def world(generator: np.random.Generator, mean: float) -> dict[str, Any]:
    """Steady demand, two seasons, or a weekly calendar."""
    kind = generator.choice(["steady", "seasons", "week"], p=[0.5, 0.25, 0.25])
    if kind == "steady":
        return {"demand": demand(generator, mean)}
    count, moving = (2, round(generator.uniform(0.05, 0.3), 2)) if kind == "seasons" else (7, 1.0)
    states = [
        {
            "name": f"s{index}",
            "demand": demand(generator, mean * generator.uniform(0.5, 1.5)),
            "next": {f"s{index}": round(1 - moving, 2), f"s{(index + 1) % count}": moving},
        }
        for index in range(count)
    ]
    return {"states": states}


def scenario(generator: np.random.Generator) -> dict[str, Any]:
    """A mean demand of 2 to 20, a lead time up to 3, and a shortage that costs 3 to 40 times the holding."""

    def between(low: float, high: float) -> float:
        return float(f"{np.exp(generator.uniform(np.log(low), np.log(high))):.2g}")

    kind = generator.choice(["lost sales", "backlog", "perishable", "two suppliers"])
    holding, mean, lead_time = between(0.05, 5), between(2, 20), int(generator.integers(4))
    shortage = "lost_sale" if kind in ("lost sales", "perishable") else "backlog"
    keys: dict[str, Any] = {"model": "periodic", "holding": holding, "lead_time": lead_time}
    keys[shortage] = round(holding * between(3, 40), 2)
    if kind == "perishable":
        keys |= {"shelf_life": int(generator.integers(2, 4)), "waste": round(holding * between(2, 10), 2)}
        keys["lead_time"] = min(lead_time, 1)
    if kind == "two suppliers":
        keys["expedite"] = {"lead_time": 0, "unit_cost": round(holding * between(1, 6), 2)}
        keys["lead_time"] = max(lead_time, 2)
    elif generator.random() < 0.4:
        keys["fixed_cost"] = round(holding * mean * between(0.5, 10), 2)
    if "lost_sale" in keys and generator.random() < 0.4:
        keys["unit_cost"] = round(keys["lost_sale"] * between(0.1, 0.5), 2)
    if generator.random() < 0.25:
        keys["discount_factor"] = 0.99
    return keys | world(generator, mean)


def solvable(seed: int) -> Iterator[dict[str, Any]]:
    generator = np.random.default_rng(seed)
    while True:
        if invgym.solve(keys := scenario(generator)).reference == "exact":
            yield keys


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=24)
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    names = [f"{number}.toml" for number in range(options.count)]
    for name, keys in zip(names, islice(solvable(options.seed), options.count), strict=True):
        (options.folder / name).write_text(tomli_w.dumps(keys))
    grid = {"grid": [{"scenarios": names, "algorithms": ["ppo"], "seeds": [options.seed]}]}
    (options.folder / "grid.toml").write_text(tomli_w.dumps(grid))


if __name__ == "__main__":
    main()
