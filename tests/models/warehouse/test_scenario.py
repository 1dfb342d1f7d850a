import pytest

import invgym
from tests.models.warehouse.plain import item, warehouse


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (warehouse(9, 5), "items: .*at least 1"),
        (warehouse(-1, 5, item()), "capacity: "),
        (warehouse(9, 5, item(), item()), r"items\[1\].name: 'a' is used twice"),
        (warehouse(9, 5, item(interval=0)), r"items\[0\].interval: "),
        (warehouse(9, 5, item(offset=5)), "horizon: .*first delivery"),
        (warehouse(9, 5, item(kind="uniform", low=3, high=2)), r"items\[0\].demand.high: .*at least low"),
        (warehouse(9, 5, item(kind="pmf", probabilities=[0.5, 0.4])), "probabilities: .*sum to 0.9"),
        (warehouse(9, 5, item(kind="weibull", mean=3)), "demand.kind: unknown kind 'weibull'"),
        (warehouse(9, 5, item(kind="poisson", mean=1e9)), r"items\[0\].demand: .*limit is 200,000"),
        (warehouse(9, 5, item(kind="gamma", shape=2, mean=0.2)), "unit: .*too coarse"),
        (warehouse(9, 5, item(), unit=0.3), "unit: .*whole numbers"),
        (warehouse(9, 5, item(), unit=2), "unit: .*whole numbers"),
        (warehouse(9, 5, item(), max_level=0.5), "max_level: "),
        (warehouse(9, 100_000, *(item(str(i)) for i in range(101))), "horizon: .*limit is 10,000,000"),
        (warehouse(1e6, 100_000, item(kind="poisson", mean=5000)), "items: .*limit is 100,000,000"),
    ],
)
def test_bad_scenarios_name_the_key(scenario, message):
    with pytest.raises(invgym.InputError, match=message):
        invgym.load_scenario(scenario)


def test_a_scenario_survives_to_dict():
    scenario = invgym.load_scenario("twenty-items")
    assert invgym.load_scenario(scenario.to_dict()) == scenario
