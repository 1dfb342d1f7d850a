import pytest

import invgym
from invgym.models.continuous.dynamic_pricing import model as dynamic_pricing
from invgym.models.continuous.pricing import model as pricing
from invgym.scoring.stack import unwrap
from tests.models.continuous.pricing.variants import make, variant


@pytest.mark.parametrize("name", ["priced-seasons", "price-range"])
def test_the_optimum_is_marked_on_the_profit_curve(name):
    env = make(name)
    figure = pricing.figures(*unwrap(env), {"optimal": invgym.baseline("optimal", env)})["profit"]
    for axes, offer in zip(figure.axes, invgym.solve(name).policy.values(), strict=False):
        curve, mark = axes.lines
        assert mark.get_ydata() == pytest.approx([offer["profit_rate"]])
        assert curve.get_ydata().max() == pytest.approx(offer["profit_rate"], rel=0.01)


def test_the_prices_drawn_are_the_optimal_ones():
    scenario = variant("dynamic-seasons")
    env, solution = make(scenario), invgym.solve(scenario)
    figure = dynamic_pricing.figures(*unwrap(env), {"optimal": invgym.baseline("optimal", env)})["prices"]
    for axes, state in zip(figure.axes, ["low", "high"], strict=False):
        stocks, prices = axes.lines[0].get_data()
        assert prices.tolist() == [solution.price(state, int(stock)) for stock in stocks]
        assert prices[0] > prices[-1]
