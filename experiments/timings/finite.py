"""What building and solving a user's own model takes."""

from collections.abc import Callable, Iterator
from functools import partial

import gymnasium as gym
import numpy as np

import invgym
from invgym.models.finite.scenario import Outcome, Quantities


class Large(invgym.FiniteModel):
    """Lost sales with a lead time of 3. It has ``400 * stocks`` states, 20 actions and 20 outcomes."""

    stocks: int = 125

    def start(self) -> dict[str, int]:
        return {"stock": 0, "due": 0, "ordered": 0}

    def actions(self) -> dict[str, int]:
        return {"order": 19}

    def outcomes(self, state: Quantities, action: Quantities) -> Iterator[Outcome]:
        for demand in range(20):
            left = np.maximum(state["stock"] - demand, 0)
            cost, stock = (
                left + 9 * (demand - state["stock"] + left),
                np.minimum(left + state["due"], self.stocks - 1),
            )
            yield 1 / 20, cost, {"stock": stock, "due": state["ordered"], "ordered": action["order"]}


def _value(scenario: Large | str) -> float:
    return float(invgym.solve(scenario).value)


def _steps(scenario: Large) -> None:
    invgym.register("timings/Large-v0", scenario)
    envs = gym.make_vec("timings/Large-v0", 4096)
    envs.reset(seed=0)
    for _ in range(1000):
        envs.step(envs.action_space.sample())


def jobs() -> dict[str, Callable[[], object]]:
    return {
        "solve `full-trucks`": lambda: invgym.solve("full-trucks").to_dict(),
        "solve `crossing-orders`": lambda: invgym.solve("crossing-orders").to_dict(),
        "solve `sold-out`": lambda: invgym.solve("sold-out").to_dict(),
        "solve `unknown-curve`": lambda: invgym.solve("unknown-curve").to_dict(),
        **{
            f"A finite model of {8000 * stocks:,} pairs with 20 outcomes each: built and solved": partial(
                _value, Large(stocks=stocks)
            )
            for stocks in (31, 62, 125, 250)
        },
        **{
            f"With `exact = false` and {400 * stocks:,} states: 1,000 steps of 4,096 copies": partial(
                _steps, Large(stocks=stocks, exact=False)
            )
            for stocks in (31, 1_000_000)
        },
    }
