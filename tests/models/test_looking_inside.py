"""`action_regrets`, and starting from a given state, on every id."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import invgym
from tests.worlds import (
    BELIEVING,
    LISTED,
    PLAIN,
    SOLVED,
    assert_mean,
    change_point,
    erlang,
    exponential,
    fixed,
    make,
    seasons,
    state,
    world,
)


def wander(envs, steps, seed=0):
    observations, _ = envs.reset(seed=seed)
    envs.action_space.seed(seed)
    for _ in range(steps):
        observations = envs.step(envs.action_space.sample())[0]
    return observations


def entry(regrets, action):
    return regrets[tuple(np.atleast_1d(action))]


@pytest.mark.parametrize("env_id", LISTED)
def test_the_entry_of_the_action_taken_is_the_step_s_regret_and_asking_changes_nothing(env_id):
    env, twin = (gym.make(env_id, action="discrete") for _ in range(2))
    wander(env, 0), wander(twin, 0)
    space = env.action_space
    for _ in range(25):
        regrets, action = env.unwrapped.action_regrets(), space.sample()
        assert regrets.shape == tuple(getattr(space, "nvec", None) if space.shape else [space.n])
        step = env.step(action)
        assert entry(regrets, action) == step[4]["regret"] and 0 <= regrets.min() < 1e-9 < regrets.max() + 1
        assert data_equivalence(step, twin.step(action), exact=True)


@pytest.mark.parametrize("env_id", LISTED)
def test_so_it_is_in_each_copy_across_the_end_of_an_episode(env_id):
    envs, sb3 = (
        make(env_id, 3, max_episode_steps=4, action="discrete") for make in (gym.make_vec, invgym.make_sb3)
    )
    wander(envs, 0), sb3.reset()
    for _ in range(7):
        actions, regrets, listed = (
            envs.action_space.sample(),
            envs.action_regrets(),
            sb3.env_method("action_regrets"),
        )
        assert list(map(entry, regrets, actions)) == envs.step(actions)[4]["regret"].tolist()
        assert list(map(entry, listed, actions)) == [info["regret"] for info in sb3.step(actions)[3]]


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ("price-range", "continuous range"),
        ("lost-sales-10", "reference is only 'best-known'"),
        ({**invgym.load_scenario("twenty-items").to_dict(), "capacity": 10**5}, "too many actions to list"),
    ],
)
def test_where_regrets_cannot_be_listed_it_says_so(scenario, message):
    env = make(scenario)
    env.reset(seed=0)
    with pytest.raises(invgym.InputError, match=message):
        env.unwrapped.action_regrets()


@pytest.mark.parametrize("env_id", SOLVED)
def test_what_decode_gives_starts_an_episode_with_the_same_observation_and_regrets(env_id):
    options = BELIEVING.get(env_id, {})
    envs, others = (gym.make_vec(env_id, 20, **options) for _ in range(2))
    env, observations = gym.make(env_id, **options), wander(envs, 13)
    seen = envs.decode(observations)
    assert others.reset(seed=1, options={"state": seen})[0] == pytest.approx(observations, abs=1e-6)
    assert others.action_regrets() == pytest.approx(envs.action_regrets(), rel=1e-4, abs=1e-4)
    alone, _ = env.reset(options={"state": env.unwrapped.decode(observations[7])})
    assert alone == pytest.approx(observations[7], abs=1e-6)


FAST = {"discount_rate": 0.5, "unit_cost": 2}
SHORT, MARKOV = (erlang(6, 2), erlang(6, 1.5)), (exponential(2), exponential(1.5))
BRANCHES = {
    "low": {"probability": 0.5, "duration": fixed(1)},
    "high": {"probability": 0.5, "duration": erlang(2, 2)},
}
TWO_PHASES = {"kind": "phase-type", "initial": [0.5, 0.5], "generator": [[-4, 1], [0, -0.3]]}
SHOP = {"model": "periodic", "holding": 1, "lead_time": 3, "discount_factor": 0.8}
TWO_STATES = [
    {"name": "slow", "demand": {"kind": "poisson", "mean": 1}, "next": {"slow": 0.8, "fast": 0.2}},
    {"name": "fast", "demand": {"kind": "uniform", "low": 2, "high": 4}, "next": {"fast": 0.9, "slow": 0.1}},
]
STARTS = {
    "an old stay": (
        seasons(stays=SHORT, **FAST),
        {"state": "high", "age": 1.6, "position": 9, "net_inventory": -2},
    ),
    "branches": (
        world(state("a", 5, None, BRANCHES), state("low", 1), state("high", 12), **FAST),
        {"age": 0.5, "position": 4},
    ),
    "a long wait": (
        seasons(erlang(6, 2), erlang(6, 0.3), MARKOV, lead_time=0.5, **FAST),
        {"state": "low", "age": 3, "since_demand": 1.9},
    ),
    "no disposal": (
        seasons(0.3, 6, MARKOV, disposal=False, lead_time=erlang(2, 1), **FAST),
        {"state": "high", "position": 3, "net_inventory": 1},
    ),
    "a calendar": (
        seasons(1, 6, (fixed(2), fixed(1)), disposal=False, **FAST),
        {"state": 1, "age": 0.25, "position": 2},
    ),
    "counts": (
        seasons(stays=SHORT, model="hidden", horizon=30, **FAST),
        {"counts": [0, 1, 4, 3, 5], "time": 6},
    ),
    "phases": (
        seasons(stays=(TWO_PHASES, SHORT[1]), model="hidden", **FAST),
        {"counts": [0] * 8, "position": 3},
    ),
    "a change point": (
        change_point(2, 9, {"kind": "lognormal", "mean": 2, "sd": 1}, **FAST),
        {"counts": [0, 1, 1], "time": 2},
    ),
    "prices": ({**invgym.load_scenario("priced-seasons").to_dict(), "discount_rate": 0.5}, {"state": 1}),
    "dynamic prices": (
        {**invgym.load_scenario("dynamic-seasons").to_dict(), "discount_rate": 0.5},
        {"state": 1, "net_inventory": -3, "position": 5},
    ),
    "a warehouse": ("staggered", {"period": 51, "stock": [11, 0], "backlog": [0, 4]}),
    "lost sales": (
        {**SHOP, "lost_sale": 9, "states": TWO_STATES},
        {"state": "fast", "stock": 0, "pipeline": [0, 6]},
    ),
    "a backlog": (
        {**SHOP, "backlog": 9, "states": TWO_STATES},
        {"state": 1, "stock": -7, "pipeline": [2, 6]},
    ),
}


@pytest.mark.parametrize("name", STARTS)
def test_from_a_given_state_regret_is_what_realized_returns_lose(name):
    """For three steps an agent takes its lowest action, and from then on the best one."""
    scenario, start = STARTS[name]
    envs, results = gym.make_vec(invgym.env_id(scenario), 6000, scenario=scenario, **PLAIN), []
    best = invgym.baseline("optimal", envs)
    for wrong_steps in (0, 3):
        (observations, _), memory, totals = (
            envs.reset(seed=0, options={"state": start}),
            None,
            np.zeros((2, 6000)),
        )
        for step in range(envs.scenario.episode_steps):
            actions, memory = best.predict(observations, memory, np.full(6000, step == 0))
            observations, rewards, terminated, truncated, info = envs.step(actions * (step >= wrong_steps))
            totals += envs.gamma**step * np.array([rewards, info["regret"]])
            if (terminated | truncated).any():
                break
        results.append(totals)
    (good, none), (bad, regret) = results
    assert none.max() < 1e-4
    assert_mean(good - bad - regret + regret.mean(), regret.mean(), slack=1e-3 * regret.mean(), resolves=0.15)


def test_each_copy_gets_its_own_state_and_a_mask_leaves_the_others():
    envs = gym.make_vec("invgym/LostSales-v1", 3, **PLAIN)
    before = wander(envs, 5)
    options = {
        "state": {"stock": [4, 99, 6], "pipeline": [1, 2, 3]},
        "reset_mask": np.array([True, False, True]),
    }
    after, info = envs.reset(options=options)
    seen = envs.decode(after)
    assert (after[1] == before[1]).all() and seen["stock"][[0, 2]].tolist() == [4, 6]
    assert seen["pipeline"][2].tolist() == [1, 2, 3] and info["position"][[0, 2]].tolist() == [10, 12]


def test_sb3_s_options_give_each_copy_a_state_and_a_late_start_ends_on_time():
    env = invgym.make_sb3("invgym/Warehouse-v1", 2, seed=0, **PLAIN, scenario="staggered")
    env.set_options([{"state": {"period": 58}}, {}])
    assert env.decode(env.reset())["period"].tolist() == [58, 0]
    _, (*_, done, infos) = (env.step(np.full((2, 2), 9)) for _ in range(2))
    assert done.tolist() == [True, False] and infos[0]["episode"]["l"] == 2


def test_one_seed_gives_the_same_demand_from_a_given_state_whatever_is_ordered():
    envs, paths = gym.make_vec("invgym/SemiMarkov-v1", 50, **PLAIN), []
    for level in (0, 20):
        envs.reset(seed=4, options={"state": {"state": "high", "age": 2, "position": level}})
        paths.append([envs.step(np.full(50, level))[4]["demand"] for _ in range(20)])
    assert np.array_equal(*paths) and len(np.unique(np.transpose(paths[0]), axis=0)) == 50


@pytest.mark.parametrize(
    ("scenario", "start", "message"),
    [
        ("seasons", {"stock": 3}, "unknown name 'stock'"),
        ("seasons", [3], "give a dict"),
        ("seasons", {"state": "hihg"}, "did you mean 'high'"),
        ("seasons", {"state": 2}, "cannot be above 1"),
        ("seasons", {"position": 31}, "this position cannot occur: it cannot be above 30"),
        ("seasons", {"position": 2.5}, "must be a whole number"),
        ("seasons", {"age": np.nan}, "finite numbers"),
        ("seasons", {"age": 500}, "a stay in 'low' is over by then"),
        ("no-returns", {"position": 2, "net_inventory": 5}, "without disposal"),
        (STARTS["a calendar"][0], {"age": 0.3}, "no step begins there"),
        (world(state("a", fixed(1))), {"age": 9, "since_demand": 1.5}, "a demand has come by then"),
        ("life-cycle", {"counts": [1, 2], "time": 0.25}, "more of them than steps"),
        ("life-cycle", {"time": 0.3}, "a multiple of 0.25"),
        ("life-cycle", {"belief": [1, 0, 0]}, "unknown name 'belief'"),
        ("staggered", {"stock": [23, 23]}, "must fit the capacity"),
        ("staggered", {"stock": [1, 1], "backlog": [1, 0]}, "has no stock"),
        ("staggered", {"period": 3, "wait": [0, 0]}, "does not agree with the period"),
        ("lost-sales", {"stock": -1}, "never negative"),
        ("lost-sales", {"pipeline": [5, 5]}, r"has the shape \(2,\); it needs \(3,\)"),
        ("lost-sales", {"stock": 500}, "max_position"),
        ("lost-sales", {"pipeline": [0, 0, 21]}, "max_order"),
        ("dual-sourcing", {"stock": -500}, "max_backlog"),
    ],
)
def test_a_state_that_cannot_occur_is_refused_and_the_episode_goes_on(scenario, start, message):
    env, twin = make(scenario), make(scenario)
    wander(env, 3), wander(twin, 3)
    with pytest.raises(invgym.InputError, match=message):
        env.reset(seed=9, options={"state": start})
    action = env.action_space.sample()
    assert data_equivalence(env.step(action), twin.step(action))


@pytest.mark.parametrize("name", ["random-lead-time", "life-cycle", "lost-sales", "three-items"])
def test_regrets_that_are_asked_for_in_every_step_are_those_that_the_steps_report(name):
    env = gym.make(invgym.env_id(name), scenario=name, action="discrete")
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(11):
        regrets, action = env.action_regrets(), env.action_space.sample()
        assert regrets[*np.atleast_1d(action)] == env.step(action)[4]["regret"]
