"""Stable-Baselines3's PPO, with none of the presets' techniques.

On one copy and in batches of 64, a preset's millions of steps would take it about half an hour. So it gets 64
copies and larger batches, and all else is as SB3 ships it. It can enter a sweep as ``sb3_plain:train``.
"""

import argparse
from typing import Any

import gymnasium as gym
import torch
from stable_baselines3 import PPO

import invgym


def train(env_id: str, scenario: Any, seed: int, steps: int) -> PPO:
    torch.set_num_threads(1)
    env = invgym.make_sb3(env_id, 64, scenario=scenario, regret=False, info_keys=())
    return PPO("MlpPolicy", env, n_steps=128, batch_size=2048, seed=seed, device="cpu").learn(steps)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=3_000_000)
    parser.add_argument("--episodes", type=int, default=1000, help="episodes to score on")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    env = gym.make("invgym/LostSales-v1")
    agents: dict[str, Any] = {name: invgym.baseline(name, env) for name in invgym.baseline_names(env)}
    agents["learned"] = train("invgym/LostSales-v1", "lost-sales", options.seed, options.steps)
    for name, agent in agents.items():
        print(f"{name}: gap {invgym.evaluate(agent, env, options.episodes).gap_percent:.2f}%")
