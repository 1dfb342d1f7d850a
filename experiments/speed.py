"""Steps per second of every environment, beside CartPole, in one run on one core.

    python -m experiments.speed [--rivals PYTHON]

`--rivals` names the interpreter of another environment, with any of the packages that rivals.py names.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from stable_baselines3.common.env_util import make_vec_env

import invgym
from experiments.timings.finite import Large

IDS = [name for name in gym.registry if name.startswith("invgym/")]
FAMILY = "invgym/Family-v0"
CARTPOLE, LARGE = "CartPole-v1", "timings/MillionPairs-v0"
COPIES, SB3_COPIES, ROUNDS = 4096, 256, 15
HERE = Path(__file__).parent

FRESH_PROCESS = """
import resource, sys
import gymnasium as gym, invgym
env = gym.make("invgym/SemiMarkov-v1"); env.reset(seed=0); env.step(env.action_space.sample())
resident = lambda: int(open("/proc/self/statm").read().split()[1]) * resource.getpagesize() / 1e6
before = resident()
envs = gym.make_vec("invgym/SemiMarkov-v1", int(sys.argv[1])); envs.reset(seed=0)
for _ in range(100):
    envs.step(envs.action_space.sample())
print(resident() - before)
"""


class Rate(NamedTuple):
    steps: float
    """In a second."""
    ratio: float


def single(name: str) -> Callable[[], int]:
    """A function that takes some random steps, with their resets, and returns how many."""
    env = gym.make(name)
    for seed in range(500):  # a family solves each member when it first comes up
        env.reset(seed=seed)
        env.step(env.action_space.sample())
    actions = [env.action_space.sample() for _ in range(6000)]

    def run() -> int:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return len(actions)

    return run


def batch(env: Any, actions: list[Any]) -> Callable[[], int]:
    env.reset()

    def run() -> int:
        for action in actions:
            env.step(action)
        return int(len(actions) * env.num_envs)

    return run


def vector(name: str, copies: int = COPIES, **options: Any) -> Callable[[], int]:
    envs = gym.make_vec(name, copies, **options)
    return batch(envs, [envs.action_space.sample() for _ in range(max(20, 600_000 // max(copies, 1000)))])


def without_regret(name: str) -> Callable[[], int]:
    return vector(name) if name == CARTPOLE else vector(name, regret=False)


def sb3(name: str) -> Callable[[], int]:
    env = make_vec_env(name, SB3_COPIES) if name == CARTPOLE else invgym.make_sb3(name, SB3_COPIES)
    return batch(env, [np.array([env.action_space.sample() for _ in range(SB3_COPIES)]) for _ in range(60)])


def rates(
    runs: dict[Any, Callable[[], int]], clock: Callable[[], float] = time.process_time
) -> dict[Any, Rate]:
    """Medians of several rounds. The runs take turns, and each is compared with the first of its own round,
    so a slow spell of the machine hits both."""
    found = np.zeros((ROUNDS + 1, len(runs)))
    for row in found:
        for column, run in enumerate(runs.values()):
            start = clock()
            row[column] = run() / (clock() - start)
    found = found[1:]  # the first round loads the kernels
    return dict(
        zip(runs, map(Rate, np.median(found, axis=0), np.median(found / found[:, :1], axis=0)), strict=True)
    )


def print_environments(rivals: str | None) -> None:
    makers = (single, vector, without_regret, sb3)
    invgym.register(LARGE, Large)
    columns = [rates({name: make(name) for name in (CARTPOLE, *IDS, LARGE)}) for make in makers]
    print(
        f"| Environment | `gym.make` | {COPIES:,} copies | The same, `regret=False` | SB3, {SB3_COPIES} "
        "copies |"
    )
    print("|---|--:|--:|--:|--:|")
    if rivals:
        printed = subprocess.run([rivals, HERE / "rivals.py"], stdout=subprocess.PIPE, check=True).stdout
        for name, found in json.loads(printed.splitlines()[-1]).items():
            for column, rate in zip(columns, found, strict=False):
                column[name] = Rate(rate, rate / column[CARTPOLE].steps)
    for name in columns[0]:
        cells = [
            f"{each[name].steps / 1e3:,.0f}k ({each[name].ratio:.2f}x)" if name in each else ""
            for each in columns
        ]
        print(f"| {name} | {' | '.join(cells)} |")


def print_sizes() -> None:
    print("\n| Copies of SemiMarkov-v1 | ns a step | MB beyond one copy |\n|--:|--:|--:|")
    sizes = COPIES, 10 * COPIES, 40 * COPIES
    for size, rate in rates({size: vector(IDS[0], size) for size in sizes}).items():
        fresh = subprocess.run(
            [sys.executable, "-c", FRESH_PROCESS, str(size)], capture_output=True, check=True
        )
        print(f"| {size:,} | {1e9 / rate.steps:.0f} | {float(fresh.stdout):.1f} |")


def print_families() -> None:
    print(
        f"\n| Family | Members | {COPIES:,} copies with `regret=False`, against its last member alone "
        "|\n|---|--:|--:|"
    )
    for name in ("lost-sales-family", "chain-family"):
        members = gym.make_vec(FAMILY, family=name, regret=False).members  # type: ignore[attr-defined]
        alone = vector(invgym.env_id(members[-1]), scenario=members[-1], regret=False)
        found = rates({"alone": alone, name: vector(FAMILY, family=name, regret=False)})
        print(f"| {name} | {len(members)} | {found[name].ratio:.2f}x |")


def print_threads() -> None:
    print("\n| Environment | Copies | `threads=2` | `threads=-1` |\n|---|--:|--:|--:|")
    for name, size in product((IDS[0], "invgym/LostSales-v1"), (256, 4096, 16_384, 65_536)):
        found = rates({count: vector(name, size, threads=count) for count in (1, 2, -1)}, time.perf_counter)
        print(f"| {name} | {size:,} | {found[2].ratio:.2f}x | {found[-1].ratio:.2f}x |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rivals")
    rivals, cores = parser.parse_args().rivals, os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    print_environments(rivals)
    print_families()
    print_sizes()
    os.sched_setaffinity(0, cores)
    print_threads()


if __name__ == "__main__":
    main()
