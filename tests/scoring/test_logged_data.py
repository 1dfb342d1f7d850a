import json
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

import invgym
from tests.models.family.test_family import SMALL
from tests.scoring.test_true_values import LOST, WAREHOUSE
from tests.worlds import IDS, PLAIN, assert_mean, make

ARRAYS = ["observations", "actions", "rewards", "probabilities", "regrets", "terminations", "truncations"]
STORED = Path(__file__).parents[1] / "stored/logged-data-1.npz"


def assert_same(one, other):
    for name in (*ARRAYS, "next_observations"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))
    assert (one.arguments, one.reward_scale) == (other.arguments, other.reward_scale)


@pytest.mark.parametrize(
    "env_id",
    [
        *(
            pytest.param(each, marks=pytest.mark.slow if "NoDisp" in each or "Distr" in each else ())
            for each in IDS
        ),
        "family",
    ],
)
def test_any_id_is_logged_in_its_spaces_and_the_data_can_be_saved(env_id, tmp_path):
    env = make(SMALL, max_episode_steps=7) if env_id == "family" else gym.make(env_id, max_episode_steps=7)
    logger = invgym.baseline(invgym.baseline_names(env)[0], env, epsilon=0.5)
    data = invgym.collect(logger, env, 30)
    assert [each.stop for each in data.episodes] == [7, 14, 21, 28, 30] and len(data) == 30
    assert all(each in env.observation_space for each in data.next_observations)
    assert all(each in env.action_space for each in data.actions)
    np.testing.assert_array_equal(data.next_observations[:6], data.observations[1:7])
    assert np.isnan(data.regrets).all() if env.unwrapped.reference == "bound" else data.regrets.max() > 0
    data.save(tmp_path / "log")
    assert_same(invgym.load_data(tmp_path / "log"), data)
    assert_same(invgym.collect(logger, data.make_env(), 30), data)
    assert (invgym.collect(logger, env, 30, seed=1).actions != data.actions).any()


@pytest.mark.parametrize("scaling", ["bounds", "standard"])
def test_each_row_is_a_step_of_the_environment_with_its_probability_and_its_regret(scaling):
    options = {"scenario": LOST, "scaling": scaling, "action": "discrete", "reward": "expected"}
    env = make(**options)
    logger = invgym.baseline("base-stock", env, epsilon=0.3)
    data = invgym.collect(logger, env, 2000)
    vector = gym.make_vec("invgym/LostSales-v1", 2000, **PLAIN | options)
    vector.reset(options={"state": vector.decode(data.observations)})
    _, rewards, *_, info = vector.step(data.actions)
    assert data.rewards == pytest.approx(rewards) and data.regrets == pytest.approx(info["regret"], abs=1e-9)
    table = logger.probabilities(data.observations)
    assert data.probabilities == pytest.approx(table[np.arange(2000), data.actions])
    assert_mean(data.probabilities < 0.5, 0.3 * (1 - 1 / env.action_space.n))


@pytest.mark.parametrize(
    "scenario", [LOST | {"discount_factor": 0.5, "lead_time": 1}, WAREHOUSE | {"horizon": 3}]
)
@pytest.mark.parametrize("is_own", [False, True])
def test_importance_sampling_is_unbiased_for_the_true_values(scenario, is_own):
    env = make(scenario, scaling="standard", action="continuous")
    logger, target = (invgym.baseline("optimal", env, epsilon=each) for each in (0.3, 0.1))
    own = SimpleNamespace(predict=lambda _: 1 / 0, probabilities=logger.probabilities)
    length = env.unwrapped.scenario.episode_steps
    data = invgym.collect(own if is_own else logger, env, (8000 if length > 3 else 40_000) * length)
    decisions = np.zeros((len(data), *env.action_space.shape))
    env.unwrapped._actions.decode(data.actions, decisions)
    ratios = (
        target.probabilities(data.observations)[np.arange(len(data)), *decisions.astype(int).T]
        / data.probabilities
    )
    weights = ratios.reshape(-1, length).cumprod(axis=1) * env.unwrapped.gamma ** np.arange(length)
    estimates = (weights * data.rewards.reshape(-1, length)).sum(axis=1) * data.reward_scale
    assert_mean(estimates, invgym.true_values(target, env).v(data.observations[0]), resolves=0.04)
    assert data.terminations.any() == (scenario["model"] == "warehouse")


def test_an_agent_that_draws_its_actions_without_saying_how_has_no_probabilities():
    env, generator = make(LOST), np.random.default_rng(0)
    assert np.isnan(invgym.collect(lambda _: generator.integers(4), env, 100).probabilities).all()
    assert (invgym.collect(lambda _: 2, env, 100).probabilities == 1).all()


def test_the_first_format_opens():
    data = invgym.load_data(STORED)
    env = data.make_env()
    assert len(data) == 25 and env.spec.max_episode_steps == 10
    assert_same(invgym.collect(invgym.baseline("base-stock", env, epsilon=0.5), env, 25), data)


def test_wrong_files_and_arguments_are_refused_and_no_file_is_lost(tmp_path):
    data, path = invgym.load_data(STORED), tmp_path / "log.npz"
    arrays = dict(np.load(STORED))
    newer = json.dumps(json.loads(arrays["about"].item()) | {"format_version": 2})
    for changes, message in (
        ({"about": newer}, "upgrade invgym"),
        ({"rewards": arrays["rewards"][1:]}, "differ in length"),
        ({"truncations": arrays["truncations"].astype(int)}, "must be booleans"),
        ({"truncations": np.roll(arrays["truncations"], -1)}, "end every episode"),
        ({"rewards": arrays["rewards"].astype(object)}, "cannot be read"),
    ):
        np.savez(path, **arrays | changes)
        with pytest.raises(invgym.InputError, match=message):
            invgym.load_data(path)
    path.write_bytes(STORED.read_bytes()[:900])
    for attempt, message in (
        (lambda: invgym.load_data(path), "cannot be read as logged data"),
        (lambda: data.save(path), "already exists"),
        (lambda: invgym.collect(lambda _: 0, make(LOST), 10**12), "steps is"),
        (lambda: invgym.baseline("myopic", make(LOST), epsilon=2), "epsilon is 2"),
    ):
        with pytest.raises(invgym.InputError, match=message):
            attempt()
    assert path.stat().st_size == 900
