import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import invgym
from invgym.models.continuous.engine.costs import costs_of, tabulate, typical_rows
from invgym.models.continuous.engine.policies import Occupancy, continuous_values, schedules
from invgym.models.continuous.engine.process import DemandProcess
from tests.worlds import erlang, exponential, fixed, make, seasons, state, world

WEIBULL = {"kind": "weibull", "shape": 3, "mean": 5}


def newsvendor(demand, scenario):
    """The cost rate of each level, for the probabilities of each lead-time demand."""
    left = np.arange(len(demand))[:, None] - np.arange(len(demand))
    interest = scenario["discount_rate"] * scenario["unit_cost"]
    cost = scenario["holding"] * np.maximum(left, 0) + scenario["backlog"] * np.maximum(-left, 0)
    return cost @ demand + interest * np.arange(len(demand)) * demand.sum()


def test_the_textbook_base_stock_problem():
    """Snyder and Shen, Fundamentals of Supply Chain Theory: level 8 at a cost of 3.5701069458."""
    solution = invgym.solve("steady")
    assert solution.switch_times("steady", 100) == [(0, 8)]
    assert solution.value == pytest.approx(3.5701069458 * math.exp(-0.05) / 0.05, rel=1e-9)


def test_figures_from_an_independent_solver():
    solution = invgym.solve("seasons")
    assert solution.value == pytest.approx(153.42327, rel=1e-7)
    assert solution.continuous_values == pytest.approx({"low": 144.33158, "high": 151.55353}, rel=1e-7)
    assert solution.baselines["constant"] == pytest.approx(240.47101, rel=1e-7)
    times, levels = zip(*solution.switch_times("high", 8), strict=True)
    assert times == pytest.approx([0, 1.4102365, 2.5047923, 3.862752, 6.1422829], rel=1e-7)
    assert levels == (16, 15, 14, 13, 12)
    assert invgym.solve("random-lead-time").value == pytest.approx(260.52641, rel=1e-7)
    assert invgym.solve("branching").value == pytest.approx(69.678587, rel=1e-7)


@pytest.mark.parametrize("rate", [0, 0.02, 1000])
def test_steady_demand_of_any_size(rate):
    scenario = world(state("a", rate))
    rates = math.exp(-0.05) * newsvendor(stats.poisson.pmf(np.arange(1400), rate), scenario)
    solution = invgym.solve(scenario)
    assert solution.level("a", 0) == rates.argmin()
    assert solution.value == pytest.approx(rates.min() / 0.05, rel=1e-8, abs=1e-9)


def test_a_lead_time_that_is_no_chain_mixes_geometric_demands():
    mixture = {"kind": "phase-type", "initial": [0.3, 0.7], "generator": [[-0.5, 0], [0, -4]]}
    scenario, counts = world(state("a", 3), lead_time=mixture), np.arange(400)
    demand = sum(
        share * end / 3 * (3 / (3.05 + end)) ** (counts + 1) for share, end in [(0.3, 0.5), (0.7, 4)]
    )
    expected = newsvendor(demand, scenario).min() / 0.05
    assert invgym.solve(scenario).value == pytest.approx(expected, rel=1e-8)
    assert invgym.solve({**scenario, "model": "hidden"}).value == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("stay", "known", "rates", "ages", "tolerance"),
    [
        (erlang(8, 6), stats.gamma(8, scale=0.75), (2, 12), [0, 4, 300], 1e-8),
        (erlang(3, 2), stats.gamma(3, scale=2 / 3), (200, 1000), [1.5], 1e-8),
        (WEIBULL, stats.weibull_min(3, scale=5 / math.gamma(4 / 3)), (2, 12), [0, 3, 8, 25], 1e-4),
        ({"kind": "gamma", "shape": 0.5, "mean": 3}, stats.gamma(0.5, scale=6), (9, 1), [0.01, 2], 1e-4),
        ({"kind": "uniform", "low": 2, "high": 4}, stats.uniform(2, 2), (2, 12), [0.5, 1.6, 3.4], 1e-4),
    ],
)
def test_one_change_against_an_integral_over_its_time(stay, known, rates, ages, tolerance):
    scenario = world(state("before", rates[0], stay, "after"), state("after", rates[1]))
    found, counts = costs_of(invgym.load_scenario(scenario)), np.arange(int(1.3 * max(rates)) + 60)
    for age in ages:

        def demand(left, age=age):
            density = math.exp(known.logpdf(age + left) - known.logsf(age))
            return density * stats.poisson.pmf(counts, rates[0] * left + rates[1] * (1 - left))

        lasts = math.exp(known.logsf(age + 1) - known.logsf(age)) * stats.poisson.pmf(counts, rates[0])
        kinks = [end - age for end in known.support() if 0 < end - age < 1]
        expected = math.exp(-0.05) * newsvendor(
            lasts + integrate.quad_vec(demand, 0, 1, points=kinks)[0], scenario
        )
        got = found.process.interpolate(found.rates, 0, np.array([age]), np.zeros(1))[0, 0]
        assert invgym.solve(scenario).level("before", age) == expected.argmin()
        assert got.min() == pytest.approx(expected.min(), rel=tolerance)


def test_a_fixed_week_is_a_poisson_process_with_a_known_rate():
    scenario = invgym.load_scenario("weekly").to_dict()
    times = (np.arange(700) + 0.5) / 100

    def demand_by(time):
        return 43 * (time // 7) + np.interp(time % 7, [0, 5, 7], [0, 15, 43])

    probabilities = stats.poisson.pmf(np.arange(60), (demand_by(times + 1) - demand_by(times))[:, None])
    rates = np.array([newsvendor(each, scenario) for each in probabilities]) * np.exp(
        -0.05 * (times[:, None] + 1)
    )
    weeks = 1 / (1 - math.exp(-0.35)) / 100
    solution = invgym.solve("weekly")
    assert solution.continuous_values["quiet"] == pytest.approx(weeks * rates.min(axis=1).sum(), rel=1e-4)
    assert solution.value == pytest.approx(
        weeks * rates.reshape(28, 25, -1).sum(axis=1).min(axis=1).sum(), rel=1e-4
    )
    assert "numerical" in " ".join(solution.notes)
    with pytest.raises(invgym.InputError, match="never exceeds 5"):
        solution.level("quiet", 5.1)


def test_the_mesh_on_a_gamma_stay_of_whole_shape_matches_the_erlang_solver():
    gammas = [{"kind": "gamma", "shape": 8, "mean": mean} for mean in (6, 3)]
    scenario, exact = invgym.load_scenario(seasons(stays=gammas)), invgym.solve("seasons")
    assert invgym.solve(scenario).value == exact.value
    meshed = tabulate(DemandProcess(scenario, 1, by_age=True), 30)
    value = Occupancy(meshed.process, np.array([1, 0])).value(
        meshed.per_step, schedules(meshed.process, meshed.per_step)
    )
    assert value == pytest.approx(exact.value, rel=1e-5)
    assert continuous_values(meshed) == pytest.approx(list(exact.continuous_values.values()), rel=1e-5)


def test_far_beyond_the_mean_only_the_last_stage_is_left():
    last_stage = invgym.solve(invgym.visible_stages("seasons"))
    for name in ("low", "high"):
        assert invgym.solve("seasons").level(name, 1e9) == last_stage.level(f"{name}/8", 0)


def test_the_cost_falls_to_the_thesis_s_as_the_step_shrinks():
    values = [invgym.solve(seasons(step=step)).value for step in (1, 0.25, 0.002)]
    assert values == sorted(values, reverse=True)
    assert values[-1] == pytest.approx(invgym.solve("seasons").continuous_values["low"], rel=1e-3)


@pytest.mark.parametrize("unit", [0.01, 100])
def test_units_of_time_and_money_change_nothing(unit):
    stays = (erlang(8, 6 * unit), erlang(8, 3 * unit))
    rescaled = {
        "step": 0.25 * unit,
        "lead_time": unit,
        "discount_rate": 0.05 / unit,
        "unit_cost": 4 * unit**2,
    }
    solution = invgym.solve(seasons(2 / unit, 12 / unit, stays, holding=unit, backlog=9 * unit, **rescaled))
    assert solution.value == pytest.approx(invgym.solve("seasons").value * unit**2, rel=1e-9)


@pytest.mark.parametrize("model", ["semi-markov", "hidden"])
@pytest.mark.parametrize("unit", [0.1, 0.3])
def test_fixed_stays_that_end_on_a_step_up_to_rounding(model, unit):
    def scenario(unit):
        ways = {
            to: {"probability": 0.5, "duration": fixed(round(n * unit, 9))} for to, n in [("b", 3), ("c", 6)]
        }
        rates = {"holding": 1 / unit, "backlog": 9 / unit, "discount_rate": 0.5 / unit}
        states = [state("a", 2 / unit, None, ways), state("b", 20 / unit), state("c", 1 / unit)]
        return world(*states, model=model, step=unit, lead_time=unit, **rates)

    assert invgym.solve(scenario(unit)).value == pytest.approx(invgym.solve(scenario(1)).value, rel=1e-4)
    env = make(scenario(unit))
    assert invgym.evaluate(invgym.baseline("optimal", env), env, 50).gap_percent < 1e-6


def test_a_branch_too_rare_to_be_simulated_shows_in_the_error():
    states = [state("a", 0.01, fixed(2), {"b": 1 - 1e-5, "c": 1e-5}), state("b", 0.01), state("c", 100)]
    solution = invgym.solve(world(*states, discount_rate=0.5, step=1))
    estimate, error = solution._simulated_value()
    assert estimate + error >= solution.continuous_values["a"]
    assert solution.value == pytest.approx(solution.continuous_values["a"], rel=1e-6)


def test_a_high_cost_ratio_does_not_drown_the_mesh_in_rounding():
    scenario = invgym.load_scenario(seasons(2, 10, (erlang(2, 3), erlang(2, 3)), backlog=1e5))
    exact = costs_of(scenario)
    meshed = tabulate(DemandProcess(scenario, 1, by_age=True), exact.max_level)
    least = [typical_rows(each.process, each.per_step).min(axis=1) for each in (meshed, exact)]
    assert least[0] == pytest.approx(least[1], rel=1e-4)


def test_seeing_the_stages_is_worth_something_and_leaves_the_demand_alone():
    seen, unseen = invgym.solve(invgym.visible_stages("seasons")), invgym.solve("seasons")
    assert seen.scenario.is_markov and len(seen.scenario.states) == 16
    assert seen.baselines["constant"] == pytest.approx(unseen.baselines["constant"])
    assert seen.value < 0.95 * unseen.value
    with pytest.raises(invgym.InputError, match="'quiet' has no stages"):
        invgym.visible_stages("weekly")


def test_a_max_level_that_binds_is_kept_and_noted():
    solution = invgym.solve(seasons(max_level=10))
    assert solution.level("high", 0) == 10 and solution.value > invgym.solve("seasons").value
    assert "max_level = 10" in solution.notes[0]


def test_a_problem_too_large_is_refused():
    with pytest.raises(invgym.InputError, match="400 phases or nodes with 30,000 levels are beyond"):
        invgym.solve(seasons(high=19_000, stays=(erlang(200, 6), erlang(200, 3))))


def rising(stay):
    return [state("a", 1, stay, "b"), state("b", 5, stay, "c"), state("c", 12)]


@pytest.mark.parametrize("stay", [erlang(4, 3), WEIBULL, {"kind": "uniform", "low": 1, "high": 4}])
def test_theorems_2_4_4_and_2_4_8_and_2_4_9(stay):
    """Stays with an increasing failure rate, and demand that only rises."""
    solution = invgym.solve(world(*rising(stay)))
    by_state = [[level for _, level in solution.switch_times(name, 50)] for name in "abc"]
    assert all(len(levels) > 2 and set(np.diff(levels)) == {1} for levels in by_state[:2])
    assert all(earlier[-1] <= later[0] for earlier, later in pairwise(by_state))
    assert not solution.level_ever_falls


def test_levels_that_fall_within_a_state_or_between_states_are_found():
    assert invgym.solve("seasons").level_ever_falls and invgym.solve("markov").level_ever_falls
    assert invgym.solve(world(*rising({"kind": "gamma", "shape": 0.5, "mean": 2}))).level_ever_falls
    unreached = state("never", 30, exponential(1), "a")
    assert not invgym.solve(world(*rising(exponential(3)), unreached)).level_ever_falls


@st.composite
def random_worlds(draw):
    times = st.builds(erlang, st.integers(1, 5), st.floats(0.1, 20))
    names = "abc"[: draw(st.integers(1, 3))]
    states = []
    for name in names:
        targets = draw(st.lists(st.sampled_from(names), unique=True, max_size=2))
        ways = {to: {"probability": 1 / len(targets), "duration": draw(times)} for to in targets}
        states.append(state(name, draw(st.just(0) | st.floats(0.1, 20)), None, ways))
    lead_time = draw(
        st.just(0) | st.floats(0.05, 3) | st.builds(erlang, st.integers(1, 3), st.floats(0.2, 2))
    )
    costs = {"holding": draw(st.floats(0.1, 5)), "backlog": draw(st.floats(2, 40)), "discount_rate": 0.3}
    return world(*states, lead_time=lead_time, step=draw(st.floats(0.1, 1.5)), **costs)


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(random_worlds())
def test_in_random_worlds_more_freedom_never_costs_more(scenario):
    solution = invgym.solve(scenario)
    found = costs_of(solution.scenario)
    assert np.diff(found.per_step, 2).min() > -1e-8
    assert typical_rows(found.process, found.rates).argmin(axis=1).max() <= 0.8 * solution.max_level
    assert -1e-7 <= solution.continuous_values["a"] <= solution.value * (1 + 1e-8) + 1e-7
    assert all(solution.value <= value * (1 + 1e-8) + 1e-7 for value in solution.baselines.values())
