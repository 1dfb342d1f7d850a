from itertools import product

import gymnasium as gym
import numpy as np
import pytest

import invgym
from invgym.models.warehouse import baselines, solver
from invgym.models.warehouse.problem import warehouse_of
from tests.models.warehouse.plain import BruteForce, item, random_warehouse, warehouse
from tests.worlds import PLAIN

EXHAUSTIVE = "`constant` is the best of all constant actions, by an exhaustive search."


@pytest.mark.parametrize("disposal", [False, True])
@pytest.mark.parametrize(
    ("seed", "count", "capacity"), [(0, 2, 4), (0, 2, 2), (1, 2, 2), (2, 3, 3), (3, 3, 3)]
)
def test_the_search_finds_the_least_cost_of_all_actions(seed, count, capacity, disposal, monkeypatch):
    # The branch and bound must find it by itself, from the worst start.
    monkeypatch.setattr(baselines._LocalSearch, "run", lambda self: np.zeros(count, dtype=np.int64))
    scenario = random_warehouse(seed, count, capacity, horizon=5, max_level=capacity, disposal=disposal)
    costs = {
        levels: BruteForce(scenario, lambda period, net, levels=levels: [levels]).value
        for levels in product(range(capacity + 1), repeat=count)
    }
    found = baselines.best_constant.__wrapped__(invgym.load_scenario(scenario))
    assert found.note.startswith("`constant` is the best of all")
    assert found.value == pytest.approx(min(costs.values())) == costs[tuple(found.levels)]


@pytest.mark.parametrize(
    ("name", "levels", "gap"), [("staggered", [23, 23], 0.127), ("three-items", [13, 10, 14], 2.613)]
)
def test_the_figures_of_an_independent_recursion(name, levels, gap):
    found = invgym.solve(name).to_dict()
    assert list(found["constant_levels"].values()) == levels and EXHAUSTIVE in found["notes"]
    assert 100 * (found["baselines"]["constant"] / found["value"] - 1) == pytest.approx(gap, abs=5e-4)


def test_every_constant_action_and_heuristic_of_the_thesis_loses_8_percent_on_mixed_intervals():
    solution = invgym.solve("mixed-intervals")
    assert solution.reference == "exact" and EXHAUSTIVE in solution.notes
    assert (
        min(cost for name, cost in solution.baselines.items() if name not in ("optimal", "index"))
        > 1.08 * solution.value
    )


def test_a_search_that_runs_out_of_work_says_so_and_its_value_is_still_exact(monkeypatch):
    monkeypatch.setattr(baselines, "_MAX_VISITS", 10_000)
    scenario = random_warehouse(2, 3, 3, horizon=5, max_level=3)
    found = baselines.best_constant.__wrapped__(invgym.load_scenario(scenario))
    assert "not exhaustive" in found.note
    assert found.value == pytest.approx(BruteForce(scenario, lambda period, net: [found.levels]).value)


def test_the_local_search_alone_comes_near_the_best():
    model = warehouse_of(invgym.load_scenario("three-items"))
    cost = solver.constant_value(model, baselines._LocalSearch(model).run())
    assert cost < 1.01 * invgym.solve("three-items").baselines["constant"]


@pytest.mark.slow
def test_a_large_warehouse_gets_one_action_that_beats_fixed_parts():
    scenario = warehouse(5000, 6, *(item(str(index), offset=index % 2) for index in range(1000)))
    solution, env = (
        invgym.solve(scenario),
        gym.make("invgym/Warehouse-v1", scenario=scenario, **PLAIN),
    )
    found = solution.to_dict()
    assert any("not exhaustive" in note for note in found["notes"])
    margin = 4 * found["baseline_errors"]["constant"]
    assert found["value"] < found["baselines"]["constant"] < found["baselines"]["nonintrusive"] - margin
    action, _ = invgym.baseline("constant", env).predict(env.reset(seed=0)[0])
    assert action.tolist() == list(found["constant_levels"].values())
