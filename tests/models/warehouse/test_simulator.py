import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import invgym
from invgym.core.rollout import episode_keys, play
from invgym.scoring.stack import unwrap
from tests.models.warehouse.plain import (
    BruteForce,
    cycle_cost,
    deliver,
    end_cost,
    is_due,
    item,
    random_warehouse,
    warehouse,
)
from tests.worlds import PLAIN

SEVEN = warehouse(60, 20, *(item(str(i), interval=1, kind="poisson", mean=6 + i) for i in range(7)))
GAMMA = warehouse(9, 7, *(item(str(i), offset=i, kind="gamma", shape=2, mean=3) for i in (0, 1)), unit=0.25)


def make(scenario, **options):
    return gym.make("invgym/Warehouse-v1", scenario=scenario, **PLAIN | options)


def totals(name, env, episodes=4000):
    return play(invgym.baseline(name, env), *unwrap(env), episode_keys(0, episodes))


def assert_mean(samples, expected):
    assert samples.mean() == pytest.approx(expected, abs=4 * stats.sem(samples) + 1e-8)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("replayed", [False, True])
def test_a_plain_simulator_agrees_and_units_are_conserved(seed, replayed):
    scenario = random_warehouse(seed, 4, capacity=12, horizon=25, outcomes=5, disposal=seed % 3 == 0)
    entries, env, twin = scenario["items"], make(scenario), make(scenario, reward="expected")
    record = np.random.default_rng(seed).integers(0, 9, (25, 4))  # beyond the pmf's support
    for each in (env, twin):
        if replayed:
            unwrap(each)[0].replay(record)
        each.reset(seed=seed)
    env.action_space.seed(seed)
    net, balance = np.zeros(4), np.zeros(4)
    for period in range(25):
        action = env.action_space.sample()
        observation, reward, terminated, truncated, info = env.step(action)
        after = np.array(deliver(scenario, period, net, action))
        assert info["orders"].tolist() == (after - net).tolist()
        assert info["occupied"] == after.clip(0).sum() <= 12
        assert info["filled"] == np.minimum(after.clip(0), info["demands"]).sum()
        assert info["demand"] == info["demands"].sum()
        assert not replayed or info["demands"].tolist() == record[period].tolist()
        net = after - info["demands"]
        balance += info["orders"] - info["demands"]
        seen = env.unwrapped.decode(observation)
        assert (seen["stock"] - seen["backlog"]).tolist() == balance.tolist() == net.tolist()
        assert (info["stock"], info["backlog"]) == (net.clip(0).sum(), (-net).clip(0).sum())
        assert seen["due"].tolist() == [is_due(entry, period + 1) for entry in entries]
        assert (seen["period"], terminated, truncated) == (period + 1, period == 24, False)
        assert observation in env.observation_space
        assert reward == pytest.approx(-info["holding_cost"] - info["backlog_cost"])
        ending = [
            i for i, e in enumerate(entries) if period >= e["offset"] and (terminated or seen["due"][i])
        ]
        if replayed or not terminated:
            assert -reward == pytest.approx(sum(end_cost(entries[i], net[i]) for i in ending))
        starting = [i for i in range(4) if is_due(entries[i], period)]
        assert -twin.step(action)[1] == pytest.approx(sum(cycle_cost(entries[i], after[i]) for i in starting))


def test_an_unfinished_cycle_is_played_out_and_the_wait_for_the_first_is_free():
    env = make(warehouse(20, 4, item(interval=5, offset=2, kind="uniform", low=3, high=3)))
    env.reset(seed=0)
    assert [env.step(11)[1] for _ in range(4)] == [0, 0, 0, -10 * (15 - 11)]
    assert env.step(11)[1:3] == (0, True)


@pytest.mark.parametrize("seed", range(6))
def test_regret_is_the_loss_that_brute_force_finds(seed):
    scenario = random_warehouse(seed, 2, capacity=5, horizon=5, disposal=seed == 0, max_level=5)
    env, exact = make(scenario), BruteForce(scenario)
    env.action_space.seed(seed)
    for episode in range(20):
        env.reset(seed=episode)
        net = (0, 0)
        for period in range(5):
            action = env.action_space.sample()
            info, after = env.step(action)[4], deliver(scenario, period, net, action)
            assert (
                0 <= info["regret"] == pytest.approx(exact.after(period, after) - exact.before(period, net))
            )
            net = tuple(int(each) for each in after - info["demands"])


@pytest.mark.parametrize("scenario", ["staggered", "three-items", GAMMA])
def test_simulated_costs_match_the_exact_values(scenario):
    env, solution = make(scenario, action="continuous"), invgym.solve(scenario)
    assert list(solution.baselines) == invgym.baseline_names(env)
    for name, value in solution.baselines.items():
        played = totals(name, env)
        assert_mean(-played["reward"], value)
        assert_mean(-played["expected_reward"], value)
        assert_mean(played["regret"], value - solution.value)


def test_equal_intervals_have_exact_regret_for_any_number_of_items():
    env, solution = make(SEVEN), invgym.solve(SEVEN)
    assert not unwrap(env)[0]._has_plan
    assert env.unwrapped.reference == solution.reference == "exact"
    assert totals("optimal", env, 50)["regret"].max() == 0
    played = totals("random", env, 50)
    assert played["regret"] == pytest.approx(-played["expected_reward"] - solution.value)


def test_beyond_the_limit_there_is_a_bound_and_no_regret():
    env = make("twenty-items")
    env.reset(seed=0)
    assert "regret" not in env.step(env.action_space.sample())[4]
    assert env.unwrapped.reference == "bound"
    assert "optimal" not in invgym.baseline_names(env)


def test_demand_has_the_pmf_asked_for_whatever_the_levels():
    probabilities = np.array([0.0, 0.1, 0.0, 0.65, 0.001, 0.249, 0.0])
    scenario, drawn = warehouse(9, 50, item(kind="pmf", probabilities=probabilities.tolist())), []
    for level in (0, 9):
        envs = gym.make_vec("invgym/Warehouse-v1", 2000, scenario=scenario, **PLAIN)
        envs.reset(seed=1)
        drawn.append(np.concatenate([envs.step(np.full(2000, level))[4]["demand"] for _ in range(50)]))
    assert np.array_equal(*drawn)
    counts = np.bincount(drawn[0], minlength=7)
    assert not counts[probabilities == 0].any()
    assert (
        stats.chisquare(counts[probabilities > 0], probabilities[probabilities > 0] * counts.sum()).pvalue
        > 1e-3
    )


def test_a_replay_reaches_every_copy_and_refuses_bad_records():
    env = make(GAMMA)
    simulator, record = unwrap(env)[0], np.arange(14).reshape(7, 2)
    simulator.replay(record)
    played = totals("greedy", env, 3)
    assert played["demand"].tolist() == [record.sum() / len(record)] * 3
    assert not played["regret"].any()
    for wrong, message in ((record[:6], "7 periods"), (record / 2, "whole"), (-record, "'1' in period 0")):
        with pytest.raises(invgym.InputError, match=message):
            simulator.replay(wrong)
