"""Small finite models. Each is defined by a call, so that importing this registers none."""

import functools
import itertools

import gymnasium as gym
import numpy as np

import invgym

DEMAND = {0: 0.2, 1: 0.3, 2: 0.3, 4: 0.2}


def lost_sales():
    class LostSales(invgym.FiniteModel):
        """A lead time of 2, with the periodic model's order of events and cut-offs."""

        lost_sale: float = 9.0

        def start(self):
            return {"stock": 0, "due": 0}

        def actions(self):
            return {"order": 5}

        def outcomes(self, state, action):
            order = np.minimum(action["order"], 12 - state["stock"] - state["due"])
            for demand, probability in DEMAND.items():
                left, lost = np.maximum(state["stock"] - demand, 0), np.maximum(demand - state["stock"], 0)
                yield probability, left + self.lost_sale * lost, {"stock": left + state["due"], "due": order}

        def heuristics(self):
            return {
                "arrays": lambda state: {"order": np.clip(7 - state["stock"] - state["due"], 0, 5)},
                "one by one": lambda state: min(max(7 - state["stock"] - state["due"], 0), 5),
            }

    return LostSales


def model(rule, first=None, highest=None, own=None, **keys):
    """A scenario whose outcomes are ``rule(x, a)``, or with more quantities ``rule(x, y, ..., a)``."""

    class Small(invgym.FiniteModel):
        def start(self):
            return first or {"x": 0}

        def actions(self):
            return highest or {"a": 1}

        def outcomes(self, state, action):
            return rule(*state.values(), *action.values())

        def heuristics(self):
            return own or {}

    return Small(**keys)


def make(scenario, **options):
    invgym.register("mine/Model-v0", scenario)
    return gym.make("mine/Model-v0", **{"action": "discrete", **options}).unwrapped


def season():
    class Season(invgym.FiniteModel):
        """Shop 0 may ship to each other shop, or take from it, before a period's sales."""

        shops: int = 2
        periods: int = 6
        units: int = 3

        def start(self):
            return {"period": 0, **{f"stock_{shop}": self.units for shop in range(self.shops)}}

        def actions(self):
            return {f"ship_{shop}": range(-2, 3) for shop in range(1, self.shops)}

        def _after(self, state, action):
            moved = [-sum(action.values()), *action.values()]
            return np.array([state[f"stock_{shop}"] + each for shop, each in enumerate(moved)])

        def allowed(self, state, action):
            return (self._after(state, action) >= 0).all(axis=0)

        def is_terminal(self, state):
            return (state["period"] == self.periods) | (sum(state.values()) == state["period"])

        def outcomes(self, state, action):
            stocks, freight = self._after(state, action), sum(map(np.abs, action.values()))
            weights = np.arange(1, self.shops + 1) / (self.shops * (self.shops + 1))
            for (shop, weight), demand in itertools.product(enumerate(weights), (1, 2)):
                sold = np.minimum(stocks[shop], demand)
                left = {f"stock_{each}": stocks[each] - sold * (each == shop) for each in range(self.shops)}
                after = {"period": state["period"] + 1, **left}
                yield weight, freight - 5 * sold, after, {"demand": demand, "filled": sold}

        def heuristics(self):
            def refill(state, level):
                wanted = {name: level - state[name.replace("ship", "stock")] for name in self.actions()}
                return {name: each.clip(0, 2) for name, each in wanted.items()}

            return {"refill": [functools.partial(refill, level=level) for level in range(4)]}

    return Season
