"""Finite models at the edges, against policy iteration in exact fractions."""

import os
from fractions import Fraction

import numpy as np
import pytest
import scipy

import invgym
from invgym.models.finite import solver
from tests.models.finite.examples import make, model

CASES = int(os.environ.get("INVGYM_EDGE_CASES", 40))
ALMOST_ONE = 1 - Fraction(1, 10**60)
"""At this discount, ``(1 - gamma) V`` is the long-run average to more digits than a float has."""


def random_tables(random):
    """By state and action, the cost and the next state's probabilities."""
    states, actions = random.integers(1, 7), random.integers(1, 4)
    costs = random.choice([0, 1, 1, 2, 3.7, 9, -2], (states, actions)) * random.choice([1, 1, 1e-9, 1e6])
    costs[random.random(costs.shape) < random.choice([0, 0.1, 0.3])] = random.choice(
        [50, 1e4, 1e9, 1e12, 1e18]
    )
    if random.random() < 0.2:  # a state with a penalty under every action
        costs[random.integers(states)] = random.choice([1e6, 1e12])
    moves = np.zeros((states, actions, states))
    shape = random.choice(["any", "any", "one way", "cycle"])
    for state, action in np.ndindex(states, actions):
        targets = random.integers(state if shape == "one way" else 0, states, 2)
        targets[0] = {"any": targets[0], "one way": state, "cycle": (state + 1) % states}[shape]
        rare = random.choice([0, 0, 1, 0.5, 0.1, 1e-3, 1e-6])
        np.add.at(moves[state, action], targets, [1 - rare, rare])
    return costs, moves


def exact_values(costs, moves, gamma, policy):
    count = len(costs)
    rows = [
        [(row == column) - gamma * moves[row][policy[row]][column] for column in range(count)]
        + [costs[row][policy[row]]]
        for row in range(count)
    ]
    rows = np.array(rows, dtype=object)
    for pivot in range(count):
        rows[pivot] /= rows[pivot, pivot]
        for other in set(range(count)) - {pivot}:
            rows[other] -= rows[other, pivot] * rows[pivot]
    return rows[:, -1]


def exact_optimum(costs, moves, gamma):
    """The optimal value from the start, and that of always taking the first action."""
    costs, moves = (np.frompyfunc(Fraction, 1, 1)(each) for each in (costs, moves))
    moves /= moves.sum(axis=2, keepdims=True)
    factor = ALMOST_ONE if gamma == 1 else Fraction(gamma)
    policy, history = np.zeros(len(costs), int), []
    while True:
        values = exact_values(costs, moves, factor, policy)
        history.append(float(values[0] * (1 - factor if gamma == 1 else 1)))
        q = costs + factor * (moves @ values)
        if (q.min(axis=1) == values).all():
            return history[-1], history[0]
        policy = q.argmin(axis=1)


def verdict(seed):
    random = np.random.default_rng(seed)
    costs, moves = random_tables(random)
    gamma = float(random.choice([1, 1, 1, 1e-6, 0.9, 0.9999]))
    scenario = model(
        lambda x, a: [(moves[x, a, each], costs[x, a], {"x": each}) for each in range(len(costs))],
        highest={"a": costs.shape[1] - 1},
        own={"first": lambda state: 0},
        discount_factor=gamma,
    )
    try:
        solution = invgym.solve(scenario)
        found = solution.value, solution.baseline_value("first")
    except (invgym.InputError, invgym.SolverError) as error:
        return type(error).__name__
    for value, true in zip(found, exact_optimum(costs, moves, gamma), strict=True):
        if value != pytest.approx(true, rel=2e-6, abs=1e-6 if value == 0 else 0):
            return "wrong"
    return "right"


def test_random_models_get_their_exact_values_or_are_refused():
    verdicts = [verdict(seed) for seed in range(CASES)]
    assert [seed for seed, each in enumerate(verdicts) if each == "wrong"] == []
    assert verdicts.count("right") > 0.7 * CASES


@pytest.mark.parametrize("chance", [1e-4, 0.1, 0.5, 1])
@pytest.mark.parametrize("fee", [5, 500])
@pytest.mark.parametrize("stages", [1, 3])
def test_a_one_off_investment_leaves_the_cheap_suppliers_average(chance, fee, stages):
    """Stock up to 2 against a demand of 0, 1 or 2: purchases cost 1 a period, and so does holding."""

    def rule(stock, stage, order, invest):
        level, tries = np.minimum(stock + order, 3), invest * (stage < stages)
        paid = (level - stock) * np.where(stage == stages, 1, 3) + fee * tries
        for demand in range(3):
            left = np.maximum(level - demand, 0)
            cost = paid + left + 9 * np.maximum(demand - level, 0)
            yield chance / 3, cost, {"stock": left, "stage": stage + tries}
            yield (1 - chance) / 3, cost, {"stock": left, "stage": stage}

    shop = model(rule, {"stock": 0, "stage": 0}, {"order": 2, "invest": 1})
    assert invgym.solve(shop).value == pytest.approx(2, abs=1e-6)


def shelf(penalty, on_state, **keys):
    """An order that does not fit is penalised at once, or in the state that it leads to."""
    probabilities = scipy.stats.poisson.pmf(range(15), 3) / scipy.stats.poisson.cdf(14, 3)

    def rule(stock, spilt, order):
        level, spills = np.minimum(stock + order, 12), stock + order > 12
        for demand, probability in enumerate(probabilities):
            left = np.maximum(level - demand, 0)
            cost = 0.5 * left + 4 * np.maximum(demand - level, 0) + 5 * (order > 0)
            cost = cost + penalty * (spilt if on_state else spills)
            yield probability, cost, {"stock": left, "spilt": spills * on_state}

    return model(rule, {"stock": 0, "spilt": 0}, {"order": 12}, **keys)


@pytest.mark.parametrize("gamma", [1, 0.95])
@pytest.mark.parametrize("on_state", [False, True])
@pytest.mark.parametrize("penalty", [1e9, 1e12, 1e30])
def test_a_huge_penalty_that_can_be_avoided_changes_no_optimum(penalty, on_state, gamma):
    usual = invgym.solve(shelf(1e3, on_state, discount_factor=gamma))
    huge = shelf(penalty, on_state, discount_factor=gamma)
    assert invgym.solve(huge).value == pytest.approx(usual.value, abs=2e-6)
    assert invgym.solve(huge).baselines["random"] > penalty / 10
    env = make(huge)
    env.reset(options={"state": {"stock": 4}})
    assert env.action_regrets().argmin() == usual.action(stock=4)["order"]
    assert env.action_regrets()[12] == pytest.approx(penalty * (gamma if on_state else 1), rel=1e-6)


def test_an_optimum_that_its_own_policy_does_not_reach_is_an_error(monkeypatch):
    solve = solver._iterated
    monkeypatch.setattr(solver, "_iterated", lambda *given: solve(*given)._replace(value=4.0))
    with pytest.raises(invgym.SolverError, match=r"an optimum of 4, but its policy costs 2.5"):
        invgym.solve(model(lambda x, a: [(1, 2.5 + a, {"x": 0})]))


@pytest.mark.parametrize("after_the_end", [lambda a: 0, lambda a: 7, lambda a: a])
def test_a_model_that_ends_is_refused_at_average_cost_and_solved_with_a_discount(after_the_end):
    def rule(x, a):
        yield 1, np.where(x < 4, 3 - a, after_the_end(a)), {"x": np.minimum(x + 1, 4)}

    with pytest.raises(invgym.InputError, match=r"ends in the state x = 4.*is_terminal"):
        invgym.solve(model(rule, horizon=4))
    env = make(model(rule, horizon=4, discount_factor=0.9999))
    assert invgym.evaluate(lambda _: 0, env, 4).gap_percent == pytest.approx(50, rel=1e-3)


def test_a_bounded_model_that_is_too_large_is_told_so(monkeypatch):
    monkeypatch.setattr("invgym.models.finite.tables.MAX_PAIRS", 50)
    wide = model(lambda x, a: [(1, 1, {"x": a})], highest={"a": 9})
    with pytest.raises(invgym.InputError, match=r"too large.*limit of 50 pairs.* x from 0 to 9"):
        invgym.solve(wide)


def test_a_baseline_that_beats_the_optimum_is_an_error(monkeypatch):
    monkeypatch.setattr("invgym.models.finite.solution.exact_value", lambda *_: 1.0)
    with pytest.raises(invgym.SolverError, match="`constant` is worth 1, which beats the exact"):
        _ = invgym.solve(model(lambda x, a: [(1, 2.25 + a, {"x": 0})])).baselines
