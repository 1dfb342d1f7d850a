"""What a learner loses from its first step on."""

import math
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from copy import copy
from functools import partial
from itertools import repeat
from typing import Any, NamedTuple

import cloudpickle
import gymnasium
import numpy as np

from invgym.core.baselines import Baseline
from invgym.core.simulator import BaseSimulator, Member, weakest
from invgym.environments.learner import LearnerEnv, RunOver
from invgym.environments.single import arguments_of
from invgym.environments.text import PLAIN, TextEnv
from invgym.runtime.errors import InputError
from invgym.runtime.progress import track
from invgym.scoring import training_env, wrapper_kinds
from invgym.scoring.adapters import Player, owner_of, parameters_of
from invgym.scoring.baselines import baseline
from invgym.scoring.estimation import TIME_LIMIT, step_cost
from invgym.scoring.evaluation import score_in
from invgym.scoring.fingerprint import Fingerprint
from invgym.scoring.learning_score import LearningScore
from invgym.scoring.stack import Stack

Learner = Callable[[Any, int, int], Any]
_Finals = dict[int | None, tuple[float, list[str]]]
"""The final gap and its notes, by the number of the member."""
_MOST_STEPS = 100_000_000
"""Of all seeds together."""
_FINAL_EPISODES, _FINAL_STEPS = 32, 32_000
"""A final agent plays so many episodes. One that takes batches plays more, up to so many steps."""


class _Life(NamedTuple):
    regrets: Any
    system: BaseSimulator[Any]
    invalid_replies: int
    final_gap: float
    notes: list[str]
    context: dict[str, Any]


def evaluate_learner(
    learner: Any,
    env_id: str,
    steps: int = 10_000,
    seeds: Iterable[int] = range(10),
    *,
    text: bool = False,
    **arguments: Any,
) -> LearningScore:
    """Measure what a learner loses against the optimal policy, over every step that it takes.

    For each seed the learner gets one environment. Its info has no regret and no hidden state, it cannot be
    copied, and a reset before the end of an episode changes nothing. The run ends at `steps`, also inside
    the learner's loop.

    Args:
        learner: A function of `env`, `seed` and `steps`. It may return an agent, or the pair of an agent and
            its wrapped `env`, which then plays any steps that are left. Or else the class of an SB3
            algorithm, an agent as for `evaluate`, or the name of a baseline.
        env_id: As for `gymnasium.make`.
        steps: The length of each run, which may span many episodes.
        seeds: With one seed, all learners meet the same demand, and in a family the same member.
        text: Whether the learner gets the environment of `make_text`. An agent is then a function from a text
            to a reply, and has no final gap.
        **arguments: Those of `gymnasium.make`, such as `scenario`.

    Returns:
        The `LearningScore`: the gap with its interval, each step's regret, and the gap of the final agents.

    Raises:
        InputError: If there is neither an optimum nor a bound, or the score could not be right.
    """
    seeds = _read_seeds(seeds, steps)
    reveal = arguments.pop("reveal", True) if text else None
    options = arguments_of(env_id, {**PLAIN, **arguments} if text else arguments)
    finals: _Finals = {}
    lives = []
    for seed, (run, is_fixed) in zip(track(seeds, "Learning"), _learners(learner), strict=False):
        env = LearnerEnv(seed=seed, steps=int(steps), **options)
        lives.append(_live(run, env, seed, finals if is_fixed else {}, reveal))
    costs = {each: step_cost(each) for each in {life.system.scenario for life in lives}}
    return LearningScore(
        reference=weakest(life.system.reference for life in lives),
        notes=tuple(dict.fromkeys(note for life in lives for note in life.notes)),
        invalid_replies=sum(life.invalid_replies for life in lives),
        seeds=seeds,
        regrets=np.array([life.regrets for life in lives]),
        step_costs=np.array([costs[life.system.scenario] for life in lives]),
        final_gaps=np.array([life.final_gap for life in lives]),
        contexts=tuple(life.context for life in lives),
    )


def _read_seeds(seeds: Iterable[int], steps: int) -> tuple[int, ...]:
    if not isinstance(steps, int | np.integer) or steps < 1:
        raise InputError(f"steps is {steps!r}; it must be a whole number, 1 or more")
    listed = tuple(seeds) if isinstance(seeds, Iterable) else ()
    valid = {each for each in listed if isinstance(each, int | np.integer) and each >= 0}
    if not listed or len(valid) != len(listed):
        raise InputError(f"seeds is {seeds!r:.60}; list different whole numbers from 0, as in range(10)")
    if steps * len(listed) > _MOST_STEPS:
        raise InputError(
            f"all seeds together take {steps * len(listed):,} steps; the limit is {_MOST_STEPS:,}"
        )
    return tuple(map(int, listed))


def sb3_learner(kind: Any, env: Any, seed: int, steps: int, **settings: Any) -> Any:
    policy = "MlpLstmPolicy" if "MlpLstmPolicy" in kind.policy_aliases else "MlpPolicy"
    return kind(policy, env, **{"seed": seed, "device": "cpu", **settings}).learn(steps)


def _learners(given: Any) -> Iterator[tuple[Learner, bool]]:
    """A learner for one seed after another, and whether it returns the same agent as the first."""
    if isinstance(given, type):
        if not hasattr(given, "policy_aliases"):
            raise InputError(
                f"{given.__name__} is a class; pass an agent, or a function of env, seed and steps"
            )
        return repeat((partial(sb3_learner, given), False))
    if isinstance(given, str | Baseline):
        return repeat((partial(_own_baseline, given), True))
    return repeat((given, False)) if _is_learner(given) else _fresh_agents(given)


def _fresh_agents(given: Any) -> Iterator[tuple[Learner, bool]]:
    """The agent itself for as long as playing leaves it unchanged, and then copies of it as it first was."""
    first, saved = Fingerprint(given), b""
    with suppress(Exception):  # only an agent that changes needs a copy
        saved = cloudpickle.dumps(given)
    yield partial(_returning, given), True
    while not first.differences(Fingerprint(given))[0]:
        yield partial(_returning, given), True
    while saved and (fresh := cloudpickle.loads(saved)) is not given:
        yield partial(_returning, fresh), False
    raise InputError(
        "this agent would carry what it learned with one seed into the next, and cannot be copied; pass a "
        "function of env, seed and steps that makes a new one, and returns it"
    )


def _is_learner(function: Any) -> bool:
    """A function of one observation is an agent, whatever its optional arguments."""
    if not callable(function) or hasattr(function, "predict") or owner_of(function) is not function:
        return False
    parameters = parameters_of(function)
    needed = {name for name, each in parameters.items() if each.default is each.empty}
    return len(needed - {"action_masks", "args", "kwargs"}) > 1 or "env" in list(parameters)[:1]


def _returning(agent: Any, env: Any, seed: int, steps: int) -> Any:
    return agent


def _own_baseline(given: str | Baseline, env: Any, seed: int, steps: int) -> Baseline:
    """A random baseline draws anew with each seed."""
    agent = copy(given) if isinstance(given, Baseline) else baseline(given, getattr(env, "_core", env))
    agent._seed = int(np.random.default_rng([agent._seed, seed]).integers(2**63))
    return agent


def _live(learner: Learner, core: LearnerEnv, seed: int, finals: _Finals, reveal: bool | None) -> _Life:
    """`reveal` is None unless the learner reads."""
    members, steps = core._simulator.members(), core._steps
    member = members[int(core._simulator.pattern_and_members()[1][0])] if members else None
    view = None if reveal is None else TextEnv(core, reveal)
    try:
        result = learner(view or core, seed, steps)
    except RunOver as end:
        result = _interrupted_model(end)
    taken, reads = len(core.paid), view is not None and not isinstance(result, Baseline)
    if taken < steps and (result is None or (reads and not callable(result))):
        raise InputError(
            f"the learner stopped after {taken:,} of {steps:,} steps; return an agent to play the rest"
        )
    if view and reads:
        for _ in range(steps - taken):
            view.step(result(view.reset()[0]))
    elif taken < steps:
        _play_rest(core, result)
    core.is_metered = False
    if (number := member and member.number) not in finals:
        finals[number] = (math.nan, []) if view else _final_gap(result, core, member, seed)
    final_gap, notes = finals[number]
    if 0 < taken < steps:
        notes = [f"The learner took {taken:,} of the steps, and its agent played the rest.", *notes]
    system, context = (member.simulator, member.context) if member else (core._simulator, {})
    return _Life(np.array(core.paid), system, view.invalid_replies if view else 0, final_gap, notes, context)


def _interrupted_model(end: RunOver) -> Any:
    """SB3 goes on to the end of a rollout, so `learn` is cut off before it can return its model."""
    owners = (frame.f_locals.get("self") for frame, _ in traceback.walk_tb(end.__traceback__))
    return next((each for each in owners if wrapper_kinds.is_sb3(each, "BaseAlgorithm")), None)


def _ready(result: Any, core: LearnerEnv) -> tuple[Stack, Player]:
    """The agent, in the wrappers with which it learned."""
    if isinstance(result, tuple) and len(result) == 2:
        agent, stack = result[0], Stack(result[1])
        if stack.cores != [core]:
            raise InputError("the environment that the learner returned is not the one that it was given")
    else:
        agent, stack = result, Stack(core)
        trained_in = training_env.training_stack(owner_of(agent), stack)
        stack = trained_in if trained_in and trained_in.cores == [core] else stack
    stack = stack if stack.changing or stack.has_masks or stack.foreign else Stack(core)
    return stack, Player(agent, stack)


def _play_rest(core: LearnerEnv, result: Any) -> None:
    core.is_metered = False
    stack, player = _ready(result, core)
    own, env = (core._interface, core._actions), stack.top
    if player.interface:  # it goes around the wrappers
        vars(env := core).update(_interface=player.interface, _actions=player.interface.actions)
    for layer in stack.layers:
        wrapper_kinds.freeze(layer)
    player.lend_statistics()
    if isinstance(env, gymnasium.Env):
        same_step = gymnasium.vector.AutoresetMode.SAME_STEP
        single = env
        env = gymnasium.vector.SyncVectorEnv([lambda: single], autoreset_mode=same_step)
    core.is_metered = True
    try:
        seen = env.reset() if wrapper_kinds.is_sb3(env, "VecEnv") else env.reset()[0]
        memory, starting = None, np.ones(1, bool)
        while True:
            chosen, memory = player.agent.predict(seen, memory, starting, True)
            seen, _, *ends, _ = env.step(chosen)
            starting = np.any(ends, axis=0)
    except RunOver:
        pass
    finally:
        core.is_metered, (core._interface, core._actions) = False, own


def _final_gap(result: Any, core: LearnerEnv, member: Member | None, seed: int) -> tuple[float, list[str]]:
    if result is None:
        return math.nan, ["The learner returned no agent, so there is no final gap."]
    try:
        stack, player = _ready(result, core)
        if member:
            stack, player = stack.narrowed(member), player.narrowed(member)
        episodes = min(max(_FINAL_STEPS // stack.simulator.scenario.episode_steps, _FINAL_EPISODES), 1000)
        is_slow = player.is_function or player.interface is None
        score = score_in(stack, player, _FINAL_EPISODES if is_slow else episodes, seed, plays_on=False)
    except InputError as error:
        return math.nan, [f"There is no final gap: {error}."]
    if any(note.startswith(TIME_LIMIT) for note in score.notes):
        return math.nan, ["There is no final gap: the learner's wrappers cut the episodes short."]
    unsettled = ["A final agent has not settled, so its gap is only that of the steps played."]
    return score.gap_percent, unsettled * (score.gap_interval[0] == -math.inf)
