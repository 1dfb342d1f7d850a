"""How far an agent is from the reference.

There is one rule: an agent is scored on just the observations and actions that it would have in the
environment given, or it is refused with what to pass instead. Where no layer of that environment changes
them, all episodes run at once in a simulator of their own. Otherwise they run through the layers.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from invgym.core.ledger import Watcher
from invgym.core.rollout import episode_keys
from invgym.core.simulator import MAX_COPIES
from invgym.core.solution import BaseSolution, solve
from invgym.runtime.errors import InputError
from invgym.runtime.progress import track
from invgym.scoring.adapters import Player
from invgym.scoring.families import family_score
from invgym.scoring.playing import criterion_in, settled, unbounded
from invgym.scoring.score import Score
from invgym.scoring.stack import Stack
from invgym.scoring.true_values import solved_score

_BUDGET, _SLOW_BUDGET = 16_000_000, 1_000_000
"""Episodes that are longer than the scenario's may take so many steps in all, and become fewer beyond that.
The second budget is for a function, or an agent inside wrappers."""
_PLAYING_ON, _SPARE = 2, 1.5
"""Rare events may take so many budgets, and get so many times the episodes that they seem to need."""
_EPISODES, _FUNCTION_CALLS, _FUNCTION_EPISODES = 1000, 60_000, 30


def evaluate(
    agent: Any,
    env: Any,
    episodes: int | None = None,
    seed: int = 0,
    *,
    split: str | None = None,
    exact: bool = True,
) -> Score:
    """Measure how far an agent is from the optimal policy.

    The gap is solved if the agent has no memory and its states can be listed quickly, and else simulated.
    The agent gets the observations, the action masks and the time limit of `env`, and its actions pass
    through `env`'s wrappers. Normalisers are frozen, rewards are the unwrapped ones, and `env` is left as it
    was. At average cost, episodes go on past the horizon if the policy needs that long to settle.

    Args:
        agent: An SB3 model, a baseline, any object whose `predict` takes a batch of observations, or a
            function of one observation. For a network it may be a dict of those, by node.
        env: An invgym environment: single, vector, SB3's or PettingZoo's, in any Gymnasium or SB3 wrappers.
        episodes: How many to play: by default 1,000, or for a function as many as make 60,000 calls. The
            members of a family share them equally, and get at least 2 each.
        seed: With one seed, all agents meet the same demand, whatever their wrappers.
        split: For a family, the split to play in `env`'s wrappers; by default `env`'s own.
        exact: Whether to solve for the gap where that is quick. With False it is always simulated.

    Returns:
        The `Score`: the gap with its interval, the return, and measures of service and stock.

    Raises:
        InputError: If the score could not be right. The message says what to pass instead.
    """
    return scored(agent, env, episodes, seed, split, exact, plays_on=True)


def scored(
    agent: Any, env: Any, episodes: int | None, seed: int, split: str | None, exact: bool, plays_on: bool
) -> Score:
    require_episodes(episodes, seed)
    stack = Stack(env)
    player, simulator = Player(agent, stack), stack.simulator
    if split is not None:
        if not simulator.scenario._splits:
            raise InputError(f"split is {split!r}, and this environment plays no family; leave it out")
        simulator = simulator.resized(1, split=split)
    if not (members := simulator.members()):
        return score_in(stack, player, episodes, seed, None, exact, plays_on)
    each = max(2, math.ceil(_episodes(episodes, player, stack) / len(members)))
    scores = [
        score_in(stack.narrowed(member), player.narrowed(member), each, seed, None, exact, plays_on)
        for member in track(members, "Scoring the members")
    ]
    return family_score(simulator, members, scores)


def require_episodes(episodes: int | None, seed: int) -> None:
    if episodes is not None and not (isinstance(episodes, int | np.integer) and 2 <= episodes <= MAX_COPIES):
        raise InputError(f"episodes is {episodes!r}; an interval needs from 2 to {MAX_COPIES:,}")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed is {seed!r}; it must be a whole number, 0 or more")


def _episodes(asked: int | None, player: Player, stack: Stack) -> int:
    by_calls = max(_FUNCTION_EPISODES, _FUNCTION_CALLS // stack.simulator.scenario.episode_steps)
    return asked or (min(_EPISODES, by_calls) if player.is_function else _EPISODES)


def score_in(
    stack: Stack,
    player: Player,
    episodes: int | None,
    seed: int,
    watcher: Watcher | None = None,
    exact: bool = True,
    plays_on: bool = True,
) -> Score:
    """Play the agent until it has settled. Then solve for its gap, or play on for rare events."""
    keys, simulator = episode_keys(seed, _episodes(episodes, player, stack)), stack.simulator
    is_wrapped = player.interface is None
    criterion = (
        simulator.scenario.criterion.for_scoring() if is_wrapped else criterion_in(stack, keys, player.notes)
    )
    budget = _SLOW_BUDGET if is_wrapped or player.is_function else _BUDGET
    budget = max(budget, len(keys) * simulator.scenario.episode_steps)
    score, losses, criterion = settled(stack, player, criterion, keys, seed, budget, watcher)
    if exact and (solved := solved_score(score, stack, player, criterion, is_watched=watcher is not None)):
        return solved
    while plays_on and math.isfinite(score.gap_interval[0]):
        needed, reason = losses.episodes_needed(score)
        if needed <= score.episodes:
            break
        if needed > (most := min(_PLAYING_ON * budget // criterion.steps, MAX_COPIES)):
            return unbounded(
                score, f"{reason} that the gap has no interval: that takes {needed:,.0f} episodes."
            )
        keys = episode_keys(seed, min(math.ceil(_SPARE * needed), most))
        score, losses, criterion = settled(
            stack, player, criterion, keys, seed, _PLAYING_ON * budget, watcher
        )
    has_bracket = plays_on and score.reference == "bound" and criterion.spans_value
    return _bracketed(score, solve(simulator.scenario)) if has_bracket else score


def _bracketed(score: Score, solution: BaseSolution[Any]) -> Score:
    best = solution.baselines[name := solution.best_baseline]
    if not (best and math.isfinite(score.gap_percent)):
        return score
    least = 100 * (score.mean_regret - abs(best - solution.value)) / abs(best)
    low, high = min(max(least, 0.0), score.gap_percent), score.gap_percent
    note = f"The true gap lies between {low:.2f}%, that to the baseline `{name}`, and {high:.2f}%."
    return replace(score, gap_bracket=(low, high), notes=(*score.notes, note))
