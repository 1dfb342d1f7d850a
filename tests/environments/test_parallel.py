import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

import invgym


@pytest.mark.filterwarnings("ignore:reset ignores")
@pytest.mark.parametrize("action", ["continuous", "discrete"])
@pytest.mark.parametrize("env_id", ["invgym/Serial-v0", "invgym/Distribution-v0"])
def test_pettingzoo_s_own_tests_pass(env_id, action):
    parallel_api_test(invgym.make_parallel(env_id, action=action, max_episode_steps=30), num_cycles=50)
    parallel_seed_test(lambda: invgym.make_parallel(env_id, action=action), num_cycles=5)


def test_the_agents_play_the_gymnasium_episode_and_each_sees_its_own_part():
    team, whole = invgym.make_parallel("invgym/Serial-v0"), gym.make("invgym/Serial-v0")
    team.reset(seed=2), whole.reset(seed=2)
    for orders in np.random.default_rng(0).integers(10, size=(30, 4)):
        actions = {
            name: team.encode_action(name, order) for name, order in zip(team.agents, orders, strict=True)
        }
        observations, rewards, _, _, infos = team.step(actions)
        observation, reward, _, _, info = whole.step(whole.unwrapped.encode_action(orders))
        seen = whole.unwrapped.decode(observation)
        assert set(rewards.values()) == {reward} and (team.state() == observation).all()
        for node, name in enumerate(team.agents):
            assert (
                observations[name] in team.observation_space(name)
                and infos[name]["regret"] == info["regrets"][node]
            )
            expected = {key: each[node] if np.ndim(each) else each for key, each in seen.items()}
            np.testing.assert_equal(team.decode(name, observations[name]), expected)
    assert [len(each) for each in observations.values()] == [5, 5, 5, 4]


@pytest.mark.parametrize("action", ["continuous", "discrete"])
def test_agents_that_see_only_their_own_part_are_optimal_and_one_that_errs_is_blamed(action):
    env, solution = invgym.make_parallel("invgym/Serial-v0", action=action), invgym.solve("changing-world")

    class Node:
        def __init__(self, name, error=0):
            self.name, self.levels = (
                name,
                np.array([solution.level(name, state) + error for state in ("low", "high")]),
            )

        def predict(self, observations):
            seen = env.decode(self.name, observations)
            return env.encode_action(self.name, (self.levels[seen["state"]] - seen["position"]).clip(0))

    team = {name: Node(name) for name in env.possible_agents}
    assert invgym.evaluate(team | {"shop": Node("shop").predict}, env, 4).gap_percent < 1e-9
    assert (
        invgym.evaluate(team | {"shop": lambda seen: Node("shop").predict(seen)}, env, 2).gap_percent < 1e-9
    )
    found = invgym.explain(team | {"tier-2": Node("tier-2", -6)}, env, 10)
    assert found.by_item["tier-2"] == pytest.approx(found.gap_percent) and found.gap_percent > 1


def test_mistakes_are_named():
    env = invgym.make_parallel("invgym/Serial-v0")
    env.reset()
    with pytest.raises(invgym.InputError, match="an action for each of"):
        env.step({"shop": np.zeros(1)})
    with pytest.raises(invgym.InputError, match="an agent for each of"):
        invgym.evaluate({"shop": print}, env)
    with pytest.raises(invgym.InputError, match="only a network"):
        invgym.make_parallel("invgym/LostSales-v1")


def test_it_has_the_generator_the_state_and_the_closing_of_its_gymnasium_environment():
    team, closed = invgym.make_parallel("invgym/Serial-v0", regret=False), []
    with pytest.raises(gym.error.ResetNeeded):
        team.state()
    draws = [(team.reset(seed=1), team.unwrapped.np_random.random())[1] for _ in range(2)]
    team._joint_env.unwrapped.close = lambda: closed.append(True)
    team.close()
    assert draws[0] == draws[1] and closed


def test_tensors_play_as_arrays_do():
    import torch

    team, rewards = invgym.make_parallel("invgym/Serial-v0", regret=False), []
    for action in (torch.full((1,), 0.5), np.full(1, 0.5, np.float32)):
        team.reset(seed=0)
        rewards.append([team.step(dict.fromkeys(team.agents, action))[1] for _ in range(5)])
    assert rewards[0] == rewards[1]


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_batch_is_the_vector_environment_by_agent(mode):
    options = {"action": "discrete", "max_episode_steps": 2, "autoreset_mode": mode}
    team, whole = (
        invgym.make_parallel("invgym/Serial-v0", 3, **options),
        gym.make_vec("invgym/Serial-v0", 3, **options),
    )
    assert team.reset(seed=1)[0]["shop"].shape == (3, *team.observation_space("shop").shape)
    whole.reset(seed=1)
    for actions in np.random.default_rng(0).integers(9, size=(5, 3, 4)):
        seen, rewards, _, truncated, infos = team.step(dict(zip(team.agents, actions.T, strict=True)))
        expected, reward, _, ended, info = whole.step(actions)
        assert np.array_equal(
            team.decode("shop", seen["shop"])["stock"], whole.decode(expected)["stock"][:, 3]
        )
        assert np.array_equal([rewards["shop"], truncated["shop"]], [reward, ended])
        assert np.array_equal(infos["tier-1"]["regret"], info["regrets"][:, 2])
        if mode == "SameStep" and ended.any():
            last = whole.decode(np.stack(info["final_obs"]))["stock"][:, 3]
            assert np.array_equal(team.decode("shop", infos["shop"]["final_obs"])["stock"], last)
