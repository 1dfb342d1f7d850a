"""Steps per second of other inventory packages, as JSON. speed.py runs this in their own environment:

    python -m venv ../rivals && ../rivals/bin/pip install or-gym-inventory dynaplex gym-invmgmt

dynaplex runs the instance of LostSales-v1. The models of the other two are not among ours.
"""

import json
import statistics
import time
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import gymnasium as gym
import numpy as np


def rate(step: Callable[[], object], calls: int, copies: int = 1) -> float:
    rounds = []
    for _ in range(5):
        start = time.process_time()
        for _ in range(calls):
            step()
        rounds.append(calls * copies / (time.process_time() - start))
    return statistics.median(rounds)


def single(env_id: str) -> list[float]:
    env = gym.make(env_id)
    env.reset(seed=0)
    action = env.action_space.sample()
    return [rate(lambda: any(env.step(action)[2:4]) and env.reset(), 2000)]


def dynaplex_rate(copies: int) -> float:
    models, modelling = import_module("dynaplex.models.lost_sales"), import_module("dynaplex.modelling")
    problem = models.LostSalesMDP(p=9.0, h=1.0, leadtime=4, demand_dist=modelling.DiscreteDist.poisson(5.0))
    envs: Any = import_module("dynaplex.gym").VectorEnv(
        problem, features=models.LostSalesFeaturizer, num_envs=copies, max_episode_steps=1000, workers=1
    )
    envs.reset(seed=0)
    nothing = np.zeros(copies, dtype=np.int64)  # the one order that is always allowed
    return rate(lambda: envs.step(nothing), 150 if copies > 1 else 5000, copies)


if __name__ == "__main__":
    found: dict[str, list[float]] = {}
    if find_spec("or_gym_inventory"):
        for name in ("Newsvendor-v0", "InvManagementBacklog-v0"):
            found[f"or-gym-inventory, {name}"] = single(f"or_gym_inventory:or_gym_inventory/{name}")
    if find_spec("gym_invmgmt"):
        found["gym-invmgmt, Serial-v0"] = single("gym_invmgmt:GymInvMgmt/Serial-v0")
    if find_spec("dynaplex"):
        found["dynaplex, lost sales (its own `VectorEnv`)"] = [dynaplex_rate(1), dynaplex_rate(4096)]
    print(json.dumps(found))
