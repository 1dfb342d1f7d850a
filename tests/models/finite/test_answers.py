"""Finite models against the periodic model, closed forms and plain simulations."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import scipy

import invgym
from tests.models.finite.examples import DEMAND, lost_sales, make, model


@pytest.mark.parametrize("gamma", [1, 0.9])
def test_lost_sales_as_a_class_has_the_periodic_models_value_and_regrets(gamma):
    demand = {"kind": "pmf", "probabilities": [DEMAND.get(each, 0) for each in range(5)]}
    periodic = {"model": "periodic", "lead_time": 2, "holding": 1, "lost_sale": 9, "demand": demand}
    periodic |= {"max_order": 5, "max_position": 12, "discount_factor": gamma}
    own = lost_sales()(discount_factor=gamma)
    ours, theirs = invgym.solve(own), invgym.solve(periodic)
    assert ours.value == pytest.approx(theirs.value, abs=2e-6)
    assert ours.baselines["random"] == pytest.approx(theirs.baselines["random"], abs=2e-6)
    env, other = make(own), gym.make("invgym/LostSales-v1", scenario=periodic, action="discrete").unwrapped
    states = ours.to_mdp().states
    for stock, due in zip(states["stock"], states["due"], strict=True):
        seen = env.decode(env.reset(options={"state": {"stock": stock, "due": due}})[0])
        other.reset(options={"state": {"stock": stock, "pipeline": [due]}})
        assert seen == {"stock": stock, "due": due}
        assert env.action_regrets() == pytest.approx(other.action_regrets(), abs=1e-5)
        assert env.action_regrets()[ours.action(stock=stock, due=due)["order"]] == 0


def test_a_heuristics_exact_value_agrees_with_its_score_and_with_its_realized_costs():
    env = make(lost_sales()(), scaling="bounds")
    values = invgym.solve(env.scenario).baselines
    score = invgym.evaluate(invgym.baseline("one by one", env), env, 400, exact=False)
    assert values["arrays"] == values["one by one"] > values["optimal"]
    assert score.gap_percent == pytest.approx(100 * (values["arrays"] / values["optimal"] - 1), rel=0.02)
    assert -score.mean_return == pytest.approx(values["arrays"], rel=0.01)


def test_outcomes_are_drawn_by_their_probabilities_each_with_its_own_cost():
    make(
        model(
            lambda x, a: [
                (0.5, 1, {"x": 1}),
                (0, np.nan, {"x": 0.5}),
                (0.2, 2, {"x": -2}),
                (0.3, 3, {"x": 1}),
            ]
        )
    )
    envs = gym.make_vec("mine/Model-v0", 20_000, action="discrete")
    envs.reset(seed=0)
    observations, rewards, _, _, info = envs.step(np.zeros(20_000, dtype=int))
    assert np.bincount(info["cost"].astype(int)) / 20_000 == pytest.approx([0, 0.5, 0.2, 0.3], abs=0.012)
    assert (envs.unwrapped.decode(observations)["x"] == np.where(info["cost"] == 2, -2, 1)).all()
    assert rewards * envs.unwrapped.reward_scale == pytest.approx(-info["cost"])


def test_a_policy_that_ends_in_either_of_two_sets_is_worth_their_mixture():
    def rule(x, a):
        for probability, target in ((0.25, 1), (0.75, 2)):
            yield probability, 4 * x, {"x": np.where(a == 1, 0, np.where(x == 0, target, x))}

    solution = invgym.solve(model(rule, own={"stay": lambda state: 0}))
    assert (solution.value, solution.baselines["stay"]) == (0, pytest.approx(0.25 * 4 + 0.75 * 8))


def test_a_long_regular_cycle_has_the_economic_order_quantitys_cost():
    """A lot of 700 costs ``(K + 0 + 1 + ... + 699) / 700`` a period."""
    cycle = model(lambda x, a: [(1, 1000 * (x == 0) + x + a, {"x": np.where(x == 0, 699, x - 1)})])
    assert invgym.solve(cycle).value == pytest.approx(1000 / 700 + 699 / 2, abs=1e-6)


def test_the_best_of_a_list_of_heuristics_is_found_with_its_keywords():
    family = [partial(lambda state, level: level, level=level) for level in range(4)]
    solution = invgym.solve(
        model(lambda x, a: [(1, (a - 2) ** 2 + 1, {"x": 0})], highest={"a": 3}, own={"fixed": family})
    )
    assert (solution.parameters("fixed"), solution.parameters("constant")) == ({"level": 2}, {"a": 2})


def test_base_stock_under_crossing_orders_has_palms_closed_form():
    """The number on order is Poisson, with the mean demand of a lead time."""
    solution, on_order = invgym.solve("crossing-orders"), np.arange(100)
    costs = [scipy.stats.poisson.pmf(on_order, 10) @ np.abs(level - on_order) for level in range(20)]
    assert solution.baselines["base-stock"] == pytest.approx(min(costs), abs=1e-5)


def test_full_trucks_orders_what_the_paper_prints():
    scenario = invgym.load_scenario("full-trucks").to_dict() | {"discount_factor": 0.99}
    assert invgym.solve(scenario).action(stock_1=5, stock_2=0) == {"trucks": 1, "units_1": 0}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes", "wider"),
    [
        (
            "full-trucks",
            {"minor_cost": [0, 90], "backlog": [0.5, 2]},
            {"max_trucks": 8, "max_stock": 32, "max_backlog": 30},
        ),
        (
            "full-trucks",
            {"max_demand": [1, 2], "truck_size": 12},
            {"max_trucks": 4, "max_stock": 36, "max_backlog": 14},
        ),
        ("crossing-orders", {"holding": 20, "backlog": 0.1}, {"max_position": 90, "max_backlog": 70}),
        ("crossing-orders", {"demand_rate": 1, "backlog": 300}, {"max_position": 70, "max_backlog": 40}),
    ],
)
def test_wider_cut_offs_do_not_move_the_optimum(name, changes, wider):
    scenario = invgym.load_scenario(name).to_dict() | changes
    assert invgym.solve(scenario).value == pytest.approx(invgym.solve(scenario | wider).value, abs=1e-3)
