import gymnasium as gym

import invgym
from invgym.models.warehouse.model import figures
from invgym.scoring.stack import unwrap
from tests.models.warehouse.plain import item, warehouse
from tests.worlds import PLAIN


def draw(scenario, name):
    env = gym.make("invgym/Warehouse-v1", scenario=scenario, **PLAIN)
    return figures(*unwrap(env), {name: invgym.baseline(name, env)})


def test_the_plot_shows_the_optimal_levels_under_any_names():
    scenario = warehouse(10, 6, item(r"$\oops$"), item("_b", offset=1))
    figure = draw(scenario, "optimal")["levels"]
    figure.draw_without_rendering()
    stocks, levels = figure.axes[0].lines[0].get_data()
    solution = invgym.solve(scenario)
    assert levels.tolist() == [solution.levels(2, {"_b": stock})[r"$\oops$"] for stock in stocks]


def test_the_stock_of_many_items_stacks_up_to_the_capacity():
    scenario = warehouse(30, 5, *(item(str(i), offset=i % 2) for i in range(12)))
    (figure,) = draw(scenario, "greedy").values()
    assert max(bar.get_y() + bar.get_height() for bar in figure.axes[0].patches) == 30
