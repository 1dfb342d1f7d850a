import math

import numpy as np
import pytest

import invgym
from tests.worlds import (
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

NAMES = [name for name in invgym.scenario_names() if hasattr(invgym.load_scenario(name), "discount_rate")]
TWO_PHASES = {"kind": "phase-type", "initial": [0.5, 0.5], "generator": [[-3, 1], [0, -9]]}


def shipped(name, **changes):
    return {**invgym.load_scenario(name).to_dict(), **changes}


@pytest.mark.parametrize(
    "scenario",
    [
        *map(shipped, NAMES),
        seasons(stays=(TWO_PHASES, erlang(30, 2))),
        world(state("a", TWO_PHASES)),
        change_point(50, 80, fixed(90), lead_time=7),
    ],
)
def test_an_environment_runs_at_a_slight_discount(scenario):
    env = make({**scenario, "discount_rate": 1e-5, "step": 1.0})
    env.reset(seed=0)
    action = np.zeros(env.action_space.shape, env.action_space.dtype)
    assert 0 < env.step(action)[4]["regret"] < float("inf")


@pytest.mark.parametrize("name", ["seasons", "hidden-seasons", "price-range", "dynamic-seasons"])
def test_no_discount_points_to_the_periodic_model(name):
    with pytest.raises(invgym.InputError, match=r'discount_rate.*long-run average.*model = "periodic"'):
        invgym.load_scenario(shipped(name, discount_rate=0))


def test_shortened_episodes_give_the_value_of_whole_ones(monkeypatch):
    monkeypatch.setattr("invgym.models.continuous.engine.solution._FEWEST_STEPS", 0)
    states = [
        state("a", 20, erlang(2, 4), "b"),
        state("b", 2, exponential(3), "c"),
        state("c", 6, erlang(3, 2), "b"),
    ]
    solution = invgym.solve(world(*states, discount_rate=1e-3, step=1))
    assert solution._shortened.steps < 1000
    value, error = solution._simulated_value()
    assert abs(value - solution.value) < 4 * error < 0.003 * solution.value


def test_a_world_that_is_slow_to_forget_its_start_is_simulated_whole():
    rare = state("a", 1, exponential(1), {"a": 1 - 1e-5, "b": 1e-5})
    assert invgym.solve(world(rare, state("b", 9), discount_rate=1e-4, step=1))._shortened is None


def test_stock_that_drains_for_hundreds_of_steps_is_planned_for():
    states = [state("a", 50, exponential(30), "b"), state("b", 0.5)]
    shop = {"holding": 0.01, "backlog": 0.5, "discount_rate": 1e-3, "step": 1, "lead_time": 7}
    scenario = world(*states, disposal=False, **shop)
    costs = -totals("optimal", make({**scenario, "horizon": 3000}), 60)["expected_reward"]
    # By then the excess is gone, and the rest of the value is that of the last state alone.
    rest = math.exp(-3) * invgym.solve(world(states[1], **shop)).value
    assert_mean(costs + rest, invgym.solve(scenario).value, resolves=0.1)
