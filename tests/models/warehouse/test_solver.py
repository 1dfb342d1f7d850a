from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from scipy import optimize, stats

import invgym
from invgym.models.warehouse import solver
from invgym.models.warehouse.bound import bound_of
from invgym.models.warehouse.heuristics import NAMES, Heuristics
from invgym.models.warehouse.problem import Warehouse
from invgym.scenarios import distributions
from tests.models.warehouse.plain import BruteForce, cycle_cost, is_due, item, random_warehouse, warehouse

TINY = [
    *(random_warehouse(seed, 2, capacity=4, horizon=5, disposal=seed % 3 == 0) for seed in range(9)),
    *(random_warehouse(seed, 3, capacity=3, horizon=4, outcomes=2, disposal=seed == 0) for seed in range(4)),
    # One delivery for all, yet the intervals differ.
    warehouse(
        3,
        1,
        item("a", backlog=4, interval=1, kind="pmf", probabilities=[0, 0, 0, 1]),
        item("b", backlog=9, interval=3, kind="pmf", probabilities=[0.1, 0.9]),
    ),
]


def build(scenario):
    return Warehouse(invgym.load_scenario(scenario))


@pytest.mark.parametrize("scenario", TINY)
def test_the_optimum_equals_brute_force(scenario):
    expected = BruteForce(scenario).value
    assert solver.optimal_value(build(scenario)) == pytest.approx(expected, rel=1e-12)
    assert invgym.solve(scenario).value == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("scenario", TINY)
def test_the_baselines_values_equal_brute_force(scenario):
    model, found = build(scenario), invgym.solve(scenario).baselines
    heuristics = Heuristics(model)
    for name in NAMES:

        def choose(period, net, name=name):
            stage, stock = model.stage(period), np.maximum([net], 0)
            return (
                stock if stage is None else heuristics.levels(stage, heuristics.targets(name)[stage], stock)
            )

        assert found[name] == pytest.approx(BruteForce(scenario, choose).value, rel=1e-12)
    every_action = list(product(*(range(top + 1) for top in model.max_levels)))
    assert found["random"] == pytest.approx(BruteForce(scenario, lambda *_: every_action).value, rel=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_space_goes_unit_by_unit_to_the_largest_saving(seed):
    scenario = random_warehouse(seed, 7, capacity=25, horizon=7, outcomes=6)
    model, entries = build(scenario), scenario["items"]
    heuristics, generator = Heuristics(model), np.random.default_rng(seed)
    savings = [-np.diff([cycle_cost(entry, y) for y in range(17)]) / entry["interval"] for entry in entries]
    for stage, period in enumerate(model.periods):
        targets = generator.integers(model.useful // 2, model.useful + 1)
        stock = generator.integers(0, 4, (20, 7))
        for levels, found in zip(stock.tolist(), heuristics.levels(stage, targets, stock), strict=True):
            while sum(levels) < 25 and (
                wanting := [i for i in range(7) if is_due(entries[i], period) and levels[i] < targets[i]]
            ):
                levels[max((savings[i][levels[i]], i) for i in wanting)[1]] += 1
            assert levels == found.tolist()


def test_pseudo_capacities_by_hand():
    # The partition is (6, 8) and the means are 3 and 4. When a is due, 6 + 6 alpha + 8 + 8 alpha - 4 = 14
    # gives alpha = 4/14; when b is due, alpha = 3/14.
    fixed = [item(name, offset=d - 3, kind="uniform", low=d, high=d) for name, d in (("a", 3), ("b", 4))]
    heuristics = Heuristics(build(warehouse(14, 4, *fixed)))
    assert heuristics.partition.tolist() == [6, 8]
    assert heuristics._shares == pytest.approx(np.array([4, 3, 4, 3]) / 14)


@pytest.mark.parametrize("seed", range(8))
def test_every_heuristic_is_optimal_when_all_come_together(seed):
    """Theorems 5.3.2 and 5.3.4, with the recursion as the cost_and_regret."""
    scenario = random_warehouse(seed, 3, capacity=9, horizon=9, outcomes=5)
    for entry in scenario["items"]:
        entry.update(interval=1 + seed % 3, offset=seed % 2)
    model, solution = build(scenario), invgym.solve(scenario)
    heuristics = Heuristics(model)
    values = [solver.heuristic_value(heuristics, heuristics.targets(name)) for name in NAMES]
    assert solution.method == "direct"
    assert [solver.optimal_value(model), *values] == pytest.approx([solution.value] * 6, rel=1e-12)


@pytest.mark.parametrize("seed", range(40))
def test_bound_then_optimum_then_heuristics(seed):
    sizes = {"count": 2 + seed % 3, "capacity": 1 + seed % 13, "horizon": 1 + seed % 11}
    scenario = random_warehouse(seed, **sizes, outcomes=5, disposal=seed % 4 == 0)
    solution = invgym.solve(scenario)
    assert bound_of(invgym.load_scenario(scenario)).value <= solution.value * (1 + 1e-12)
    assert solution.value <= min(solution.baselines.values()) * (1 + 1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_reaches_the_linear_program_that_it_is_dual_to(seed):
    scenario = random_warehouse(seed, 6, capacity=18, horizon=10, outcomes=5)
    cycles = [(each, start) for each in scenario["items"] for start in range(10) if is_due(each, start)]
    costs, space = np.zeros((len(cycles), 13)), np.zeros((10, len(cycles), 13))
    for index, (entry, start) in enumerate(cycles):
        costs[index], so_far = [cycle_cost(entry, level) for level in range(13)], np.ones(1)
        for period in range(start, min(start + entry["interval"], 10)):
            space[period, index] = (np.arange(13)[:, None] - np.arange(len(so_far))).clip(0) @ so_far
            so_far = np.convolve(so_far, entry["demand"]["probabilities"])
    one_level_each = np.kron(np.eye(len(cycles)), np.ones(13)), np.ones(len(cycles))
    best = optimize.linprog(costs.ravel(), space.reshape(10, -1), np.full(10, 18), *one_level_each).fun
    assert best * (1 - 1e-3) <= bound_of(invgym.load_scenario(scenario)).value <= best * (1 + 1e-9)


def test_gamma_demand_meets_corollary_5_3_3():
    settings = {"a": (2, 10, 2.0, 5.0), "b": (1, 4, 0.7, 3.0), "c": (3, 9, 6.0, 8.0)}
    items = [item(name, h, p, kind="gamma", shape=k, mean=m) for name, (h, p, k, m) in settings.items()]
    holding, backlog, shape, mean = np.array(list(settings.values())).T
    cycle_demand = stats.gamma(2 * shape, scale=mean / shape)

    def levels(multiplier):
        return cycle_demand.ppf((backlog - multiplier) / (holding + backlog))

    multiplier = optimize.brentq(lambda mu: levels(mu).sum() - 30, 0, 3.999)
    solution = invgym.solve(warehouse(30, 8, *items, unit=0.01))
    assert list(solution.levels().values()) == pytest.approx(levels(multiplier), abs=0.01)
    assert solution.capacity_saving == pytest.approx(4 * multiplier, abs=0.02)
    assert any("rounded" in note for note in solution.notes)


def test_one_poisson_item_is_the_textbook_newsvendor():
    """Snyder and Shen, Fundamentals of Supply Chain Theory: mean 6, h = 1, p = 4."""
    solution = invgym.solve(warehouse(50, 3, item("a", 1, 4, interval=3, kind="poisson", mean=2)))
    assert solution.levels() == {"a": 8}
    assert solution.value == pytest.approx(3.5701069458, abs=1e-9)


def test_long_sums_of_demand_are_right():
    scenario = invgym.load_scenario(warehouse(1, 1, item(kind="poisson", mean=5000)))
    probabilities = distributions.over(distributions.period_probabilities(scenario.items[0].demand, 1), 7)
    assert probabilities == pytest.approx(stats.poisson.pmf(np.arange(len(probabilities)), 35_000), abs=1e-12)


def test_a_finer_grid_does_not_change_whole_demand():
    items = item("a"), item("b", offset=1, kind="poisson", mean=2)
    coarse, fine = (invgym.solve(warehouse(10, 6, *items, unit=unit)) for unit in (1, 0.5))
    assert fine.value == pytest.approx(coarse.value, rel=1e-12)


def test_spare_levels_give_way_to_the_recursion():
    items = [item(str(i), offset=i % 2, kind="uniform", low=0, high=20) for i in range(4)]
    model = build(warehouse(80, 60, *items))
    assert (model.max_levels >= model.unconstrained).all()
    assert solver.fits(model, model.max_levels)
    assert not solver.fits(model, np.full(4, 40))


def test_a_backlog_counts_however_dear_holding_is():
    solution = invgym.solve(warehouse(5, 1, item("a", 1e13, 1, interval=1, kind="pmf", probabilities=[0, 1])))
    assert solution.levels() == {"a": 1}
    assert solution.value == 0


@pytest.mark.parametrize(
    ("offset", "owner", "name", "sabotage"),
    [
        (1, solver, "_accumulate_from_end", lambda honest: lambda *_: None),
        (1, distributions, "depletion", lambda honest: lambda *given: honest(*given) * 0.999999),
        (0, Heuristics, "partition_of", lambda honest: lambda *given: honest(*given) + np.array([1, -1])),
        (0, Heuristics, "partition_of", lambda honest: lambda *given: honest(*given) - np.array([1, 0])),
    ],
    ids=["no minimum", "a leak", "a unit moved", "a unit left out"],
)
def test_a_sabotaged_solver_gives_neither_a_value_nor_regrets(offset, owner, name, sabotage, monkeypatch):
    scenario = warehouse(11, 5, item("a", backlog=7.7), item("b", offset=offset))
    monkeypatch.setattr(owner, name, sabotage(getattr(owner, name)))
    with pytest.raises(invgym.SolverError, match="failed its check"):
        invgym.solve(scenario).value  # noqa: B018
    with pytest.raises(invgym.SolverError, match="failed its check"):
        env = gym.make("invgym/Warehouse-v1", scenario=scenario)
        env.reset(seed=0)
        env.step(env.action_space.sample())


def test_a_sabotaged_bound_is_refused(monkeypatch):
    honest = Warehouse.survival
    monkeypatch.setattr(Warehouse, "survival", lambda *given: honest(*given) * 1.001)
    with pytest.raises(invgym.SolverError, match="failed its check"):
        bound_of.__wrapped__(invgym.load_scenario(warehouse(11, 5, item("a"), item("b", offset=1))))
