import numpy as np
import pytest
from scipy import optimize, sparse, stats

import invgym
from invgym.mdp import value_iteration
from invgym.models.periodic import solver
from tests.models.periodic.plain import (
    KINDS,
    BruteForce,
    cycle,
    express,
    make,
    periodic,
    pmf,
    poisson,
    small_scenario,
    wild_episode,
)

SEESAW = periodic(backlog=9, fixed_cost=7, demand=pmf({2: 1}), max_order=8, max_position=10, max_backlog=3)
"""Its optimal chain has a period of 3."""


def check_against_brute_force(scenario):
    brute, solution = BruteForce(scenario), invgym.solve(scenario)
    assert solution.value == pytest.approx(brute.value, abs=1e-6)
    for state, stock, pipeline in brute.situations[:: 1 + len(brute.situations) // 40]:
        orders = np.append(solution.order(stock, pipeline, brute.names[state]), 0)[:2].tolist()
        assert brute.granted(stock, pipeline, *orders) == tuple(orders)
        assert brute.regret((state, stock, pipeline), *np.minimum(orders, scenario["max_order"])) < 1e-5
    for situation, asked, (*_, info) in wild_episode(make(scenario), 100):
        assert info["regret"] == pytest.approx(brute.regret(situation, *asked), abs=1e-4)
    return brute


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_value_orders_and_regrets_are_those_of_brute_force(kind):
    scenario = small_scenario(*kind)
    brute = check_against_brute_force(scenario)
    at_random = brute.iterate(lambda values: values.mean(axis=1))[0]
    assert invgym.solve(scenario).baseline_value("random") == pytest.approx(at_random, abs=1e-6)


def linear_program(mdp):
    """The least cost over the frequencies of states and actions that the transitions keep in balance."""
    states, actions = mdp.rewards.shape
    balance = sparse.kron(sparse.eye(states), np.ones((1, actions))) - mdp.discount_factor * mdp.transitions.T
    inflow = np.eye(1, states, mdp.start)[0]
    if mdp.discount_factor == 1:
        balance, inflow = sparse.vstack([balance, np.ones((1, states * actions))]), np.append(0 * inflow, 1)
    return mdp.offset + optimize.linprog(-mdp.rewards.ravel(), A_eq=balance, b_eq=inflow).fun


@pytest.mark.parametrize(
    "scenario",
    [*(small_scenario(*kind, seed=1) for kind in KINDS[::2]), SEESAW, SEESAW | {"discount_factor": 0.95}],
)
def test_a_linear_program_on_the_mdp_gives_the_value(scenario):
    solution = invgym.solve(scenario)
    mdp = solution.to_mdp(full=False)
    assert mdp.transitions.sum(axis=1) == pytest.approx(1)
    assert not any(part[mdp.start].any() for part in mdp.states.values())
    assert linear_program(mdp) == pytest.approx(solution.value, abs=2e-6)


def newsvendor(mean, holding=1, backlog=9):
    """The least expected cost under Poisson demand."""
    demands = np.arange(2 * mean + 100)
    excess = stats.poisson.ppf(backlog / (backlog + holding), mean) - demands
    return stats.poisson.pmf(demands, mean) @ np.maximum(holding * excess, -backlog * excess)


@pytest.mark.parametrize("mean", [0.05, 100])
@pytest.mark.parametrize("money", [1e-6, 1, 1e6])
def test_any_scale_of_demand_and_money(mean, money):
    scenario = periodic(holding=money, backlog=9 * money, lead_time=2, demand=poisson(mean))
    assert invgym.solve(scenario).value == pytest.approx(money * newsvendor(3 * mean), rel=1e-6)


CLOSED_FORMS = {
    "an order every third period": (periodic(backlog=9, fixed_cost=7, demand=pmf({2: 1})), (7 + 4 + 2) / 3),
    "an order every 141st period": (
        periodic(lost_sale=9, holding=0.01, fixed_cost=100, demand=pmf({1: 1})),
        100 / 141 + 0.01 * 140 / 2,
    ),
    "thousands of units": (periodic(backlog=9, lead_time=2, demand=poisson(5000)), newsvendor(15_000)),
    "a unit that may never be sold": (
        periodic(
            lost_sale=50,
            holding=0.001,
            lead_time=0,
            discount_factor=0.9999,
            states=[cycle(pmf({0: 0.5, 1: 0.5}), None)[0], {"name": "s1", "demand": poisson(0)}],
        ),
        0.5 * 0.001 / 1e-4,
    ),
    "no cost at all": (periodic(lost_sale=9, lead_time=3, demand=pmf({3: 1})), 0),
    "no sale pays": (periodic(lost_sale=2, unit_cost=3, demand=poisson(4)), 8),
    "a slight discount": (
        periodic(backlog=9, lead_time=0, discount_factor=0.9999, demand=poisson(3)),
        newsvendor(3) / 1e-4,
    ),
    "a sticky world": (
        periodic(backlog=9, lead_time=2, states=cycle(poisson(2), poisson(2), stay=0.999)),
        newsvendor(6),
    ),
    "a state that passes": (
        periodic(
            backlog=9, states=[cycle(poisson(9), None, stay=0.99)[0], {"name": "s1", "demand": poisson(2)}]
        ),
        newsvendor(4),
    ),
    "a year of days": (
        periodic(
            lost_sale=9, shelf_life=1, waste=1, states=cycle(*(poisson(1 + day % 5) for day in range(365)))
        ),
        np.mean([newsvendor(mean) for mean in range(1, 6)]),
    ),
    "a free express supplier": (
        periodic(backlog=9, lead_time=2, expedite=express(0, 0), demand=poisson(2)),
        newsvendor(2),
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_awkward_cases_have_their_closed_forms(name):
    scenario, value = CLOSED_FORMS[name]
    assert invgym.solve(scenario).value == pytest.approx(value, rel=1e-9, abs=1e-6)


def test_a_missed_tolerance_is_an_error(monkeypatch):
    monkeypatch.setattr(solver, "MAX_ITERATIONS", 3)
    with pytest.raises(invgym.SolverError, match="missed its tolerance of 1e-06: after 3 iterations"):
        _ = invgym.solve(periodic(lost_sale=7.25, lead_time=2, demand=poisson(2))).value


def test_a_tolerance_that_rounding_hides_is_an_error_at_once():
    """The noise stands for the rounding of values near 1e19."""
    probabilities = sparse.csr_array([[1 - 1e-3, 1e-3], [1e-3, 1 - 1e-3]])

    def update(values):
        return np.array([1e16, -1e16]) + probabilities @ values + noise.random(2) * 1e4

    noise = np.random.default_rng(0)
    with pytest.raises(invgym.SolverError, match="rounding leaves"):
        value_iteration.iterate(update, np.array([2]), np.ones((1, 1)), 1.0, 0, 1000, lambda: probabilities)
