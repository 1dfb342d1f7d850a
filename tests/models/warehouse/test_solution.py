import json

import pytest

import invgym
from tests.models.warehouse.plain import BruteForce, item, random_warehouse, warehouse


@pytest.mark.parametrize("seed", range(3))
def test_one_more_unit_of_capacity(seed):
    smaller, larger = (random_warehouse(seed, 2, capacity, horizon=5) for capacity in (3, 4))
    saving = BruteForce(smaller).value - BruteForce(larger).value
    assert invgym.solve(smaller).to_dict()["capacity_saving"] == pytest.approx(saving, abs=1e-10)


def test_one_more_unit_starts_no_recursion_past_the_limit():
    items = [item(str(i), offset=i % 2) for i in range(15)]
    solution = invgym.solve(warehouse(1, 2, *items))
    assert solution.reference == "exact"
    assert solution.capacity_saving > 0
    assert any("capacity is an estimate" in note for note in solution.notes)


def test_levels_are_optimal_from_any_stock():
    scenario = random_warehouse(1, 2, capacity=5, horizon=5, max_level=5)
    for entry, offset in zip(scenario["items"], (0, 1), strict=True):
        entry.update(interval=2, offset=offset)
    exact, solution = BruteForce(scenario), invgym.solve(scenario)
    for own, other in ((0, 0), (0, 3), (4, 1), (-2, 5)):
        (level,) = solution.levels(2, {"item-0": own, "item-1": other}).values()
        assert exact.after(2, (level, other)) == pytest.approx(exact.before(2, (own, other)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((60,), "from 0 to 59"),
        ((0, {"c": 1}), "unknown item 'c'"),
        ((0, {"a": 1.5}), "multiple of 1"),
        ((0, {"a": float("nan")}), "multiple of 1"),
        ((0, {"a": 20, "b": 20}), "capacity of 34"),
        ((0, [1, 2]), "give a dict"),
    ],
)
def test_levels_refuses_impossible_states(arguments, message):
    with pytest.raises(invgym.InputError, match=message):
        invgym.solve("staggered").levels(*arguments)


def test_a_bound_says_so_and_names_the_best_heuristic():
    solution = invgym.solve({**invgym.load_scenario("twenty-items").to_dict(), "horizon": 8})
    found = json.loads(json.dumps(solution.to_dict(), allow_nan=False))
    assert found["reference"] == "bound"
    assert found["value"] < min(found["baselines"].values()) == found["baselines"][found["best_heuristic"]]
    assert "lower bound" in found["notes"][0]
    assert set(found["baselines"]) - set(found["baseline_errors"]) == {"nonintrusive"}
    with pytest.raises(invgym.InputError, match="too large"):
        solution.levels()


@pytest.mark.parametrize(
    ("scenario", "value"),
    [
        (warehouse(0, 4, item("a"), item("b", offset=1)), 4 * 10 * 6),
        (warehouse(5, 4, item("a", kind="poisson", mean=0), item("b", backlog=0, offset=1)), 0),
        (warehouse(99, 4, item("a", holding=0), item("b", offset=9)), 0),
    ],
)
def test_degenerate_warehouses(scenario, value):
    assert invgym.solve(scenario).to_dict()["value"] == pytest.approx(value)
