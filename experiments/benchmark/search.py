"""Search each algorithm's settings, with the same number of runs, on seeds that are not reported.

    python experiments/benchmark/search.py FOLDER [ALGORITHM...]

It is a random search, run by `invgym sweep` in FOLDER, where it resumes. Of 24 trials on seed 100, the best
sixth run again on seeds 101 and 102, and the best mean of the three wins. That makes 32 runs for each
algorithm, shared evenly among its scenarios. The first trial takes the first value of each list, which is
the best of a few trials made beforehand. The results go to search.json, and presets.toml has the winners.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from statistics import mean
from typing import Any

import numpy as np
import tomli_w

from invgym.runtime.files import write_text

RESULTS = Path(__file__).with_name("search.json")
TRIALS, SHARE_REPEATED, FIRST_SEED, LATER_SEEDS, EPISODES = 24, 1 / 6, 100, [101, 102], 200
STEPS = {"ppo": 2_000_000, "a2c": 2_000_000, "dqn": 1_200_000, "sac": 500_000, "recurrent-ppo": 600_000}
"""Each takes some 10 to 30 seconds."""

Space = dict[str, list[Any]]
ON_POLICY: Space = {"learning_rate": [3e-3, 1e-3, 2e-3, 6e-3], "twins": [2, 1, 4]}
SPACES: dict[str, Space] = {
    "ppo": ON_POLICY
    | {"n_envs": [256, 128, 512], "sb3.batch_size": [2048, 1024, 4096], "sb3.n_epochs": [1, 2]},
    "a2c": ON_POLICY | {"n_envs": [128, 64, 256], "sb3.vf_coef": [0.5, 0.1], "sb3.max_grad_norm": [0.5, 5.0]},
    "dqn": {
        "learning_rate": [4e-3, 5e-4, 1e-3, 2e-3],
        "reward_scale": [0.1, 0.03, 0.3, 1.0],
        "sb3.batch_size": [1024, 512, 2048],
        "sb3.target_update_interval": [10_000, 2_500, 40_000],
        "sb3.exploration_final_eps": [0.2, 0.05, 0.5],
    },
    "sac": {
        "learning_rate": [2e-3, 5e-4, 1e-3, 4e-3],
        "sb3.ent_coef": [0.01, 0.001, 0.003, 0.03],
        "sb3.tau": [0.05, 0.01, 0.2],
        "sb3.batch_size": [512, 256, 1024],
        "policy.net_arch": [[64, 64], [32, 32]],
    },
    "recurrent-ppo": ON_POLICY
    | {
        "sb3.batch_size": [1024, 512, 2048],
        "policy.lstm_hidden_size": [32, 16, 64],
        "noise": [[0.2, 0.02], [0.1, 0.02], [0.2, 0.05]],
    },
}
ON_POLICY_SCENARIOS: dict[str, Space] = {
    "seasons": {"noise": [[0.2, 0.02], [0.1, 0.01], [0.2, 0.04]]},
    "lost-sales": {"lookahead": [10.0, 3.0, 20.0], "trace": [5.0, 2.0, 10.0]},
}
OFF_POLICY_SCENARIOS: dict[str, Space] = {
    "seasons": {},
    "lost-sales": {"lookahead": [3.0, 6.0, 10.0], "sb3.n_steps": [1, 2, 4]},
}
SCENARIOS: dict[str, dict[str, Space]] = {
    **dict.fromkeys(("ppo", "a2c"), ON_POLICY_SCENARIOS),
    **dict.fromkeys(("dqn", "sac"), OFF_POLICY_SCENARIOS),
    "recurrent-ppo": {"life-cycle": {}},
}
"""Where each algorithm is tuned, and what else is searched there."""


def trials(algorithm: str, scenario: str) -> list[dict[str, Any]]:
    space, generator = SPACES[algorithm] | SCENARIOS[algorithm][scenario], np.random.default_rng(0)
    found = [{key: values[0] for key, values in space.items()}]
    while len(found) < TRIALS // len(SCENARIOS[algorithm]):
        trial = {key: values[generator.integers(len(values))] for key, values in space.items()}
        if trial not in found:
            found.append(trial)
    return found


def gaps_of(
    folder: Path, algorithm: str, scenario: str, chosen: list[dict[str, Any]], seeds: list[int]
) -> list[list[float]]:
    """The gap of each trial on each seed."""
    blocks = []
    for number, trial in enumerate(chosen):
        settings: dict[str, Any] = {"steps": STEPS[algorithm]}
        for key, value in trial.items():
            table, _, name = key.rpartition(".")
            (settings.setdefault(table, {}) if table else settings)[name] = value
        run = {"scenarios": [scenario], "algorithms": [algorithm], "seeds": seeds}
        blocks.append({**run, "label": str(number), "settings": settings})
    (grid := folder / "grid.toml").write_text(tomli_w.dumps({"episodes": EPISODES, "grid": blocks}))
    command = [sys.executable, "-m", "invgym", "sweep", str(grid), "--out", str(folder / "sweep"), "--json"]
    summary = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    agents = summary["scenarios"][scenario]["agents"]
    return [[round(gap, 3) for gap in agents[f"{algorithm} ({block['label']})"]["gaps"]] for block in blocks]


def search(folder: Path, algorithm: str, scenario: str) -> list[dict[str, Any]]:
    """The trials with their gaps, the winner first."""
    chosen = trials(algorithm, scenario)
    first = gaps_of(folder, algorithm, scenario, chosen, [FIRST_SEED])
    results: list[dict[str, Any]] = [
        {"trial": number, "gaps": first[number], "settings": trial} for number, trial in enumerate(chosen)
    ]
    best = sorted(results, key=lambda result: result["gaps"])[: round(SHARE_REPEATED * len(chosen))]
    later = gaps_of(folder, algorithm, scenario, [result["settings"] for result in best], LATER_SEEDS)
    for result, gaps in zip(best, later, strict=True):
        result["gaps"] += gaps
    return sorted(results, key=lambda result: (-len(result["gaps"]), mean(result["gaps"])))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("algorithms", nargs="*", default=list(SPACES))
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    results = json.loads(RESULTS.read_text()) if RESULTS.exists() else []
    for algorithm in options.algorithms:
        results = [result for result in results if result["algorithm"] != algorithm]
        for scenario in SCENARIOS[algorithm]:
            found = search(options.folder, algorithm, scenario)
            results += [{"algorithm": algorithm, "scenario": scenario, **result} for result in found]
        write_text(RESULTS, "[\n" + ",\n".join(map(json.dumps, results)) + "\n]\n")


if __name__ == "__main__":
    main()
