import pytest

import invgym
from tests.models.continuous.pricing.variants import variant


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"prices": [5, 3.9]}, r"prices\[1\]: is 3.9; a price must be at least unit_cost = 4"),
        ({"price_range": [3, 9]}, r"price_range\[0\]: is 3; a price must be at least"),
        ({"price_range": [9, 5]}, "price_range: must be .low, high."),
        ({"price_range": [5, 9], "prices": [5]}, "prices: give either"),
        ({"prices": None}, "prices: give either"),
        ({"prices": []}, "prices: .* at least 1"),
        ({"prices": [5, 6, 5]}, r"prices\[2\]: 5 is listed twice"),
        ({"disposal": False}, "disposal: .*dynamic-pricing"),
        ({"curve": {"kind": "logit"}}, r"demand_curve.kind: .*linear, exponential"),
        ({"curve": {"sensitivity": 0}}, "demand_curve.sensitivity: .*greater than 0"),
        ({"curve": {"max_rate": 1e9}}, "demand_curve: .*the limit is 20,000"),
    ],
)
def test_a_fault_is_named(changes, message):
    with pytest.raises(invgym.InputError, match=message):
        invgym.load_scenario(variant("priced-seasons", **changes))


@pytest.mark.parametrize(
    ("changes", "price"),
    [
        ({}, 7),
        ({"markup": 1.3}, 9.5),
        ({"price_range": [5, 9]}, 6),
        ({"price_range": [5, 9], "markup": 3}, 9),
    ],
)
def test_cost_plus_takes_the_nearest_allowed_price(changes, price):
    assert invgym.load_scenario(variant("priced-seasons", **changes)).cost_plus_price == price
