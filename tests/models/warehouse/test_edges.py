"""Random warehouses whose parameters are zero, equal, tiny or huge, against brute force."""

import os
from itertools import product

import gymnasium as gym
import numpy as np
import pytest

import invgym
from invgym.models.warehouse.bound import bound_of
from tests.models.warehouse.plain import BruteForce, deliver, item, warehouse
from tests.worlds import PLAIN

CASES = int(os.environ.get("INVGYM_EDGE_CASES", 60))
COSTS = (0, 1e-13, 1e-6, 1, 1, 1, 4, 4, 1e6, 1e13)
DEMANDS = (
    [1],
    [0, 1],
    [0, 0, 1],
    [0.5, 0.5],
    [0.5, 0, 0.5],
    [1 - 1e-9, 1e-9],
    [1e-12, 1 - 1e-12],
    [0.2, 0.8],
)


def pick(random, *options):
    return options[random.integers(len(options))]


def tiny_warehouse(random):
    items = []
    for index in range(pick(random, 1, 2, 2, 2, 3)):
        costs = pick(random, *COSTS), pick(random, *COSTS)
        schedule = pick(random, 1, 2, 3), pick(random, 0, 1, 1, 2, 9) if index else 0
        own = item(str(index), *costs, *schedule, kind="pmf", probabilities=pick(random, *DEMANDS))
        if items and random.random() < 0.3:
            own = items[0] | {"name": own["name"], "offset": own["offset"]}
        items.append(own)
    capacity = pick(random, 0, 1, 1, 2, 2, 3, 7 if len(items) < 3 else 2)
    return warehouse(capacity, pick(random, 1, 2, 4), *items, disposal=random.random() < 0.3)


@pytest.mark.parametrize("seed", range(CASES))
def test_the_optimum_the_bound_and_the_regrets_agree_with_brute_force(seed):
    random = np.random.default_rng(seed)
    scenario = tiny_warehouse(random)
    brute = BruteForce(scenario)
    solution = invgym.solve(scenario)
    unit = max(min(each["holding"], each["backlog"]) or each["backlog"] for each in scenario["items"])
    tolerance = 1e-9 * brute.value + 1e-10 * unit
    assert solution.reference == "exact"
    assert solution.value == pytest.approx(brute.value, abs=tolerance)
    assert bound_of(solution.scenario).value <= brute.value + tolerance
    env = gym.make("invgym/Warehouse-v1", scenario=scenario, **PLAIN).unwrapped
    seen = env.decode(env.reset(seed=seed)[0])
    actions = list(product(*(range(int(choice.high) + 1) for choice in env._simulator.choices)))
    for period in range(scenario["horizon"]):
        net = tuple(np.ravel(seen["stock"] - seen["backlog"]).astype(int).tolist())
        levels = pick(random, *actions)
        observation, *_, info = env.step(np.reshape(levels, env.action_space.shape))
        cost = brute.after(period, deliver(scenario, period, net, levels))
        assert info["regret"] == pytest.approx(cost - brute.before(period, net), abs=tolerance + 1e-9 * cost)
        seen = env.decode(observation)
