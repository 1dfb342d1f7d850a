import pickle

import gymnasium as gym
import numpy as np
import pytest

import invgym
from tests.models.periodic.plain import (
    CUTOFFS,
    KINDS,
    Plain,
    cycle,
    make,
    periodic,
    pmf,
    poisson,
    situation_of,
    small_scenario,
    wild_episode,
)
from tests.worlds import PLAIN

TOO_LARGE = periodic(lost_sale=4, lead_time=12, demand=poisson(5), horizon=300)


def check_episode(scenario, seed=0, steps=150):
    env, expecting = make(scenario), make(scenario, reward="expected")
    plain = Plain(scenario, invgym.solve(scenario).cutoffs)
    situation, balance = plain.start, 0
    episodes = zip(wild_episode(env, steps, seed), wild_episode(expecting, steps, seed), strict=True)
    for (seen, asked, (observation, reward, terminated, _, info)), (_, _, (_, expected, *_)) in episodes:
        assert seen == situation
        state, stock, pipeline = situation
        granted = plain.granted(stock, pipeline, *asked)
        cost, *following, wanted = plain.period(stock, pipeline, *granted, info["demand"])
        wanted |= {"cut_off": granted != asked, "state": situation_of(env, observation)[0]}
        assert {key: info[key] for key in info.keys() - {"regret"}} == pytest.approx(wanted)
        mean = sum(probability * each for probability, each, *_ in plain.outcomes(*situation, *granted))
        assert (reward, expected) == pytest.approx((-cost, -mean))
        assert plain.distributions[state]["probabilities"][info["demand"]] > 0
        assert plain.moves[state][plain.names[info["state"]]] > 0
        balance += info["ordered"] + info["expedited"] + info["lost"] - info["demand"] - info["wasted"]
        assert env.decode(observation)["position"] == balance
        assert observation in env.observation_space and not terminated
        situation = (info["state"], *following)


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_a_plain_simulator_recomputes_every_step(kind):
    check_episode(small_scenario(*kind))


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind[0] in ("backlog", "fifo")][::2], ids=str)
def test_the_same_under_default_cutoffs(kind):
    check_episode({key: value for key, value in small_scenario(*kind).items() if key not in CUTOFFS})


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind[0] == "backlog"], ids=str)
@pytest.mark.parametrize("max_order", [1, 4])
def test_the_same_where_forced_orders_dwarf_the_cutoffs(kind, max_order):
    keys = {"states": None, "demand": pmf({0: 0.6, 25: 0.4}), "max_order": max_order}
    check_episode(periodic(**small_scenario(*kind) | keys), steps=80)


def test_demand_and_the_world_follow_their_distributions():
    states = cycle(pmf({0: 0.25, 2: 0.75}), pmf({1: 0.999, 7: 0.001}), stay=0.7)
    envs = gym.make_vec(
        "invgym/LostSales-v1",
        2000,
        scenario=periodic(lost_sale=4, states=states),
        **PLAIN,
    )
    before, counts = envs.reset(seed=0)[1]["state"], np.zeros((2, 8, 2))
    for _ in range(100):
        info = envs.step(np.zeros(2000, dtype=int))[-1]
        np.add.at(counts, (before, info["demand"], info["state"]), 1)
        before = info["state"]
    for state, count in enumerate(counts):
        distribution = states[state]["demand"]["probabilities"]
        mean = count.sum() * np.outer(
            np.pad(distribution, (0, 8 - len(distribution))), np.roll([0.7, 0.3], state)
        )
        assert (np.abs(count - mean) <= 4 * np.sqrt(mean)).all()


def test_no_action_shifts_the_demand_or_the_world():
    def path(order):
        env = make("fixed-cost")
        env.reset(seed=3)
        return [(info["demand"], info["state"]) for *_, info in (env.step(order) for _ in range(200))]

    assert path(0) == path(9)


def test_past_the_limits_the_reference_is_the_best_baseline():
    env, solution = make(TOO_LARGE), invgym.solve(TOO_LARGE)
    assert env.reference == solution.reference == "best-known"
    assert "optimal" not in invgym.baseline_names(env) and "regret" not in env.reset(seed=0)[1]
    assert solution.value == min(solution.baselines.values()) and "beyond the solver" in solution.notes[0]
    assert invgym.evaluate(invgym.baseline(solution.best_baseline, env), env, 8).gap_percent == 0
    # Never ordering loses 5 units a period, at 4 each.
    never = invgym.evaluate(lambda _: 0, env, 8)
    assert never.gap_percent == pytest.approx(100 * (20 / solution.value - 1), rel=0.02)
    for ask in (solution.to_mdp, lambda: solution.order(0)):
        with pytest.raises(invgym.InputError, match="beyond the solver's limits"):
            ask()


def test_steps_past_the_limits_are_right_too():
    check_episode(TOO_LARGE | {"demand": pmf({2: 0.5, 9: 0.5})})


@pytest.mark.parametrize("scenario", [TOO_LARGE, small_scenario("fifo", 2, 0)])
def test_a_pickled_environment_goes_on_alike(scenario):
    env = make(scenario)
    *_, (_, asked, _) = wild_episode(env, 30)
    copy, action = pickle.loads(pickle.dumps(env)), asked if "expedite" in scenario else asked[0]
    for _ in range(20):
        np.testing.assert_equal(copy.step(action), env.step(action))


@pytest.mark.parametrize("name", ["lost-sales", "perishable", "dual-sourcing"])
def test_a_large_batch_tabulates_the_regrets_that_a_small_one_works_out(name):
    large, small = (gym.make_vec(invgym.env_id(name), size, scenario=name, **PLAIN) for size in (300, 40))
    large.reset(seed=1), small.reset(seed=1), large.action_space.seed(0)
    for _ in range(60):
        actions = large.action_space.sample()
        actions[:20] //= 2
        regrets = large.step(actions)[4]["regret"]
        assert np.array_equal(regrets[:40], small.step(actions[:40])[4]["regret"]) and regrets.any()
    assert len(large._simulator._kernels()[0][3].after) > len(small._simulator._kernels()[0][3].after) == 0
