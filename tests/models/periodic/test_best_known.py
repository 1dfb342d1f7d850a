"""Beyond the solver's limits, the best baseline is found within budgets of work."""

import numpy as np
import pytest

import invgym
from invgym.models.periodic import baselines, search, solution
from invgym.models.periodic.dynamics import system_of
from invgym.models.periodic.heuristics import Heuristic, simulate_path
from tests.models.periodic.plain import KINDS, Plain, cycle, periodic, pmf, poisson, small_scenario

LONG = periodic(lost_sale=9, lead_time=12, demand=poisson(5))


def valued(monkeypatch, scenario, screening):
    """A solution whose screening is this many episodes, and the episodes in which `myopic` was simulated."""
    found, played = solution.Solution(invgym.load_scenario(scenario)), []
    work, simulate = baselines.Myopic(found.scenario).work * found._valued.episode_steps, found._simulate
    monkeypatch.setattr(solution, "_SIMULATED_PERIODS", 40_000)
    monkeypatch.setattr(solution, "_SCREENING_WORK", screening * work)
    monkeypatch.setattr(solution, "_CONTENDER_WORK", 4 * screening * work)
    monkeypatch.setattr(found, "_simulate", lambda *given: played.append(given) or simulate(*given))
    assert found.reference == "best-known" and found.value == min(found.baselines.values())
    return found, [episodes for name, episodes in played if name == "myopic"]


def test_myopic_is_only_screened_where_it_cannot_win(monkeypatch):
    screened, episodes = valued(monkeypatch, LONG, 6)
    assert episodes == [6] and screened.best_baseline != "myopic"
    full, episodes = valued(monkeypatch, LONG, 1_000)
    assert episodes == [full._episodes] and full.value == screened.value
    value, error = screened._baselines["myopic"]
    assert value == pytest.approx(full.baselines["myopic"], abs=4 * error) and error < 0.03 * value


def test_myopic_gets_more_episodes_where_it_wins_and_the_search_by_state_keeps_its_budget(monkeypatch):
    """With no budget, `by-state` stays at its first guess, which is poor on this calendar."""
    monkeypatch.setattr(search, "_BY_STATE_WORK", 0)
    week = cycle(*(poisson(mean) for mean in (1, 1, 1, 1, 1, 9, 1)))
    found, episodes = valued(
        monkeypatch, periodic(lost_sale=19, lead_time=9, shelf_life=2, waste=3, states=week), 5
    )
    assert episodes == [5, 20] and found.best_baseline == "myopic"
    own = search.search_of(found.scenario)
    assert own.best("by-state").named() in [start.named() for start in own._starts_by_state()]


@pytest.mark.parametrize("shelf_life", [None, 2])
def test_myopic_orders_the_least_that_meets_its_service_level(shelf_life):
    """Every path of the world and the demand through the lead time is followed in plain Python."""
    states = cycle(pmf({0: 0.2, 1: 0.3, 4: 0.5}), pmf({1: 0.6, 2: 0.3, 7: 0.1}), stay=0.3)
    scenario = periodic(
        lost_sale=6, lead_time=3, shelf_life=shelf_life, states=states, max_order=9, max_position=60
    )
    plain, policy = Plain(scenario), baselines.Myopic(invgym.load_scenario(scenario))

    def in_stock(state, stock, pipeline, order, periods):
        if not periods:
            return sum(plain.distributions[state]["probabilities"][: sum(stock) + 1])
        return sum(
            probability * move * in_stock(plain.names.index(name), *following, 0, periods - 1)
            for probability, _, *following, _ in plain.outcomes(state, stock, pipeline, order, 0)
            for name, move in plain.moves[state].items()
        )

    rows = np.random.default_rng(0).integers(5, size=(12, 3 + (shelf_life or 1)))
    worlds, stocks, pipelines = rows[:, 0] % 2, rows[:, 1:-2], rows[:, -2:]
    for *situation, (order, _) in zip(
        worlds, stocks.tolist(), pipelines.tolist(), policy(worlds, stocks, pipelines), strict=True
    ):
        assert in_stock(*situation, order, 3) >= policy._service - 1e-9
        assert order == 0 or in_stock(*situation, order - 1, 3) < policy._service


@pytest.mark.parametrize("kind", KINDS[::2], ids=str)
def test_the_search_simulates_the_plain_model(kind):
    scenario, random = small_scenario(*kind), np.random.default_rng(0)
    plain, system = Plain(scenario), system_of(invgym.load_scenario(scenario))
    path = np.column_stack([np.zeros(200, int), random.integers(3, size=200), random.random(200) < 0.03])
    express_level, total, (_, stock, pipeline) = 2 if system.has_express else -99, 0, plain.start
    for _, demand, restarts in path.tolist():
        stock, pipeline = plain.start[1:] if restarts else (stock, pipeline)
        rushed = np.clip(
            express_level - sum(stock) - sum(pipeline[: system.fastest_lead_time]), 0, system.max_order
        )
        order = np.clip(4 - sum(stock) - sum(pipeline) - rushed, 0, system.max_order)
        cost, stock, pipeline, _ = plain.period(
            stock, pipeline, *plain.granted(stock, pipeline, order, rushed), demand
        )
        total += cost
    rule = Heuristic("dual-index", np.array([[4, express_level]])).rule(1)
    units = np.zeros(system.ages + system.lead_time, dtype=np.int64)
    halves = [simulate_path(system, rule, half, units, np.zeros(3)) for half in np.split(path, 2)]
    assert np.mean(halves) == pytest.approx(total / 200)
