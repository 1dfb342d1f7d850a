"""Each mistake in a user's model gets a message that says where it is."""

import numpy as np
import pytest

import invgym
from tests.models.finite.examples import lost_sales, make, model

WHERE = "in the state x = 2, under the action a = 1, "


def at_fault(x, a):
    return (x == 2) & (a == 1)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (
            lambda x, a: [(1 + at_fault(x, a), 0, {"x": 2}), (-1.0 * at_fault(x, a), 0, {"x": 0})],
            WHERE + "a probability is -1",
        ),
        (lambda x, a: [(1 - 0.1 * at_fault(x, a), 0, {"x": 2})], WHERE + "the probabilities add up to 0.9"),
        (lambda x, a: [(np.where(at_fault(x, a), np.nan, 1), 0, {"x": 2})], WHERE + "a probability is nan"),
        (lambda x, a: [(1, np.where(at_fault(x, a), np.inf, 0), {"x": 2})], WHERE + "a cost is inf"),
        (lambda x, a: [(1, 0, {"x": 2 + at_fault(x, a) / 2})], WHERE + "the next x is 2.5"),
        (
            lambda x, a: [(1, 0, {"y": 2})],
            "x = 0, under the action a = 0, the next state lacks 'x' and has the unknown name 'y'",
        ),
        (lambda x, a: [(1, {"x": 2})], "yield probability, cost"),
        (lambda x, a: (1, 0, {"x": 2}), "yield probability, cost"),
        (lambda x, a: [(1, np.zeros(7), {"x": 2})], "cost is array"),
        (lambda x, a: [(1, np.max(x - 2, 0), {"x": np.minimum(x + a + 1, 9)})], "differ between calls"),
        (lambda x, a: [], "add up to 0"),
        (lambda x, a: None, "gives nothing"),
        (lambda x, a: [(1, 0, {"x": x + a})], "without end.*x rises"),
        (
            lambda x, a: [(0.5, 0, {"x": np.minimum(x + a, 9)}), (0.5, 0, {"x": x - 3})],
            "without end.*x falls",
        ),
        (lambda x, a: [(1, 0, {"x": 2 * x + 1})], "x grows to"),
        (
            lambda x, a: [(1, 0, {"x": 600_000 * a})],
            "500,000 for the range of one quantity.* x from 0 to 600,000",
        ),
        (
            lambda x, a: [(1, 1 + x, {"x": np.maximum(x, a)})],
            "depends on the start.*at most 1 from the state x = 0.*at least 2 from the state x = 1",
        ),
        (lambda x, a: [(0.5, x, {"x": np.where(x, x, each)}) for each in (1, 2)], "depends on the start"),
    ],
)
def test_a_mistake_in_the_outcomes(rule, message):
    with pytest.raises(invgym.InputError, match=message):
        invgym.solve(model(rule))


def test_growth_is_named_beside_a_calendar_and_a_pipeline():
    def rule(day, stock, due, a):
        yield 1, 0, {"day": (day + 1) % 7, "stock": np.maximum(stock + due - 1, 0), "due": a}

    with pytest.raises(invgym.InputError, match="limits: stock rises again"):
        invgym.solve(model(rule, {"day": 0, "stock": 0, "due": 0}, {"a": 3}))


@pytest.mark.parametrize(
    "bounded", [lambda x: np.where(x == 1500, 0, x + 1), lambda x: np.roll(np.arange(1501), -1)[x]]
)
def test_a_distant_bound_is_not_taken_for_endless_growth(bounded):
    assert invgym.solve(model(lambda x, a: [(1, x, {"x": bounded(x)})])).value == pytest.approx(750)


def test_a_start_that_is_left_for_ever_or_a_discount_is_no_mistake():
    assert invgym.solve(model(lambda x, a: [(1, 5 - 2 * x, {"x": np.maximum(x, a)})])).value == pytest.approx(
        3
    )
    trap = model(lambda x, a: [(1, 1 + x, {"x": np.maximum(x, a)})], discount_factor=0.5)
    assert invgym.solve(trap).value == pytest.approx(2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"first": {"x": 0.5}}, r"start\(\) gives x = 0.5"),
        ({"highest": {"a": -1}}, r"actions\(\) gives a = -1"),
        ({"highest": {"a": 10**6}}, "the limit is 100,000"),
        ({"own": {"optimal": abs}}, "rename it"),
        ({"discount_factor": 2}, "discount_factor: is 2"),
        ({"horizn": 2}, "did you mean 'horizon'"),
    ],
)
def test_a_mistake_elsewhere(changes, message):
    with pytest.raises(invgym.InputError, match=message):
        invgym.solve(model(lambda x, a: [(1, 0, {"x": 0})], **changes))


@pytest.mark.parametrize(
    ("heuristic", "message"),
    [
        (lambda state: 3 * state["x"], "x = 1, the heuristic 'mine' takes the action a = 3"),
        (lambda state: {"b": 0}, "lacks 'a'"),
        (lambda state: state["y"], "unknown name 'y'"),
    ],
)
def test_a_faulty_heuristic_spoils_only_its_own_baseline(heuristic, message):
    env = make(model(lambda x, a: [(1, 1 + x, {"x": a})], own={"mine": heuristic}))
    assert invgym.evaluate(invgym.baseline("optimal", env), env, 2).gap_percent == 0
    with pytest.raises(invgym.InputError, match=message):
        invgym.baseline("mine", env)


def test_a_start_that_cannot_be_reached_is_refused():
    with pytest.raises(invgym.InputError, match="stock = 12, due = 5 cannot occur"):
        make(lost_sales()()).reset(options={"state": {"stock": 12, "due": 5}})


@pytest.mark.parametrize("env_id", ["invgym/LostSales-v1", "CartPole-v1", "a b/c-v0", None])
def test_an_id_that_is_not_the_users_to_give_is_refused(env_id):
    with pytest.raises(invgym.InputError, match="the id"):
        invgym.register(env_id, lost_sales())


def test_a_subclass_can_neither_shadow_the_discount_nor_lift_its_bounds():
    with pytest.raises(invgym.InputError, match="'gamma' has a name that invgym uses"):

        class Shadowing(lost_sales()):
            gamma: float = 0.5

    class Growing(lost_sales()):
        discount_factor: float = 1.5

    with pytest.raises(invgym.InputError, match=r"discount_factor: is 1\.5"):
        Growing()
