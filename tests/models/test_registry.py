"""What must hold for every registered id."""

import copy
import json
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import invgym
from tests.worlds import FINITE, IDS

pytestmark = pytest.mark.parametrize("env_id", IDS)


def run(env, steps, seed=None):
    if seed is not None:
        env.reset(seed=seed)
    env.action_space.seed(0)
    return [env.step(env.action_space.sample()) for _ in range(steps)]


def extremes(space):
    if isinstance(space, gym.spaces.Box):
        return space.low, space.high
    top = space.n if isinstance(space, gym.spaces.Discrete) else space.nvec
    return 0 * top, top - 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("action", [None, "continuous"])
def test_the_checkers_pass_with_no_warning(env_id, action):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    check_env(gym.make(env_id, action=action).unwrapped)
    check_for_sb3(gym.make(env_id, action=action))


def test_the_spec_is_plain_json_and_names_its_own_id(env_id):
    spec = gym.spec(env_id)
    assert json.loads(spec.to_json())["kwargs"] == spec.kwargs
    assert invgym.env_id(spec.kwargs["scenario"]) == env_id


@pytest.mark.parametrize("action", [None, "continuous"])
def test_whole_episodes_under_extreme_actions(env_id, action):
    env = gym.make(env_id, action=action)
    low, high = extremes(env.action_space)
    terminates = env.unwrapped.scenario.criterion.terminates
    for actions in ([low], [high], [low, high]):
        previous, _ = env.reset(seed=1)
        for step in range(env.unwrapped.scenario.episode_steps):
            observation, reward, terminated, truncated, info = env.step(actions[step % len(actions)])
            assert observation in env.observation_space and not np.shares_memory(observation, previous)
            assert type(reward) is float and np.isfinite(reward)
            assert all(np.isfinite(value).all() for value in info.values())
            last = step == env.unwrapped.scenario.episode_steps - 1
            assert terminated is (last and terminates)
            assert truncated is (last and not terminates)
            previous = observation


@pytest.mark.parametrize("action", [None, "continuous"])
def test_an_action_outside_the_space_is_an_error_and_changes_nothing(env_id, action):
    env, twin = gym.make(env_id, action=action).unwrapped, gym.make(env_id, action=action)
    env.reset(seed=0)
    low, high = extremes(env.action_space)
    wrong = [low - 1, high + 1, high * np.nan, np.zeros((2, 7)), "3", None] + ([] if action else [low + 0.5])
    for each in wrong:
        with pytest.raises(invgym.InputError, match="outside the space"):
            env.step(each)
    assert data_equivalence(run(env, 5), run(twin, 5, seed=0))


def test_a_seed_fixes_the_episode(env_id):
    env = gym.make(env_id)
    first, other, again = (run(env, 40, seed) for seed in (3, 4, 3))
    assert data_equivalence(first, again, exact=True) and not data_equivalence(first, other)
    env.reset()
    assert not data_equivalence(first, run(env, 40))


def test_the_demand_does_not_depend_on_the_levels(env_id):
    if env_id in FINITE:
        pytest.skip("a finite model does not say what its demand is")
    env, paths = gym.make(env_id, action="continuous"), []
    for level in (-1, 0.7):
        env.reset(seed=0)
        action = np.full(env.action_space.shape, level, dtype=np.float32)
        action[:-1] = 0 if "Pricing" in env_id else level
        paths.append([env.step(action)[4]["demand"] for _ in range(50)])
    assert paths[0] == paths[1] and any(paths[0])


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("vector", [False, True])
def test_a_copy_in_mid_episode_goes_on_alike_and_apart(env_id, clone, vector):
    env = gym.make_vec(env_id, 3) if vector else gym.make(env_id)
    run(env, 11, seed=0)
    twin = clone(env)
    assert data_equivalence(run(env, 30), run(twin, 30), exact=True)


def test_rendering(env_id):
    text, picture = gym.make(env_id, render_mode="ansi"), gym.make(env_id, render_mode="rgb_array")
    picture.reset(seed=0)
    empty, steps = picture.render(), run(text, 9, seed=0)
    run(picture, 9)
    told = "regret" if env_id in FINITE else f"demand {steps[-1][4]['demand']}"
    assert "step 9" in text.render() and told in text.render()
    assert picture.render().shape == empty.shape == (320, 640, 3) and (picture.render() != empty).any()


def test_wrong_arguments_are_named(env_id):
    other = "seasons" if "Warehouse" in env_id else "staggered"
    for arguments, message in [
        ({"reward": "expectd"}, "did you mean 'expected'"),
        ({"action": "box"}, "unknown action 'box'"),
        ({"rewards": "expected"}, "did you mean 'reward'"),
        ({"scenario": other}, f"use {invgym.env_id(other)}"),
    ]:
        with pytest.raises(invgym.InputError, match=message):
            gym.make(env_id, **arguments)


def test_the_optimal_baseline_has_no_regret_one_observation_at_a_time(env_id):
    for action in (None, "continuous"):
        env = gym.make(env_id, action=action)
        best, state, (observation, _) = (
            invgym.baseline(invgym.baseline_names(env)[0], env),
            None,
            env.reset(seed=0),
        )
        for _ in range(50):
            chosen, state = best.predict(observation, state)
            assert chosen in env.action_space
            observation, *_, info = env.step(chosen)
            assert info["regret"] < 1e-5 if env.unwrapped.reference == "exact" else "regret" not in info


def test_solve_values_every_baseline(env_id):
    env = gym.make(env_id)
    assert list(invgym.solve(env.unwrapped.scenario).baselines) == invgym.baseline_names(env)


@pytest.fixture(scope="module")
def rewards_in_a_new_process():
    code = f"""
import json, sys, gymnasium as gym
rewards = {{}}
for env_id in {list(IDS)}:
    env = gym.make("invgym:" + env_id)
    assert not {{"matplotlib", "torch"}} & set(sys.modules)
    env.reset(seed=5), env.action_space.seed(0)
    rewards[env_id] = [env.step(env.action_space.sample())[1] for _ in range(30)]
print(json.dumps(rewards))
"""
    return json.loads(subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout)


def test_one_seed_gives_one_episode_in_a_new_process_with_no_import(env_id, rewards_in_a_new_process):
    assert rewards_in_a_new_process[env_id] == [step[1] for step in run(gym.make(env_id), 30, seed=5)]
