import math

import numpy as np
import pytest
from scipy import linalg

import invgym
from invgym.solvers.costs import costs
from invgym.solvers.no_disposal import plan
from tests.solvers.test_semi_markov import rising
from tests.worlds import erlang, exponential, seasons, state, world


def test_figures_from_an_independent_solver():
    scenario = world(state("alive", 12, exponential(4), "obsolete"), state("obsolete", 0.2), disposal=False)
    solution = invgym.solve(scenario)
    assert solution.value == pytest.approx(192.67439, rel=1e-7)
    assert solution.baselines["myopic"] == pytest.approx(261.76352, rel=1e-7)


def test_action_values_against_plain_value_iteration():
    scenario = invgym.load_scenario(
        seasons(0.3, 5, (exponential(4), exponential(2)), disposal=False, max_level=9, discount_rate=0.2)
    )
    rates, positions, gamma = costs(scenario).rates.ravel(), np.arange(10), math.exp(-0.05)
    moves, step_costs = [], []
    for level in positions:
        drain = (np.eye(10, k=-1) - np.eye(10)) * (positions > level)[:, None]
        generator = np.kron([[-0.25, 0.25], [0.5, -0.5]], np.eye(10)) + np.kron(np.diag([0.3, 5]), drain)
        move = linalg.expm(generator * 0.25)
        start = np.append(np.maximum(positions, level), 10 + np.maximum(positions, level))
        moves.append(move[start])
        step_costs.append(np.linalg.solve(0.2 * np.eye(20) - generator, rates - gamma * move @ rates)[start])
    values = np.zeros(20)
    for _ in range(600):
        action_values = np.array(step_costs) + gamma * np.array(moves) @ values
        values = action_values.min(axis=0)
    found = plan(scenario).action_values
    for level, node, position in np.ndindex(10, 2, 10):
        start = max(level, position)
        assert found[node, start, start - level] == pytest.approx(action_values[level, 10 * node + position])


@pytest.mark.parametrize(("stay", "tolerance"), [(exponential(3), 1e-8), (erlang(3, 3), 1e-4)])
def test_corollary_2_4_10_a_level_that_never_falls_needs_no_disposal(stay, tolerance):
    without = invgym.solve(world(*rising(stay), disposal=False))
    assert without.value == pytest.approx(invgym.solve(world(*rising(stay))).value, rel=tolerance)


def test_corollary_2_4_11_too_much_stock_is_best_left_to_drain_to_the_myopic_level():
    """The corollary is about continuous review, so the step is short."""
    scenario = invgym.load_scenario(world(*rising(exponential(3)), disposal=False, step=0.02))
    found = plan(scenario).action_values
    for node, level in enumerate(costs(scenario).per_step.argmin(axis=1)):
        for position in range(level + 1, level + 6):
            best = min(found[node, position].min(), found[node, position:, 0].min())
            assert found[node, position, position - level] == pytest.approx(best, rel=1e-9)
            assert found[node, position, 0] > best * (1 + 1e-8)


def test_the_default_scenario_needs_planning():
    solution = invgym.solve("no-returns")
    assert solution.baselines["myopic"] > 1.1 * solution.value
    assert "tolerance of 0.0001" in solution.notes[0]
