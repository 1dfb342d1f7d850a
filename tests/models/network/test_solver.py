"""The decomposition against brute force, closed forms and the periodic model."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import invgym
from invgym.models.network import solver
from tests.models.network.plain import BruteForce, chain, make, network, node, regrets_in, roomy, two_states
from tests.models.periodic.plain import periodic, pmf, poisson
from tests.worlds import PLAIN

COIN, PAIRS = pmf({0: 0.4, 1: 0.6}), pmf({0: 0.5, 2: 0.5})
WORLD = two_states({"shop": pmf({0: 0.8, 1: 0.2})}, {"shop": pmf({1: 0.5, 2: 0.5})})
CALENDAR = two_states({"shop": pmf({0: 1})}, {"shop": pmf({1: 0.3, 2: 0.7})}, stay=0)
IN_TRANSIT = network(
    node("shop", "top", 2, 1, transit=0.7, backlog=5, demand=COIN), node("top", None, 1, 0.4, transit=0.2)
)
TINY = {
    "a world": (chain([1, 1], [0.5, 1], WORLD, backlog=6), -1, 8),
    "a calendar, with no lead time": (chain([0, 0, 1], [0.2, 0.5, 1], CALENDAR, backlog=6), -1, 6),
    "equal holding": (chain([1, 0, 0], [0.5, 1, 1], backlog=9, demand=PAIRS), -1, 6),
    "free holding": (chain([1, 1], [0, 1], backlog=3, demand=COIN), -1, 5),
    "transit, with the shop first": (IN_TRANSIT, -1, 6),
    "a fixed cost": (chain([1, 0], [0.4, 1], WORLD, {"fixed_cost": 4}, backlog=2), -3, 9),
    "a fixed cost, with packs": (
        chain([0, 1], [0.4, 1], top={"fixed_cost": 5}, backlog=3, demand=PAIRS),
        -3,
        10,
    ),
}


@pytest.mark.parametrize(("scenario", "lowest", "highest"), TINY.values(), ids=TINY)
def test_brute_force_gives_the_same_regret_in_every_state_and_action(scenario, lowest, highest):
    brute = BruteForce(scenario, lowest, highest)
    numbers, actions = zip(*brute.pairs, strict=True)
    by_node, total = regrets_in(roomy(scenario), [brute.situations[each] for each in numbers], actions)
    assert invgym.solve(scenario).value == pytest.approx(brute.value, abs=1e-8) and len(actions) > 200
    assert total == pytest.approx(brute.regrets, abs=1e-7) and by_node.sum(axis=1) == pytest.approx(
        total, abs=1e-7
    )


@pytest.mark.parametrize(
    "states",
    [None, two_states({"a": COIN, "b": PAIRS}, {"a": PAIRS, "b": pmf({0: 1})})],
    ids=["steady", "a world"],
)
def test_no_policy_of_a_tiny_tree_beats_the_bound_and_no_loss_is_negative(states):
    shops = node("a", "top", 0, 1, backlog=2, demand=PAIRS), node("b", "top", 0, 1.5, backlog=9, demand=COIN)
    scenario = network(node("top", None, 1, 0.9), *shops) | ({"states": states} if states else {})
    brute, solution = BruteForce(scenario, -1, 6), invgym.solve(scenario)
    numbers, actions = zip(*brute.pairs, strict=True)
    assert solution.reference == "bound" and 0.85 * brute.value < solution.value <= brute.value + 1e-9
    assert regrets_in(roomy(scenario), [brute.situations[each] for each in numbers], actions)[1].min() > -1e-9
    assert solution.baseline_value("balanced") > brute.value - 0.02


@pytest.mark.parametrize("fixed_cost", [0, 30])
def test_one_node_is_the_periodic_model(fixed_cost):
    states = two_states(poisson(2), poisson(6))
    alone = periodic(
        backlog=9,
        lead_time=2,
        fixed_cost=fixed_cost,
        states=states,
        max_order=2000,
        max_position=900,
        max_backlog=900,
    )
    shop = node("shop", None, 2, 1, backlog=9, fixed_cost=fixed_cost, max_order=60)
    scenario = network(shop, states=[each | {"demand": {"shop": each["demand"]}} for each in states])
    assert invgym.solve(scenario).value == pytest.approx(invgym.solve(alone).value, abs=2e-6)
    ours, theirs = (
        make(scenario, scaling="bounds"),
        invgym.make_sb3("invgym/FixedCost-v1", scenario=alone, **PLAIN)._core,
    )
    ours.reset(seed=4, options={"state": {"stock": [3], "pipeline": [[1]]}})
    theirs.reset(seed=4, options={"state": {"stock": 3, "pipeline": [1]}})
    for order in [0] * 30 + [60] * 15 + [0] * 200:
        (_, reward, *_, info), (_, rewards, *_, infos) = ours.step(order), theirs.step(np.array([order]))
        assert (reward, info["regret"]) == pytest.approx((rewards[0], infos["regret"][0]), rel=1e-6, abs=1e-4)


@pytest.mark.parametrize("stock", [50, 1_003, 700_001, 10**8 + 2])
def test_regret_is_right_at_any_stock_where_demand_is_known(stock):
    """With a demand of 5, one more unit at the shop is held there, at 0.6 more, until the stock is sold."""
    scenario = chain([1, 0], [0.4, 1], backlog=9, demand=pmf({5: 1}))
    by_node, _ = regrets_in(scenario, [(0, (7, stock), ((), ()))], [(0, 1)])
    assert by_node[0] == pytest.approx([0, 0.6 * (stock // 5)], rel=1e-6)


@pytest.mark.parametrize("backlog", [100, 10**9])
def test_regret_is_right_at_any_backlog(backlog):
    """Each unit that is not passed on waits a period longer, and is held meanwhile."""
    by_node, _ = regrets_in(
        "changing-world", [(1, (0, 0, 6, -backlog), [[0]] * 3 + [[]])] * 2, [(0, 0, 0, 2), (10, 0, 0, 6)]
    )
    assert by_node[:, 3] == pytest.approx([4 * 9.75, 0], rel=1e-6) and by_node[0, 0] - by_node[
        1, 0
    ] == pytest.approx(90, rel=1e-5)


def test_high_stocks_follow_the_slopes_that_are_computed_one_by_one():
    scenario = chain([1, 1], [0.4, 1], two_states({"shop": poisson(1)}, {"shop": poisson(7)}, 0.9), backlog=9)
    tables = make(scenario)._simulator._kernels()[0][3]
    stock = 3 * int(tables.costs["width"].max())
    alone = periodic(
        holding=0.6, backlog=9.4, states=two_states(poisson(1), poisson(7), 0.9), max_position=stock + 9
    )
    theirs = invgym.make_sb3("invgym/FixedCost-v1", scenario=alone, **PLAIN)._core
    theirs.reset(options={"state": {"stock": stock}})
    expected = theirs.step(np.array([3]))[4]["regret"][0]
    assert regrets_in(scenario, [(0, (7, stock), ((), ()))], [(0, 3)])[0][0, 1] == pytest.approx(
        expected, rel=1e-6
    )


@pytest.mark.parametrize("seed", range(8))
def test_the_default_max_order_never_holds_the_optimal_policy_back(seed):
    random = np.random.default_rng(seed)
    means, count = random.choice([0.1, 2, 15], 2, replace=False), random.integers(1, 5)
    states = two_states(*({"shop": poisson(mean)} for mean in means), stay=random.choice([0, 0.5, 0.98]))
    holding, top = (
        np.cumsum(random.choice([0, 0.05, 1], count)) + 0.1,
        {"fixed_cost": random.choice([0.0, 40.0])},
    )
    env = make(
        chain(
            random.integers(4, size=count).tolist(),
            holding.tolist(),
            states,
            top,
            backlog=random.choice([2.0, 99.0]),
        )
    )
    assert invgym.evaluate(invgym.baseline("optimal", env), env, 50).gap_percent < 1e-6


def test_a_cap_that_binds_makes_the_reference_a_bound():
    capped, free = (
        chain([1, 1], [0.5, 1], top={"max_order": cap}, backlog=9, demand=pmf({0: 0.5, 4: 0.5}))
        for cap in (3, 4)
    )
    assert [invgym.solve(each).reference for each in (capped, free)] == ["bound", "exact"]
    assert "max_order of 'tier-1'" in invgym.solve(capped).notes[0]
    assert invgym.solve(capped).value == invgym.solve(free).value and "optimal" not in invgym.baseline_names(
        make(capped)
    )


def test_the_levels_that_ignore_the_world_are_the_best_of_their_neighbours():
    class Levels:
        def __init__(self, levels):
            self.predict = lambda observations: (levels - env.decode(observations)["position"]).clip(0, 120)

    env = make("changing-world")
    best = np.array(list(invgym.solve("changing-world").parameters("echelon-base-stock").values()))
    gaps = [
        invgym.evaluate(Levels(best + move), env, 100).gap_percent
        for move in (0, *(3 * np.eye(4, dtype=int)), *(-3 * np.eye(4, dtype=int)))
    ]
    assert gaps[0] < min(gaps) + 0.05 and 15 < gaps[0] < 25


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"top": {"max_order": 2}, "backlog": 9}, "'tier-1' has 2, and must meet a mean demand of 2"),
        ({"backlog": 1e13}, "10,000,000 times its holding"),
    ],
)
def test_a_chain_with_no_trustworthy_optimum_is_refused(changes, message):
    with pytest.raises(invgym.InputError, match=message):
        invgym.solve(chain([1, 1], [0.5, 1], demand=pmf({0: 0.5, 4: 0.5}), **changes))


@pytest.mark.parametrize("mean", [0.01, 0.5, 3])
def test_with_equal_holding_a_chain_is_one_newsvendor(mean):
    demands = np.arange(60)
    excess = demands[:, None] - demands
    costs = np.maximum(excess, -9 * excess) @ stats.poisson.pmf(demands, 2 * mean)
    solution = invgym.solve(chain([1, 0], [1, 1], backlog=9, demand=poisson(mean)))
    assert solution.value == pytest.approx(costs.min(), rel=1e-8)
    assert solution.level("tier-1") == costs.argmin()


def test_a_world_that_hardly_ever_moves_gets_its_true_shares():
    """Only transit costs anything. One unit is on its way for a quarter of the time, and otherwise two."""
    states = [
        {"name": "a", "demand": {"shop": pmf({1: 1})}, "next": {"a": 1 - 3e-10, "b": 3e-10}},
        {"name": "b", "demand": {"shop": pmf({2: 1})}, "next": {"b": 1 - 1e-10, "a": 1e-10}},
    ]
    scenario = network(node("shop", None, 1, 1, transit=1, backlog=9), states=states)
    assert invgym.solve(scenario).value == pytest.approx(0.25 * 1 + 0.75 * 2, rel=1e-8)


SABOTAGES = {
    "cost": lambda found: found._replace(cost=found.cost + 1e-4),
    "levels": lambda found: found._replace(levels=found.levels + 1, reorder_points=found.reorder_points + 1),
    "slopes": lambda found: found._replace(slopes=found.slopes * 1.001),
}


@pytest.mark.parametrize("sabotage", SABOTAGES)
@pytest.mark.parametrize("shape", ["chain", "batches", "tree"])
def test_a_sabotaged_solver_gives_neither_a_value_nor_regrets(shape, sabotage, monkeypatch):
    shops = [node(name, "top", 1, 1, backlog=7.7, demand=poisson(2)) for name in ("a", "b")]
    top = node("top", None, 1, 0.3, fixed_cost=5 * (shape == "batches"))
    scenario = network(top, *shops[: 1 + (shape == "tree")])
    honest = solver._solve
    monkeypatch.setattr(solver, "_solve", lambda *given: SABOTAGES[sabotage](honest(*given)))
    with pytest.raises(invgym.SolverError, match="failed its check"):
        invgym.solve(scenario).to_dict()
    with pytest.raises(invgym.SolverError, match="failed its check"):
        env = make(scenario)
        env.reset(seed=0)
        env.step(env.action_space.sample())


def test_a_finer_tie_takes_over_where_the_first_fails_the_check():
    """The slope from 1 to 2 is -1e-5, which is within the first tie. So the level is 2, at a cost of 1."""
    demand = pmf({1: 1 - 1.00001e-7, 2: 1.00001e-7})
    solution = invgym.solve(network(node("shop", None, 0, 1, backlog=1e7 - 1, demand=demand)))
    assert solution.level("shop") == 2
    assert solution.value == pytest.approx(1 - 1.00001e-7, abs=1e-8)


def test_local_base_stock_is_optimal_in_a_steady_chain():
    """Axsäter and Rosling (1993): the local levels are the differences of the echelon levels."""
    scenario = chain([3, 2, 1], [0.2, 0.5, 1], backlog=19, demand=poisson(4))
    env = make(scenario)
    assert list(invgym.solve(scenario).parameters("local-base-stock").values()) == [15, 10, 14]
    assert invgym.evaluate(invgym.baseline("local-base-stock", env), env, 20).gap_percent < 1e-6


def test_a_local_node_counts_what_it_owes_but_not_the_excess_below_it():
    env = make(chain([3, 2, 1], [0.2, 0.5, 1], backlog=19, demand=poisson(4)))
    agent = invgym.baseline("local-base-stock", env)
    for stock, orders in ([15, 0, 9], [15, 15, 5]), ([12, 10, 30], [3, 0, 0]):
        observation, _ = env.reset(options={"state": {"stock": stock, "pipeline": [[0, 0], [0], []]}})
        assert agent.predict(observation)[0].tolist() == orders


@pytest.mark.slow
def test_a_wandering_stock_gets_no_interval_on_few_episodes_either():
    env = make("changing-world")
    assert invgym.evaluate(invgym.baseline("constant", env), env, 20).gap_interval == (-np.inf, np.inf)


def test_what_the_best_policy_known_loses_against_a_bound_is_no_mistake():
    env = make("unlike-shops")
    explanation = invgym.explain(invgym.baseline("balanced", env), env, 4)
    assert explanation.by_mistake["the best decisions known"] == pytest.approx(explanation.score.gap_percent)


@pytest.mark.parametrize("name", ["constant", "random"])
def test_the_value_of_a_drifting_baseline_is_what_its_episodes_cost(name):
    scenario = chain([1, 1], [0.5, 1], backlog=9, demand=poisson(2))
    env = gym.make_vec("invgym/Serial-v0", 1000, scenario=scenario, **PLAIN)
    agent, (observations, _), costs = invgym.baseline(name, env), env.reset(seed=0), []
    for _ in range(1000):
        observations, rewards, *_ = env.step(agent.predict(observations)[0])
        costs.append(-rewards.mean())
    value = invgym.solve(scenario).baseline_value(name)
    assert value == pytest.approx(np.mean(costs[100:]), rel=0.2)
