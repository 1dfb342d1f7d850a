"""The simulator and the solver describe one system."""

import numpy as np
import pytest
from hypothesis import given, settings

import invgym
from invgym.models.continuous.engine.costs import costs_of
from tests.models.continuous.semi_markov.test_solver import random_worlds
from tests.worlds import (
    PLAIN,
    assert_mean,
    change_point,
    erlang,
    exponential,
    fixed,
    make,
    seasons,
    state,
    totals,
    world,
)

FAST = {"discount_rate": 0.4, "unit_cost": 2}
SHORT = (erlang(3, 2), erlang(3, 1.5))
MARKOV = (exponential(2), exponential(1.5))
LOGNORMAL = {"kind": "lognormal", "mean": 2, "sd": 1}
UNIFORM = {"kind": "uniform", "low": 0.1, "high": 0.9}
BRANCHES = {
    "low": {"probability": 0.5, "duration": fixed(1.1)},
    "high": {"probability": 0.5, "duration": erlang(2, 2)},
}
SYSTEMS = {
    **{f"lead time {time}": seasons(stays=SHORT, lead_time=time, **FAST) for time in (0, 0.1, 0.6, 1)},
    "exponential lead time": seasons(stays=SHORT, lead_time=exponential(0.7), **FAST),
    "erlang lead time": seasons(stays=SHORT, lead_time=erlang(3, 1), **FAST),
    "general stays": seasons(stays=(LOGNORMAL, {"kind": "weibull", "shape": 0.8, "mean": 1}), **FAST),
    "mixed branches": world(state("a", 5, None, BRANCHES), state("low", 1), state("high", 12), **FAST),
    **{
        f"{rule} interarrivals": seasons(erlang(5, 0.8), erlang(3, 0.15), MARKOV, carry_over=rule, **FAST)
        for rule in ("forget", "keep", "quantile")
    },
    "overdue interarrivals": seasons({**LOGNORMAL, "mean": 1}, UNIFORM, MARKOV, carry_over="keep", **FAST),
    "interarrivals kept through a lull": seasons(erlang(4, 0.3), 0, MARKOV, carry_over="keep", **FAST),
    "no disposal": seasons(0.3, 9, MARKOV, disposal=False, lead_time=erlang(2, 1), **FAST),
    "no disposal by age": seasons(0.3, 6, SHORT, disposal=False, **FAST),
    "no disposal on ticks": world(
        state("a", 6, None, {**BRANCHES, "high": {"probability": 0.5, "duration": fixed(2)}}),
        state("low", 0.3),
        state("high", 9, fixed(0.75), "a"),
        disposal=False,
        **FAST,
    ),
    "hidden": seasons(stays=SHORT, model="hidden", prior={"low": 0.5, "high": 0.5}, **FAST),
    "hidden change": change_point(2, 9, LOGNORMAL, **FAST),
    "hidden, no disposal": seasons(0.5, 6, MARKOV, model="hidden", disposal=False, **FAST),
    "interarrivals, no disposal": seasons(erlang(4, 1), erlang(4, 0.3), MARKOV, disposal=False, **FAST),
}


def compare(scenario, episodes, resolves):
    """Return, expected return, regret and the solver's values, for the best baseline against a random one."""
    env, solution = make(scenario), invgym.solve(scenario)
    best = invgym.baseline_names(env)[0]
    good, bad = totals(best, env, episodes), totals("random", env, episodes)
    result = solution.to_dict()
    errors = result.get("baseline_errors", {})
    slack = 4 * (errors.get(best, 0) + errors.get("random", 0)) + 5e-4 * solution.baselines["random"] + 1e-7
    loss = solution.baselines["random"] - solution.baselines[best]
    assert_mean(good["reward"] - bad["reward"], loss, slack, resolves)
    assert_mean(bad["regret"] - good["regret"], loss, slack, resolves)
    slack = 4 * errors.get(best, 0) + 5e-4 * solution.baselines[best] + 1e-7
    assert_mean(-good["expected_reward"], solution.baselines[best], slack, resolves)
    assert_mean(bad["reward"] + bad["regret"] - good["reward"] - good["regret"], 0, 5e-4 * loss + 1e-7)
    if best == "optimal":
        assert good["regret"].max() < 1e-5


@pytest.mark.parametrize("name", SYSTEMS)
def test_returns_regrets_and_the_solver_agree(name):
    compare(SYSTEMS[name], 12_000 if name == "no disposal" else 4000, None if name == "lead time 0" else 0.05)


@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(random_worlds())
def test_they_agree_in_random_worlds(scenario):
    compare(scenario, 1000, None)


@pytest.mark.parametrize("name", ["lead time 1", "erlang lead time", "general stays"])
@pytest.mark.parametrize("policy", ["thesis", "age-blind", "constant"])
def test_each_baseline_loses_what_the_solver_says(name, policy):
    env, solution = make(SYSTEMS[name]), invgym.solve(SYSTEMS[name])
    best, other = totals("optimal", env, 4000), totals(policy, env, 4000)
    loss = solution.baselines[policy] - solution.value
    assert_mean(other["regret"], loss, resolves=0.1)
    assert_mean(best["reward"] - other["reward"], loss)


@pytest.mark.parametrize("name", [name for name in SYSTEMS if name.endswith(("interarrivals", "lull"))])
def test_the_cost_by_time_since_a_demand_is_what_is_then_realized(name):
    """A lead time of 4 steps: what a step is expected to cost is realized 4 steps later, less a constant."""
    import gymnasium as gym

    envs = gym.make_vec(
        "invgym/Renewal-v1",
        20000,
        scenario={**SYSTEMS[name], "unit_cost": 0},
        **PLAIN,
    )
    found, (observations, _) = costs_of(envs.scenario), envs.reset(seed=0)
    levels = np.full(20_000, 3)
    for _ in range(8):
        observations, *_ = envs.step(levels)
    seen = envs.decode(observations)
    realized = -(envs.gamma**4) * [envs.step(levels)[1] for _ in range(5)][-1]
    for index in (0, 1):
        here = seen["state"] == index
        since = seen["since_demand"][here]
        expected = found.process.interpolate(found.per_step[:, 3:4], index, np.zeros(1), since)[0, :, 0]
        for half in (since <= np.median(since), since >= np.median(since)):
            assert_mean(realized[here][half], expected[half].mean(), resolves=0.15)


@pytest.mark.parametrize("name", ["life-cycle", "change-point", "obsolescence", "hidden-seasons"])
def test_a_hidden_optimum_lies_between_the_visible_one_and_the_best_constant(name):
    solution = invgym.solve(name)
    assert solution.visible_value < solution.value - 4 * solution.value_error
    assert 1.1 * (solution.value + 4 * solution.value_error) < solution._constant_values.min()


@pytest.mark.parametrize("name", ["hidden, no disposal", "interarrivals, no disposal"])
def test_without_a_dynamic_program_the_reference_is_a_bound(name):
    env, solution = make(SYSTEMS[name]), invgym.solve(SYSTEMS[name])
    with_disposal = invgym.solve({**SYSTEMS[name], "disposal": True})
    assert solution.reference == "bound" and "optimal" not in invgym.baseline_names(env)
    assert solution.value <= with_disposal.value + 4 * with_disposal.value_error
    assert invgym.evaluate(invgym.baseline("myopic", env), env, 100).reference == "bound"
    env.reset(seed=0)
    assert "regret" not in env.step(0)[4]
