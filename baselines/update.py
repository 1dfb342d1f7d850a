"""Write the reference: a file for each shipped scenario, an episode of each id, and README.md's table."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

import invgym
from invgym.runtime.files import write_record, write_text
from invgym.scenarios.registry import ENVIRONMENTS

HERE = Path(__file__).resolve().parent
FORMAT = 1
EPISODES, SEED = 100, 0
_DECISIONS_SHOWN = 32


def reference(name: str) -> dict[str, Any]:
    env: Any = gymnasium.make(invgym.env_id(name), scenario=name, action=None, scaling="bounds")
    solution, names = invgym.solve(name), invgym.baseline_names(env)
    policy = {}
    if "optimal" in names:
        policy = {**_policy_table(solution), "first_actions": list(islice(_optimal(env), _DECISIONS_SHOWN))}
    return {
        "env_id": invgym.env_id(name),
        "scenario": solution.scenario.to_dict(),
        "solution": {key: each for key, each in solution.to_dict().items() if key != "policy_table"},
        "exact_gaps": exact_gaps(solution.to_dict()),
        "optimal_policy": policy,
        "scores": {
            each: invgym.evaluate(invgym.baseline(each, env), env, EPISODES, SEED, exact=False).to_dict()
            for each in names
        },
    }


def exact_gaps(solution: dict[str, Any]) -> dict[str, float]:
    """The gap of each baseline for which neither its own value nor the reference's comes from simulation."""
    value, errors = solution["value"], solution.get("baseline_errors", {})
    sign = 1 if solution["objective"] == "cost" else -1
    return {
        name: 100 * sign * (own - value) / abs(value) + 0.0
        for name, own in solution["baselines"].items()
        if name not in errors and "value_error" not in solution
    }


def fingerprint(env_id: str, **options: Any) -> dict[str, Any]:
    """Sums over one seeded episode of fixed actions. Unlike a hash, they can be compared with a tolerance.

    Each step is weighted by its number, so that the order of events counts too.
    """
    env: Any = gymnasium.make(env_id, **options)
    sums = {"observation": env.reset(seed=SEED)[0].astype(float)}
    first, step, terminated, truncated = sums["observation"].tolist(), 0, False, False
    while not (terminated or truncated):
        step += 1
        observation, reward, terminated, truncated, info = env.step(_fixed_action(env.action_space, step))
        for key, value in {"observation": observation, "reward": reward, **info}.items():
            sums[key] = sums.get(key, 0) + step * np.asarray(value, dtype=float)
    return {
        "action_space": str(env.action_space),
        "first_observation": first,
        "steps": step,
        "terminated": terminated,
        "weighted_sums": {key: total.tolist() for key, total in sums.items()},
    }


def with_table(page: str, references: dict[str, dict[str, Any]]) -> str:
    lines = [
        "| Scenario | Environment | Reference | Value | Gap of each other baseline, % |",
        "| --- | --- | --- | ---: | --- |",
    ]
    for name, record in references.items():
        solution = record["solution"]
        error = f" ± {solution['value_error']:.2g}" if "value_error" in solution else ""
        gaps = {each: score["gap_percent"] for each, score in record["scores"].items() if each != "optimal"}
        gaps |= {each: gap for each, gap in record["exact_gaps"].items() if each in gaps}
        marks = {each: "" if each in record["exact_gaps"] else "≈" for each in gaps}
        cells = (
            f"[{name}]({name}.json)",
            record["env_id"].removeprefix("invgym/"),
            solution["reference"],
            f"{solution['objective']} {solution['value']:.3f}{error}",
            ", ".join(
                f"{each} {marks[each]}{gaps[each]:z.1f}"
                for each in sorted(gaps, key=lambda key: round(gaps[key], 6))
            ),
        )
        lines.append(f"| {' | '.join(cells)} |")
    before, _, after = re.split(r"(?<=<!-- begin values -->)|(?=<!-- end values -->)", page)
    return "\n".join([before, "", *lines, "", after])


def _policy_table(solution: Any) -> dict[str, Any]:
    """The policies that `to_dict` leaves out, since their whole tables would be too large."""
    scenario = solution.scenario
    if scenario.model == "hidden":
        levels = {steps: [solution.level(counts=[each] * steps) for each in range(6)] for steps in (1, 4, 16)}
        return {"levels_after_equal_counts": {str(steps): row for steps, row in levels.items()}}
    if scenario.model == "warehouse":
        return {"levels_without_stock": [solution.levels(period) for period in range(scenario.horizon)]}
    return {}


def _optimal(env: Any) -> Iterator[Any]:
    agent, state, ended = invgym.baseline("optimal", env), None, False
    observation, _ = env.reset(seed=SEED)
    while not ended:
        action, state = agent.predict(observation, state)
        observation, _, terminated, truncated, _ = env.step(action)
        ended = terminated or truncated
        yield action.tolist()


def _fixed_action(space: Any, step: int) -> Any:
    """Multiples of the golden ratio cover the range evenly, and depend on no library's random numbers."""
    shape = space.shape
    share = (step * np.arange(1, np.prod(shape, dtype=int) + 1) * 0.6180339887498949 % 1).reshape(shape)
    if isinstance(space, gymnasium.spaces.Box):
        return (2 * share - 1).astype(np.float32)
    return (share * (space.nvec if shape else space.n)).astype(np.int64)


def main() -> None:
    references = {name: reference(name) for name in invgym.scenario_names()}
    for name, record in references.items():
        write_record(HERE / f"{name}.json", FORMAT, record)
    write_record(HERE / "episodes.json", FORMAT, {each: fingerprint(each) for each in ENVIRONMENTS})
    page = HERE / "README.md"
    write_text(page, with_table(page.read_text(encoding="utf-8"), references))


if __name__ == "__main__":
    main()
