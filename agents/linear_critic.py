"""A learner that knows only the spaces and the rewards: a natural actor-critic with a linear policy.

It finds values by least squares, which needs few steps. The part of them that follows its own noise is the
natural gradient (Peters and Schaal, 2008). It takes continuous actions, and can enter a sweep with
``online = true`` as ``linear_critic:learn``.
"""

import argparse
from typing import Any

import numpy as np
from scipy.signal import lfilter

import invgym

GAMMA, TRACE = 0.99, 0.75
NOISE, RATE = 0.25, 0.3
"""The first standard deviation of an action, and the length of an update as a share of it."""
UNITS, KEPT = 40, 0.8
"""The critic's random features, and the weight that its earlier data keep at each update."""


class Critic:
    def __init__(self, generator: np.random.Generator, width: int, count: int) -> None:
        self.hidden = generator.standard_normal((width, UNITS)) / np.sqrt(width)
        self.scores, size = width * count, width * count + width + UNITS
        self.matrix, self.target = np.zeros((size, size)), np.zeros(size)
        self.ridge = np.diag([3.0] * self.scores + [1e-6] + [0.01] * (width - 1 + UNITS))

    def features(self, scores: Any, inputs: Any) -> Any:
        return np.hstack([scores, inputs, np.abs(inputs @ self.hidden)])

    def gradient(self, inputs: Any, draws: Any, rewards: Any, afters: Any, ends: Any) -> Any:
        """By LSTD. Only the latest steps speak of the present policy's gradient."""
        scores = (inputs[:, :, None] * draws[:, None]).reshape(len(inputs), -1)
        now, later = self.features(scores, inputs), self.features(0 * scores, afters) * ~ends[:, None]
        traces = lfilter([1], [1, -GAMMA * TRACE], now, axis=0)
        self.matrix[: self.scores] = self.target[: self.scores] = 0
        self.matrix = KEPT * self.matrix + traces.T @ (now - GAMMA * later)
        self.target = KEPT * self.target + traces.T @ rewards
        solved = np.linalg.solve(self.matrix + len(inputs) * self.ridge, self.target)
        return solved[: self.scores].reshape(-1, draws.shape[1])


def learn(env: Any, seed: int, steps: int) -> Any:
    generator = np.random.default_rng(seed)
    weights = np.zeros((1 + env.observation_space.shape[0], env.action_space.shape[0]))
    critic, batch = Critic(generator, *weights.shape), []

    def act(observation: Any) -> Any:
        return (np.append(1, observation) @ weights).clip(-1, 1)

    observation, _ = env.reset()
    for step in range(1, steps + 1):
        spread, draw = NOISE * min(1, (500 / step) ** 0.3), generator.standard_normal(weights.shape[1])
        after, reward, terminated, truncated, _ = env.step((act(observation) + spread * draw).clip(-1, 1))
        batch.append((np.append(1, observation), draw, reward, np.append(1, after), terminated))
        observation = env.reset()[0] if terminated or truncated else after
        if len(batch) >= 100 * max(1, step / 1000) ** 0.7:
            inputs, *rest = map(np.array, zip(*batch, strict=True))
            gradient, batch = critic.gradient(inputs, *rest), []
            weights += RATE * spread * gradient / np.sqrt(np.mean((inputs @ gradient) ** 2) + 1e-24)
    return act


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--env", default="invgym/SemiMarkov-v1")
    parser.add_argument("--steps", type=int, default=10_000)
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    print(invgym.evaluate_learner(learn, options.env, options.steps, range(options.seeds)))
