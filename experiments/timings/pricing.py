"""What the solvers of the pricing models take."""

from collections.abc import Callable
from typing import Any

import invgym


def jobs() -> dict[str, Callable[[], object]]:
    solve: Callable[..., Any] = invgym.solve
    busy = invgym.load_scenario("price-range").to_dict()
    busy["states"][0]["demand_curve"]["max_rate"] = 2000
    return {
        "Pricing, `price-range`: the price search": lambda: solve("price-range").policy,
        "The same, with 100 times the demand": lambda: solve(busy).policy,
        "Pricing, `priced-seasons`: `state_prices()`": lambda: solve("priced-seasons").state_prices(),
        "Dynamic pricing, `dynamic-seasons`: the optimum": lambda: solve("dynamic-seasons").value,
        "The same, with every baseline": lambda: solve("dynamic-seasons").to_dict(),
    }
