"""Nothing that a user hands to an environment is ignored silently."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import invgym
from tests.worlds import IDS, PLAIN, seasons

ID = "invgym/SemiMarkov-v1"
MAKERS = {
    "single": lambda **arguments: gym.make(ID, **arguments).unwrapped,
    "vector": lambda **arguments: gym.make_vec(ID, 2, **arguments),
    "sb3": lambda **arguments: invgym.make_sb3(ID, 2, **arguments),
}


@pytest.fixture(params=MAKERS)
def make(request):
    return MAKERS[request.param]


def reset(env, options):
    if not hasattr(env, "set_options"):
        return env.reset(seed=0, options=options)[0]
    env.seed(0)
    env.set_options(options)
    return env.reset()


@pytest.mark.parametrize("name", ["position", "initial_stock", "State", "stat", "start", "holding", "seed"])
def test_an_option_that_speaks_of_the_system_is_refused(make, name):
    with pytest.raises(invgym.InputError, match=f"no option '{name}'"):
        reset(make(), {name: 3})


def test_a_dict_of_arguments_is_not_read_as_a_scenario():
    with pytest.raises(invgym.InputError, match="pass them as keywords"):
        type(gym.make("invgym/LostSales-v1").unwrapped)({"scenario": "lost-sales", "regret": False})


@pytest.mark.parametrize("name", ["difficulty", "target"])
def test_a_wrappers_own_option_warns_and_changes_nothing(make, name):
    env = make()
    with pytest.warns(UserWarning, match=f"unknown option '{name}'"):
        start = reset(env, {name: 3})
    with warnings.catch_warnings(action="error"):
        env.reset()
        assert (start == reset(env, {})).all()


def test_only_the_vector_environment_has_a_reset_mask():
    options = {"reset_mask": np.array([True, True])}
    envs = MAKERS["vector"]()
    with warnings.catch_warnings(action="error"):
        reset(envs, options)
    for name, given in (("single", options), ("sb3", [{}, options])):
        with pytest.warns(UserWarning, match="'reset_mask'"):
            reset(MAKERS[name](), given)


@pytest.mark.parametrize(("name", "value"), [("scenario", "markov"), ("gamma", 0.5), ("reference", "bound")])
def test_what_the_simulator_would_not_follow_cannot_be_assigned(make, name, value):
    made = make()
    for env in (made, copy.deepcopy(made), pickle.loads(pickle.dumps(made))):
        with pytest.raises(AttributeError, match=r"make a new one.*scenario="):
            setattr(env, name, value)
        assert getattr(env, name) == getattr(made, name) != value


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("frameskip", "Choose from"),
        ("size", "Choose from"),
        ("senario", "did you mean 'scenario'?"),
        ("lead_time", "Choose from"),
    ],
)
def test_an_unknown_argument_is_refused_in_python_s_words(make, name, advice):
    with pytest.raises(TypeError) as caught:
        make(**{name: 1})
    assert isinstance(caught.value, invgym.InputError)
    assert f"got an unexpected keyword argument {name!r}; {advice}" in str(caught.value)
    assert "scenario, action, scaling, reward, regret, render_mode" in str(caught.value)


def test_each_maker_lists_its_own_arguments():
    with pytest.raises(TypeError, match=r"'stagger'; .*num_envs.*autoreset_mode"):
        MAKERS["vector"](stagger=True)
    with pytest.raises(TypeError, match="did you mean 'n_envs'"):
        MAKERS["sb3"](num_envs=2)
    with pytest.warns(UserWarning, match="ignores autoreset_mode"):
        MAKERS["sb3"](autoreset_mode="Disabled")


@pytest.mark.parametrize("limit", [0, -2, "5", float("nan")])
@pytest.mark.parametrize("name", ["vector", "sb3"])
def test_a_senseless_time_limit_is_refused(name, limit):
    with pytest.raises(invgym.InputError, match="max_episode_steps"):
        MAKERS[name](max_episode_steps=limit)


@pytest.mark.parametrize("env_id", IDS)
def test_the_info_of_a_reset_is_shaped_like_that_of_a_step(env_id):
    def shape(info):
        return [(key, type(each), np.shape(each), np.asarray(each).dtype) for key, each in info.items()]

    env, envs, sb3 = gym.make(env_id), gym.make_vec(env_id, 2), invgym.make_sb3(env_id, 2)
    alone, together = env.reset(seed=2)[1], envs.reset(seed=[1, 2])[1]
    assert shape(alone) == shape(env.step(env.action_space.sample())[4])
    assert shape(together) == shape(envs.step(envs.action_space.sample())[4])
    assert data_equivalence(together, gym.make_vec(env_id, 2, "sync").reset(seed=[1, 2])[1])
    assert not any(np.any(value) for key, value in alone.items() if key != "state")
    sb3.reset()
    assert shape(sb3.reset_infos[1]) == shape(alone)


def test_the_info_of_a_reset_has_the_state_that_was_drawn():
    envs = gym.make_vec(
        "invgym/HiddenWorld-v1",
        2,
        scenario=seasons(model="hidden", prior={"high": 1}),
        **PLAIN,
    )
    assert envs.reset(seed=0)[1]["state"].tolist() == [1, 1]
    info = envs.reset(options={"reset_mask": np.array([False, True])})[1]
    assert info["_state"].tolist() == [False, True] and info["state"][1] == 1
