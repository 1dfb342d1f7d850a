"""What the solvers of the pricing models take."""

from collections.abc import Callable

import invgym
from invgym.models.continuous.dynamic_pricing.model import MODEL as DYNAMIC
from invgym.models.continuous.pricing.model import MODEL as PRICING


def jobs() -> dict[str, Callable[[], object]]:
    busy = invgym.load_scenario("price-range").to_dict()
    busy["states"][0]["demand_curve"]["max_rate"] = 2000
    return {
        "Pricing, `price-range`: the price search": lambda: PRICING.solve("price-range").policy,
        "The same, with 100 times the demand": lambda: PRICING.solve(busy).policy,
        "Pricing, `priced-seasons`: `state_prices()`": lambda: PRICING.solve("priced-seasons").state_prices(),
        "Dynamic pricing, `dynamic-seasons`: the optimum": lambda: DYNAMIC.solve("dynamic-seasons").value,
        "The same, with every baseline": lambda: DYNAMIC.solve("dynamic-seasons").to_dict(),
    }
