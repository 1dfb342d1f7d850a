"""Put the results of the benchmark's sweep into the package, as one file for each suite.

    python -m experiments.benchmark.publish FOLDER [--selection | --online]

A row in FOLDER replaces the published one of that scenario and agent, and the other rows stay. Every
interval is computed anew from its row's gaps. A baseline gets its exact gap where baselines/ has one. With
--selection nothing is published, and the gaps go into selection.json, from which each scenario's best agent
is chosen.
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
from invgym.sweeps.suites import PUBLISHED_FORMAT, SUITES, interval_over, parts_of, published, published_file
from invgym.sweeps.summary import summarize

BASELINES = Path(__file__).resolve().parents[2] / "baselines"
SELECTION = Path(__file__).with_name("selection.json")
"""By scenario, agent and seed, the gaps of the runs that choose the best agent. None of them is reported."""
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


def collect(folder: Path) -> dict[str, dict[str, Any]]:
    """The scenarios of the sweep's summary, with each agent's settings and versions."""
    store = Store(folder)
    scenarios: dict[str, dict[str, Any]] = summarize(store, store.plan())["scenarios"]
    for entry, result in store.results(store.plan()):
        if entry["seed"] is not None:
            agent = scenarios[entry["scenario"]]["agents"][entry["agent"]]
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
    return scenarios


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


def publish(found: dict[str, dict[str, Any]]) -> None:
    for suite in SUITES:
        scenarios = published(suite)
        for name in parts_of(suite, found):
            agents = scenarios.get(name, {}).get("agents", {}) | found[name]["agents"]
            scenarios[name] = {**found[name], "agents": agents}
        for part in scenarios.values():
            for row in part["agents"].values():
                row["gap_interval"] = interval_over([rounded(row)], part["reference"])
        write_text(
            published_file(suite), as_text({name: scenarios[name] for name in parts_of(suite, scenarios)})
        )


def publish_learners(folder: Path) -> None:
    store, rows = Store(folder), published("learning")
    for name, part in summarize(store, store.plan())["learning"].items():
        rows[name] = rows.get(name, {}) | part["learners"]
    lines = ",\n".join(f" {as_line(name)}:{as_line(own)}" for name, own in rows.items())
    write_text(
        published_file("learning"), f'{{"format_version":{PUBLISHED_FORMAT},"scenarios":{{\n{lines}}}}}\n'
    )


def add_to_selection(found: dict[str, dict[str, Any]]) -> None:
    selection = json.loads(SELECTION.read_text())
    for name, part in found.items():
        for agent, row in part["agents"].items():
            gaps = dict(zip(map(str, row["seeds"]), row["gaps"], strict=True))
            selection.setdefault(name, {}).setdefault(agent, {}).update(gaps)
    lines = (f" {as_line(name)}:{as_line(agents)}" for name, agents in selection.items())
    write_text(SELECTION, "{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--selection", action="store_true")
    parser.add_argument("--online", action="store_true", help="publish the runs of learning.toml")
    options = parser.parse_args()
    if options.online:
        publish_learners(options.folder)
    else:
        (add_to_selection if options.selection else publish)(collect(options.folder))
