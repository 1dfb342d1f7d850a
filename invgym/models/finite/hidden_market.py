"""A seller who sees only sales, and only at the price that was set."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

import numpy as np
import scipy
from pydantic import Field, model_validator

from invgym.models.finite.scenario import MAX_HIDDEN, FiniteModel, Outcome, Quantities
from invgym.scenarios.schema import KeyProblem, NonNegative, PositiveCount, Probability


class HiddenMarket(FiniteModel):
    """In each period you choose an order, and a price by its index if several are listed.

    Demand is Poisson with the mean means[market][price], and you never see the market. Sales are the lesser
    of the order and the demand, and what is left is thrown away. The cost is unit_cost * order - price *
    sales. The market then stays with the probability stay, or else moves to one of the others at random. At
    first all markets are equally likely.
    """

    prices: Annotated[tuple[NonNegative, ...], Field(min_length=1, max_length=100)] = (10.0,)
    means: Annotated[tuple[tuple[NonNegative, ...], ...], Field(min_length=2, max_length=MAX_HIDDEN)] = (
        (1.0,),
        (5.0,),
        (16.0,),
    )
    stay: Probability = 0.99
    unit_cost: NonNegative = 8.0
    max_order: Annotated[PositiveCount, Field(le=1000)] = 20

    @model_validator(mode="after")
    def _has_a_mean_for_each_price(self) -> Self:
        if any(len(each) != len(self.prices) for each in self.means):
            raise KeyProblem("means", f"each market needs a mean for each of the {len(self.prices)} prices")
        return self

    @staticmethod
    def _variant_id(data: Mapping[str, Any]) -> str | None:
        return "invgym/PriceDiscovery-v0" if len(data.get("prices", ())) > 1 else None

    def demand_keys(self) -> tuple[str, ...]:
        return ("means", "stay")

    def start(self) -> dict[str, int]:
        return {}

    def hidden(self) -> dict[str, list[float]]:
        return {"market": [1 / len(self.means)] * len(self.means)}

    def signals(self) -> dict[str, int]:
        return {"sales": 0}

    def actions(self) -> dict[str, int]:
        return {"order": self.max_order} | ({"price": len(self.prices) - 1} if len(self.prices) > 1 else {})

    def outcomes(self, state: Quantities, action: Quantities) -> Iterator[Outcome]:
        market, order, price = state["market"], action["order"], action.get("price", 0)
        means, special = np.array(self.means)[market, price], scipy.special
        for sales in range(order.max() + 1):
            exactly = np.exp(special.xlogy(sales, means) - special.gammaln(sales + 1) - means)
            at_least = special.pdtrc(sales - 1, means) if sales else 1.0
            share = np.where(sales < order, exactly, at_least) * (sales <= order)
            cost = self.unit_cost * order - np.array(self.prices)[price] * sales
            for after in range(len(self.means)):
                moves = np.where(market == after, self.stay, (1 - self.stay) / (len(self.means) - 1))
                yield share * moves, cost, {"market": after, "sales": sales}
