import numpy as np
import pytest
from scipy import stats

import invgym
from tests.models.periodic.plain import (
    BruteForce,
    cycle,
    express,
    make,
    periodic,
    pmf,
    poisson,
    situation_of,
    small_scenario,
    wild_episode,
)

WORLD = {"demand": None, "states": cycle(pmf({0: 0.5, 1: 0.5}), pmf({1: 0.3, 3: 0.7}), stay=0.6)}
SCENARIOS = {
    "batches": periodic(
        **small_scenario("backlog", 2, None) | WORLD | {"fixed_cost": 3, "discount_factor": 0.9}
    ),
    "two suppliers": periodic(**small_scenario("backlog", 3, 1) | {"discount_factor": 1, "horizon": 240}),
    "bakery": periodic(**small_scenario("fifo", 1, 0) | WORLD | {"discount_factor": 1, "horizon": 240}),
    "lost": periodic(**small_scenario("lost", 2, None) | {"discount_factor": 0.8}),
}


def assert_agree(score, value):
    """The realized cost, and the optimum plus the regrets, each within four standard errors of the value."""
    slack = 1e-4 * value  # what a discounted episode leaves out
    assert abs(-score.mean_return - value) <= np.ptp(score.return_interval) + slack
    by_regret = score.reference_value + score.mean_regret
    assert abs(by_regret - value) <= np.ptp(score.gap_interval) / 100 * score.reference_value + slack


@pytest.mark.parametrize("name", SCENARIOS)
def test_each_baselines_value_is_that_of_its_play(name):
    env, solution, brute = make(SCENARIOS[name]), invgym.solve(SCENARIOS[name]), BruteForce(SCENARIOS[name])
    assert "baseline_errors" not in solution.to_dict()
    for baseline in invgym.baseline_names(env):
        assert_agree(
            invgym.evaluate(invgym.baseline(baseline, env), env, 400, exact=False),
            solution.baselines[baseline],
        )
    assert min(solution.baselines.values()) == pytest.approx(brute.value, abs=2e-6)


class Always:
    def __init__(self, action):
        self.action = action

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.array([self.action] * len(observation)), None


@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.parametrize("column", [0, -1], ids=["never", "most"])
def test_regrets_and_costs_agree_for_the_worst_agents(name, column):
    scenario, brute = SCENARIOS[name], BruteForce(SCENARIOS[name])
    action = brute.actions[column] if "expedite" in scenario else brute.actions[column][0]
    value = brute.iterate(lambda values: values[:, column])[0]
    assert_agree(invgym.evaluate(Always(action), make(scenario), 400, exact=False), value)


@pytest.mark.parametrize("name", SCENARIOS)
def test_optimal_has_no_regret_wherever_a_bad_agent_leads(name):
    env, brute = make(SCENARIOS[name]), BruteForce(SCENARIOS[name])
    agent = invgym.baseline("optimal", env)
    for *_, (observation, *_) in wild_episode(env, 200):
        orders = np.atleast_1d(agent.predict(observation)[0]).tolist()
        assert brute.regret(situation_of(env, observation), *orders) < 1e-5


def test_the_score_counts_units_lost_wasted_and_expedited():
    """Three units come by express each morning, and last for the day."""
    scenario = periodic(lost_sale=9, shelf_life=1, expedite=express(0, 1), demand=poisson(2), horizon=200)
    score = invgym.evaluate(Always((0, 3)), make(scenario), 1000, exact=False)
    wasted = stats.poisson.cdf([0, 1, 2], 2).sum()
    assert score.mean_expedited == 3
    assert (score.mean_wasted, score.mean_lost) == pytest.approx((wasted, wasted - 1), abs=0.01)
    assert score.fill_rate == pytest.approx((3 - wasted) / 2, abs=0.005)


def test_myopic_is_optimal_for_goods_that_last_one_period():
    solution = invgym.solve(periodic(lost_sale=9, holding=5, shelf_life=1, waste=0.5, demand=poisson(6)))
    assert solution.baseline_value("myopic") == pytest.approx(solution.value, abs=2e-6)
