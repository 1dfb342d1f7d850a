from itertools import product

import numpy as np
import pytest
from scipy import linalg

import invgym
from invgym.models.continuous.dynamic_pricing import solver as plan
from invgym.models.continuous.dynamic_pricing.baselines import best_constant
from invgym.models.continuous.engine import costs
from tests.models.continuous.pricing.variants import EITHER_STAGE, ERLANG, EXPONENTIAL, make, variant

SMALL = variant("dynamic-seasons", prices=[9, 12, 15, 17], max_level=6, step=0.5, curve={"max_rate": 6})


def cut_off_optimum(depth):
    """Values and prices of `SMALL` by value iteration, with a matrix exponential for each action."""
    nets, curves = np.arange(-depth, 7), (0.08, 0.06)
    size, costs = len(nets), np.maximum(nets, -9 * nets) + nets
    falling = np.eye(size, k=-1) - np.diag(nets > -depth)
    world, steps = np.kron([[-1 / 6, 1 / 6], [1 / 3, -1 / 3]], np.eye(size)), []
    for price, level in product(SMALL["prices"], range(7)):
        rates = [max(6 * (1 - sensitivity * price), 0) for sensitivity in curves]
        trucks = np.kron(np.eye(2), (nets == level) - np.eye(size))
        chain = np.zeros((2 * size + 1, 2 * size + 1))
        chain[:-1, :-1] = world + trucks + np.kron(np.diag(rates), falling) - 0.25 * np.eye(2 * size)
        chain[:-1, -1] = np.concatenate([rate * (price - 4) - costs for rate in rates])
        steps.append(linalg.expm(chain * 0.5)[:-1])
    steps, values = np.array(steps), np.zeros(2 * size)
    for _ in range(250):
        action_values = steps @ np.append(values, 1)
        values = action_values.max(axis=0)
    return action_values.reshape(4, 7, 2, size)[..., depth - 8 :]


@pytest.mark.parametrize("depth", [50, 100])
def test_a_backlog_cut_off_at_either_depth_gives_the_same_value_policy_and_regret(depth):
    action_values, solution = cut_off_optimum(depth), invgym.solve(SMALL)
    assert solution.value == pytest.approx(action_values[:, :, 0, 8].max(), rel=1e-9)
    env = make(SMALL).unwrapped
    for (index, state), net in product(enumerate(["low", "high"]), range(-8, 7)):
        here = action_values[:, :, index, net + 8]
        price, level = np.unravel_index(here.argmax(), here.shape)
        assert (solution.price(state, net), solution.level(state, net)) == (SMALL["prices"][price], level)
        for action in [(0, 0), (1, 6), (3, 2)]:
            env.reset(seed=0)
            env._simulator.copies["net"], env._simulator.copies["state"] = net, index
            assert env.step(np.array(action))[4]["regret"] == pytest.approx(
                here.max() - here[action], abs=1e-6
            )


def test_pricing_by_stock_earns_23_percent_more_than_a_fixed_price():
    prices = np.arange(5, 12.1, 0.5).tolist()
    scenario = variant(
        "price-range",
        model="dynamic-pricing",
        discount_rate=0.05,
        lead_time=EXPONENTIAL,
        price_range=None,
        prices=prices,
        max_level=40,
    )
    solution = invgym.solve(scenario)
    assert (solution.value, solution.baselines["constant"]) == pytest.approx((301.18853, 245.17221))


@pytest.mark.parametrize("price", [7, 11, 13])
def test_with_one_price_the_levels_are_those_of_the_semi_markov_model(price):
    scenario = variant("dynamic-seasons", prices=[price])
    solution, env = invgym.solve(scenario), make(invgym.load_scenario(scenario).with_prices([price, price]))
    levels, _ = invgym.baseline("optimal", env).predict(np.eye(2, 5, dtype=np.float32))
    for net in (-3, 0, 5, 40):
        assert [solution.level(state, net) for state in ("low", "high")] == levels.tolist()
    assert solution.baselines["cost-plus"] == pytest.approx(solution.value)


def test_the_mesh_is_refined_only_for_the_best_constant_price(monkeypatch):
    def best(*prices):
        stay = {"kind": "lognormal", "mean": 3, "sd": 1.5}
        return best_constant(
            invgym.load_scenario(
                variant("dynamic-seasons", stay, prices=prices, max_level=6, curve={"max_rate": 6})
            )
        )

    refined, refine = [], costs._refined
    monkeypatch.setattr(costs, "_refined", lambda *given: refined.append(given) or refine(*given))
    found = best(8, 10, 12)
    assert len(refined) == 1
    assert found == max((best(price) for price in (8, 10, 12)), key=lambda each: each.value)


def test_two_ways_to_value_a_constant_agree():
    solution = invgym.solve(variant("dynamic-seasons", prices=[9]))
    values = [
        plan.value_of_offers(solution.scenario, plan.Offers(np.full(2, 9.0), np.full(2, level)))
        for level in range(20)
    ]
    assert solution.baselines["constant"] == pytest.approx(max(values))


@pytest.mark.parametrize("reward", ["realized", "expected"])
def test_simulated_profits_and_regrets_match_the_solver(reward):
    scenario = variant("dynamic-seasons")
    solution, env = invgym.solve(scenario), make(scenario, reward=reward)
    assert list(solution.baselines) == ["optimal", "thesis", "constant", "cost-plus", "random"]
    for name, value in solution.baselines.items():
        score = invgym.evaluate(invgym.baseline(name, env), env, episodes=2000)
        assert abs(score.mean_return - value) < np.ptp(score.return_interval)
        assert abs(score.gap_percent - 100 * (1 - value / solution.value)) <= np.ptp(score.gap_interval)


@pytest.mark.parametrize(
    "changes",
    [
        {"lead_time": 0},
        {"lead_time": 0.6},
        {"lead_time": ERLANG, "stay": {"kind": "gamma", "shape": 2.5, "mean": 3}},
        {"disposal": False},
        {"price_range": [10, 12], "prices": None},
    ],
)
@pytest.mark.slow
def test_other_systems_are_scored_against_the_best_baseline(changes, monkeypatch):
    monkeypatch.setattr("invgym.models.continuous.dynamic_pricing.solution._EVENTS", 6e5)
    scenario = variant("dynamic-seasons", **{"prices": [9, 12], "max_level": 12, **changes})
    solution, env = invgym.solve(scenario), make(scenario)
    assert "optimal" not in solution.baselines
    assert solution.value == max(solution.baselines.values())
    assert "best baseline" in solution.notes[0]
    with pytest.raises(invgym.InputError, match="no optimal policy"):
        solution.price("low", 0)
    errors = solution.to_dict()["baseline_errors"]
    for name in ("constant", max(solution.baselines, key=solution.baselines.get)):
        score = invgym.evaluate(invgym.baseline(name, env), env, episodes=1000)
        margin = np.ptp(score.return_interval) + 3 * errors.get(name, 0)
        assert abs(score.mean_return - solution.baselines[name]) < margin
    assert (score.reference, score.gap_percent) == ("best-known", 0)


def test_a_plan_beyond_the_limits_is_not_called_optimal():
    env = make(variant("dynamic-seasons", prices=np.linspace(7, 16, 100).tolist(), max_level=200_000))
    assert env.unwrapped.reference == "best-known"
    assert invgym.baseline_names(env) == ["thesis", "constant", "cost-plus", "random"]


def test_orders_that_could_overtake_are_not_simulated():
    with pytest.raises(invgym.InputError, match="chain of stages"):
        invgym.solve(variant("dynamic-seasons", lead_time=EITHER_STAGE, prices=[9])).to_dict()
