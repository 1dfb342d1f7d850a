"""The index policy, and each step's loss against the bound."""

import gymnasium as gym
import numpy as np
import pytest

import invgym
from invgym.environments.single import make
from invgym.models.warehouse import solver
from invgym.models.warehouse.bound import bound_of
from tests.models.warehouse.plain import BruteForce, is_due, random_warehouse


def small(seed):
    sizes = {"count": 2 + seed % 2, "capacity": seed % 6, "horizon": 2 + seed % 4, "outcomes": 3}
    return random_warehouse(seed, **sizes, disposal=seed % 4 == 1)


def placed(env, period, net):
    net = np.array(net)
    return env.reset(options={"state": {"period": period, "stock": net.clip(0), "backlog": (-net).clip(0)}})[
        0
    ]


@pytest.mark.parametrize("seed", range(12))
def test_the_optimum_lies_between_the_bound_and_the_index_policy(seed):
    env = make(scenario := small(seed), action="discrete")
    agent, solution = invgym.baseline("index", env), invgym.solve(scenario)
    true = BruteForce(scenario, lambda period, net: [agent.predict(placed(env, period, net))[0]]).value
    assert bound_of(solution.scenario).value - 1e-9 <= solution.value <= true + 1e-9
    error = solution.to_dict().get("baseline_errors", {}).get("index", 0)
    assert solution.baselines["index"] == pytest.approx(true, abs=4 * error + 0.002 * true + 1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_the_mean_of_the_losses_is_the_cost_less_the_bound(seed, monkeypatch):
    """Every path of demand is followed, under levels that the environment must cut back."""
    monkeypatch.setattr(solver, "fits", lambda *_, **__: False)
    scenario = random_warehouse(seed, 3, capacity=1 + seed % 2, horizon=5, disposal=seed % 4 == 1)
    scenario["items"][0]["interval"] = 1 + scenario["items"][1]["interval"] % 3
    env = make(scenario, action="discrete")
    levels, items = env.action_space.nvec - 1, scenario["items"]
    states, total = {(0,) * len(items): 1.0}, 0.0
    for period in range(scenario["horizon"]):
        later = {}
        for stock, weight in states.items():
            placed(env, period, stock)
            info = env.step(levels)[4]
            assert info["regrets"].min() >= 0
            assert (
                not info["regrets"][[not is_due(each, period) for each in items]].any()
                or not info["orders"].any()
            )
            total += weight * info["regrets"].sum()
            for demands in np.ndindex(*(len(each["demand"]["probabilities"]) for each in items)):
                chance = np.prod(
                    [each["demand"]["probabilities"][d] for each, d in zip(items, demands, strict=True)]
                )
                after = tuple((stock + info["orders"] - demands).clip(0).astype(int))
                later[after] = later.get(after, 0) + weight * chance
        states = later
    cost = BruteForce(scenario, lambda *_: [levels]).value
    assert total == pytest.approx(cost - bound_of(env.unwrapped.scenario).value, abs=1e-9)


@pytest.mark.parametrize("name", ["staggered", "three-items", "mixed-intervals"])
def test_the_index_policy_is_near_a_known_optimum(name):
    solution = invgym.solve(name)
    assert solution.baseline_value("index") < 1.01 * solution.value


def test_a_score_against_the_bound_has_a_bracket_and_is_explained_by_item():
    env, solution = make("twenty-items"), invgym.solve("twenty-items")
    explanation = invgym.explain(invgym.baseline("greedy", env), env, 40)
    score = explanation.score
    cost = solution.value * (1 + score.gap_percent / 100)
    assert score.gap_bracket == pytest.approx(
        (100 * (cost / solution.baselines["index"] - 1), score.gap_percent)
    )
    assert len(explanation.by_item) == 20 and sum(explanation.by_item.values()) == pytest.approx(
        score.gap_percent
    )
    assert invgym.evaluate(invgym.baseline("greedy", exact := make("three-items")), exact).gap_bracket is None


def test_the_environment_says_which_entries_and_features_are_an_items():
    env = gym.make("invgym/Warehouse-v1", scenario="three-items", scaling="bounds").unwrapped
    empty, stocked = (placed(env, 0, [0, stock, 0]) for stock in (0, 5))
    assert np.flatnonzero(empty != stocked).tolist() == [2, env.item_entries[1, 0]]
    assert env.item_features["sd"][:2] == pytest.approx([10**0.5, 2]) and env.item_entries.shape == (3, 3)
    assert not hasattr(make("seasons").unwrapped, "item_features")
