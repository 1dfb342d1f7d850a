"""How far an agent is from the reference."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy import special

from invgym._errors import InputError
from invgym._types import Array, Reference
from invgym.core.actions import Actions
from invgym.core.baselines import build
from invgym.core.batch import MAX_COPIES, Batch
from invgym.core.envs.base import unwrap
from invgym.core.rollout import Agent, Copies, Totals, episode_keys, play, steps
from invgym.core.solution import solve
from invgym.scoring.adapters import actions_of, as_agent, must_go_through


@dataclass(frozen=True)
class Score:
    """What `evaluate` returns.

    Attributes:
        gap_percent: The mean loss against the reference, as a percentage of the reference's value.
        gap_interval: Its 95% Student interval, with the error of that value if it is an estimate.
        reference: `exact`; `bound` (the true gap is no larger); or `best-known` (the gap may be negative).
        reference_value: The cost or profit of the reference.
        mean_return: The mean discounted return, in the kind of reward that the environment gives.
        return_interval: Its 95% Student interval.
        fill_rate: The share of the demand that was met at once from stock.
        mean_stock: The stock on hand, averaged over time and not discounted.
        mean_backlog: The same for the backlog.
        episodes: The number of episodes played.
        notes: Each approximation behind the gap.
    """

    gap_percent: float
    gap_interval: tuple[float, float]
    reference: Reference
    reference_value: float
    mean_return: float
    return_interval: tuple[float, float]
    fill_rate: float
    mean_stock: float
    mean_backlog: float
    episodes: int
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, with None for a gap against a value of 0."""

        def plain(value: Any) -> Any:
            if isinstance(value, tuple):
                return [plain(each) for each in value]
            return None if isinstance(value, float) and not math.isfinite(value) else value

        return {name: plain(value) for name, value in asdict(self).items()}


def evaluate(agent: Any, env: Any, episodes: int = 1000, seed: int = 0) -> Score:
    """Measure how far an agent is from the optimal policy.

    The episodes run in a batch of their own, and `env` is left as it was, unless it has wrappers that change
    observations or actions: then they run through it.

    Args:
        agent: An SB3 model, a baseline, any object with SB3's `predict`, or a function of one observation.
        env: An invgym environment: single, vector or SB3's.
        episodes: How many to play.
        seed: With one seed, all agents meet the same demand.

    Returns:
        The `Score`: the gap with its interval, the return, and measures of service and stock.
    """
    if not isinstance(episodes, int | np.integer) or not 2 <= episodes <= MAX_COPIES:
        raise InputError(f"episodes is {episodes!r}; an interval needs from 2 to {MAX_COPIES:,}")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed is {seed!r}; it must be a whole number, 0 or more")
    system, actions = unwrap(env)
    keys, playable = episode_keys(seed, episodes), as_agent(agent, env)
    if must_go_through(agent, env):
        totals, keys = _play_through(playable, _Wrapped(env), keys)
    else:
        totals = play(playable, system, actions_of(agent, system, actions), keys)
    return _score(totals, system, keys)


def _score(totals: dict[str, Array], system: Batch[Any], keys: Array) -> Score:
    criterion, solution = system.scenario.criterion, solve(system.scenario)
    if system.measures_loss:
        losses = totals["regret"]
    elif solution.reference == "bound":
        losses = -totals["expected_reward"] - solution.value
    else:
        actions = Actions(system.choices, None)
        best = build(max(solution.baselines, key=solution.baselines.__getitem__), system, actions)
        losses = play(best, system, actions, keys)["expected_reward"] - totals["expected_reward"]
    value, notes = criterion.gap_divisor(solution.value), list(solution.notes)
    loss, margin = _mean_and_margin(losses)
    if value > 1e-9 * np.abs(totals["expected_reward"]).mean() and value > 0:
        margin = math.hypot(margin, 1.96 * loss * (solution.value_error or 0) / value)
        gap, margin = 100 * loss / value, 100 * margin / value
    else:
        gap, margin = math.inf if loss > 1e-9 else 0.0, 0.0
        notes.append("The reference's value is 0, so any loss is an infinite gap; compare returns.")
    if (left_out := criterion.left_out) > 1e-3:
        notes.append(
            f"The horizon leaves out {left_out:.1%} of the discounted future, but the reference's value does "
            "not, so the gap is understated by about that share."
        )
    mean_return, return_margin = _mean_and_margin(totals["reward"])
    return Score(
        gap_percent=gap,
        gap_interval=(gap - margin, gap + margin),
        reference=solution.reference,
        reference_value=solution.value,
        mean_return=mean_return,
        return_interval=(mean_return - return_margin, mean_return + return_margin),
        fill_rate=float(totals["filled"].sum() / totals["demand"].sum()) if totals["demand"].any() else 1.0,
        mean_stock=float(totals["stock"].mean() / criterion.steps),
        mean_backlog=float(totals["backlog"].mean() / criterion.steps),
        episodes=len(keys),
        notes=tuple(notes),
    )


def _mean_and_margin(samples: Array) -> tuple[float, float]:
    quantile = special.stdtrit(len(samples) - 1, 0.975)
    return float(samples.mean()), float(quantile * samples.std(ddof=1) / math.sqrt(len(samples)))


class _Wrapped(Copies):
    """A single environment, stepped through the user's wrappers."""

    def __init__(self, env: Any) -> None:
        super().__init__(*unwrap(env))
        self._env = env

    def reset(self, keys: Array) -> Any:
        return np.array([self._env.reset(seed=int(keys[0]))[0]])

    def step(self, chosen: Any) -> Any:
        observation, _, terminated, truncated, _ = self._env.step(chosen[0])
        if (terminated or truncated) != self.batch.report["ended"][0]:
            raise InputError("a wrapper changes the length of an episode, so the gap would not be right")
        return np.array([observation])


def _play_through(agent: Agent, copies: _Wrapped, seeds: Array) -> tuple[Totals, Array]:
    """The totals of episodes played one by one, and the keys that they got."""
    totals, keys = Totals(len(seeds)), np.zeros_like(seeds)
    for episode in range(len(seeds)):
        for weight in steps(agent, copies, seeds[episode : episode + 1]):
            totals.add(slice(episode, episode + 1), copies.batch.report, weight)
        keys[episode] = copies.batch.keys[0]
    return totals, keys
