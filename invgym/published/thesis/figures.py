"""The figures of chapters 3 and 4."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from invgym.core.solution import solve
from invgym.models.continuous.pricing.model import by_demand_rate, draw_levels
from invgym.models.continuous.pricing.solver import price_grid
from invgym.runtime.plots import panels
from invgym.scenarios.loading import load_scenario

_CASES = {
    # figure: the rate after the change (it is 1 before), the rate of the change, the times of demands
    "3-1": (1.2, 0.4, []),
    "3-2": (2.0, 0.4, []),
    "3-3": (3.0, 1.5, [1.0]),
    "3-4": (2.0, 1.0, []),
}


def of_beliefs() -> dict[str, Figure]:
    """Figures 3-1 to 3-4: the probability that the world has not yet changed, while no demand comes."""
    drawn = {}
    for number, (rate_after, rate_of_change, demands) in _CASES.items():
        change = {"duration": {"kind": "exponential", "mean": 1 / rate_of_change}, "next": {"after": 1}}
        states = [
            {"name": "before", "demand_rate": 1, **change},
            {"name": "after", "demand_rate": rate_after},
        ]
        costs = {"holding": 1, "backlog": 9, "discount_rate": 0.05}  # the belief does not depend on them
        solution: Any = solve({"model": "hidden", **costs, "step": 0.25, "lead_time": 1, "states": states})
        times = np.linspace(max(demands, default=0), 20, 200)
        figure, (axes,) = panels()
        axes.plot(times, [solution.belief(times=demands, at=time)["before"] for time in times])
        history = f"one demand, at time {demands[0]:g}" if demands else "no demand"
        axes.set(
            title=f"Figure {number}: λ₁ = 1, λ₂ = {rate_after:g}, μ = {rate_of_change:g}, {history}",
            xlabel="time",
            ylabel="probability of state 1",
            xlim=(0, 20),
            ylim=(0, 1),
        )
        drawn[f"figure-{number}"] = figure
    return drawn


def of_prices() -> dict[str, Figure]:
    """Figures 4-1 and 4-2. The thesis gives no numbers for them; these draw the scenario `price-range`."""
    scenario: Any = load_scenario("price-range")
    rates, levels, profits = by_demand_rate(scenario, 0, price_grid(scenario, 8000))
    level_figure, (axes,) = panels(height=3.2)
    draw_levels(axes, rates, levels, "C0")
    axes.set(title="Figure 4-1: the optimal level rises one unit at a time")

    profit_figure, (whole, top) = panels(1, 2, height=3.2)
    near = profits > 0.985 * profits.max()
    peaks = 1 + np.flatnonzero(np.diff(np.sign(np.diff(profits))) < 0)
    whole.plot(rates, profits)
    top.plot(rates[near], profits[near])
    top.plot(rates[peaks], profits[peaks], "o", label="local maximum")
    top.legend(loc="lower center")
    whole.set(title="all prices", xlabel="demand rate", ylabel="profit rate")
    top.set(title="near the top", xlabel="demand rate")
    profit_figure.suptitle("Figure 4-2: the profit is concave only between changes of level")
    return {"figure-4-1": level_figure, "figure-4-2": profit_figure}
