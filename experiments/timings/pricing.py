"""What the solvers of the pricing models take."""

from collections.abc import Callable

import invgym
import invgym.models.continuous.dynamic_pricing.solution  # loaded here, so that no job counts the imports


def jobs() -> dict[str, Callable[[], object]]:
    busy = invgym.load_scenario("price-range").to_dict()
    busy["states"][0]["demand_curve"]["max_rate"] = 2000
    return {
        "Pricing, `price-range`: the price search": lambda: invgym.solve("price-range").policy,
        "The same, with 100 times the demand": lambda: invgym.solve(busy).policy,
        "Pricing, `priced-seasons`: `state_prices()`": lambda: invgym.solve("priced-seasons").state_prices(),
        "Dynamic pricing, `dynamic-seasons`: the optimum": lambda: invgym.solve("dynamic-seasons").value,
        "The same, with every baseline": lambda: invgym.solve("dynamic-seasons").to_dict(),
    }
