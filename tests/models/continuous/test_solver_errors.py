"""A solver that is stopped short of its tolerance, or sabotaged, says so, and gives no value."""

import math
from pkgutil import resolve_name

import pytest

import invgym
from tests.models.continuous.pricing.variants import variant
from tests.worlds import erlang, exponential, fixed, make, seasons, state, world

NO_DISPOSAL = seasons(0.4, 11, (exponential(2), exponential(3)), disposal=False)
BY_AGE = seasons(0.4, 11, (erlang(2, 2), exponential(3)), disposal=False)


@pytest.mark.parametrize(
    ("name", "value", "scenario", "message"),
    [
        (
            "engine.costs.MAX_REFINEMENT",
            1,
            seasons(stays=(fixed(5.1), {"kind": "uniform", "low": 2, "high": 2.4})),
            r"missed its tolerance of 0\.0001",
        ),
        ("engine.calendar_costs._MAX_HALVINGS", 1, seasons(stays=(fixed(5.1), fixed(2))), "within 1e-06"),
        ("engine.kernel.beliefs._MAX_CELLS", 3, seasons(2.01), "could not be tabulated to within 1e-10"),
        ("semi_markov.no_disposal._MAX_ITERATIONS", 1, NO_DISPOSAL, "the Bellman residual is"),
        (
            "semi_markov.no_disposal.scipy.sparse.linalg.gmres",
            lambda *_, **__: (None, 10),
            BY_AGE,
            "evaluating a policy",
        ),
        (
            "dynamic_pricing.solver._MAX_ITERATIONS",
            1,
            variant("dynamic-seasons", holding=1.01),
            "Bellman residual",
        ),
    ],
)
def test_a_missed_tolerance_is_an_error(monkeypatch, name, value, scenario, message):
    monkeypatch.setattr(f"invgym.models.continuous.{name}", value)
    with pytest.raises(invgym.SolverError, match=message):
        make(scenario)


MARKOV, CALENDAR = (exponential(2), exponential(3)), (fixed(2), fixed(3))
UNIFORM = {"kind": "uniform", "low": 1, "high": 3}
KEPT = world(state("a", fixed(2), fixed(3), "a"), carry_over="keep", step=1, max_level=4)


def too_large(result):
    return 1.1 * result


def more_mass(demand):
    return 1.1 * demand[0], demand[1]


def less_demand(demand):
    return demand[0], 0.8 * demand[1]


def more_demand(demand):
    return demand[0], 1.001 * demand[1]


SABOTAGES = [
    ("engine.costs.lead_time_demand", more_mass, seasons(), "probabilities of demand"),
    ("engine.costs.lead_time_demand", more_demand, seasons(), "mean demand"),
    ("engine.costs.lead_time_demand", more_demand, seasons(lead_time=erlang(2, 1)), "mean demand"),
    ("engine.costs.lead_time_demand", less_demand, seasons(1, 3, (UNIFORM, UNIFORM)), "mean demand"),
    ("engine.costs.step_costs", lambda costs: costs + 0.01, seasons(), "cost of a step"),
    ("engine.calendar_costs.cost_rates", too_large, seasons(stays=CALENDAR), "probabilities of demand"),
    ("engine.calendar.discounted_visits", too_large, seasons(stays=CALENDAR), "number of steps"),
    ("semi_markov.enumerated_calendar.cost_rates", too_large, KEPT, "probabilities of demand"),
    ("semi_markov.enumerated_calendar.discounted_visits", too_large, KEPT, "number of steps"),
    (
        "semi_markov.no_disposal_calendar._latest_first",
        lambda classes: [nodes[1:] for nodes in classes],
        seasons(stays=CALENDAR, disposal=False),
        "Bellman equation",
    ),
    (
        "engine.solution.CostSolution._simulate",
        lambda totals: {name: 1.1 * totals[name] for name in ("expected_reward", "regret")},
        seasons(stays=MARKOV, model="hidden", discount_rate=0.5),
        "value of a constant level",
    ),
    ("pricing.solver._shortfall", too_large, variant("priced-seasons"), "cost of the best level"),
    ("pricing.solver.best_level", lambda levels: levels + 1, variant("priced-seasons"), "the best level"),
    ("pricing.solver._candidates", lambda prices: prices[:2], variant("price-range"), "best price"),
    (
        "pricing.simulator.computed_visits",
        lambda visits: visits._replace(rows=1.1 * visits.rows),
        variant("priced-seasons"),
        "number of steps",
    ),
    ("dynamic_pricing.solver.coefficients", too_large, variant("dynamic-seasons"), "probabilities"),
]


@pytest.mark.parametrize("case", range(len(SABOTAGES)))
def test_a_sabotaged_solver_fails_its_check(monkeypatch, case):
    name, spoil, scenario, message = SABOTAGES[case]
    name = f"invgym.models.continuous.{name}"
    sound = resolve_name(name)
    monkeypatch.setattr(name, lambda *given, **named: spoil(sound(*given, **named)))
    unsolved = {**invgym.load_scenario(scenario).to_dict(), "holding": 1.23 + case / 1000}
    with pytest.raises(invgym.SolverError, match=f"failed its check of .*{message}"):
        invgym.solve(unsolved).to_dict()


def test_a_profit_that_rounding_swamps_is_refused():
    curve = {"kind": "linear", "max_rate": 1.5, "sensitivity": 1}
    scenario = world({"name": "a", "demand_curve": curve}, model="dynamic-pricing", lead_time=exponential(1))
    with pytest.raises(invgym.SolverError, match="rounding may change"):
        invgym.solve({**scenario, "prices": [0, 1], "backlog": 1e6, "unit_cost": 0}).to_dict()


def test_nearly_equal_rates_in_a_world_that_never_returns():
    """Level 0 is best, and costs the backlog of the demand that comes before the first change."""
    states = state("a", 1e-6, exponential(4), "b"), state("b", 0, exponential(4), "c"), state("c", 0)
    scenario = world(*states, backlog=1000, unit_cost=0, discount_rate=4, step=1, max_level=6)
    expected = 1000 * math.exp(-4) * 1e-6 * 4 * -math.expm1(-1 / 4) / 4.25
    assert invgym.solve(scenario).value == pytest.approx(expected, rel=1e-6)
