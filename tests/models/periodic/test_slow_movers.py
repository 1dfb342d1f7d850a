from collections import Counter

import numpy as np
import pytest
from scipy import sparse

import invgym
from invgym.mdp import value_iteration
from invgym.models.periodic import solver
from tests.models.periodic.plain import cycle, express, make, periodic, pmf, poisson
from tests.models.periodic.test_solver import check_against_brute_force

SELDOM = pmf({0: 0.9, 1: 0.08, 2: 0.02})
SMALL = periodic(holding=0.1, lost_sale=20, lead_time=3, demand=SELDOM, max_order=3, max_position=5)
VARIANTS = {
    "lost sales": {},
    "a fixed cost": {"fixed_cost": 5},
    "a discount": {"discount_factor": 0.99, "unit_cost": 2},
    "a shelf life": {"shelf_life": 2, "waste": 1, "max_order": 2, "lost_sale": 60},
    "two suppliers": {"lost_sale": None, "backlog": 5, "expedite": express(1, 4), "max_backlog": 2},
    "a world": {"demand": None, "states": cycle(SELDOM, pmf({0: 0.6, 1: 0.4}), stay=0.9)},
}


@pytest.fixture
def sweeps(monkeypatch):
    """By the number of states, the Bellman updates that have been made."""
    counts, update = Counter(), solver._Bellman._update

    def counted(self, values):
        counts[values.size] += 1
        return update(self, values)

    monkeypatch.setattr(solver._Bellman, "_update", counted)
    solver.plan_of.cache_clear()
    return counts


@pytest.mark.parametrize("name", VARIANTS)
def test_policy_iteration_gives_the_values_and_regrets_of_brute_force(monkeypatch, sweeps, name):
    monkeypatch.setattr(solver, "_FEW_STATES", 10)
    monkeypatch.setattr(value_iteration, "_MOST_FACTORED", 5)
    check_against_brute_force(periodic(**SMALL | VARIANTS[name]))
    assert sweeps[max(sweeps)] < 50


def test_value_iteration_takes_over_where_policy_iteration_fails(monkeypatch, sweeps):
    monkeypatch.setattr(solver, "_FEW_STATES", 10)
    monkeypatch.setattr(solver, "relative_values", lambda _, costs: 1e9 * costs)
    monkeypatch.setattr(value_iteration, "relative_values", lambda _, costs: 1e3 * costs)
    check_against_brute_force(SMALL)


def test_a_long_lead_time_takes_one_sweep_of_all_the_states(sweeps):
    """One unit is best here. It waits 1 / p periods for a sale, and is then replaced in a lead time."""
    p, lead_time, shelf = 0.005, 11, 1 / 0.005 - 1
    solution = invgym.solve(
        periodic(
            holding=0.1, lost_sale=99, lead_time=lead_time, demand=pmf({0: 1 - p, 1: p}), max_position=10
        )
    )
    assert solution.value == pytest.approx((0.1 * shelf + 99 * p * lead_time) / (1 / p + lead_time))
    assert max(sweeps) > 300_000 and sweeps[max(sweeps)] == 1


@pytest.mark.parametrize("gamma", [1, 0.9])
def test_relative_values_solve_their_equation(gamma):
    """The first 20 states make a ring, and each later one leads to earlier ones."""
    random, states = np.random.default_rng(0), np.arange(200)
    following = np.concatenate(
        [(states - 1) % np.maximum(states, 20), random.integers(np.maximum(states, 20))]
    )
    moves = gamma * sparse.csr_array(
        (np.repeat([0.9, 0.1], 200), (np.tile(states, 2), following)), (200, 200)
    )
    costs = random.random(200)
    values = value_iteration.relative_values(moves, costs)
    assert np.ptp(costs + moves @ values - values) < 1e-9


def test_a_solve_that_would_stall_is_refused_and_the_environment_still_runs_unsolved():
    scenario = periodic(holding=0.1, backlog=10, lead_time=8, expedite=express(1, 20), demand=poisson(0.02))
    with pytest.raises(invgym.InputError, match=r"max_position: is 5.*regret=False"):
        _ = invgym.solve(scenario).value
    env = make(scenario, regret=False)
    env.reset(seed=0)
    assert env.step([1, 0])[1] <= 0
