"""Both scalings show the same system, and the standard one keeps what it promises."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import invgym
from invgym.core.actions import Actions
from invgym.core.simulator import Decision
from tests.models.periodic.plain import periodic, poisson
from tests.worlds import BELIEVING, IDS, PLAIN, make


def pair(env_id, maker=gym.make, **options):
    """The environment, and the same system with discrete actions and the scaling `bounds`."""
    return maker(env_id, **options).unwrapped, maker(env_id, **options, **PLAIN).unwrapped


def assert_same(one, other):
    assert one.keys() == other.keys()
    for name, values in one.items():
        if np.asarray(values).dtype.kind == "f":
            assert values == pytest.approx(other[name], rel=1e-4, abs=1e-5), name
        else:
            assert np.array_equal(values, other[name]), name


@pytest.mark.parametrize("env_id", IDS)
def test_both_scalings_play_the_same_episodes_with_the_same_regrets(env_id):
    new, old = pair(env_id, render_mode="ansi")
    new.reset(seed=1), old.reset(seed=1), old.action_space.seed(0)
    for step in range(min(200, old.scenario.episode_steps)):
        action = old.action_space.sample() * (step % 100 < 40)  # the idle spells build a deep backlog
        (seen, reward, *ends), (plain, money, *same_ends) = (
            new.step(new.encode_action(action)),
            old.step(action),
        )
        np.testing.assert_equal(ends, same_ends)
        assert reward * new.reward_scale == pytest.approx(money) and old.reward_scale == 1
        assert seen in new.observation_space
        assert_same(new.decode(seen), old.decode(plain))
    assert new.render() == old.render()


@pytest.mark.parametrize("env_id", IDS)
def test_every_discrete_action_is_reached_and_the_map_rises(env_id):
    env = gym.make(env_id, regret=False).unwrapped
    highs = np.array([int(choice.high) for choice in env._simulator.choices])
    wanted = np.minimum(np.arange(highs.max() + 1)[:, None], highs)
    actions, decisions = env.encode_action(wanted), np.zeros(wanted.shape)
    env._actions.decode(actions, decisions)
    assert (decisions == wanted).all() and (np.diff(actions, axis=0) >= 0).all()
    env._actions.decode(np.outer([-1, 1], np.ones(len(highs))), ends := np.zeros((2, len(highs))))
    assert ends.tolist() == [[0] * len(highs), highs.tolist()]


@pytest.mark.parametrize("most", [50_000, 950_000, 1_000_000])
def test_even_the_widest_range_is_reached(most):
    env = make(
        periodic(backlog=9, max_order=most, demand=poisson(2)),
        scaling="standard",
        action="continuous",
        regret=False,
    ).unwrapped
    wanted = np.arange(most + 1)[:, None]
    env._actions.decode(env.encode_action(wanted), decisions := np.zeros(wanted.shape))
    assert (decisions == wanted).all()


def test_a_range_too_wide_for_32_bits_is_refused():
    with pytest.raises(invgym.InputError, match="cannot tell so many quantities apart"):
        Actions([Decision(0, 2**26)], "continuous")


@pytest.mark.parametrize("env_id", IDS)
def test_observations_and_rewards_have_a_handy_size_under_a_good_policy(env_id):
    envs = gym.make_vec(env_id, 64)
    agent, seen, rewards, memory = (
        invgym.baseline(invgym.baseline_names(envs)[0], envs),
        [envs.reset(seed=0)[0]],
        [],
        None,
    )
    for _ in range(min(150, envs.scenario.episode_steps - 1)):
        actions, memory = agent.predict(seen[-1], memory)
        observations, reward, *_ = envs.step(actions)
        seen.append(observations), rewards.append(reward)
    settled = np.concatenate(seen[len(seen) // 5 :])
    assert np.abs(settled.mean(axis=0)).max() < 2 and 0.3 < np.median(settled.std(axis=0)) < 2
    assert settled.std(axis=0).max() < 3 and 0.01 < np.abs(rewards).mean() < 1


@pytest.mark.parametrize("env_id", IDS)
def test_baselines_and_functions_score_alike_and_either_runs_on_both(env_id):
    new, old = pair(env_id, max_episode_steps=None)
    name = invgym.baseline_names(old)[1]
    expected = invgym.evaluate(invgym.baseline(name, old), old, 4)
    for maker, env in [(new, new), (old, new), (new, old)]:
        assert invgym.evaluate(invgym.baseline(name, maker), env, 4) == expected


@pytest.mark.parametrize("env_id", IDS)
def test_vector_environments_and_given_starts_are_scaled_as_the_single_one(env_id):
    single, native, sb3 = (
        gym.make(env_id),
        gym.make_vec(env_id, 1, autoreset_mode="SameStep", max_episode_steps=2),
        invgym.make_sb3(env_id, 1, 3, max_episode_steps=2),
    )
    check_env(single.unwrapped, skip_render_check=True)
    single.reset(seed=3), native.reset(seed=3), sb3.reset()
    action = np.zeros(single.action_space.shape, np.float32)
    for _ in range(2):
        (seen, reward, *_), many, theirs = (
            single.step(action),
            native.step(action[None]),
            sb3.step(action[None]),
        )
        assert [many[1][0], theirs[1][0]] == pytest.approx([reward] * 2)
    assert (many[4]["final_obs"][0] == seen).all() and (theirs[3][0]["terminal_observation"] == seen).all()
    if env_id in BELIEVING:
        (single := gym.make(env_id, **BELIEVING[env_id])).reset(seed=3)
        seen = single.step(action)[0]
    state = single.unwrapped.decode(seen)
    assert_same(single.unwrapped.decode(single.reset(options={"state": state})[0]), state)


def test_the_scales_need_no_solution(monkeypatch):
    monkeypatch.setattr("invgym.models.periodic.solver._Bellman", None)
    env = make(
        periodic(lost_sale=7, lead_time=3, demand=poisson(6.1)),
        scaling="standard",
        action="continuous",
        regret=False,
    )
    env.reset(seed=0)
    assert env.step(np.zeros(1, np.float32))[4]["ordered"] == 6


def test_encode_action_takes_any_shape_and_refuses_what_is_out_of_range():
    one, two = (
        gym.make(f"invgym/{name}-v1", regret=False).unwrapped for name in ("LostSales", "DualSourcing")
    )
    assert [one.encode_action(each).shape for each in (3, [3], [3, 4], [[3], [4]])] == [
        (1,),
        (1,),
        (2, 1),
        (2, 1),
    ]
    assert gym.make_vec("invgym/LostSales-v1", 1, regret=False).encode_action([3]).shape == (1, 1)
    assert gym.make("invgym/LostSales-v1", regret=False, **PLAIN).unwrapped.encode_action(2.8) == 3
    for env, quantities in [(one, -1), (one, 1e6), (one, np.nan), (one, "many"), (two, [1, 2, 3])]:
        with pytest.raises(invgym.InputError, match="quantities"):
            env.encode_action(quantities)


def test_an_id_has_one_version():
    names = [gym.spec(env_id).name for env_id in IDS]
    assert len(set(names)) == len(names) and invgym.env_id("perishable") == "invgym/Perishable-v1"


def test_twins_meet_the_same_demand_in_every_episode_whatever_they_do():
    envs = gym.make_vec("invgym/LostSales-v1", 7, twins=3, max_episode_steps=9, regret=False)
    envs.reset(seed=0)
    actions = np.linspace(-1, 1, 7, dtype=np.float32)[:, None]
    demands = np.array([envs.step(actions)[4]["demand"] for _ in range(40)]).T.tolist()
    assert [demands.index(each) for each in demands] == [0, 0, 0, 3, 3, 3, 6]


@pytest.mark.parametrize("env_id", IDS)
def test_no_action_changes_a_reward_before_its_delay_is_over(env_id):
    envs = gym.make_vec(env_id, 64, twins=2, regret=False)
    envs.reset(seed=0)
    usual = np.zeros(envs.action_space.shape, np.float32)
    other = usual + np.float32([[0], [0.9]] * 32)
    steps = itertools.chain([usual] * 8, [other], [usual] * 8)
    differs = [
        not np.allclose(rewards[::2], rewards[1::2], 0, 1e-9)
        for rewards in (envs.step(each)[1] for each in steps)
    ]
    assert differs.index(True) >= 8 + envs.reward_delay
