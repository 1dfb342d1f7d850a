"""Gaps that are solved, and the agents for which they must not be."""

import itertools
import math
import random

import gymnasium as gym
import numpy as np
import pytest

import invgym

SHOP = {"model": "periodic", "holding": 1, "lost_sale": 9, "lead_time": 1, "horizon": 200}
SHOP["demand"] = {"kind": "poisson", "mean": 3}


def make(scenario=SHOP):
    return gym.make("invgym/LostSales-v1", scenario=scenario, action="discrete")


def up_to(env, level, observations):
    return np.clip(level - env.unwrapped.decode(observations)["position"], 0, env.action_space.n - 1)


class Batched:
    def __init__(self, rule):
        self.rule = rule

    def predict(self, observations):
        return self.rule(observations)


def test_a_solved_gap_is_the_newsvendor_s_and_lies_in_the_simulated_interval():
    env = make({**SHOP, "lead_time": 0})
    counts = np.arange(40)
    chances = np.array([math.exp(-3) * 3**count / math.factorial(count) for count in range(40)])
    costs = [chances @ np.maximum(level - counts, 9 * (counts - level)) for level in range(12)]
    agent = Batched(lambda seen: up_to(env, 3, seen))
    for given in (agent, agent.rule):
        score = invgym.evaluate(given, env, 4)
        assert score.method == "solved" and score.notes == invgym.evaluate(given, env, 4, exact=False).notes
        assert score.gap_interval == pytest.approx([100 * (costs[3] / min(costs) - 1)] * 2, rel=1e-5)
    simulated = invgym.evaluate(agent, env, 20, exact=False)
    assert simulated.method == "simulated"
    assert simulated.gap_percent == pytest.approx(score.gap_percent, rel=0.01)
    assert invgym.Score(**score.to_dict()).method == "solved"


class Trap(invgym.FiniteModel):
    """One period in a million needs a repair, without which each later one costs double."""

    def start(self):
        return {"broken": 0}

    def actions(self):
        return {"repair": 1}

    def outcomes(self, state, action):
        stays, cost = state["broken"] * (1 - action["repair"]), 1 + state["broken"] + action["repair"]
        yield 1 - 1e-6, cost, {"broken": stays}
        yield 1e-6, cost, {"broken": 1}


class Year(invgym.FiniteModel):
    """The last twelfth of the year costs 24 more, unless the agent prepares."""

    length: int = 1464

    def start(self):
        return {"time": 0}

    def actions(self):
        return {"prepare": 1}

    def outcomes(self, state, action):
        is_caught = (12 * state["time"] >= 11 * self.length) * (1 - action["prepare"])
        yield 1.0, 1 + 24 * is_caught, {"time": (state["time"] + 1) % self.length}


def finite(model):
    invgym.register("solved/Model-v0", model)
    return gym.make("solved/Model-v0", action="discrete")


IDLE = Batched(lambda seen: np.zeros(len(seen), int))


def test_a_trap_decides_the_gap_and_a_note_says_when():
    score = invgym.evaluate(IDLE, finite(Trap), 4)
    assert score.gap_percent == pytest.approx(100, rel=1e-4)
    assert "trap, after 1e+06 steps" in score.notes[0]


@pytest.mark.parametrize("length", [48, 1464])
def test_a_score_covers_a_finite_model_s_calendar(length):
    env = finite(Year(length=length))
    assert invgym.evaluate(IDLE, env, 4, exact=False).gap_interval == pytest.approx((200, 200))
    assert not any("another gap" in note for note in invgym.true_values(IDLE, env).notes)


def with_closure(env):
    calls = 0

    def function(seen):
        nonlocal calls
        calls += 1
        return up_to(env, 12, seen) * (calls % 2)

    return function


def with_iterator(env):
    turns = itertools.cycle([1, 0])
    return lambda seen: up_to(env, 12, seen) * next(turns)


def with_object(env):
    class Callable:
        calls = 0

        def __call__(self, seen):
            type(self).calls += 1
            return up_to(env, 12, seen) * (self.calls % 2)

    return Callable()


@pytest.mark.parametrize("build", [with_closure, with_iterator, with_object])
@pytest.mark.parametrize("is_wrapped", [False, True])
def test_a_function_with_a_memory_gets_the_gap_of_its_policy(build, is_wrapped):
    env = played = make()
    if is_wrapped:
        copies = gym.make_vec("invgym/LostSales-v1", 4, scenario=SHOP, action="discrete")
        played = gym.wrappers.vector.TransformObservation(copies, np.copy)

    class WithState:
        def predict(self, seen, state):
            return up_to(env, 12, seen) * (1 - (state or 0) % 2), (state or 0) + 1

    right, score = invgym.evaluate(WithState(), env, 4), invgym.evaluate(build(env), played, 4)
    assert (right.method, score.method) == ("simulated", "simulated")
    assert score.gap_percent == pytest.approx(right.gap_percent)


def test_a_memory_that_only_a_rare_state_sets_off_is_not_solved():
    env, alarms = make(), []

    def rule(seen):
        alarms.extend([1] * bool((env.unwrapped.decode(seen)["stock"] == 14).any()))
        return up_to(env, 14, seen)

    with pytest.raises(invgym.InputError, match="has a memory"):
        invgym.true_values(Batched(rule), env)


def test_a_table_that_fills_as_it_is_asked_is_no_memory():
    env, table = make(), {}
    score = invgym.evaluate(lambda seen: table.setdefault(seen.tobytes(), up_to(env, 8, seen)), env, 2)
    assert score.method == "solved"


@pytest.mark.parametrize("source", [np.random.default_rng(0), random.Random(0), random, np.random])
def test_an_agent_that_almost_never_explores_is_random(source):
    env = make()
    agent = Batched(lambda seen: up_to(env, 8 * (source.random() > 1e-9), seen))
    assert invgym.evaluate(agent, env, 4).method == "simulated"
    assert np.isnan(invgym.collect(agent, env, 100).probabilities).all()
    with pytest.raises(invgym.InputError, match="draws random numbers"):
        invgym.true_values(agent, env)


def rushes(chance):
    calm = {"name": "calm", "demand": SHOP["demand"], "next": {"calm": 1 - chance, "rush": chance}}
    rush = {"name": "rush", "demand": {"kind": "poisson", "mean": 15}, "next": {"calm": 0.2, "rush": 0.8}}
    keys = {"model": "periodic", "holding": 1, "backlog": 19, "lead_time": 0, "discount_factor": 0.8}
    env = make({**keys, "states": [calm, rush]})
    return Batched(lambda seen: np.minimum(up_to(env, 6, seen), 6)), env


def test_a_state_too_rare_to_simulate_leaves_the_interval_unbounded():
    score = invgym.evaluate(*rushes(1e-8), 10, exact=False)
    assert score.gap_interval == (-math.inf, math.inf) and "'rush' is so rare" in score.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize("chance", [1e-2, 1e-3])
def test_intervals_hold_the_true_gap_where_a_rare_state_decides_it(chance):
    agent, env = rushes(chance)
    truth = invgym.true_values(agent, env).gap_percent
    intervals = [invgym.evaluate(agent, env, 50, seed, exact=False).gap_interval for seed in range(200)]
    held = sum(low <= truth <= high for low, high in intervals)
    print(f"{held} of 200 held it")
    assert np.isfinite(intervals).all()
    assert held >= 182  # a true 95% gives fewer in one run of 170
