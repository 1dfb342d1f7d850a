import math
from itertools import product

import numpy as np
import pytest
from scipy import linalg, stats

import invgym
from invgym.models.continuous.engine.costs import costs_of
from invgym.models.continuous.semi_markov.no_disposal import plan
from tests.models.continuous.pricing.variants import variant
from tests.models.continuous.semi_markov.test_solver import newsvendor, rising
from tests.worlds import erlang, exponential, fixed, make, seasons, state, world


def test_figures_from_an_independent_solver():
    scenario = world(state("alive", 12, exponential(4), "obsolete"), state("obsolete", 0.2), disposal=False)
    solution = invgym.solve(scenario)
    assert solution.value == pytest.approx(192.67439, rel=1e-7)
    assert solution.baselines["myopic"] == pytest.approx(261.76352, rel=1e-7)


def test_action_values_against_plain_value_iteration():
    scenario = invgym.load_scenario(
        seasons(0.3, 5, (exponential(4), exponential(2)), disposal=False, max_level=9, discount_rate=0.2)
    )
    rates, positions, gamma = costs_of(scenario).rates.ravel(), np.arange(10), math.exp(-0.05)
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
    for node, level in enumerate(costs_of(scenario).per_step.argmin(axis=1)):
        for position in range(level + 1, level + 6):
            best = min(found[node, position].min(), found[node, position:, 0].min())
            assert found[node, position, position - level] == pytest.approx(best, rel=1e-9)
            assert found[node, position, 0] > best * (1 + 1e-8)


@pytest.mark.parametrize("stays", [(3, 3), (1.5, 2)])
def test_fixed_stays_against_a_program_over_half_steps(stays):
    """The lead time is half a step, and its demand is Poisson with a known mean."""
    half, levels, counts = 0.5, np.arange(13), np.arange(40)
    scenario = seasons(
        0.5, 6, tuple(map(fixed, stays)), disposal=False, step=1, lead_time=half, discount_rate=0.2
    )
    scenario["max_level"] = 12
    rates = np.repeat([0.5, 6], [round(stay / half) for stay in stays])
    shares = (np.arange(200) + 0.5) / 200

    def drain(mean):
        """By level, position and next position."""
        after = np.maximum(levels[:, None, None], levels[:, None] - counts)
        return np.einsum("ypdq,d->ypq", np.eye(13)[after], stats.poisson.pmf(counts, mean))

    half_costs = np.zeros((len(rates), 13, 13))
    for tick, share in product(range(len(rates)), shares):
        mean = half * ((1 - share) * rates[tick] + share * rates[(tick + 1) % len(rates)])
        rate = newsvendor(stats.poisson.pmf(counts, mean), scenario)[:13] * math.exp(-0.1 * (1 + share))
        half_costs[tick] += drain(half * share * rates[tick]) @ rate * half / len(shares)
    moves, values = np.array([drain(half * rate) for rate in rates]), np.zeros((len(rates), 13))
    for _ in range(100):
        ahead = np.repeat(values[:, None], 13, axis=1)
        for _ in range(2):
            ahead = half_costs + math.exp(-0.1) * np.einsum(
                "typq,tyq->typ", moves, np.roll(ahead, -1, axis=0)
            )
        values = ahead[:, levels[:, None], np.maximum(levels[:, None], levels)].min(axis=1)
    assert invgym.solve(scenario).value == pytest.approx(values[0, 0], rel=1e-4)


def test_the_default_scenario_needs_planning():
    solution = invgym.solve("no-returns")
    assert solution.baselines["myopic"] > 1.1 * solution.value
    assert "tolerance of 0.0001" in solution.notes[0]


def test_the_solution_gives_the_policy_without_disposal(cli):
    solution = invgym.solve("no-returns")
    assert solution.level("peak", age=4) == solution.switch_times("peak", until=4)[-1][1] == 9
    assert [level for age, level in solution.to_dict()["levels_by_age"]["peak"] if age <= 4][-1] == 9
    printed = cli("solve", "no-returns").out
    assert "returned" not in printed and "continuous review" not in printed


@pytest.mark.parametrize("stays", [(exponential(3), exponential(2)), (erlang(2, 3),) * 2, (fixed(3),) * 2])
def test_the_level_has_no_regret_at_any_position(stays):
    scenario = seasons(0.3, 5, stays, disposal=False, step=0.5, max_level=10, discount_rate=0.2)
    solution, env = invgym.solve(scenario), make(scenario).unwrapped
    for name, age, position in product(("low", "high"), (0, 1.5, 2.5), (0, 4, 9)):
        env.reset(options={"state": {"state": name, "age": age, "position": position, "net_inventory": 0}})
        assert env.action_regrets()[solution.level(name, age, position=position)] < 1e-8
        assert solution.switch_times(name, until=age)[-1][1] == solution.level(name, age)


MARKOV = (exponential(2), exponential(3))
HIDDEN = seasons(0.5, 6, MARKOV, model="hidden", disposal=False)
RENEWAL = seasons(erlang(2, 1), erlang(2, 0.3), MARKOV, disposal=False)


@pytest.mark.parametrize(
    ("scenario", "ask"),
    [
        ("no-returns", lambda solution: solution.continuous_values),
        ("no-returns", lambda solution: solution.level_ever_falls),
        (RENEWAL, lambda solution: solution.level("low", 0)),
        (RENEWAL, lambda solution: solution.switch_times("low", 1)),
        (HIDDEN, lambda solution: solution.level(counts=[1])),
        (HIDDEN, lambda solution: solution.switch_times(until=1)),
        (variant("dynamic-seasons", disposal=False), lambda solution: solution.state_prices()),
    ],
)
def test_what_is_known_only_with_disposal_is_refused(scenario, ask):
    with pytest.raises(invgym.InputError, match="only with disposal"):
        ask(invgym.solve(scenario))


def test_a_hidden_world_made_visible_still_has_no_disposal():
    visible = invgym.solve({**HIDDEN, "model": "semi-markov"})
    assert invgym.solve(HIDDEN).visible_value == pytest.approx(visible.value)
