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

from invgym.core.ledger import Watcher
from invgym.core.rollout import episode_keys, play
from invgym.core.simulator import MAX_COPIES
from invgym.runtime.errors import InputError
from invgym.runtime.progress import track
from invgym.runtime.types import Array
from invgym.scenarios.criterion import Criterion
from invgym.scoring import wrapper_kinds
from invgym.scoring.adapters import Function, Player, spaces_of
from invgym.scoring.estimation import Losses, drift_p_value, needs_pairs
from invgym.scoring.families import family_score
from invgym.scoring.score import Score
from invgym.scoring.stack import Stack
from invgym.scoring.wrapped_rollout import UnevenEpisodesError, Wrapped

_TRIAL_EPISODES = 3
_SUSPECT, _DRIFTING = 1e-2, 1e-3
"""A drift with the first p-value is worth a longer play. With the second, a score gets no interval."""
_HOPELESS = 300
"""Where stock can grow without end, a policy that drifts at a gap above this is not played for longer."""
_TELLING_EPISODES = 100
"""A stock that wanders off differs so much between episodes that it takes so many to show its drift."""
_BUDGET, _SLOW_BUDGET, _FEWEST_EPISODES = 16_000_000, 1_000_000, 16
"""Episodes that are longer than the scenario's may take so many steps in all, and become fewer beyond that.
The second budget is for a function, or an agent inside wrappers."""


def evaluate(agent: Any, env: Any, episodes: int = 1000, seed: int = 0, *, split: str | None = None) -> Score:
    """Measure how far an agent is from the optimal policy.

    The agent gets the observations, the action masks and the time limit of `env`, and its actions pass
    through `env`'s wrappers. Normalisers are frozen, rewards are the unwrapped ones, and `env` is left as it
    was. At average cost, episodes go on past the horizon if the policy needs that long to settle.

    Args:
        agent: An SB3 model, a baseline, any object whose `predict` takes a batch of observations, or a
            function of one observation. For a network it may be a dict of those, by node.
        env: An invgym environment: single, vector, SB3's or PettingZoo's, in any Gymnasium or SB3 wrappers.
        episodes: How many to play. The members of a family share them equally, and get at least 2 each.
        seed: With one seed, all agents meet the same demand, whatever their wrappers.
        split: For a family, the split to play in `env`'s wrappers; by default `env`'s own.

    Returns:
        The `Score`: the gap with its interval, the return, and measures of service and stock.

    Raises:
        InputError: If the score could not be right. The message says what to pass instead.
    """
    require_episodes(episodes, seed)
    stack = Stack(env)
    player, simulator = Player(agent, stack), stack.simulator
    if split is not None:
        if not simulator.scenario._splits:
            raise InputError(f"split is {split!r}, and this environment plays no family; leave it out")
        simulator = simulator.resized(1, split=split)
    if not (members := simulator.members()):
        return score_in(stack, player, episodes, seed)
    each = max(2, math.ceil(episodes / len(members)))
    scores = [
        score_in(stack.narrowed(member), player.narrowed(member), each, seed)
        for member in track(members, "Scoring the members")
    ]
    return family_score(simulator, members, scores)


def require_episodes(episodes: int, seed: int) -> None:
    if not isinstance(episodes, int | np.integer) or not 2 <= episodes <= MAX_COPIES:
        raise InputError(f"episodes is {episodes!r}; an interval needs from 2 to {MAX_COPIES:,}")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed is {seed!r}; it must be a whole number, 0 or more")


def score_in(stack: Stack, player: Player, episodes: int, seed: int, watcher: Watcher | None = None) -> Score:
    """Play the agent, and play it again for longer until it has settled."""
    keys, simulator = episode_keys(seed, episodes), stack.simulator
    is_wrapped = player.interface is None
    criterion = (
        simulator.scenario.criterion.for_scoring() if is_wrapped else _criterion(stack, keys, player.notes)
    )
    budget = _SLOW_BUDGET if is_wrapped or player.is_function else _BUDGET
    budget = max(budget, episodes * simulator.scenario.episode_steps)
    while True:
        keys = keys[: max(_FEWEST_EPISODES, budget // criterion.steps)]
        if player.interface is None:
            with stack.scored(), stack.borrowed():
                player.lend_statistics()
                totals, criterion = Wrapped(stack, criterion, player.is_function, watcher).play(
                    player.agent, keys
                )
        else:
            keeping = {"watcher": watcher, "keeps_edges": needs_pairs(simulator, criterion)}
            with stack.scored():
                totals = play(player.agent, simulator, player.interface, keys, criterion, **keeping)
        drift = drift_p_value(totals, criterion.marks(keys))
        score = Losses(totals, simulator, criterion, doubted=is_wrapped and drift >= _DRIFTING).score(
            player.notes
        )
        is_hopeless = score.gap_percent > _HOPELESS and not simulator.is_bounded
        longer = criterion.lengthened() if drift < _SUSPECT and not is_hopeless else None
        if is_hopeless and drift >= _DRIFTING and episodes < _TELLING_EPISODES:
            settles = math.isfinite(score_in(stack, player, _TELLING_EPISODES, seed).gap_interval[0])
            return score if settles else _unsettled(score, criterion)
        if longer is None:
            return _unsettled(score, criterion) if drift < _DRIFTING else score
        criterion = longer
        if watcher:
            watcher.clear()


def _unsettled(score: Score, criterion: Criterion) -> Score:
    note = (
        f"The policy has not settled after {criterion.steps:,} steps: its costs or its stock still drift. So "
        "these figures are those of the steps played, and not of the long run, and they have no interval."
    )
    advice = " Score it without the time limit." if criterion.is_truncated else ""
    anywhere = (-math.inf, math.inf)
    return replace(
        score, gap_interval=anywhere, return_interval=anywhere, notes=(note + advice, *score.notes)
    )


def _criterion(stack: Stack, keys: Array, notes: list[str]) -> Criterion:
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
            return Wrapped(stack, whole.for_scoring(), as_rows=True).play(at_random, keys[:_TRIAL_EPISODES])[
                1
            ]
    except UnevenEpisodesError:
        raise
    except Exception as error:  # a wrapper may refuse random actions, which is no fault of the baseline
        notes.append(f"Whether a wrapper shortens the episodes could not be found out: {error}")
        return known
