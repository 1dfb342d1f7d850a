"""Fixed interarrival times make the costs jump, and steps here begin just on the jumps."""

import math

import numpy as np
import pytest

import invgym
from invgym.models.continuous.engine import costs
from tests.worlds import assert_mean, erlang, exponential, fixed, make, seasons, state, totals, world

DEAR_BACKLOG = {"backlog": 49, "discount_rate": 0.5}


def known_demand_value(scenario, times):
    return known_demand_values(scenario, times)[0]


def known_demand_values(scenario, times, steps=None):
    """The optimum, and the cost of each constant level, when all the times of demand are known."""
    alpha, step, lead_time = (scenario[key] for key in ("discount_rate", "step", "lead_time"))
    starts = step * np.arange(math.ceil(25 / alpha / step))
    cuts = np.unique(np.concatenate([starts, times, times - lead_time]).clip(0, starts[-1]))
    middles, levels = (cuts[1:] + cuts[:-1]) / 2, np.arange(30)
    net = levels - (np.searchsorted(times, middles + lead_time) - np.searchsorted(times, middles))[:, None]
    rates = np.maximum(scenario["holding"] * net, -scenario["backlog"] * net)
    rates = rates + alpha * scenario["unit_cost"] * levels
    costs = np.zeros((len(starts), len(levels)))
    widths = -np.diff(np.exp(-alpha * (cuts + lead_time))) / alpha
    np.add.at(costs, (middles // step).astype(int), widths[:, None] * rates)
    return costs[:steps].min(axis=1).sum(), costs[:steps].sum(axis=0)


@pytest.mark.parametrize(
    ("interval", "lead_time", "step", "unit_cost"),
    [(7, 3, 1, 10), (1, 1.5, 0.25, 0), (1, 2, 1, 4), (0.3, 1, 0.1, 4), (0.37, 1.1, 0.5, 1), (2, 0, 1, 4)],
)
def test_one_state(interval, lead_time, step, unit_cost):
    scenario = world(
        state("a", fixed(interval)), lead_time=lead_time, step=step, unit_cost=unit_cost, **DEAR_BACKLOG
    )
    expected = known_demand_value(scenario, interval * np.arange(1, 300))
    assert invgym.solve(scenario).value == pytest.approx(expected, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize(
    ("intervals", "stays", "rule"),
    [((1, 0.5), (5, 2), "keep"), ((1, 0.4), (5.5, 2), "forget"), ((0.1, 0.7), (0.3, 2.2), "quantile")],
)
def test_a_calendar(intervals, stays, rule):
    scenario = seasons(*map(fixed, intervals), tuple(map(fixed, stays)), carry_over=rule, **DEAR_BACKLOG)
    first, second = (
        interval * np.arange(1, stay / interval + 1e-6)
        for interval, stay in zip(intervals, stays, strict=True)
    )
    times = np.ravel(sum(stays) * np.arange(30)[:, None] + np.append(first, stays[0] + second))
    assert invgym.solve(scenario).value == pytest.approx(known_demand_value(scenario, times), rel=1e-6)
    steps = invgym.load_scenario(scenario).episode_steps
    assert round(steps * totals("constant", make(scenario), 2)["demand"][0]) == (times <= 20 + 1e-9).sum()


@pytest.mark.parametrize(
    ("states", "rule", "times"),
    [
        ([state("a", fixed(2), fixed(3), "a")], "keep", 2.0 * np.arange(1, 99)),
        ([state("a", fixed(2), fixed(3.5), "b"), state("b", fixed(1))], "keep", [2, *np.arange(3.5, 99)]),
        ([state("a", fixed(2), fixed(3.5), "b"), state("b", fixed(1))], "forget", [2, *np.arange(4.5, 99)]),
    ],
)
def test_a_calendar_on_which_the_age_does_not_tell_the_time_since_a_demand(monkeypatch, states, rule, times):
    monkeypatch.setattr(costs, "MAX_BLURRED_WORK", 0)
    scenario = world(*states, carry_over=rule, step=1, lead_time=1, **DEAR_BACKLOG)
    expected = known_demand_value(scenario, np.array(times))
    assert invgym.solve(scenario).value == pytest.approx(expected, rel=1e-9)
    assert invgym.solve(scenario).reference == make(scenario).unwrapped.reference == "exact"
    assert -totals("optimal", make(scenario), 2)["expected_reward"] == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_a_kept_time_since_a_demand_on_a_calendar_with_branches(monkeypatch):
    monkeypatch.setattr(costs, "MAX_BLURRED_WORK", 0)
    ways = {to: {"probability": 0.5, "duration": fixed(length)} for to, length in [("b", 1), ("c", 2.5)]}
    states = [state("a", fixed(2), None, ways), state("b", 0, fixed(1.5), "a"), state("c", fixed(0.5))]
    scenario = world(*states, carry_over="keep", step=1, lead_time=1, **DEAR_BACKLOG)
    values = invgym.solve(scenario).baselines
    best, constant = (totals(name, make(scenario), 4000) for name in ("optimal", "constant"))
    assert_mean(-best["expected_reward"], values["optimal"], resolves=0.05)
    assert_mean(best["reward"] - constant["reward"], values["constant"] - values["optimal"], resolves=0.1)


def test_a_change_at_an_exponential_time():
    """A fresh interarrival time is 1, as is the lead time. The only change starts a fresh one of 0.5."""
    scenario = world(state("a", fixed(1), exponential(2), "b"), state("b", fixed(0.5)), **DEAR_BACKLOG)
    found, levels = costs.costs_of(invgym.load_scenario(scenario)), np.arange(5)
    times, changes = (np.arange(500) + 0.5) / 2000, (np.arange(4000)[:, None] + 0.5) / 2000
    probabilities = np.append(np.exp(-changes / 2) / 4000, math.exp(-1))
    changes = np.vstack([changes, [[9.0]]])

    def demand_by(time):
        return np.minimum(time, changes) // 1 + np.maximum(time - changes, 0) // 0.5

    net = levels[:, None, None] - (demand_by(times + 1) - demand_by(times))
    rates = np.maximum(net, -49 * net) + 2 * levels[:, None, None]
    expected = probabilities @ rates @ np.exp(-0.5 * (times + 1)) / 2000
    assert (found.process.entries @ found.per_step)[0, :5] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("rule", ["forget", "quantile"])
def test_expected_and_realized_costs_agree_in_a_changing_world(rule):
    stays = (erlang(2, 3), exponential(2))
    env = make(seasons(fixed(1), fixed(0.5), stays, carry_over=rule, **DEAR_BACKLOG))
    best, constant = (totals(name, env, 20_000) for name in ("optimal", "constant"))
    expected = (best["expected_reward"] - constant["expected_reward"]).mean()
    assert_mean(best["reward"] - constant["reward"], expected, resolves=0.1)


@pytest.mark.parametrize("horizon", [None, 6])
def test_on_a_blurred_mesh_values_and_gaps_are_what_is_really_lost(monkeypatch, horizon):
    """Both states have the same interarrival time, and it is kept, so the demand is certain."""
    monkeypatch.setattr(costs, "MAX_BLURRED_WORK", 3000)
    stays = (exponential(6), exponential(3))
    scenario = seasons(fixed(2), fixed(2), stays, carry_over="keep", step=1, lead_time=3, **DEAR_BACKLOG)
    optimum, constants = known_demand_values(scenario, 2.0 * np.arange(1, 99))
    solution, env = invgym.solve(scenario), make({**scenario, "horizon": horizon})
    assert solution.value == pytest.approx(optimum, rel=1e-3)
    assert solution.baselines["constant"] == pytest.approx(constants.min(), rel=1e-3)
    if horizon:  # the optimal policy takes over after these steps
        optimum, constants = known_demand_values(scenario, 2.0 * np.arange(1, 99), horizon)
    for level in (1, 2):
        score = invgym.evaluate(lambda _, level=level: level, env, 8)
        assert score.mean_regret == pytest.approx(constants[level] - optimum, rel=0.01 if horizon else 1e-3)


def test_a_blurred_mesh_proves_no_bound(monkeypatch):
    monkeypatch.setattr(costs, "MAX_BLURRED_WORK", 3000)
    stays = (exponential(6), exponential(3))
    scenario = seasons(fixed(2), fixed(2), stays, carry_over="keep", step=1, lead_time=3, **DEAR_BACKLOG)
    scenario["disposal"] = False
    constants = known_demand_values(scenario, 2.0 * np.arange(1, 99))[1]
    score = invgym.evaluate(lambda _: 1, make(scenario), 8)
    assert score.reference == "best-known"
    assert score.reference_value + score.mean_regret == pytest.approx(constants[1], rel=1e-3)


def test_a_regular_calendar_values_the_baseline_that_looks_at_the_time_since_a_demand():
    scenario = world(state("a", fixed(0.5), fixed(1.5), "b"), state("b", 0), step=1, **DEAR_BACKLOG)
    values = invgym.solve(scenario).baselines
    best, blind = (totals(name, make(scenario), 2)["reward"] for name in ("optimal", "age-blind"))
    assert best - blind == pytest.approx(values["age-blind"] - values["optimal"], rel=1e-3)


def test_a_blurred_mesh_is_approximate_and_still_has_regrets(monkeypatch):
    monkeypatch.setattr(costs, "MAX_BLURRED_WORK", 3000)
    stays = (exponential(6), exponential(3))
    scenario = seasons(fixed(2), fixed(2), stays, carry_over="keep", step=1, lead_time=3, **DEAR_BACKLOG)
    env = make(scenario).unwrapped
    assert env.reference == invgym.solve(scenario).reference == "approximate"
    env.reset(seed=0)
    assert env.action_regrets()[0] == env.step(0)[4]["regret"] > 0
    score = invgym.evaluate(invgym.baseline("optimal", env), env, 8)
    assert (score.reference, score.gap_percent) == ("approximate", pytest.approx(0, abs=1e-3))
    assert invgym.explain(lambda _: 0, env, 4)


@pytest.mark.parametrize(
    ("stay", "rule", "reference"),
    [
        (erlang(2, 3), "forget", "exact"),
        (fixed(3), "forget", "exact"),
        (fixed(3), "keep", "exact"),
        (erlang(2, 3), "keep", "approximate"),
        ({"kind": "uniform", "low": 2, "high": 4}, "forget", "approximate"),
    ],
)
def test_the_reference_is_known_without_a_mesh(monkeypatch, stay, rule, reference):
    monkeypatch.delattr(costs, "_refined")
    scenario = seasons(fixed(2), fixed(0.75), (stay, stay), carry_over=rule, max_level=8, **DEAR_BACKLOG)
    assert make(scenario, regret=False).unwrapped.reference == reference


@pytest.mark.parametrize("max_level", [None, 20])
def test_a_mesh_whose_costs_fall_below_zero_is_refused(max_level, monkeypatch):
    monkeypatch.setattr(costs, "MAX_BLURRED_WORK", 0)
    stay = {"kind": "uniform", "low": 1, "high": 3}
    scenario = seasons(fixed(0.7), fixed(0.23), (stay, stay), backlog=2000, max_level=max_level)
    with pytest.raises(invgym.SolverError, match="the mesh's error exceeds"):
        invgym.solve(scenario).to_dict()
