"""One of Stable-Baselines3's algorithms just as it ships, on one copy of an environment.

It can enter a sweep as ``sb3_defaults:train``.
"""

import argparse
from typing import Any

import gymnasium as gym
import stable_baselines3
import torch

import invgym


def train(env_id: str, scenario: Any, seed: int, steps: int, algorithm: str = "PPO") -> Any:
    torch.set_num_threads(1)
    action = "discrete" if algorithm == "DQN" else "continuous"
    env = gym.make(env_id, scenario=scenario, action=action, regret=False)
    return getattr(stable_baselines3, algorithm)("MlpPolicy", env, seed=seed, device="cpu").learn(steps)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=100_000)
    parser.add_argument("--episodes", type=int, default=1000, help="episodes to score on")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    env = gym.make("invgym/SemiMarkov-v1")
    agents: dict[str, Any] = {name: invgym.baseline(name, env) for name in invgym.baseline_names(env)}
    agents["learned"] = train("invgym/SemiMarkov-v1", "seasons", options.seed, options.steps)
    for name, agent in agents.items():
        print(f"{name}: gap {invgym.evaluate(agent, env, options.episodes).gap_percent:.2f}%")
