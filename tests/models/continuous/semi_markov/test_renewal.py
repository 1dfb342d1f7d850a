import math

import numpy as np
import pytest
from scipy import stats

import invgym
from invgym.models.continuous.engine.costs import costs_of, tabulate, typical_rows
from invgym.models.continuous.engine.process import DemandProcess
from tests.models.continuous.semi_markov.test_solver import newsvendor
from tests.worlds import erlang, exponential, fixed, seasons, state, world

RULES = ["forget", "keep", "quantile"]
STAYS = (erlang(3, 6), erlang(3, 3))


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.slow
def test_exponential_interarrivals_are_poisson_demand(rule):
    poisson = invgym.solve(seasons(stays=STAYS))
    assert invgym.solve(
        seasons(exponential(1 / 2), exponential(1 / 12), STAYS, carry_over=rule)
    ).value == pytest.approx(poisson.value)
    # The same times in disguise, as two phases that end at one rate, go through the renewal solver.
    interarrivals = [
        {"kind": "phase-type", "initial": [1, 0], "generator": [[-rate - 1, 1], [0, -rate]]}
        for rate in (2, 12)
    ]
    disguised = invgym.solve(seasons(*interarrivals, STAYS, carry_over=rule))
    assert not disguised.scenario.is_poisson
    assert disguised.continuous_values == pytest.approx(poisson.continuous_values, rel=1e-4)
    for age, since in [(0, 0), (4.0, 0.3), (9.0, 2.0)]:
        assert disguised.level("low", age, since) == poisson.level("low", age)


@pytest.mark.parametrize("rule", ["forget", "quantile"])
def test_the_mesh_on_erlang_interarrivals_matches_their_phases(rule):
    scenario = invgym.load_scenario(
        seasons(erlang(4, 1.2), erlang(4, 0.2), (exponential(6), exponential(3)), carry_over=rule)
    )
    exact, meshed = costs_of(scenario), tabulate(DemandProcess(scenario, 1, by_age=True), 20)
    assert exact.process.is_exact and not meshed.process.is_exact
    expected = typical_rows(exact.process, exact.per_step)[:, :21]
    assert typical_rows(meshed.process, meshed.per_step) == pytest.approx(expected, rel=1e-3)


def test_gamma_interarrivals_against_their_sums():
    """Just after a demand, the n-th next one comes at a gamma time of n times the shape."""
    scenario = world(state("a", {"kind": "gamma", "shape": 2.5, "mean": 0.2}))
    at_least = np.append(1, stats.gamma.cdf(1, 2.5 * np.arange(1, 41), scale=0.08))
    expected = math.exp(-0.05) * newsvendor(-np.diff(at_least), scenario)
    found = costs_of(invgym.load_scenario(scenario))
    assert (found.process.entries @ found.rates)[0, :15] == pytest.approx(expected[:15], rel=1e-4)


def test_fixed_interarrivals_are_met_just_in_time():
    solution = invgym.solve(world(state("a", fixed(0.4))))
    assert [solution.level("a", 0, since) for since in (0.1, 0.3)] == [2, 3]


def test_figures_from_an_independent_solver():
    for rule, fresh in [("forget", 2), ("quantile", 3)]:
        solution = invgym.solve(seasons(erlang(4, 1.2), erlang(4, 0.2), STAYS, carry_over=rule))
        assert [solution.level("low", 7, since) for since in (0, 0.3)] == [fresh, 3]
        assert [solution.level("high", 7, since) for since in (0, 0.3)] == [5, 6]
        assert solution.level_ever_falls


def test_taking_the_default_scenario_for_poisson_costs_at_least_a_tenth():
    solution = invgym.solve("regular-demand")
    assert solution.baselines["poisson"] > 1.1 * solution.value
