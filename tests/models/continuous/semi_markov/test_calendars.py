import math

import numpy as np
import pytest
from scipy import integrate, stats

import invgym
from invgym.models.continuous.engine.costs import costs_of
from tests.worlds import assert_mean, erlang, exponential, fixed, make, seasons, state, totals, world

SHOP = {"holding": 0.01, "backlog": 0.5, "unit_cost": 10, "discount_rate": 3e-4, "step": 1, "lead_time": 7}
BRANCHES = [
    state("a", 3, None, {to: {"probability": 0.5, "duration": fixed(n)} for to, n in [("b", 1.1), ("c", 2)]}),
    state("b", 0.5, fixed(0.1), {"a": 0.7, "d": 0.3}),
    state("c", 5, fixed(0.75), "a"),
    state("d", 2),
]


def cost_rate(scenario, mean, levels):
    """The newsvendor cost of Poisson demand, by its loss function."""
    short = mean * stats.poisson.sf(levels - 1, mean) - levels * stats.poisson.sf(levels, mean)
    interest = scenario["discount_rate"] * scenario["unit_cost"]
    return scenario["holding"] * (levels - mean + short) + scenario["backlog"] * short + interest * levels


def cycle_value(scenario, steps, levels):
    """The optimum of a cycle that repeats after this many steps, by Simpson's rule in each step."""
    alpha, step, lead_time = (scenario[key] for key in ("discount_rate", "step", "lead_time"))
    lengths = [each["duration"]["value"] for each in scenario["states"]]
    ends = np.cumsum([0, *lengths])
    demands = np.cumsum([0, *np.multiply(lengths, [each["demand_rate"] for each in scenario["states"]])])

    def demand_by(time):
        return time // ends[-1] * demands[-1] + np.interp(time % ends[-1], ends, demands)

    times = step * (np.arange(steps)[:, None] + np.linspace(0, 1, 41))
    means, place = np.unique((demand_by(times + lead_time) - demand_by(times)).round(9), return_inverse=True)
    rates = cost_rate(scenario, means[:, None], levels)[place.reshape(times.shape)]
    costs = integrate.simpson(rates * np.exp(-alpha * (times + lead_time))[..., None], dx=step / 40, axis=1)
    return costs.min(axis=1).sum() / -math.expm1(-alpha * step * steps)


@pytest.mark.parametrize(
    ("scenario", "steps", "levels"),
    [
        (seasons(50, 80, (fixed(90), fixed(90)), **SHOP), 180, np.arange(350, 650)),
        (seasons(0, 30, (fixed(5), fixed(2)), step=1, lead_time=2, unit_cost=0), 7, np.arange(99)),
        (seasons(3, 14, (fixed(0.5), fixed(1.25)), step=1, lead_time=4), 7, np.arange(99)),
        (
            seasons(3, 14, (fixed(0.9), fixed(0.3)), step=0.3, lead_time=0.6, discount_rate=1e-4),
            4,
            np.arange(40),
        ),
    ],
)
def test_a_cycle_has_the_value_of_its_closed_form(scenario, steps, levels):
    solution = invgym.solve(scenario)
    assert solution.value == pytest.approx(cycle_value(scenario, steps, levels), rel=1e-6)
    assert solution.value_error is None


def test_a_mesh_keeps_its_tolerance_where_steps_begin_on_a_change():
    """A state that is never reached takes the closed form away."""
    calendar = seasons(0.5, 2, (fixed(2), fixed(1)), step=1, lead_time=1, discount_rate=0.5, unit_cost=0)
    meshed = invgym.solve({**calendar, "states": [*calendar["states"], state("c", 1, exponential(1), "low")]})
    assert "halving of the mesh" in meshed.notes[0]
    assert meshed.value == pytest.approx(cycle_value(calendar, 3, np.arange(40)), rel=1e-4)


def test_a_random_lead_time_is_a_mixture_of_fixed_ones():
    scenario = seasons(3, 14, (fixed(1), fixed(2)), lead_time=erlang(2, 1))
    costs, levels = costs_of(invgym.load_scenario(scenario)), np.arange(25)

    def given(lead_time):
        end = 0.4 + lead_time
        mean = 31 * (end // 3) + np.interp(end % 3, [0, 1, 3], [0, 3, 31]) - 1.2
        density = stats.gamma.pdf(lead_time, 2, scale=0.5) * math.exp(-0.05 * lead_time)
        return density * cost_rate(scenario, mean, levels)

    expected, _ = integrate.quad_vec(given, 0, 15, points=np.arange(0.6, 15), epsrel=1e-8)
    found = costs.process.interpolate(costs.rates, 0, np.array([0.4]), np.zeros(1))[0, 0, :25]
    assert found == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("disposal", "lead_time"), [(True, 1), (False, 1), (False, erlang(2, 1))])
def test_branches_against_the_simulator(disposal, lead_time):
    scenario = world(*BRANCHES, disposal=disposal, lead_time=lead_time, discount_rate=0.4, unit_cost=0)
    solution, env = invgym.solve(scenario), make(scenario)
    constant = totals("constant", env, 4000)["reward"]
    for name in ("optimal", "age-blind", "random"):
        played = totals(name, env, 4000)
        assert_mean(-played["expected_reward"], solution.baselines[name], resolves=0.03)
        assert_mean(played["reward"] - constant, solution.baselines["constant"] - solution.baselines[name])
        assert_mean(played["regret"], solution.baselines[name] - solution.value, slack=1e-4)


def test_a_shop_without_disposal_is_planned_at_a_daily_rate():
    """Its quiet season takes up any excess at once, so disposal hardly matters."""
    kept, returned = (
        invgym.solve(seasons(50, 80, (fixed(90), fixed(90)), disposal=each, **SHOP)) for each in (False, True)
    )
    assert kept.value == pytest.approx(returned.value, rel=1e-3)


def test_stock_that_is_never_sold_is_planned_for():
    states = [state("open", 5, fixed(2), "closed"), state("closed", 0)]
    scenario = world(*states, disposal=False, discount_rate=0.2, unit_cost=0)
    solution = invgym.solve(scenario)
    assert solution.baselines["myopic"] > solution.value
    assert_mean(-totals("optimal", make(scenario), 4000)["expected_reward"], solution.value, resolves=0.03)


def test_an_environment_past_the_limit_is_refused():
    with pytest.raises(invgym.InputError, match=r"limit of 6e\+07 for an environment"):
        make(seasons(50, 80, (fixed(365), fixed(365)), disposal=False, **SHOP))
