"""A learner that knows the form of the model and its costs, and nothing of the demand.

It acts optimally for its estimate of the demand, and solves again whenever its data have doubled. It takes a
periodic scenario with one Poisson demand, or a semi-Markov one with Poisson demand and Erlang stays. It can
enter a sweep with ``online = true`` as ``estimate_and_solve:learn``.
"""

import argparse
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

import invgym

Steps = list[dict[str, Any]]
Policy = Callable[[dict[str, Any]], Any]


def periodic_policy(known: dict[str, Any], past: Steps) -> Policy:
    mean = (0.5 + sum(step["demand"] for step in past)) / len(past)
    solution: Any = invgym.solve({**known, "demand": {"kind": "poisson", "mean": round(mean, 2)}})

    def order(seen: dict[str, Any]) -> Any:
        try:
            return solution.order(int(seen["stock"]), seen["pipeline"].tolist())
        except invgym.InputError:  # there is more stock than this demand could ever call for
            return 0

    return order


def seasonal_policy(known: dict[str, Any], past: Steps) -> Policy:
    """A season that has not been met is taken to be like the others."""
    states, demands = (np.array([step[key] for step in past]) for key in ("state", "demand"))
    stays = np.append(states[1:] == states[:-1], True)  # the demand of any other step belongs to two seasons
    estimates = []
    for number, state in enumerate(known["states"]):
        here = states == number if number in states else np.ones(len(past), bool)
        rate = (0.5 + demands[here & stays].sum()) / (known["step"] * max((here & stays).sum(), 1))
        stay = known["step"] * here.sum() / max((here & ~stays).sum(), 0.25)
        duration = {"kind": "erlang", "shape": state["duration"]["shape"], "mean": round(stay, 2)}
        estimates.append({**state, "demand_rate": round(rate, 2), "duration": duration})
    solution: Any = invgym.solve({**known, "states": estimates})
    return lambda seen: solution.level(estimates[seen["state"]]["name"], float(seen["age"]))


def learn(env: Any, seed: int, steps: int) -> Any:
    core, known = env.unwrapped, env.unwrapped.scenario.to_dict()
    solved = seasonal_policy if known["model"] == "semi-markov" else periodic_policy
    actions: Any = gym.make(invgym.env_id(known), scenario=known, action="discrete").action_space
    past: Steps = []
    policy: Policy = lambda seen: 0  # noqa: E731

    def act(observation: Any) -> Any:
        return core.encode_action(min(policy(core.decode(observation)), actions.n - 1))

    observation, _ = env.reset()
    for step in range(1, steps + 1):
        state = core.decode(observation).get("state")
        observation, _, terminated, truncated, info = env.step(act(observation))
        past.append({"state": state, "demand": info["demand"]})
        if step.bit_count() == 1:
            policy = solved(known, past)
        if terminated or truncated:
            observation, _ = env.reset()
    return act


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="lost-sales")
    parser.add_argument("--steps", type=int, default=10_000)
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()

    name = options.scenario
    print(
        invgym.evaluate_learner(
            learn, invgym.env_id(name), options.steps, range(options.seeds), scenario=name
        )
    )
