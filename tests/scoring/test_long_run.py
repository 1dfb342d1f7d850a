"""Scores at average cost, against the stationary distribution of each policy's Markov chain."""

import math
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import invgym
from tests.models.periodic.plain import KINDS, BruteForce, make, periodic, poisson, small_scenario
from tests.worlds import PLAIN


class Rule:
    """An agent with d3rlpy's kind of `predict`, which orders `rule(position)`."""

    def __init__(self, env, rule):
        self.decode, self.rule = env.unwrapped.decode, rule

    def predict(self, x):
        return self.rule(self.decode(x)["position"])


simulate = partial(invgym.evaluate, exact=False)


def long_run_shares(transitions, start):
    """The limit of the lazy chain from the start, which also serves a periodic or reducible one."""
    matrix = (transitions + np.eye(len(transitions))) / 2
    for _ in range(24):
        matrix = matrix @ matrix
        matrix /= matrix.sum(axis=1, keepdims=True)
    return matrix[start]


def true_gap(scenario, rule):
    """For Poisson demand and no lead time, where the position is the whole state."""
    solution = invgym.solve(scenario)
    floor, top = -solution.cutoffs.get("max_backlog", 0), solution.cutoffs["max_position"]
    demands = np.arange(int(stats.poisson.isf(1e-13, scenario["demand"]["mean"])))
    probabilities = stats.poisson.pmf(demands, scenario["demand"]["mean"])
    positions = np.arange(floor - len(demands) if "backlog" in scenario else 0, top + 1)
    after = (positions + rule(positions)).clip(floor, top)
    net = after[:, None] - demands
    shortage = scenario.get("backlog") or scenario["lost_sale"]
    costs = (scenario["holding"] * net.clip(0) + shortage * (-net).clip(0)) @ probabilities
    costs += scenario.get("fixed_cost", 0) * (after > positions)
    transitions = np.zeros((len(positions), len(positions)))
    np.add.at(transitions, (np.arange(len(positions))[:, None], (net - positions[0]).clip(0)), probabilities)
    return 100 * (long_run_shares(transitions, -positions[0]) @ costs / solution.value - 1)


def random_case(seed):
    """An agent, its environment and its true gap: with long order cycles, near a capacity, with a constant
    order, or with a random table of orders in a tiny scenario of any kind."""
    random, kind = np.random.default_rng(seed), seed % 4
    if kind == 3:
        scenario = small_scenario(*KINDS[random.integers(len(KINDS))], seed) | {"discount_factor": 1}
        return table_case(scenario, random)
    mean, shortage = (
        random.uniform(2, 8),
        {str(random.choice(["backlog", "lost_sale"])): random.choice([4.0, 19.0])},
    )
    keys = [{"holding": random.choice([0.03, 0.1]), "fixed_cost": 100}, {"max_order": round(mean)}, {}][kind]
    mean = round(mean) * random.choice([0.9, 0.95, 0.98]) if kind == 1 else mean
    scenario = periodic(lead_time=0, demand=poisson(mean), **shortage, **keys)
    cutoffs, point = invgym.solve(scenario).cutoffs, random.integers(15)
    level, order = int(cutoffs["max_position"] * random.uniform(0.3, 1)), int(mean + random.random())

    def rule(x):
        return [np.where(x <= point, level - x, 0), level - x, 0 * x + order][kind].clip(
            0, cutoffs["max_order"]
        )

    return Rule(env := make(scenario), rule), env, true_gap(scenario, rule)


def table_case(scenario, random):
    brute, env = BruteForce(scenario), make(scenario)
    table = random.integers(len(brute.actions), size=8)
    chosen = table[[(state + sum(stock) + sum(pipeline)) % 8 for state, stock, pipeline in brute.situations]]
    rows = np.arange(len(chosen))
    shares = long_run_shares(brute.transitions[rows * len(brute.actions) + chosen].toarray(), 0)

    class Table:
        def predict(self, x):
            seen = env.decode(x)
            actions = np.array(brute.actions)[table[(seen["state"] + seen["position"]) % 8]]
            return actions if "expedite" in scenario else actions[:, 0]

    return Table(), env, 100 * (shares @ brute.costs[rows, chosen] / brute.value - 1)


@pytest.mark.parametrize("cases", [32, pytest.param(400, marks=pytest.mark.slow)])
def test_the_interval_holds_the_true_gap_95_times_in_100(cases):
    misses = 0
    for seed in range(cases):
        agent, env, gap = random_case(seed)
        low, high = simulate(agent, env, (30, 200)[seed // 4 % 2], seed).gap_interval
        tolerance = 1e-3 + 1e-5 * gap  # of the solvers, for a policy whose regret does not vary
        misses += not (math.isfinite(low) and low - tolerance <= gap <= high + tolerance)
    print(f"{cases - misses} of {cases} intervals hold the true gap")
    assert stats.binomtest(misses, cases, 0.05, "greater").pvalue > 0.01


def test_a_long_order_cycle_leaves_no_bias():
    scenario = periodic(holding=0.01, lost_sale=5, fixed_cost=100, lead_time=0, demand=poisson(10))
    agent = Rule(env := make(scenario), lambda x: np.where(x <= 10, 700 - x, 0))
    score = simulate(agent, env)
    assert abs(score.gap_percent - true_gap(scenario, agent.rule)) < np.ptp(score.gap_interval) < 0.1


def test_a_policy_near_a_capacity_is_played_until_it_has_settled_even_on_few_episodes():
    scenario = periodic(backlog=9, lead_time=0, max_order=5, demand=poisson(4.95))
    score = simulate(Rule(env := make(scenario), lambda x: (200 - x).clip(0, 5)), env, 20)
    assert abs(score.gap_percent - 36.2361) < np.ptp(score.gap_interval) < 20


HOARDING = periodic(lost_sale=9, lead_time=0, max_position=600, demand=poisson(4.6))


@pytest.mark.parametrize(
    "wrap", [lambda env: env, gym.wrappers.vector.FlattenObservation], ids=["bare", "wrapped"]
)
def test_a_hoarder_is_played_past_the_horizon(wrap):
    env = wrap(gym.make_vec("invgym/LostSales-v1", 16, scenario=HOARDING, **PLAIN))
    score = simulate(Rule(env, lambda x: 0 * x + 5), env, 16)
    assert (
        abs(score.gap_percent - true_gap(HOARDING, lambda x: 0 * x + 5))
        < np.ptp(score.gap_interval)
        < 0.02 * score.gap_percent
    )


def test_a_policy_that_has_not_settled_gets_a_note_in_place_of_an_interval():
    env = gym.make("invgym/LostSales-v1", scenario=HOARDING, max_episode_steps=300, **PLAIN)
    explanation = invgym.explain(Rule(env, lambda x: 0 * x + 5), env, 50)
    score = explanation.score
    assert score.gap_interval == (-math.inf, math.inf) and score.to_dict()["gap_interval"] == [None, None]
    assert "has not settled after 300 steps" in score.notes[0] and "(not settled)" in repr(explanation)


@pytest.mark.slow
def test_flows_are_taken_over_the_periods_of_the_gap():
    """An order of 4 against a mean demand of 5 loses 1 in the long run, and 5 in each of the first ten."""
    env = make(periodic(lost_sale=4, lead_time=10, demand=poisson(5), horizon=40))
    score = simulate(Rule(env, lambda x: 0 * x + 4), env, 2000)
    assert (score.mean_lost, score.fill_rate) == pytest.approx((1, 0.8), abs=0.02)
    assert -score.mean_return == pytest.approx(score.mean_stock + 4 * score.mean_lost)


@pytest.mark.parametrize("keys", [{}, {"fixed_cost": 20}, {"discount_factor": 0.98}], ids=str)
def test_running_the_stock_down_earns_nothing_against_the_best_baseline(keys):
    scenario = periodic(holding=0.1, unit_cost=10, lost_sale=14, lead_time=10, demand=poisson(5), **keys)
    env = gym.make("invgym/LostSales-v1", scenario=scenario, max_episode_steps=80, **PLAIN)
    best = invgym.baseline(invgym.solve(scenario).best_baseline, env)

    class RunDown:
        def predict(self, observation, state):
            step = state or 0
            return best.predict(observation)[0] * (step < 65), step + 1

    own, score = (simulate(agent, env, 200) for agent in (best, RunDown()))
    assert score.reference == "best-known" and own.gap_percent == 0
    assert score.mean_return > own.mean_return and score.gap_percent > 0


def test_a_score_says_how_much_of_the_work_the_cut_offs_did():
    env = gym.make("invgym/FixedCost-v1", **PLAIN)
    optimal = simulate(invgym.baseline("optimal", env), env, 20)
    idle = invgym.explain(Rule(env, lambda x: 0 * x), env, 20)
    assert optimal.cut_off_share == 0 and optimal.notes == tuple(invgym.solve("fixed-cost").notes)
    assert idle.score.cut_off_share > 0.8 and any("Cut-offs changed" in note for note in idle.score.notes)
    assert {part.agent["order"] for part in idle.situations} == {0}


def test_a_note_says_when_forced_orders_exceed_the_capacity():
    scenario = periodic(backlog=9, lead_time=0, max_order=5, demand=poisson(4.5))
    true, forced = invgym.solve(scenario), invgym.solve(scenario | {"max_backlog": 0})
    assert forced.value < true.value
    assert ["exceed max_order" in " ".join(each.notes) for each in (true, forced)] == [False, True]
