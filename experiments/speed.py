"""Steps per second of every environment, beside CartPole, in one run on one core.

    python experiments/speed.py [--rivals PYTHON]

`--rivals` names the interpreter of another environment, in which or-gym-inventory or dynaplex is installed.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.env_util import make_vec_env

import invgym
from invgym.training.train import Training

IDS = [name for name in gym.registry if name.startswith("invgym/")]
CARTPOLE = "CartPole-v1"
COPIES, SB3_COPIES, ROUNDS = 4096, 256, 7
HERE = Path(__file__).parent

FRESH_PROCESS = """
import resource, sys, time
start = time.perf_counter()
import gymnasium as gym, invgym
env = gym.make("invgym/SemiMarkov-v0"); env.reset(seed=0); env.step(0)
first_step = time.perf_counter() - start
resident = lambda: int(open("/proc/self/statm").read().split()[1]) * resource.getpagesize() / 1e6
before = resident()
envs = gym.make_vec("invgym/SemiMarkov-v0", int(sys.argv[1])); envs.reset(seed=0)
for _ in range(100):
    envs.step(envs.action_space.sample())
print(first_step, resident() - before)
"""


def single(name: str) -> Callable[[], int]:
    """A function that takes some random steps, with their resets, and returns how many."""
    env = gym.make(name)
    env.reset(seed=0)
    actions = [env.action_space.sample() for _ in range(20_000)]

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
    return batch(envs, [envs.action_space.sample() for _ in range(150)])


def sb3(name: str) -> Callable[[], int]:
    env = make_vec_env(name, SB3_COPIES) if name == CARTPOLE else invgym.make_sb3(name, SB3_COPIES)
    return batch(env, [np.array([env.action_space.sample() for _ in range(SB3_COPIES)]) for _ in range(60)])


def rates(runs: dict[str, Callable[[], int]]) -> dict[str, float]:
    """The median of several rounds. The runs take turns, so a slow spell of the machine hits them all."""
    found: dict[str, list[float]] = {name: [] for name in runs}
    for _ in range(ROUNDS):
        for name, run in runs.items():
            start = time.perf_counter()
            found[name].append(run() / (time.perf_counter() - start))
    return {name: float(np.median(each)) for name, each in found.items()}


def share_of_ppo() -> float:
    training, spent = Training("seasons", changes={"steps": 300_000}), [0.0]
    env: Any = training.model.env
    step = env.step_wait

    def timed() -> Any:
        start = time.perf_counter()
        result = step()
        spent[0] += time.perf_counter() - start
        return result

    env.step_wait = timed
    seconds = training.run().seconds
    return spent[0] / seconds


def fresh_process(copies: int) -> list[float]:
    command = [sys.executable, "-c", FRESH_PROCESS, str(copies)]
    return [float(word) for word in subprocess.run(command, capture_output=True, check=True).stdout.split()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rivals")
    rivals = parser.parse_args().rivals
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    columns = [rates({name: make(name) for name in (CARTPOLE, *IDS)}) for make in (single, vector, sb3)]
    print(f"| Environment | `gym.make` | `gym.make_vec`, {COPIES:,} copies | SB3, {SB3_COPIES} copies |")
    print("|---|--:|--:|--:|")
    if rivals:
        printed = subprocess.run([rivals, HERE / "rivals.py"], stdout=subprocess.PIPE, check=True).stdout
        for name, found in json.loads(printed.splitlines()[-1]).items():
            for column, rate in zip(columns, found, strict=False):
                column[name] = rate
    for name in columns[0]:
        cells = [
            f"{each[name] / 1e3:,.1f}k ({each[name] / each[CARTPOLE]:.2f}x)" if name in each else ""
            for each in columns
        ]
        print(f"| {name} | {' | '.join(cells)} |")

    sizes, sized = (COPIES, 10 * COPIES), partial(vector, IDS[0])
    one_core, fresh = (
        rates({str(size): sized(size) for size in sizes}),
        [fresh_process(size) for size in sizes],
    )
    share = share_of_ppo()
    os.sched_setaffinity(0, cores)
    all_cores = rates({str(size): sized(size, threads=-1) for size in sizes})
    print(f"\n| Copies of SemiMarkov | ms a call | ms on {len(cores)} threads | MB beyond one copy |")
    print("|--:|--:|--:|--:|")
    for size, (_, memory) in zip(sizes, fresh, strict=True):
        times = [1e3 * size / each[str(size)] for each in (one_core, all_cores)]
        print(f"| {size:,} | {times[0]:.2f} | {times[1]:.2f} | {memory:.1f} |")
    print(f"\nA new process takes its first step after {max(seconds for seconds, _ in fresh):.1f} s.")
    print(f"PPO with its preset spends {share:.0%} of its time in the environment.")


if __name__ == "__main__":
    main()
