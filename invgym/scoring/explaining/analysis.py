"""From a sample of an agent's steps to the parts of its gap."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from invgym.core.description import Description
from invgym.core.model import best_rule, model_of
from invgym.core.simulator import BaseSimulator, in_words
from invgym.environments.regrets import regrets_by_blame, require_exact
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array
from invgym.scoring.adapters import Player
from invgym.scoring.estimation import FROM_RETURNS, step_cost
from invgym.scoring.evaluation import evaluate, require_episodes, score_in
from invgym.scoring.explaining.explanation import Explanation, Part
from invgym.scoring.explaining.situations import Dataset, boxes, grouped, most_telling, split
from invgym.scoring.score import Score
from invgym.scoring.stack import Stack

_GROUPS, _MOST_STATES, _STATES_IN_BREAKDOWN = 6, 12, 3
_SHOWN_DECISIONS = 3
_MEDIAN_OF = 500
_ROUNDING = 1e-6
"""A gap below this comes from the rounding of observations, and the policy counts as optimal."""
_SIZES = (4_000, 30_000)
_SHARE = 1 / 12
"""The sample holds this share of all steps, but its size stays within `_SIZES`."""
_MOST_NUMBERS = 20_000_000
"""The limit on the size of the sample times the length of an observation, which bounds the memory."""
_MOST_TRIED = 200_000_000
"""The limit on that product times the number of decisions, each of which is tried in each step."""


def explain(agent: Any, env: Any, episodes: int | None = None, seed: int = 0) -> Explanation:
    """Find where an agent's gap comes from.

    It plays the episodes that `evaluate` plays, and splits the gap in several ways, each of which adds up to
    it.

    Args:
        agent: As for `evaluate`.
        env: As for `evaluate`. Its scenario needs an exact reference, or in a network a bound. Of a
            family, the member with the largest gap is explained.
        episodes: How many to play; by default as many as `evaluate` does.
        seed: With the same one, `evaluate` gives the same score.

    Returns:
        The `Explanation`, which prints as a few short tables, and has `to_dict()`.
    """
    stack = Stack(env)
    player = Player(agent, stack)
    if members := stack.simulator.members():
        gaps = [each.gap_percent for each in evaluate(agent, env, episodes, seed).members]
        worst = members[int(np.argmax(gaps))]
        stack, player = stack.narrowed(worst), player.narrowed(worst)
        player.notes.append(f"This is the member with the largest gap, that with {in_words(worst.context)}.")
    if "regrets" not in stack.simulator.resized(1).info_keys:  # losses by node also explain a gap to a bound
        require_exact(stack.simulator, "explain")
    description = model_of(stack.simulator.scenario).description(stack.simulator.informed)
    require_episodes(episodes, seed)
    sampler = Sampler(description, episodes, seed)
    score = score_in(stack, player, episodes, seed, sampler)
    if not math.isfinite(score.gap_percent):
        raise InputError(
            "the optimal value is 0, so the gap is infinite, and has no parts; compare mean_regret"
        )
    if any(note.startswith(FROM_RETURNS) for note in score.notes):
        raise InputError(
            "regret cannot explain this agent: it knows more than the observation, or a wrapper changes the "
            "system. evaluate scores it by its returns"
        )
    return _Analysis(description, sampler, score).explanation()


class Steps(NamedTuple):
    """A row for each step that was kept."""

    priority: Array
    importance: Array
    weight: Array
    """The weight that the criterion gives to the step, such as its discount."""
    regret: Array
    observation: Array
    """The observation before the step, as the unwrapped environment gives it."""
    asked: Array
    taken: Array
    best: Array
    """The best decisions. It has no columns if the optimal baseline can give them from the observation."""
    regrets: Array
    """The regret by decision. It has no columns if the model does not know it."""


class Sampler:
    """A `Watcher` that keeps a sample of an agent's steps, of bounded size however many it takes.

    This is priority sampling (Duffield, Lund and Thorup, 2007). Each step gets the priority
    ``importance / u``, with ``u`` uniform on (0, 1), and the highest are kept. With ``t`` the highest
    priority that was dropped, a kept step stands for ``max(1, t / importance)`` steps, which makes every sum
    unbiased. Importance grows with regret, so a rare and costly mistake is sure to be kept.
    """

    def __init__(self, description: Description[Any], episodes: int | None, seed: int) -> None:
        self._description, self._generator = description, np.random.default_rng([seed, 14])
        simulator = description.simulator
        steps = (episodes or np.inf) * simulator.scenario.episode_steps
        numbers = _MOST_NUMBERS
        if description.regrets(simulator) is None:
            numbers = min(numbers, _MOST_TRIED // len(simulator.choices))
        self._size = min(int(np.clip(_SHARE * steps, *_SIZES)), max(numbers // len(simulator.entries), 16))
        self.clear()

    def clear(self) -> None:
        self._parts: list[Steps] = []
        self._by_step = np.zeros((64, 2))
        self._held, self._threshold, self._regret, self._weight, self._cost = 0, 0.0, 0.0, 0.0, 0.0

    def tally(self, step: int, regrets: Array) -> None:
        self._by_step[(step + 1).bit_length() - 1] += regrets.sum(), regrets.size

    def by_step(self) -> list[tuple[int, float]]:
        """For the steps 1, 2 to 3, 4 to 7 and so on, the first of them and their mean regret."""
        return [
            (2**power, total / count) for power, (total, count) in enumerate(self._by_step.tolist()) if count
        ]

    def watch(self, simulator: BaseSimulator[Any], before: Array, weights: Array) -> None:
        regret = simulator.report["regret"]
        self._weight += weights.sum()
        self._regret += weights @ regret
        self._cost = max(self._cost, abs(simulator.report["expected_reward"][0]))
        # Adding the mean regret keeps steps without any in the sample: they show how common a situation is.
        usual = max(self._regret / (self._weight or 1), 1e-4 * self._cost, 1e-200)
        importance = weights * (regret + usual)
        priority = importance / (1 - self._generator.random(simulator.size))
        if not len(kept := np.flatnonzero(priority > self._threshold)):
            return
        known = self._description.best(simulator), self._description.regrets(simulator)
        asked, taken = self._description.asked(simulator), self._description.taken(simulator)
        optional = (before[:, :0] if each is None else each for each in known)
        columns = (priority, importance, weights, regret, before, asked, taken, *optional)
        self._parts.append(Steps(*(column[kept] for column in columns)))
        self._held += len(kept)
        if self._held > 2 * self._size:
            self._drop_lowest()

    def _drop_lowest(self) -> None:
        steps = Steps(*map(np.concatenate, zip(*self._parts, strict=True)))
        if (excess := self._held - self._size) > 0:
            self._threshold = float(np.partition(steps.priority, excess - 1)[excess - 1])
            kept = np.flatnonzero(steps.priority > self._threshold)
            steps = Steps(*(column.take(kept, axis=0) for column in steps))
        self._parts, self._held = [steps], len(steps.priority)

    @property
    def is_complete(self) -> bool:
        return self._threshold == 0

    def result(self) -> tuple[Steps, Array]:
        """The steps, and the share of all steps, weighted by the criterion, for which each stands."""
        self._drop_lowest()
        (steps,) = self._parts
        shares = steps.weight * np.maximum(1, self._threshold / steps.importance)
        return steps, shares / shares.sum()


class _Analysis:
    def __init__(self, description: Description[Any], sampler: Sampler, score: Score) -> None:
        self._description, self._score, simulator = description, score, description.simulator
        self._is_complete, unit = sampler.is_complete, step_cost(simulator.scenario) or math.inf
        self._by_step = [[first, 100 * regret / unit] for first, regret in sampler.by_step()]
        steps, frequency = sampler.result()
        wrong = steps.regret > 1e-9 * steps.regret.max()  # a smaller regret is a rounding error at a tie
        seen, best = simulator.decode(steps.observation), steps.best
        if not best.size:
            best = steps.asked.astype(np.float64)
            if wrong.any():
                optimal: Any = best_rule(simulator)
                best[wrong] = np.reshape(
                    optimal({key: each[wrong] for key, each in seen.items()}), (wrong.sum(), -1)
                )
        self._asked, self._best = description.in_units(steps.asked), description.in_units(best)
        loss, errors = frequency * steps.regret * wrong, description.in_units(steps.taken) - self._best
        loss *= score.gap_percent / (loss.sum() or 1)
        regrets = steps.regrets
        if not regrets.size:
            regrets = np.zeros(best.shape)
            regrets[wrong] = regrets_by_blame(
                simulator, steps.observation[wrong], steps.taken[wrong], best[wrong], steps.regret[wrong]
            )
        self._by_decision = loss[:, None] * regrets / regrets.sum(axis=1, keepdims=True).clip(1e-300)
        by_mistake: dict[str, Array] = {}
        for choice, error, part in zip(description.choices, errors.T, self._by_decision.T, strict=True):
            kinds = {choice.too_high: error >= 0, choice.too_low: error < 0}
            if simulator.reference == "bound":  # the best policy known loses against a bound too
                kinds |= {choice.too_high: error > 0, "the best decisions known": error == 0}
            for name, made in kinds.items():
                by_mistake[name] = by_mistake.get(name, 0) + part * made
        self._mistakes, self._loss = list(by_mistake), loss
        self._data = Dataset.of(
            description.quantities(seen), frequency, np.array(list(by_mistake.values())).T
        )

    def explanation(self) -> Explanation:
        data, names = self._data, [choice.name for choice in self._description.choices]
        everything, telling = np.arange(len(self._loss)), most_telling(data)
        by_quantity = {name: list(self._ranges(name, everything)) for name in data.bins}
        states = by_quantity.get("state", [])
        breakdown = by_quantity[telling] if telling else []
        if telling not in (None, "state") and 0 < len(states) <= _STATES_IN_BREAKDOWN:
            rows = split(everything, data.bins["state"])
            breakdown = [part for own in rows for part in self._ranges(str(telling), own, "state")]
        leaves = boxes(data) if self._score.gap_percent > _ROUNDING else []
        costly = [box for box in leaves if self._loss[box.rows].any()]
        situations = [self._part(box.rows, self._label_names(box.rows, box.bounded)) for box in costly]
        by_item = zip(names, self._by_decision.sum(axis=0).tolist(), strict=True)
        note = f"The parts are estimates from {len(self._loss):,} sampled steps, scaled to add up to the gap."
        return Explanation(
            score=self._score,
            by_mistake=dict(zip(self._mistakes, data.losses.sum(axis=0).tolist(), strict=True)),
            by_quantity=by_quantity,
            by_item=dict(by_item) if self._description.are_items else {},
            by_step=self._by_step,
            situations=sorted(situations, key=lambda part: -part.gap_percent),
            telling=telling,
            breakdown=breakdown,
            notes=() if self._is_complete else (note,),
        )

    def _ranges(self, name: str, rows: Array, *also: str) -> Iterator[Part]:
        most = _MOST_STATES if name == "state" else _GROUPS
        for own in split(rows, grouped(self._data, self._data.bins[name][rows], most, rows)):
            yield self._part(own, (*also, name))

    def _label_names(self, rows: Array, bounded: tuple[str, ...]) -> list[str]:
        """The quantities that set a situation apart: those that it was split on, and those fixed in it."""
        quantities = self._data.quantities
        return [
            name
            for name in quantities
            if name in bounded or (len(rows) > 20 and not np.ptp(quantities[name][rows]))
        ]

    def _part(self, rows: Array, names: Iterable[str]) -> Part:
        where: dict[str, list[Any]] = {}
        for name in names:
            values = self._data.quantities[name][rows]
            if name == "state":
                where[name] = [
                    self._description.state_names[each] for each in np.flatnonzero(np.bincount(values))
                ]
            else:
                where[name] = [values.min().item(), values.max().item()]
        loss, choices = self._loss[rows], self._description.choices
        shown = np.sort(np.argsort(-self._by_decision[rows].sum(axis=0), kind="stable")[:_SHOWN_DECISIONS])
        # Evenly spaced points of the running loss pick each step in proportion to what it loses.
        running = (loss if loss.any() else self._data.frequency[rows]).cumsum()
        typical = rows[running.searchsorted((np.arange(_MEDIAN_OF) + 0.5) / _MEDIAN_OF * running[-1])]
        agent, best = (
            {choices[each].name: float(np.sort(table[typical, each])[_MEDIAN_OF // 2]) for each in shown}
            for table in (self._asked, self._best)
        )
        return Part(
            label=", ".join(_label(name, values) for name, values in where.items()) or "everywhere",
            where=where,
            frequency=float(self._data.frequency[rows].sum()),
            gap_percent=float(loss.sum()),
            by_mistake={
                name: float(each[rows].sum())
                for name, each in zip(self._mistakes, self._data.losses.T, strict=True)
            },
            agent=agent,
            best=best,
        )


def _label(name: str, values: list[Any]) -> str:
    if name == "state":
        return f"state {' or '.join(values) if len(values) <= 3 else f'{values[0]} to {values[-1]}'}"
    low, high = (
        f"{value:z.3g}" if isinstance(value, float) and abs(value) < 100 else f"{value:.0f}"
        for value in np.round(values, 2).tolist()
    )
    return f"{name} {low}" if low == high else f"{name} {low} to {high}"
