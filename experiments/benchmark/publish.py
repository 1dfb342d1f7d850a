"""Put the results of the benchmark's sweep into the package, as one file for each suite.

    python -m experiments.benchmark.publish FOLDER

A row in FOLDER replaces the published one of that scenario and agent, and the other rows stay. A baseline
gets its exact gap where baselines/ has one.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import invgym
from invgym.core.baselines import Baseline, ConstantRule
from invgym.runtime.files import write_text
from invgym.scoring.stack import unwrap
from invgym.sweeps.store import Store
from invgym.sweeps.suites import (
    ONLINE_SUITE,
    PUBLISHED_FORMAT,
    SUITES,
    Scenarios,
    interval_over,
    parts_of,
    published,
    published_file,
)
from invgym.sweeps.summary import summarize, with_learners

BASELINES = Path(__file__).resolve().parents[2] / "baselines"
HELD_BY_A_CUTOFF = ("fixed-cost", "dual-sourcing")
"""With backlogs, the best constant action asks for too much, and lets `max_position` trim it. The baseline
`constant` leaves such orders out, so the search here is over all actions."""
SEARCH_EPISODES = 32


def best_constant_action(env_id: str, name: str, episodes: int) -> dict[str, Any]:
    env = gym.make(env_id, scenario=name, action="discrete")

    def play(action: Any, episodes: int) -> invgym.Score:
        return invgym.evaluate(Baseline(*unwrap(env), ConstantRule(*np.ravel(action))), env, episodes)

    space: Any = env.action_space
    actions = np.ndindex(*space.nvec) if space.shape else range(space.n)
    best = min(actions, key=lambda action: play(action, SEARCH_EPISODES).gap_percent)
    score = play(best, episodes)
    return {"action": best, "gap_percent": score.gap_percent, "gap_interval": score.gap_interval}


def collect(folder: Path) -> tuple[Scenarios, Scenarios]:
    """The scenarios of the sweep's summary: with its trained agents, and with its learners. Each has its
    settings and versions."""
    store = Store(folder)
    summary = summarize(store, store.plan())
    scenarios, learning = summary["scenarios"], with_learners(summary["scenarios"], summary["learning"])
    for entry, result in store.results(store.plan()):
        if entry["seed"] is not None:
            agent = (learning if "online" in entry else scenarios)[entry["scenario"]]["agents"][
                entry["agent"]
            ]
            agent |= {key: result[key] for key in ("algorithm", "settings", "versions")}
    for name, part in scenarios.items():
        for agent in part["agents"].values():
            agent.pop("plot", None)
            agent.pop("seconds")
        file = BASELINES / f"{name}.json"  # a family has none
        for baseline, gap in json.loads(file.read_text())["exact_gaps"].items() if file.exists() else ():
            part["baselines"][baseline] = {"gap_percent": gap, "gap_interval": [None, None], "exact": True}
        if name in HELD_BY_A_CUTOFF:
            part["constant_action"] = best_constant_action(part["env_id"], name, part["episodes"])
    return scenarios, learning


def rounded(data: Any) -> Any:
    """Each number that is not whole, to five significant digits."""
    return json.loads(json.dumps(data), parse_float=lambda text: float(f"{float(text):.5g}"))


def as_line(data: Any) -> str:
    return json.dumps(rounded(data), separators=(",", ":"))


def as_text(scenarios: dict[str, dict[str, Any]]) -> str:
    """JSON with a line for each agent."""
    parts = []
    for name, part in scenarios.items():
        keys = "env_id", "reference", "episodes", "baselines", "constant_action"
        facts = as_line({key: part[key] for key in keys if key in part})
        agents = ",\n".join(f"  {as_line(agent)}:{as_line(row)}" for agent, row in part["agents"].items())
        parts.append(f' {as_line(name)}:{facts[:-1]},"agents":{{\n{agents}}}}}')
    return f'{{"format_version":{PUBLISHED_FORMAT},"scenarios":{{\n' + ",\n".join(parts) + "}}\n"


def publish(suite: str, found: Scenarios) -> None:
    scenarios = published(suite)
    for name in parts_of(suite, found):
        agents = scenarios.get(name, {}).get("agents", {}) | rounded(found[name]["agents"])
        scenarios[name] = {**found[name], "agents": agents}
        for row in agents.values() if suite != ONLINE_SUITE else ():
            row["gap_interval"] = interval_over([row], found[name]["reference"])  # of the rounded gaps
    write_text(published_file(suite), as_text({name: scenarios[name] for name in parts_of(suite, scenarios)}))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    trained, learners = collect(parser.parse_args().folder)
    for each in SUITES:
        publish(each, learners if each == ONLINE_SUITE else trained)
