"""How far an agent is from the reference.

There is one rule: an agent is scored on just the observations and actions that it would have in the
environment given, or it is refused with what to pass instead. Where no layer of that environment changes
them, all episodes run at once in a simulator of their own. Otherwise they run through the layers.
"""

import math
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from invgym.core.ledger import Totals, Watcher
from invgym.core.rollout import episode_keys, play
from invgym.core.simulator import MAX_COPIES
from invgym.core.solution import BaseSolution, solve
from invgym.runtime.errors import InputError
from invgym.runtime.progress import track
from invgym.runtime.types import Array
from invgym.scenarios.criterion import Criterion
from invgym.scoring import wrapper_kinds
from invgym.scoring.adapters import Function, Player, spaces_of
from invgym.scoring.estimation import Losses, drift_p_value, needs_pairs
from invgym.scoring.families import family_score
from invgym.scoring.score import BRACKET, Score
from invgym.scoring.stack import Stack
from invgym.scoring.true_values import solved_score
from invgym.scoring.wrapped_rollout import UnevenEpisodesError, Wrapped

_BUDGET, _SLOW_BUDGET = 16_000_000, 1_000_000
"""Episodes that are longer than the scenario's may take so many steps in all, and become fewer beyond that.
The second budget is for a function, or an agent inside wrappers."""
_PLAYING_ON, _SPARE = 2, 1.5
"""Rare events may take so many budgets, and get so many times the episodes that they seem to need."""
_EPISODES, _FUNCTION_CALLS, _FUNCTION_EPISODES = 1000, 60_000, 30
_TRIAL_EPISODES = 3
_SUSPECT, _DRIFTING = 1e-2, 1e-3
"""A drift with the first p-value is worth a longer play. With the second, a score gets no interval."""
_HOPELESS = 300
"""Where stock can grow without end, a policy that drifts at a gap above this is not played for longer."""
_TELLING_EPISODES = 100
"""A stock that wanders off differs so much between episodes that it takes so many to show its drift."""
_FEWEST_EPISODES = 16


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
    whole = simulator.scenario.criterion
    criterion = whole.for_scoring() if is_wrapped else _criterion_in(stack, keys, player.notes)
    budget = _SLOW_BUDGET if is_wrapped or player.is_function else _BUDGET
    budget = max(budget, len(keys) * simulator.scenario.episode_steps)
    score, losses, criterion = _settled(stack, player, criterion, keys, seed, budget, watcher)
    if exact and (solved := solved_score(score, stack, player, criterion, is_watched=watcher is not None)):
        return solved
    while plays_on and math.isfinite(score.gap_interval[0]):
        needed, reason = losses.episodes_needed(score)
        if needed <= score.episodes:
            break
        most = min(_PLAYING_ON * budget // criterion.steps, MAX_COPIES)
        if needed > most:
            note = f"{reason} that the gap has no interval: that takes {needed:,.0f} episodes."
            return _unbounded(score, note)
        keys = episode_keys(seed, min(math.ceil(_SPARE * needed), most))
        score, losses, criterion = _settled(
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
    note = f"{BRACKET} {low:.2f}%, that to the baseline `{name}`, and {high:.2f}%."
    return replace(score, gap_bracket=(low, high), notes=(*score.notes, note))


def _settled(
    stack: Stack,
    player: Player,
    criterion: Criterion,
    keys: Array,
    seed: int,
    budget: int,
    watcher: Watcher | None,
) -> tuple[Score, Losses, Criterion]:
    """Play the agent, and play it again for longer until it has settled."""
    while True:
        keys = keys[: max(_FEWEST_EPISODES, budget // criterion.steps)]
        totals, criterion = _play(stack, player, criterion, keys, watcher)
        drift = drift_p_value(totals, criterion.marks(keys))
        doubted = player.interface is None and drift >= _DRIFTING
        score = (losses := Losses(totals, stack.simulator, criterion, doubted)).score(player.notes)
        is_hopeless = score.gap_percent > _HOPELESS and not stack.simulator.is_bounded
        if drift < _SUSPECT and not is_hopeless and (longer := criterion.lengthened()):
            criterion = longer
            continue
        settles = drift >= _DRIFTING
        if is_hopeless and settles and len(keys) < _TELLING_EPISODES:
            telling = episode_keys(seed, _TELLING_EPISODES)
            totals = _play(stack, player, criterion, telling, None)[0]
            settles = drift_p_value(totals, criterion.marks(telling)) >= _DRIFTING
        advice = " Score it without the time limit." if criterion.is_truncated else ""
        note = (
            f"The policy has not settled after {criterion.steps:,} steps: its costs or its stock drift. So "
            "the gap describes the steps played, with the stock that they leave, and not the long run. It "
            "has no interval."
        )
        return score if settles else _unbounded(score, note + advice), losses, criterion


def _play(
    stack: Stack, player: Player, criterion: Criterion, keys: Array, watcher: Watcher | None
) -> tuple[Totals, Criterion]:
    """A function plays one episode at a time, unless its first shows no memory, and nor do the others."""
    witness = player.witness if player.is_function else None
    if witness and not witness.has_watched:
        player.play_alone(True)
        _play_as_set(stack, player, criterion, keys[:1], None)
    while True:
        player.play_alone(witness is not None and witness.remembers())
        if watcher:
            watcher.clear()
        played = _play_as_set(stack, player, criterion, keys, watcher)
        if witness is None or player.is_alone or not witness.remembers():
            return played


def _play_as_set(
    stack: Stack, player: Player, criterion: Criterion, keys: Array, watcher: Watcher | None
) -> tuple[Totals, Criterion]:
    groups, simulator = np.split(keys, len(keys) if player.is_alone else 1), stack.simulator
    if (interface := player.interface) is None:
        with stack.scored(), stack.borrowed():
            player.lend_statistics()
            wrapped = Wrapped(stack, criterion, player.is_function, watcher)
            return Totals.joined([wrapped.play(player.agent, each) for each in groups]), wrapped.criterion
    keeping = {"watcher": watcher, "keeps_edges": needs_pairs(simulator, criterion)}
    with stack.scored():
        parts = [play(player.agent, simulator, interface, each, criterion, **keeping) for each in groups]
    return Totals.joined(parts), criterion


def _unbounded(score: Score, note: str) -> Score:
    anywhere = (-math.inf, math.inf)
    return replace(score, gap_interval=anywhere, return_interval=anywhere, notes=(note, *score.notes))


def _criterion_in(stack: Stack, keys: Array, notes: list[str]) -> Criterion:
    """A baseline goes around the wrappers, but its episodes must be as long as those of an agent inside.

    Where an unknown wrapper may decide that length, a few episodes of random actions find it out.
    """
    whole: Criterion = stack.simulator.scenario.criterion
    known = whole.truncated(stack.step_limit) if stack.step_limit < whole.steps else whole.for_scoring()
    if stack.foreign or all(map(wrapper_kinds.is_map, stack.changing)):
        return known
    space = deepcopy(spaces_of(stack.top)[1])
    space.seed(0)
    try:
        with stack.borrowed():
            at_random = Function(lambda _: space.sample(), space)
            wrapped = Wrapped(stack, whole.for_scoring(), as_rows=True)
            wrapped.play(at_random, keys[:_TRIAL_EPISODES])
            return wrapped.criterion
    except UnevenEpisodesError:
        raise
    except Exception as error:  # a wrapper may refuse random actions, which is no fault of the baseline
        notes.append(f"Whether a wrapper shortens the episodes could not be found out: {error}")
        return known
