"""Periodic scenarios at the edges, against a linear program on the plain simulator's tables."""

import os

import numpy as np
import pytest
from scipy import optimize, sparse

import invgym
from invgym.models.periodic import bellman_kernels
from tests.models.periodic.plain import KINDS, BruteForce, cycle, express, periodic, pmf, poisson

CASES = int(os.environ.get("INVGYM_EDGE_CASES", 40))


def edge_scenario(random):
    def pick(*choices):
        return choices[random.integers(len(choices))]

    def distribution():
        rare = pick(1e-4, 0.02, 0.5)
        return pmf(
            pick({0: 1}, {1: 1}, {3: 1}, {0: 1 - rare, 1: rare}, {1: 1 - rare, 4: rare}, {0: 0.5, 2: 0.5})
        )

    shortage, lead_time, express_lead_time = KINDS[random.integers(len(KINDS))]
    keys = {"backlog" if shortage == "backlog" else "lost_sale": pick(1e-3, 1, 9, 1e4)}
    if shortage == "backlog":
        keys["max_backlog"] = pick(0, 2)
    elif shortage != "lost":
        keys |= {"shelf_life": pick(1, 2), "waste": pick(0, 1, 1e3), "issue": pick("fifo", "lifo")}
    absorbing = cycle(distribution(), distribution(), stay=0.5)
    absorbing[1]["next"] = {"s1": 1}
    world = pick(
        {"demand": distribution()},
        {"states": cycle(distribution(), distribution(), stay=pick(0, 0.5, 1 - 1e-4))},
        {"states": absorbing},
    )
    return periodic(
        **keys,
        **world,
        holding=pick(0, 1e-3, 1, 1, 1e3),
        lead_time=lead_time,
        expedite=None if express_lead_time is None else express(express_lead_time, pick(0, 1, 1e3)),
        unit_cost=pick(0, 0, 1),
        fixed_cost=pick(0, 0, 1, 1e3),
        discount_factor=pick(1, 1, 1e-3, 0.9, 0.9999),
        max_order=pick(1, 2, 3),
        max_position=pick(1, 3, 4),
    )


class LinearProgram(BruteForce):
    def iterate(self, choose):
        """The highest ``g`` with ``g + h <= cost + gamma E h``; with a discount, the highest first ``h``."""
        count, actions = self.costs.shape
        steps = sparse.kron(sparse.eye(count), np.ones((actions, 1))) - self.gamma * self.transitions
        rows = sparse.hstack([np.ones((count * actions, 1)), steps])
        if self.gamma < 1:
            aim, bounds = np.eye(1, 1 + count, 1)[0], [(0, 0)] + [(None, None)] * count
        else:
            aim, bounds = np.eye(1, 1 + count)[0], (None, None)
        tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
        found = optimize.linprog(-aim, rows, self.costs.ravel(), bounds=bounds, options=tight)
        return (-found.fun if found.success else None), self.costs


def verdict(seed):
    scenario = edge_scenario(np.random.default_rng(seed))
    try:
        value = invgym.solve(scenario).value
    except (invgym.InputError, invgym.SolverError) as error:
        return type(error).__name__
    true = LinearProgram(scenario).value
    if true is None:
        return "unchecked"
    return "right" if value == pytest.approx(true, rel=2e-6, abs=2e-6) else "wrong"


def test_random_scenarios_get_the_linear_programs_value_or_are_refused():
    verdicts = [verdict(seed) for seed in range(CASES)]
    assert [seed for seed, each in enumerate(verdicts) if each == "wrong"] == []
    assert verdicts.count("right") > 0.7 * CASES


def test_a_fault_in_the_kernel_is_an_error_and_no_optimum(monkeypatch):
    ship = bellman_kernels.ship

    def too_dear(index, period, *others):
        ship(index, period._replace(costs=period.costs * 1.01), *others)

    monkeypatch.setattr(bellman_kernels, "ship", too_dear)
    with pytest.raises(invgym.SolverError, match="miss the optimality equation"):
        _ = invgym.solve(periodic(lost_sale=7.125, lead_time=2, demand=poisson(2))).value
