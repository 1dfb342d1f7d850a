"""The infos of `make_sb3`."""

import copy

import gymnasium as gym
import numpy as np
import pytest

import invgym
from tests.worlds import IDS, PLAIN


@pytest.mark.parametrize("env_id", IDS)
def test_infos_that_are_kept_past_steps_and_resets_hold_their_own_step(env_id):
    limited = {"max_episode_steps": 3, "autoreset_mode": "SameStep"}
    sb3, native = invgym.make_sb3(env_id, 32, 0, **limited), gym.make_vec(env_id, 32, **limited)
    sb3.reset(), native.reset(seed=0), native.action_space.seed(0)
    actions = [native.action_space.sample() for _ in range(5)]
    kept = [(sb3.step(each)[3], copy.deepcopy(native.step(each)[4])) for each in actions]
    sb3.reset()
    for infos, columns in kept:
        keys = [key for key in columns if not key.startswith(("_", "final_"))]
        assert type(infos[0]) is dict
        assert [key for key in infos[0] if key in columns] == keys
        last = columns.get(
            "final_info", columns
        )  # SB3 has the last step's info where Gymnasium has the reset's
        assert all(np.array_equal([info[key] for info in infos], last[key]) for key in keys)


@pytest.mark.parametrize(
    ("arguments", "keys"),
    [
        ({"info_keys": ["ordered", "regret"]}, ["ordered", "regret"]),
        ({"info_keys": "lost"}, ["lost"]),
    ],
)
def test_an_info_has_the_keys_asked_for(arguments, keys):
    envs = [invgym.make_sb3("invgym/FixedCost-v1", 2, 0, **PLAIN | each) for each in (arguments, {})]
    few, whole = ((env.reset(), env.step(np.array([3, 4])))[1][3][1] for env in envs)
    assert few == {key: whole[key] for key in ["TimeLimit.truncated", *keys]}


def test_an_unknown_key_is_refused():
    with pytest.raises(invgym.InputError, match="did you mean 'regret'"):
        invgym.make_sb3("invgym/FixedCost-v1", info_keys=["regrett"], **PLAIN)
