"""Playing an agent's episodes, for as long as it takes to settle."""

import math
from copy import deepcopy
from dataclasses import replace

import numpy as np

from invgym.core.ledger import Totals, Watcher
from invgym.core.rollout import episode_keys, play
from invgym.runtime.types import Array
from invgym.scenarios.criterion import Criterion
from invgym.scoring import wrapper_kinds
from invgym.scoring.adapters import Function, Player, spaces_of
from invgym.scoring.estimation import Losses, drift_p_value, needs_pairs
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
_FEWEST_EPISODES = 16


def settled(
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
            "what is simulated describes the steps played, and not the long run, and has no interval."
        )
        return score if settles else unbounded(score, note + advice), losses, criterion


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
            return Totals.joined([wrapped.play(player.agent, each)[0] for each in groups]), wrapped.criterion
    keeping = {"watcher": watcher, "keeps_edges": needs_pairs(simulator, criterion)}
    with stack.scored():
        parts = [play(player.agent, simulator, interface, each, criterion, **keeping) for each in groups]
    return Totals.joined(parts), criterion


def unbounded(score: Score, note: str) -> Score:
    anywhere = (-math.inf, math.inf)
    return replace(score, gap_interval=anywhere, return_interval=anywhere, notes=(note, *score.notes))


def criterion_in(stack: Stack, keys: Array, notes: list[str]) -> Criterion:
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
            return wrapped.play(at_random, keys[:_TRIAL_EPISODES])[1]
    except UnevenEpisodesError:
        raise
    except Exception as error:  # a wrapper may refuse random actions, which is no fault of the baseline
        notes.append(f"Whether a wrapper shortens the episodes could not be found out: {error}")
        return known
