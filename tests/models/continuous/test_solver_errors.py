"""A solver that is stopped short of its tolerance says so, and gives no value."""

import pytest

import invgym
from tests.models.continuous.pricing.variants import variant
from tests.worlds import erlang, exponential, fixed, make, seasons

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
