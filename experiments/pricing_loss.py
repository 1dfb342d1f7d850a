"""What the thesis's pricing policy loses in the real system, for each shipped pricing scenario.

Prints the table of docs/environments/dynamic-pricing.md: python experiments/pricing_loss.py
"""

from itertools import product
from typing import Any

import gymnasium
import numpy as np

import invgym
from invgym.core.baselines import Baseline, Rule, Seen
from invgym.core.rollout import episode_keys, play
from invgym.models.continuous.dynamic_pricing.baselines import ByAge
from invgym.runtime.types import Array
from invgym.scoring.stack import unwrap

EPISODES, TUNING_EPISODES = 10_000, 500


def returns(rule: Rule, env: Any, episodes: int, seed: int) -> Array:
    simulator, actions = unwrap(env)
    agent = Baseline(simulator, actions, rule)
    return play(agent, simulator, actions, episode_keys(seed, episodes))["expected_reward"]


def surcharge(offer: dict[str, Any], per_unit: float, below: int) -> Rule:
    """The thesis's offer, dearer by `per_unit` for each unit that the net inventory lacks of `below`."""

    def rule(seen: Seen) -> Array:
        prices = offer["price"] + per_unit * np.maximum(below - seen["net_inventory"], 0)
        return np.column_stack([prices, np.full(len(prices), offer["level"])])

    return rule


def rival(approximate: Any, env: Any) -> tuple[str, Rule]:
    """The best policy that we have where the optimum is not known. It is tuned on episodes of its own."""
    if len(approximate.policy) > 1:
        prices = np.array(list(approximate.state_prices()["prices"].values()))
        return "`state_prices()`, with levels by age", ByAge(env.unwrapped.scenario, prices)
    (offer,) = approximate.policy.values()
    rules = [surcharge(offer, *each) for each in product((0.1, 0.2, 0.4), range(1, 5))]
    best = max(rules, key=lambda rule: returns(rule, env, TUNING_EPISODES, seed=1).mean())
    return "a surcharge while stock is low", best


def estimate(samples: Array) -> str:
    return f"{samples.mean():.1f} ± {1.96 * samples.std(ddof=1) / np.sqrt(len(samples)):.1f}"


def row(name: str) -> list[str]:
    scenario = invgym.load_scenario(name).to_dict()
    approximate, real = (
        invgym.solve({**scenario, "model": model}) for model in ("pricing", "dynamic-pricing")
    )
    if real.reference == "exact":
        profit = real.baselines["thesis"]
        cells = [
            f"{profit:.1f}",
            f"{real.value:.1f}",
            "the optimum",
            f"{100 * (1 - profit / real.value):.1f}",
        ]
    else:
        env = gymnasium.make(
            "invgym/DynamicPricing-v1", scenario=real.scenario, action="discrete", scaling="bounds"
        )
        label, rule = rival(approximate, env)
        best = returns(rule, env, EPISODES, seed=0)
        earned = play(invgym.baseline("thesis", env), *unwrap(env), episode_keys(0, EPISODES))[
            "expected_reward"
        ]
        cells = [
            estimate(earned),
            estimate(best),
            label,
            f"at least {estimate(100 * (best - earned) / best.mean())}",
        ]
    return [f"`{name}`", f"{approximate.value:.1f}", *cells]


def main() -> None:
    print("| Scenario | Profit in the approximation | Real profit | Best known | By | Loss, % |")
    print("|---|--:|--:|--:|---|--:|")
    for name in invgym.scenario_names():
        if invgym.load_scenario(name).model in ("pricing", "dynamic-pricing"):
            print(f"| {' | '.join(row(name))} |", flush=True)


if __name__ == "__main__":
    main()
