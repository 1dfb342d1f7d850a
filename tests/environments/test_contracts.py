"""What Gymnasium and SB3 promise of any environment, and inputs that must not crash."""

import copy
import json
from contextlib import suppress

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from scipy import stats

import invgym
from tests.worlds import IDS, PLAIN, change_point, erlang, fixed, make, seasons


def large(space):
    if isinstance(space, gym.spaces.Box):
        return space.high * 0.75  # a small order may always sell out, and show no demand
    return space.nvec // 2 if space.shape else space.n // 2


def future(env, steps=12):
    return [luck(env.step(large(env.action_space))[4]) for _ in range(steps)]


def luck(info):
    return info["demand" if "demand" in info else "cost"]


@pytest.mark.parametrize("many", [False, True])
@pytest.mark.parametrize("env_id", IDS)
def test_a_clone_has_the_same_future_until_it_gets_another_generator(env_id, many):
    env = gym.make_vec(env_id, 2) if many else gym.make(env_id)
    env.reset(seed=0), future(env, 3)
    clones = [copy.deepcopy(env) for _ in range(4)]
    for clone, seed in zip(clones[1:], (1, 1, 2), strict=True):
        clone.np_random = np.random.default_rng(seed)
    futures = [str(future(each)) for each in (env, *clones)]
    assert [futures.index(each) for each in futures] == [0, 0, 2, 2, 4]


WORLDS = {
    "stays": (seasons(), {}),
    "calendar": (seasons(stays=(fixed(1), fixed(0.75))), {}),
    "renewal": (seasons(erlang(6, 0.9), erlang(4, 0.4), carry_over="keep"), {}),
    "supply line": (seasons(lead_time=erlang(2, 1)), {}),
    "hidden": (seasons(model="hidden", stays=(erlang(2, 3), erlang(3, 2))), {}),
    "change point": (
        change_point(8, 2, {"kind": "weibull", "shape": 3, "mean": 3}),
        {"observation": "belief"},
    ),
}


@pytest.mark.parametrize(("scenario", "options"), WORLDS.values(), ids=WORLDS)
def test_a_redrawn_future_follows_the_past_as_the_real_one_does(scenario, options):
    """Reseeding at every step must leave the distribution of a whole episode as it is."""

    def figures(seed, reseeding):
        envs = gym.make_vec(
            invgym.env_id(scenario), 3000, scenario=scenario, **PLAIN, regret=False, **options
        )
        envs.reset(seed=seed)
        infos = []
        for step in range(16):
            if reseeding:
                envs.np_random = np.random.default_rng([seed, step])
            infos.append(envs.step(np.full(3000, 6))[4])
        demand, state, received = (
            np.array([info[key] for info in infos]) for key in ("demand", "state", "received")
        )
        return [
            demand.sum(0),
            (demand[1:] * demand[:-1]).sum(0),
            state.sum(0),
            state[-1],
            (received > 0).sum(0),
        ]

    for real, redrawn in zip(figures(0, False), figures(1, True), strict=True):
        error = np.hypot(stats.sem(real), stats.sem(redrawn))
        assert abs(real.mean() - redrawn.mean()) <= 4 * error


def test_a_reseeded_clone_does_not_keep_the_hidden_state():
    env = make(WORLDS["hidden"][0]).unwrapped
    env.reset(seed=0), future(env, 8)
    states = set()
    for seed in range(60):
        (clone := copy.deepcopy(env)).np_random = np.random.default_rng(seed)
        clone.step(0)
        states.add((clone._simulator.copies["next_change"][0], clone._simulator.copies["state"][0]))
    assert len(states) == 60 and {state for _, state in states} == {0, 1}


@pytest.mark.parametrize("env_id", IDS)
def test_decode_takes_a_rollout_buffer_and_refuses_a_wrong_width(env_id):
    envs = gym.make_vec(env_id, 3, regret=False)
    envs.reset(seed=0)
    buffer = np.array([envs.step(large(envs.action_space))[0] for _ in range(4)])
    for name, values in envs.decode(buffer).items():
        assert np.array_equal(values, [envs.decode(step)[name] for step in buffer])
    for wrong in (buffer[..., 1:], buffer * np.nan, "text"):
        with pytest.raises(invgym.InputError, match="observation"):
            envs.decode(wrong)


@pytest.mark.parametrize("env_id", IDS)
def test_a_baseline_gives_an_action_or_an_input_error_for_any_observation(env_id):
    env = gym.make(env_id)
    env.observation_space.seed(0)
    for name in {"optimal", "myopic"} & set(invgym.baseline_names(env)):
        agent = invgym.baseline(name, env)
        for _ in range(30):
            with suppress(invgym.InputError):
                assert agent.predict(env.observation_space.sample(), None, True)[0] in env.action_space
        with pytest.raises(invgym.InputError, match="outside the range"):
            agent.predict(env.observation_space.low - 0.1)


def test_a_negative_stock_does_not_reach_the_myopic_kernel():
    env = gym.make("invgym/LostSales-v1", **PLAIN)
    with pytest.raises(invgym.InputError, match="cannot occur"):
        invgym.baseline("myopic", env).predict(np.float32([0, 1, 1, 1, 0]))


@pytest.mark.parametrize("env_id", IDS)
def test_same_step_infos_are_those_of_gymnasium_s_own_loop(env_id):
    keys = {"max_episode_steps": 2}
    native = gym.make_vec(env_id, 2, autoreset_mode="SameStep", **keys)
    looped = gym.vector.SyncVectorEnv([lambda: gym.make(env_id, **keys)] * 2, autoreset_mode="SameStep")
    ours, theirs = (
        (env.reset(seed=[1, 2]), future(env, 1), env.step(large(env.action_space)))[2][4]
        for env in (native, looped)
    )
    for key in theirs.keys() - {"final_obs", "final_info", "state"}:
        assert np.array_equal(ours[key], theirs[key]), key
    assert np.array_equal(luck(ours["final_info"]), luck(theirs["final_info"]))


def test_a_spec_is_json_whatever_form_the_scenario_had(tmp_path):
    loaded = invgym.load_scenario("lost-sales")
    (path := tmp_path / "shop.toml").write_text(
        'model="periodic"\nholding=1\nlost_sale=4\nlead_time=1\ndemand={kind="poisson",mean=2}'
    )
    for scenario in (loaded, path, loaded.to_dict() | {"holding": np.float32(2)}):
        env = gym.make("invgym/LostSales-v1", scenario=scenario, regret=np.False_, **PLAIN)
        again = gym.make(EnvSpec.from_json(env.spec.to_json()))
        assert again.unwrapped.scenario == env.unwrapped.scenario
    envs = gym.make_vec(
        "invgym/LostSales-v1",
        2,
        scenario=loaded,
        autoreset_mode=gym.vector.AutoresetMode.DISABLED,
        **PLAIN,
    )
    assert json.loads(envs.spec.to_json())["kwargs"]["autoreset_mode"] == "Disabled"


def test_sb3_s_seed_none_draws_a_seed_that_repeats_the_episode():
    env = invgym.make_sb3("invgym/LostSales-v1", 2, seed=0, regret=False, **PLAIN)

    def demands():
        env.reset()
        return [env.step(np.ones(2, int))[3][0]["demand"] for _ in range(20)]

    (seed, _), first = env.seed(None), demands()
    assert env.seed(None)[0] != seed and demands() != first
    assert env.seed(seed) and demands() == first


def test_copies_keep_attributes_of_a_user_s_own_and_refuse_the_system_s():
    sb3, native = (
        invgym.make_sb3("invgym/LostSales-v1", 3, **PLAIN),
        gym.make_vec("invgym/LostSales-v1", 3, **PLAIN),
    )
    sb3.set_attr("level", 1), sb3.set_attr("level", 2, indices=[1]), native.set_attr("level", [1, 2, 1])
    assert sb3.get_attr("level") == list(native.get_attr("level")) == [1, 2, 1]
    assert native.get_attr("gamma") == (1, 1, 1)
    for env in (sb3, native):
        for name in ("scenario", "holding", "reward", "gamma"):
            with pytest.raises(AttributeError, match="make a new"):
                env.set_attr(name, 2)


def test_sb3_takes_a_state_with_a_row_for_each_copy_or_a_list_of_them():
    env = invgym.make_sb3("invgym/LostSales-v1", 3, regret=False, **PLAIN)
    for options in ({"state": {"stock": [0, 5, 9]}}, [{}, {"state": {"stock": 5}}, {"state": {"stock": 9}}]):
        env.set_options(options)
        assert env.decode(env.reset())["stock"].tolist() == [0, 5, 9]
    assert not env.reset().any()


def test_one_random_baseline_scores_the_same_twice():
    env = gym.make("invgym/Warehouse-v1", **PLAIN, scenario="staggered")
    agent = invgym.baseline("random", env)
    assert invgym.evaluate(agent, env, 4) == invgym.evaluate(agent, env, 4)
