"""One small network that serves every item of a warehouse, and so acts in a warehouse of any size.

For each item that is due, it sees the item's features, and how tight the space is now and over the item's
cycle. It gives a level, and how readily that yields if the levels do not fit together. It learns by an
evolution strategy, from each episode's total realized reward, and uses no reward by item. It can enter a
sweep as ``shared_network:train``.
"""

import argparse
from typing import Any

import gymnasium as gym
import numpy as np

import invgym

INPUTS, UNITS, OUTPUTS = 10, 12, 2
COPIES, NOISE, RATE = 64, 0.04, 0.02


class Agent:
    """`weights` has one row, or a row for each observation of a batch."""

    def __init__(self, env: Any, weights: Any) -> None:
        self.core, self.weights, self.own = env.unwrapped, weights, env.unwrapped.item_features
        interval, horizon = self.own["interval"], self.core.scenario.horizon
        self.mean, self.sd = interval * self.own["mean"], np.sqrt(interval) * self.own["sd"] + 1e-3
        since = np.arange(horizon)[:, None] - self.own["offset"]
        needed = ((since >= 0) * (interval - since % interval)) @ self.own["mean"]
        slack = (self.core.scenario.capacity - needed) / self.sd.sum()
        self.tightness = np.pad(np.exp(-2 * slack.clip(-1)), (0, interval.max()))

    def inputs(self, period: int, due: Any, room: Any) -> Any:
        holding, backlog, interval = (self.own[key][due] for key in ("holding", "backlog", "interval"))
        later = self.tightness[period + np.arange(1, max(interval.max(), 2))]
        later = later * (np.arange(1, len(later) + 1) < interval[:, None])
        costs = np.log(backlog + 0.01) - 2, np.log(holding + 0.01)
        shape = interval / 2 - 2, 3 * np.minimum(self.sd / (self.mean + 1e-3), 2)[due] - 1
        ahead = later[:, 0], later.max(axis=1), later.sum(axis=1) / 3, self.tightness[period]
        spare = ((room - self.mean[due].sum()) / self.sd[due].sum()).clip(-2, 2)[:, None]
        return np.stack(np.broadcast_arrays(*costs, *shape, *ahead, spare, 1), axis=-1, dtype=np.float32)

    def levels(self, period: int, due: Any, stock: Any, room: Any) -> Any:
        weights, cut = self.weights.astype(np.float32), INPUTS * UNITS
        first = weights[:, :cut].reshape(-1, INPUTS, UNITS)
        second = weights[:, cut:].reshape(-1, INPUTS + UNITS, OUTPUTS)
        inputs = self.inputs(period, due, room)
        outputs = inputs @ second[:, :INPUTS] + np.tanh(inputs @ first) @ second[:, INPUTS:]
        levels = (self.mean[due] + self.sd[due] * outputs[..., 0]).clip(stock, self.own["max_level"][due])
        for _ in range(3):
            gives = self.sd[due] * np.exp(outputs[..., 1]) * (levels > stock) + 1e-9
            excess = (levels.sum(axis=1) - room).clip(0) / gives.sum(axis=1)
            levels = np.maximum(levels - excess[:, None] * gives, stock)
        return levels

    def predict(self, observation: Any) -> Any:
        seen = self.core.decode(observation)
        levels = seen["stock"].copy()
        for period in np.unique(seen["period"]):
            rows = np.flatnonzero(seen["period"] == period)
            if len(due := np.flatnonzero(seen["due"][rows[0]])):
                stock = levels[np.ix_(rows, due)]
                levels[np.ix_(rows, due)] = self.levels(
                    period, due, stock, seen["free"][rows] + stock.sum(axis=1)
                )
        return self.core.encode_action(levels / self.core.scenario.unit)


def train(env_id: str, scenario: Any, seed: int, steps: int) -> Agent:
    """Each pair of copies meets the same demand, with opposite changes to the weights. Adam follows."""
    env = gym.make_vec(env_id, COPIES, scenario=scenario, twins=2, regret=False)
    generator, horizon = np.random.default_rng(seed), invgym.load_scenario(scenario).episode_steps
    weights = np.append(generator.normal(0, 0.3, INPUTS * UNITS), np.zeros((INPUTS + UNITS) * OUTPUTS))
    agent, rounds, moments = (
        Agent(env, weights[None]),
        steps // (COPIES * horizon),
        np.zeros((2, len(weights))),
    )
    for done in range(rounds):
        changes, left = generator.standard_normal((COPIES // 2, len(weights))), 1 - done / rounds
        agent.weights = weights + NOISE * (0.3 + 0.7 * left) * np.kron(changes, [[1], [-1]])
        observations, returns = env.reset(seed=int(generator.integers(2**31)))[0], np.zeros(COPIES)
        for _ in range(horizon):
            observations, rewards, *_ = env.step(agent.predict(observations))
            returns += rewards
        leads = returns[::2] - returns[1::2]
        gradient = leads @ changes / (np.abs(leads).sum() + 1e-12)
        moments += [[0.2], [0.02]] * ([gradient, gradient**2] - moments)
        weights += RATE * left * moments[0] / np.sqrt(moments[1] / (1 - 0.98 ** (done + 1)) + 1e-12)
    agent.weights = weights[None]
    return agent


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=2_000_000)
    parser.add_argument("--episodes", type=int, default=100, help="episodes to score on")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    learned = train("invgym/Warehouse-v1", "two-hundred-items", options.seed, options.steps)
    for name in ("two-hundred-items", "twenty-items", "mixed-intervals"):
        env = gym.make("invgym/Warehouse-v1", scenario=name)
        best = invgym.baseline_names(env)[0]
        print(name)
        for title, agent in {
            best: invgym.baseline(best, env),
            "learned": Agent(env, learned.weights),
        }.items():
            print(f"  {title}: gap {invgym.evaluate(agent, env, options.episodes).gap_percent:.2f}%")
