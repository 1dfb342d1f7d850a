from itertools import product

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import invgym
from invgym.models.continuous.pricing import state_prices
from tests.models.continuous.pricing.variants import (
    EITHER_STAGE,
    ERLANG,
    EXPONENTIAL,
    TWO_STAGES,
    make,
    variant,
)


def plain_profits(scenario, state, prices, lead_time):
    """(4.1) by price and level, summed term by term."""
    curve, prices = scenario["states"][state]["demand_curve"], np.array(prices)[:, None]
    drop = curve["sensitivity"] * prices
    rates = curve["max_rate"] * (np.maximum(1 - drop, 0) if curve["kind"] == "linear" else np.exp(-drop))
    alpha, demands, levels = scenario["discount_rate"], np.arange(250), np.arange(scenario["max_level"] + 1)
    net = levels - demands[:, None]
    costs = stats.poisson.pmf(demands, rates * lead_time) @ np.maximum(
        scenario["holding"] * net, -scenario["backlog"] * net
    )
    return rates * prices - np.exp(-alpha * lead_time) * (
        costs + scenario["unit_cost"] * (rates + alpha * levels)
    )


@pytest.mark.parametrize("seed", range(40))
def test_the_search_never_loses_to_a_fine_grid(seed):
    random = np.random.default_rng(seed)
    curve = {
        "kind": ("linear", "exponential")[seed % 2],
        "max_rate": random.uniform(1, 60),
        "sensitivity": random.uniform(0.03, 0.2),
    }
    low, lead_time = random.uniform(4, 8), random.choice([0, 0.1, 1, 2.3])
    ends = [low, low + random.uniform(0.1, 25)]
    costs = {"holding": random.uniform(0.1, 5), "backlog": random.uniform(1.5, 40)}
    scenario = variant(
        "price-range",
        curve=curve,
        price_range=ends,
        lead_time=lead_time,
        max_level=int(random.choice([5, 150])),
        **costs,
    )
    found = invgym.solve(scenario).policy["steady"]
    assert ends[0] <= found["price"] <= ends[1]
    own = plain_profits(scenario, 0, [found["price"]], lead_time)[0, found["level"]]
    assert found["profit_rate"] == pytest.approx(own, abs=1e-9)
    assert own >= plain_profits(scenario, 0, np.linspace(*ends, 1000), lead_time).max() - 1e-9


def test_the_higher_of_two_close_maxima_is_found():
    solution = invgym.solve("price-range")
    best, other = solution.policy["steady"], solution.at_price("steady", 8.56)
    assert (best["price"], best["level"], other["level"]) == (pytest.approx(8.3314863), 10, 9)
    assert 0 < best["profit_rate"] - other["profit_rate"] < 0.02
    assert solution.value == pytest.approx(473.73643)


@pytest.mark.parametrize(
    ("lead_time", "density"),
    [
        (EXPONENTIAL, lambda t: np.exp(-t)),
        (ERLANG, stats.gamma(3, scale=0.5).pdf),
        (TWO_STAGES, lambda t: 6 * (np.exp(-2 * t) - np.exp(-3 * t))),
        (EITHER_STAGE, lambda t: (np.exp(-t) + 3 * np.exp(-3 * t)) / 2),
    ],
)
def test_a_random_lead_time_is_a_mixture_of_fixed_ones(lead_time, density):
    scenario = variant("price-range", lead_time=lead_time, max_level=30)
    found = invgym.solve(scenario).policy["steady"]
    prices = [found["price"], *np.linspace(5, 12, 30)]
    times = np.linspace(0, 1, 201) ** 2 * 25
    profits = integrate.simpson(
        [density(t) * plain_profits(scenario, 0, prices, t) for t in times], x=times, axis=0
    )
    assert profits.argmax() == found["level"]
    assert profits.max() == pytest.approx(found["profit_rate"], rel=1e-4)


def test_a_price_with_no_demand_is_chosen_when_every_sale_loses():
    policy = invgym.solve(variant("price-range", price_range=None, prices=[4, 13], holding=50)).policy
    assert policy["steady"] == {"price": 13, "level": 0, "profit_rate": 0}


def test_every_baseline_in_a_markov_world_by_brute_force():
    scenario = variant("dynamic-seasons", model="pricing", lead_time=0.7)
    moves = linalg.expm(np.array([[-1 / 6, 1 / 6], [1 / 3, -1 / 3]]) / 4)
    gamma = np.exp(-1 / 16)
    weights = np.linalg.inv(np.eye(2) - gamma * moves)[0] * (1 - gamma) / 0.25
    profits = np.array([plain_profits(scenario, state, scenario["prices"], 0.7) for state in range(2)])
    assert invgym.solve(scenario).baselines == pytest.approx(
        {
            "optimal": weights @ profits.max(axis=(1, 2)),
            "thesis": weights @ profits.max(axis=(1, 2)),
            "constant": np.tensordot(weights, profits, 1).max(),
            "cost-plus": weights @ profits[:, 0].max(axis=1),
            "random": weights @ profits.mean(axis=(1, 2)),
        }
    )


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ({}, "approximation"),
        ({"lead_time": 0}, "approximation"),
        ({"lead_time": TWO_STAGES, "price_range": [5, 20]}, "search"),
        ({"stay": {"kind": "weibull", "shape": 2, "mean": 2}, "curve": {"kind": "exponential"}}, "numerical"),
        ({"stay": {"kind": "fixed", "value": 1.5}}, "approximation"),
        ({"stay": {"kind": "fixed", "value": 1.5}, "last_stay": EXPONENTIAL}, "simulated"),
    ],
)
def test_simulated_profits_match_the_solver(changes, note):
    scenario = variant("priced-seasons", **changes)
    solution, env = invgym.solve(scenario), make(scenario)
    assert note in " ".join(solution.notes)
    assert list(solution.baselines) == invgym.baseline_names(env)
    for name, value in solution.baselines.items():
        score = invgym.evaluate(invgym.baseline(name, env), env, episodes=1000)
        assert abs(score.mean_return - value) < np.ptp(score.return_interval)
        assert abs(score.gap_percent - 100 * (1 - value / solution.value)) < np.ptp(score.gap_interval) + 0.01


def test_state_prices_agree_with_chapter_2_on_every_combination():
    prices = [7.5, 8, 10.5, 11]
    scenario = variant("dynamic-seasons", model="pricing", prices=prices, lead_time=2)
    times = np.linalg.inv(0.25 * np.eye(2) - np.array([[-1 / 6, 1 / 6], [1 / 3, -1 / 3]]))[0]
    values = {}
    for pair in product(prices, repeat=2):
        unpriced = invgym.load_scenario(scenario).with_prices(pair)
        margins = [
            state.rate * (price - 4 * np.exp(-0.5))
            for state, price in zip(unpriced.states, pair, strict=True)
        ]
        values[pair] = times @ margins - invgym.solve(unpriced).continuous_values["low"]
    found = invgym.solve(scenario).state_prices()
    assert tuple(found["prices"].values()) == max(values, key=values.get)
    assert (found["value"], found["reference"]) == (pytest.approx(max(values.values())), "exact")


def test_a_search_says_that_it_is_one(monkeypatch):
    monkeypatch.setattr(state_prices, "MAX_COMBINATIONS", 10)
    found = invgym.solve(variant("priced-seasons", discount_rate=0.05, horizon=1)).state_prices()
    assert (found["prices"], found["value"]) == ({"low": 7.5, "high": 11}, pytest.approx(512.53814))
    assert found["reference"] == "best-known"
    assert "search" in found["notes"][0]


def test_state_prices_with_one_state_are_the_thesis_s():
    solution = invgym.solve("price-range")
    assert solution.state_prices()["value"] == pytest.approx(solution.value)
