"""`regret=False` solves nothing, plays the same episodes, and can still be scored."""

import gymnasium as gym
import pytest
from gymnasium.utils.env_checker import data_equivalence
from hypothesis import given, settings
from hypothesis import strategies as st

import invgym
from invgym.models.continuous.engine.costs import costs_of, first_max_level
from invgym.models.continuous.engine.typical import can_burst
from tests.worlds import BELIEVING, IDS, PLAIN, erlang, exponential, make, seasons, state, world

SOLVERS = [
    "continuous.engine.costs.costs_up_to",
    "continuous.hidden.simulator.filter_of",
    "continuous.pricing.simulator.thesis_offers",
    "continuous.dynamic_pricing.simulator.plan",
    "warehouse.solver.optimal_plan",
    "periodic.kernel.plan_of",
    "network.solver._solve",
    "finite.simulator.plan_of",
]


def play(envs, steps=70):
    played = [envs.reset(seed=3)]
    envs.action_space.seed(0)
    played += [envs.step(envs.action_space.sample()) for _ in range(steps)]
    return [
        (*step[:-1], {key: each for key, each in step[-1].items() if "regret" not in key}) for step in played
    ]


@pytest.mark.parametrize("reward", ["realized", "expected"])
@pytest.mark.parametrize(
    ("env_id", "options"),
    [*((name, {}) for name in IDS), ("invgym/HiddenWorld-v1", {"observation": "belief"})],
)
def test_the_episodes_are_the_same(env_id, options, reward):
    solved, unsolved = (gym.make_vec(env_id, 5, reward=reward, regret=on, **options) for on in (True, False))
    assert solved.action_space == unsolved.action_space and solved.reference == unsolved.reference
    assert data_equivalence(play(solved), play(unsolved), exact=True)
    assert [bool({"regret", "regrets"} & each.reset()[1].keys()) for each in (solved, unsolved)] == [
        True,
        False,
    ]


@pytest.mark.parametrize(
    "env_id", [name for name in IDS if name not in BELIEVING]
)  # their scales are solved for
def test_nothing_is_solved(env_id, monkeypatch):
    scenario = invgym.load_scenario(gym.spec(env_id).kwargs["scenario"]).to_dict()
    scenario["horizon"] = 37  # so that no earlier test has solved it
    for name in SOLVERS:
        monkeypatch.setattr(f"invgym.models.{name}", lambda *_: 1 / 0)
    play(gym.make(env_id, scenario=scenario, regret=False), 3)
    with pytest.raises(ZeroDivisionError):
        play(gym.make(env_id, scenario=scenario), 3)


@pytest.mark.parametrize("env_id", IDS)
def test_the_score_is_the_same(env_id):
    solved, unsolved = (gym.make(env_id, regret=on, max_episode_steps=150) for on in (True, False))
    scores = [invgym.evaluate(invgym.baseline("random", env), env, 4) for env in (solved, unsolved)]
    assert scores[0] == scores[1] and scores[0].gap_percent > 1


def test_the_score_is_the_same_through_wrappers():
    def score(regret):
        env = gym.make("invgym/SemiMarkov-v1", regret=regret, max_episode_steps=30, **PLAIN)
        return invgym.evaluate(lambda _: 4, gym.wrappers.FrameStackObservation(env, 2), 3)

    assert score(False) == score(True)


def test_a_scenario_past_the_solver_s_limits_runs():
    scenario = seasons(300, 4000, (erlang(100, 6), erlang(100, 3)), disposal=False)
    with pytest.raises(invgym.InputError, match="limit"):
        make(scenario)
    env = make(scenario, regret=False)
    assert 800 < sum(step[-1]["demand"] for step in play(env, 12)) < 1000
    with pytest.raises(invgym.InputError, match="limit"):
        invgym.evaluate(lambda _: 0, env)


def test_what_needs_regret_says_so():
    env = gym.make("invgym/LostSales-v1", regret=False, render_mode="rgb_array", **PLAIN)
    play(env, 2)
    assert env.render().ndim == 3
    with pytest.raises(invgym.InputError, match="regret=False"):
        env.unwrapped.action_regrets()
    with pytest.raises(invgym.InputError, match="True or False"):
        gym.make("invgym/LostSales-v1", regret="no", **PLAIN)


def test_bursts_of_demand_get_the_solver_s_higher_levels():
    wait = {"kind": "phase-type", "initial": [0.95, 0.05], "generator": [[-60, 0], [0, -0.5]]}
    scenario = world(state("bursts", wait))
    levels = make(scenario, regret=False).action_space.n - 1
    assert levels == make(scenario).action_space.n - 1 > first_max_level(invgym.load_scenario(scenario))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    rates=st.tuples(*[st.sampled_from([0.01, 0.4, 1.7, 3, 9, 28])] * 2),
    shapes=st.sampled_from([(1, 1), (3, 3), (1, 5)]),
    carry_over=st.sampled_from(["forget", "quantile"]),
    lead_time=st.sampled_from([0, 0.1, 2.0, exponential(1), erlang(4, 2)]),
    backlog=st.sampled_from([0.5, 9, 1e4]),
    stay=st.sampled_from([0.05, 20]),
)
def test_without_bursts_the_solver_keeps_its_first_max_level(rates, shapes, stay, **keys):
    waits = (erlang(shape, 1 / rate) for shape, rate in zip(shapes, rates, strict=True))
    scenario = invgym.load_scenario(seasons(*waits, (exponential(stay),) * 2, **keys))
    assert can_burst(scenario) == (shapes == (1, 5) and keys["carry_over"] == "quantile")
    assert can_burst(scenario) or costs_of(scenario).max_level == first_max_level(scenario)
