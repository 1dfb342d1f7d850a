"""Random networks whose parameters are zero, equal, tiny or huge, in worlds that absorb or are periodic."""

import os

import numpy as np
import pytest
from scipy import linalg, stats

import invgym
from tests.models.network.plain import Listed, chain, network, node, regrets_in, roomy
from tests.models.periodic.plain import pmf, poisson

CASES = int(os.environ.get("INVGYM_EDGE_CASES", 30))
WORLDS = {
    "periodic": [{"b": 1}, {"a": 1}],
    "absorbing": [{"a": 0.5, "b": 0.5}, {"b": 1}],
    "slowly absorbing": [{"a": 1 - 1e-6, "b": 1e-6}, {"b": 1}],
    "slow": [{"a": 1 - 1e-5, "b": 1e-5}, {"a": 3e-5, "b": 1 - 3e-5}],
    "a rare state": [{"a": 1 - 1e-9, "b": 1e-9}, {"a": 1}],
    "usual": [{"a": 0.7, "b": 0.3}, {"a": 0.6, "b": 0.4}],
}


@pytest.fixture(autouse=True)
def give_up_sooner(monkeypatch):
    """With very rare demand, the real limits take seconds to reach."""
    monkeypatch.setattr("invgym.models.network.solver._MAX_ITERATIONS", 2_000)
    monkeypatch.setattr("invgym.models.network.slopes._MOST_ENTRIES", 100_000)


def pick(random, *options):
    return options[random.integers(len(options))]


def holding_costs(random, count):
    return np.cumsum([pick(random, 0, 0, 1e-12, 1e-6, 0.3, 1, 1) for _ in range(count)]).tolist()


def backlog_cost(random, holding):
    return (holding or 1) * pick(random, 1e-12, 1e-6, 0.1, 1, 1, 9, 9, 1e3, 9e6)


def tiny_demand(random):
    rare = 10 ** random.uniform(-13, -9)
    return pick(
        random,
        {1: 1},
        {0: 0.5, 1: 0.5},
        {0: 0.5, 2: 0.5},
        {0: 1 - 1e-4, 1: 1e-4},
        {0: rare, 1: 1 - rare},
        {0: 0.9, 1: 0.1 - rare, 2: rare},
    )


def tiny_network(random):
    suppliers = pick(random, [None], [None, "0"], [None, "0"], [None, "0", "1"], [None, "0", "0"])
    count = len(suppliers)
    room = (
        4 - count
    )  # more nodes get shorter lead times and smaller batches, so that all orders can be listed
    lead_times = random.multinomial(random.integers(room + 1), np.ones(count) / count).tolist()
    money = pick(random, 1e-9, 1, 1, 1e7)
    holding = [money * each for each in holding_costs(random, count)]
    nodes = [
        node(str(index), suppliers[index], lead_times[index], holding[index], transit=pick(random, 0, money))
        for index in range(count)
    ]
    shops = [each for each in nodes if each["name"] not in suppliers]
    for shop in shops:
        shop.update(backlog=backlog_cost(random, shop["holding"]), demand=pmf(tiny_demand(random)))
    cheapest = min(holding[0], *(shop["backlog"] for shop in shops))
    nodes[0]["fixed_cost"] = cheapest * pick(random, 0, 0, 1e-12, 0.1, room - 1)
    if random.random() < 0.5:
        return network(*nodes)
    first, second = WORLDS[pick(random, *WORLDS)]
    other = {shop["name"]: pmf(pick(random, {0: 1}, tiny_demand(random))) for shop in shops}
    states = [{"name": "a", "demand": other, "next": first}, {"name": "b", "demand": {}, "next": second}]
    return network(*nodes, states=states)


def is_refused(scenario):
    """Only extreme costs or very rare demand excuse a refusal."""
    try:
        assert invgym.solve(scenario).value >= 0
    except invgym.InputError as error:
        assert "an order would last for thousands of periods" in str(error)
    except invgym.SolverError:
        loaded = invgym.load_scenario(scenario)
        shops = [each for each in loaded.nodes if each.backlog]
        costs = [cost for each in shops for cost in (each.holding, each.backlog) if cost]
        assert max(costs) > 1e5 * min(costs) or loaded.tree.means.min() < 1e-7
    else:
        return False
    return True


@pytest.mark.parametrize("seed", range(CASES))
def test_the_value_and_the_regrets_solve_the_optimality_equation_of_the_whole_network(seed):
    """If ``cost - regret = value + h - E h(next)`` for some h, and no regret is negative, then no policy
    beats the value. If each situation also has an order with no regret, the value is the optimum."""
    scenario = tiny_network(np.random.default_rng(seed))
    if is_refused(roomy(scenario)):
        return
    solution = invgym.solve(roomy(scenario))
    states = solution.scenario.names
    lowest = min(0, *(solution.reorder_point("0", state) for state in states))
    highest = max(2, *(solution.level("0", state) + 1 for state in states))
    shops = [each for each in scenario["nodes"] if "backlog" in each]
    listed = Listed(scenario, lowest, highest if len(shops) == 1 else 2)  # a bound holds on any range
    situations = [listed.situations[each] for each in listed.owners]
    regrets = regrets_in(roomy(scenario), situations, [action for _, action in listed.pairs])[1]
    changes = np.eye(len(listed.situations))[listed.owners] - listed.transitions
    changes[:, 0] = 1  # h is 0 in the first situation, so that unknown can be the cost per period
    wanted = listed.costs - regrets
    values = linalg.lstsq(changes, wanted, cond=1e-14, lapack_driver="gelsy")[0]
    unit = min(each[key] or np.inf for each in shops for key in ("holding", "backlog"))
    tolerance = 1e-6 * max(solution.value, unit) + 1e-13 * (np.abs(values).max() + listed.costs.max())
    assert np.abs(changes @ values - wanted).max() <= tolerance
    assert solution.value == pytest.approx(values[0], abs=tolerance)
    assert regrets.min() >= -tolerance
    if len(shops) == 1:
        assert solution.reference == "exact"
        assert np.minimum.reduceat(regrets, listed.firsts).max() <= tolerance


def cost_of_levels(levels, lead_times, holding, backlog, mean):
    """A steady chain's exact cost, from the distribution of each echelon's stock, from the top down."""
    stocks = np.arange(-200, max(levels) + 1)
    probabilities = 1.0 * (stocks == levels[0])
    cost = 0.0
    for index, lead_time in enumerate(lead_times):
        is_shop = index == len(levels) - 1
        demand = stats.poisson.pmf(np.arange(len(stocks)), mean * (lead_time + is_shop))
        probabilities = np.convolve(probabilities[::-1], demand)[: len(stocks)][::-1]
        passed_on = np.minimum(stocks, 0 if is_shop else levels[index + 1])
        cost += holding[index] * probabilities @ (stocks - passed_on)
        probabilities = np.bincount(passed_on - stocks[0], probabilities, len(stocks))
    return cost - backlog * probabilities @ stocks


@pytest.mark.parametrize("seed", range(CASES))
def test_a_steady_chain_costs_what_its_levels_do_and_no_neighbour_costs_less(seed):
    random = np.random.default_rng(seed)
    count = random.integers(1, 6)
    lead_times = [pick(random, 0, 0, 1, 3) for _ in range(count)]
    holding = holding_costs(random, count)
    backlog = backlog_cost(random, holding[-1])
    mean = pick(random, 1e-6, 0.01, 0.1, 0.5, 1, 4)
    scenario = chain(lead_times, holding, backlog=backlog, demand=poisson(mean))
    if is_refused(scenario):
        return
    solution = invgym.solve(scenario)
    levels = np.array([solution.level(name) for name in solution.scenario.node_names])
    steps = [*np.eye(count, dtype=int), *np.tri(count, dtype=int)]
    own, *others = (
        cost_of_levels(levels + move, lead_times, holding, backlog, mean)
        for move in (0, *steps, *np.negative(steps))
    )
    tolerance = 1e-6 * max(own, min(holding[-1], backlog) or backlog)
    assert solution.value == pytest.approx(own, abs=tolerance)
    assert min(others) >= own - tolerance
