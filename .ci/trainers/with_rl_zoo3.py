"""RL Zoo's command line, with normalised observations. It writes into the current folder."""

import subprocess
import sys
from pathlib import Path

import gymnasium as gym
from checks import ID, Batched, require_learned
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

Path("ppo.yml").write_text(
    f"""{ID}:
  policy: MlpPolicy
  n_envs: 16
  n_timesteps: 30000
  n_steps: 64
  batch_size: 256
  learning_rate: 0.003
  gamma: 0.9
  normalize: true
"""
)
common = [
    "--algo",
    "ppo",
    "--env",
    ID,
    "--gym-packages",
    "invgym",
    "-f",
    "logs",
    "--seed",
    "0",
    "--verbose",
    "0",
]
subprocess.run([sys.executable, "-m", "rl_zoo3.train", *common, "--conf-file", "ppo.yml"], check=True)
subprocess.run([sys.executable, "-m", "rl_zoo3.enjoy", *common, "--no-render", "-n", "100"], check=True)

name = ID.replace("/", "-")
run = Path("logs", "ppo", f"{name}_1")
model = PPO.load(run / f"{name}.zip")
# The statistics are saved beside the model, which would be scored on the wrong observations without them.
normaliser = VecNormalize.load(run / name / "vecnormalize.pkl", DummyVecEnv([lambda: gym.make(ID)]))
agent = Batched(
    lambda observations: model.predict(normaliser.normalize_obs(observations), deterministic=True)[0]
)
require_learned("RL Zoo", agent, gym.make(ID))
