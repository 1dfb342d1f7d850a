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
from invgym.core.rollout import Agent, Totals, episode_keys, play
from invgym.core.solving import solve
from invgym.scoring.adapters import actions_of, as_agent, must_go_through


@dataclass(frozen=True)
class Score:
    gap_percent: float
    """The mean discounted loss against the reference, as a percentage of the reference's value."""
    gap_interval: tuple[float, float]
    """Its 95% Student interval, with the error of the reference's value if that is an estimate."""
    reference: Reference
    """`exact`; `bound` (the true gap is no larger); or `best-known` (the gap may be negative)."""
    reference_value: float
    mean_return: float
    """The mean discounted return, in the kind of reward that the environment gives."""
    return_interval: tuple[float, float]
    fill_rate: float
    """The share of the demand that was met at once from stock. This and the next two are not discounted."""
    mean_stock: float
    mean_backlog: float
    episodes: int
    notes: tuple[str, ...]
    """Each approximation behind the gap."""

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, with None for a gap against a value of 0."""

        def plain(value: Any) -> Any:
            if isinstance(value, tuple):
                return [plain(each) for each in value]
            return None if isinstance(value, float) and not math.isfinite(value) else value

        return {name: plain(value) for name, value in asdict(self).items()}


def evaluate(agent: Any, env: Any, episodes: int = 1000, seed: int = 0) -> Score:
    """Score an SB3 model, a baseline, any object with SB3's `predict`, or a function of one observation.

    With one seed, all agents meet the same demand. The episodes run in a batch of their own, and `env` is
    left as it was, unless it has wrappers that change observations or actions: then they run through it.
    """
    if not isinstance(episodes, int | np.integer) or not 2 <= episodes <= MAX_COPIES:
        raise InputError(f"episodes is {episodes!r}; an interval needs from 2 to {MAX_COPIES:,}")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed is {seed!r}; it must be a whole number, 0 or more")
    system, actions = unwrap(env)
    keys, playable = episode_keys(seed, episodes), as_agent(agent, env)
    if must_go_through(agent, env):
        totals, keys = _play_through(playable, env, system, keys)
    else:
        totals = play(playable, system, actions_of(agent, system, actions), keys)
    return _score(totals, system, keys)


def _score(totals: dict[str, Array], system: Batch, keys: Array) -> Score:
    scenario, solution = system.scenario, solve(system.scenario)
    if system.measures_loss:
        losses = totals["regret"]
    elif solution.reference == "bound":
        losses = -totals["expected_reward"] - solution.value
    else:
        actions = Actions(system.choices, None)
        best = build(max(solution.baselines, key=solution.baselines.get), system, actions)
        losses = play(best, system, actions, keys)["expected_reward"] - totals["expected_reward"]
    value, notes = abs(solution.value), list(solution.notes)
    loss, margin = _mean_and_margin(losses)
    if value > 1e-9 * np.abs(totals["expected_reward"]).mean() and value > 0:
        margin = math.hypot(margin, 1.96 * loss * (solution.value_error or 0) / value)
        gap, margin = 100 * loss / value, 100 * margin / value
    else:
        gap, margin = math.inf if loss > 1e-9 else 0.0, 0.0
        notes.append("The reference's value is 0, so any loss is an infinite gap; compare returns.")
    left_out = 0.0 if system.terminates else scenario.gamma**scenario.episode_steps
    if left_out > 1e-3:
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
        mean_stock=float(totals["stock"].mean() / scenario.episode_steps),
        mean_backlog=float(totals["backlog"].mean() / scenario.episode_steps),
        episodes=len(keys),
        notes=tuple(notes),
    )


def _mean_and_margin(samples: Array) -> tuple[float, float]:
    quantile = special.stdtrit(len(samples) - 1, 0.975)
    return float(samples.mean()), float(quantile * samples.std(ddof=1) / math.sqrt(len(samples)))


def _play_through(agent: Agent, env: Any, inner: Batch, seeds: Array) -> tuple[dict[str, Array], Array]:
    """The totals of episodes played one by one through the user's wrappers, and the keys that they got."""
    totals, keys, scenario = Totals(len(seeds)), np.zeros_like(seeds), inner.scenario
    for episode, seed in enumerate(seeds.tolist()):
        (observation, _), state = env.reset(seed=seed), None
        keys[episode] = inner.keys[0]
        for step in range(scenario.episode_steps):
            action, state = agent.predict(np.array([observation]), state, np.array([step == 0]), True)
            observation, _, terminated, truncated, _ = env.step(action[0])
            if (terminated or truncated) != (step == scenario.episode_steps - 1):
                raise InputError("a wrapper changes the length of an episode, so the gap would not be right")
            totals.add(slice(episode, episode + 1), inner.report, scenario.gamma**step)
    return totals, keys
