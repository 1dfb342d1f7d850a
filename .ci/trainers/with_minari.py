"""Record and export data sets for Minari, and clone the behaviour in one. It writes into the current
folder."""

import os
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
from checks import ID, require_learned

import invgym

os.environ["MINARI_DATASETS_PATH"] = str(Path("datasets").resolve())


def record(env_id: str, episodes: int) -> minari.MinariDataset:
    env = minari.DataCollector(gym.make(env_id), record_infos=True)
    expert = invgym.baseline(best := invgym.baseline_names(gym.make(env_id))[0], gym.make(env_id))
    key, values = "regret" if best == "optimal" else "demand", []
    for seed in range(episodes):
        (observation, _), state, ended = env.reset(seed=seed), None, False
        while not ended:
            action, state = expert.predict(observation, state)
            observation, _, terminated, truncated, info = env.step(action)
            values.append(info[key])
            ended = terminated or truncated
    name = f"invgym/{env_id.removeprefix('invgym/').lower()}"
    env.create_dataset(name, algorithm_name=best)
    dataset = minari.load_dataset(name)
    # Each episode's infos begin with that of the reset.
    assert np.concatenate([episode.infos[key][1:] for episode in dataset]).tolist() == values
    return dataset


RECOVER = """
import sys

import minari
import numpy as np

env = minari.load_dataset(sys.argv[1]).recover_environment()

import invgym

data = invgym.load_data(sys.argv[2])
again = invgym.collect(invgym.baseline(sys.argv[3], env, epsilon=0.3), env, len(data))
for name in ("observations", "actions", "rewards", "regrets", "truncations"):
    np.testing.assert_array_equal(getattr(again, name), getattr(data, name))
"""
"""A fresh process, which has not imported invgym, logs the same steps in the recovered environment."""


def export(name: str, heuristic: str, env: gym.Env) -> None:
    data = invgym.collect(invgym.baseline(heuristic, env, epsilon=0.3), env, steps=250)
    data.to_minari(dataset_id := f"invgym/{name}/noisy-v0")
    dataset = minari.load_dataset(dataset_id)
    assert (dataset.observation_space, dataset.action_space) == (env.observation_space, env.action_space)
    for episode, rows in zip(dataset, data.episodes, strict=True):
        np.testing.assert_array_equal(episode.observations[:-1], data.observations[rows])
        np.testing.assert_array_equal(episode.observations[1:], data.next_observations[rows])
        np.testing.assert_array_equal(episode.infos["probability"][1:], data.probabilities[rows])
        np.testing.assert_array_equal(episode.infos["regret"][1:], data.regrets[rows])
        for key in ("actions", "rewards", "terminations", "truncations"):
            np.testing.assert_array_equal(getattr(episode, key), getattr(data, key)[rows])
    data.save(path := f"{name}.npz")
    subprocess.run([sys.executable, "-c", RECOVER, dataset_id, path, heuristic], check=True)


FAMILY = {"base": "lost-sales", "train": {"lead_time": [0, 1]}, "test": {"lead_time": [2]}}
export(
    "discrete",
    "base-stock",
    gym.make("invgym/LostSales-v1", max_episode_steps=100, action="discrete", scaling="bounds"),
)
export("continuous", "optimal", gym.make(ID))
export("network", "optimal", gym.make("invgym/Serial-v0", max_episode_steps=100))
export("family", "base-stock", gym.make("invgym/Family-v0", family=FAMILY, split="test"))

for env_id in sorted({invgym.env_id(name) for name in invgym.scenario_names()} - {ID}):
    record(env_id, 1)

dataset = record(ID, 5)
seen = np.concatenate([episode.observations[:-1] for episode in dataset])
taken = np.concatenate([episode.actions for episode in dataset])


def nearest_neighbour(observation: np.ndarray) -> np.ndarray:
    return taken[np.square(seen - observation).sum(axis=1).argmin()]


require_learned("Minari", nearest_neighbour, dataset.recover_environment())
