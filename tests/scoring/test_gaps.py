"""Gaps that could mislead."""

import numpy as np
import pytest

import invgym
from invgym.models.continuous.engine.solution import episode_shares
from tests.worlds import erlang, exponential, fixed, make, seasons, state, world


def score(name, scenario, episodes, seed=0, **options):
    env = make(scenario, **options)
    return invgym.evaluate(invgym.baseline(name, env), env, episodes, seed)


@pytest.mark.parametrize("changes", [{"horizon": 2}, {"horizon": 365, "discount_rate": 3e-4, "step": 1}])
def test_in_a_world_that_never_changes_the_gap_does_not_depend_on_the_horizon(changes):
    endless = world(state("a", 5), **{key: value for key, value in changes.items() if key != "horizon"})
    solution, env = invgym.solve(endless), make({**endless, **changes})
    found = invgym.evaluate(lambda observation: 2, env, 2)
    assert found.gap_percent == pytest.approx(100 * (solution._constant_values[2] / solution.value - 1))
    inside = 1 - np.exp(-endless["discount_rate"] * changes["horizon"])
    assert found.reference_value == pytest.approx(inside * solution.value)
    assert f"leaves out {1 - inside:.1%}" in found.notes[0]


@pytest.mark.slow
def test_the_interval_of_a_short_horizon_covers_the_gap_about_95_times_in_100():
    scenario = seasons(stays=(exponential(2), exponential(1)), horizon=4)
    gap = score("constant", scenario, 100_000, seed=1000).gap_percent
    intervals = [score("constant", scenario, 100, seed).gap_interval for seed in range(200)]
    assert 178 <= sum(low <= gap <= high for low, high in intervals) <= 198


def test_a_time_limit_on_a_finite_horizon_is_a_share_of_the_cost_inside_it():
    best, greedy = (
        score(name, "staggered", 50, max_episode_steps=9, reward="expected") for name in ("optimal", "greedy")
    )
    assert best.gap_percent == 0 and greedy.reference_value == pytest.approx(-best.mean_return)
    bounded = score("greedy", "twenty-items", 50, max_episode_steps=9, reward="expected")
    assert bounded.reference_value == pytest.approx(-bounded.mean_return - bounded.mean_regret)
    assert bounded.gap_bracket is None


def test_moving_cost_from_holding_to_interest_changes_the_gap_and_not_the_regret():
    """Both scenarios charge 1 for stock and 9 for backlog, so their rewards are the same."""
    shared = {"discount_rate": 0.25, "max_level": 30}
    held, financed = (
        seasons(unit_cost=0, **shared),
        seasons(holding=0.25, backlog=9.75, unit_cost=3, **shared),
    )
    first, second = (score("constant", each, 50) for each in (held, financed))
    assert (second.mean_regret, second.mean_return) == pytest.approx((first.mean_regret, first.mean_return))
    assert second.gap_percent == pytest.approx(100 * second.mean_regret / second.reference_value)
    share = 1 - first.reference_value / second.reference_value
    assert f"{share:.0%} of the optimal cost is interest on stock in transit" in second.notes[0]
    assert not any("transit" in note for note in first.notes)


def surges(stay):
    usual, surge = state("usual", 1, exponential(stay), "surge"), state("surge", 60, exponential(10), "usual")
    return world(usual, surge, unit_cost=0, discount_rate=0.1, step=1)


def test_a_rare_state_gets_more_episodes_or_else_no_interval():
    rare, rarer = (score("constant", surges(stay), 100) for stay in (600, 1e7))
    assert rare.episodes > 600 and np.isfinite(rare.gap_interval).all() and not rare.notes
    assert rarer.gap_interval == (-np.inf, np.inf) and "'surge' is so rare" in rarer.notes[0]


def test_enough_episodes_and_common_states_need_no_warning():
    assert score("constant", surges(600), 5000).notes == score("constant", "seasons", 100).notes == ()


def test_an_agent_s_own_rare_blunder_is_noticed():
    class WrongInOneEpisode:
        def predict(self, observation, state, episode_start, deterministic):
            return np.where(np.arange(len(observation)) == 0, 15, 7), None

    found = invgym.evaluate(
        WrongInOneEpisode(), make(world(state("a", 5), discount_rate=0.5, unit_cost=0)), 40
    )
    assert found.episodes > 40


def test_shares_of_episodes_against_closed_forms():
    """After an exponential time of rate r, E[exp(-a T)] is r / (r + a)."""
    for stay in (2, 30, 5000):
        first, second = (1 / (1 + stay * rate) for rate in (0.1, 0.2))
        shares = episode_shares(invgym.load_scenario(surges(stay)))
        assert shares == pytest.approx({"usual": 1, "surge": first**2 / second}, rel=0.03)
    branching = world(
        state("a", 1, fixed(60), {"b": 0.02, "c": 0.98}), state("b", 1, erlang(3, 4), "c"), state("c", 2)
    )
    assert episode_shares(invgym.load_scenario(branching))["b"] == pytest.approx(0.02)


def test_a_huge_loss_does_not_make_the_optimum_zero():
    scenario = world(state("a", 5), holding=1e10, unit_cost=0, max_level=20)
    found = invgym.evaluate(lambda observation: 20, make(scenario), 2)
    assert found.mean_regret > 1e9 * found.reference_value > 0
    assert found.gap_percent == pytest.approx(100 * found.mean_regret / found.reference_value)
