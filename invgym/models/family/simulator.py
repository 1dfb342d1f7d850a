"""A family, step by step. Each episode draws a member, and that member's own simulator plays it."""

from collections.abc import Iterator
from functools import partial
from typing import Any, Self

import numpy as np

from invgym.core.given_state import GivenState
from invgym.core.observations import Sizes
from invgym.core.simulator import BaseSimulator, Call, Member, weakest
from invgym.environments.inputs import require_arguments
from invgym.models.family.alignment import trimmed
from invgym.models.family.scenario import Scenario, pinned
from invgym.runtime.errors import InputError, require_choice
from invgym.runtime.jit import kernel, short_loop
from invgym.runtime.memory import make_room
from invgym.runtime.streams import spare_uniforms
from invgym.runtime.types import Array

_MEMBER_STREAM = 27


class Pool:
    """The copies that play one member. They are the first of its `simulator`, and `rows` has their indices in
    the family. `columns` has the place of each of the member's entries in the family's observations."""

    def __init__(self, simulator: BaseSimulator[Any], columns: Array, rows: Array) -> None:
        self.simulator, self.rows, self._columns = simulator, rows, columns
        self._reports: Array | None = None

    def selected(self, places: Array, rows: Array) -> "Pool":
        return Pool(self.simulator.select(places), self._columns, rows)

    def add(self, rows: Array) -> None:
        """The newcomers must be reset before a step."""
        self.rows = np.concatenate([self.rows, rows])
        if len(self.rows) > self.simulator.size:
            self.simulator = self.simulator.select(np.arange(2 * len(self.rows)) % self.simulator.size)
            self._reports = None

    def remove(self, places: Array) -> None:
        """The last copies fill the gaps."""
        stays = np.ones(len(self.rows), bool)
        stays[places], count = False, len(self.rows) - len(places)
        gaps, last = np.flatnonzero(~stays[:count]), count + np.flatnonzero(stays[count:])
        self.simulator.move(last, gaps)
        self.rows[gaps] = self.rows[last]
        self.rows = self.rows[:count]

    def show(self, observations: Array) -> None:
        _widen(self._columns, self.simulator.observations, self.rows, observations)

    def step(self, decisions: Array, observations: Array, reports: Array) -> None:
        """`reports` has the family's, `as_words`."""
        simulator, rows = self.simulator, self.rows
        if self._reports is None:
            self._reports = as_words(simulator.report)
        _take(decisions, rows, simulator.decisions)
        simulator.step(len(rows))
        _widen(self._columns, simulator.observations, rows, observations)
        _give(self._reports, rows, reports)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_reports": None}


def as_words(report: Array) -> Array:
    """A view with a row of integers for each record, which a kernel takes much sooner."""
    return report.view(np.int64).reshape(len(report), -1)


@kernel
def _widen(columns: Array, own: Array, rows: Array, observations: Array) -> None:
    for column in range(np.uint64(len(columns))):
        target = np.uint64(columns[column])
        for place in range(np.uint64(len(rows))):
            observations[np.uint64(rows[place]), target] = own[place, column]


@kernel
def _take(decisions: Array, rows: Array, own: Array) -> None:
    for place in range(np.uint64(len(rows))):
        for column in range(np.uint64(own.shape[1])):
            short_loop()
            own[place, column] = decisions[np.uint64(rows[place]), column]


@kernel
def _give(own: Array, rows: Array, reports: Array) -> None:
    for place in range(np.uint64(len(rows))):
        row = np.uint64(rows[place])
        for word in range(np.uint64(own.shape[1])):
            reports[row, word] = own[place, word]


class Simulator(BaseSimulator[Scenario]):
    _precision = np.float64
    _by_copy = (*BaseSimulator._by_copy, "numbers", "_places")

    def __init__(
        self,
        scenario: Scenario,
        size: int,
        reward: str = "realized",
        regret: bool = True,
        split: str = "train",
        context: bool = True,
        observation: str | None = None,
        window: int | None = None,
    ) -> None:
        """`observation` and `window` are for a hidden world."""
        scenario = pinned(scenario)
        self.family = scenario.members
        require_choice("split", split, self.family.splits)
        if not isinstance(context, bool | np.bool_):
            raise InputError(f"context is {context!r}; it must be True or False")
        given = {"observation": observation, "window": window}
        shown = {key: each for key, each in given.items() if each is not None}
        require_arguments("gym.make", scenario.base.model, shown)
        make_room(self, self.family, len(self.family.scenarios))
        self.split = self.family.splits[split]
        self.alignment = alignment = self.family.alignment(**shown)
        self.contexts = alignment.context.rows if context else alignment.context.rows[:, :0]
        """By member, the entries with which its observations begin."""
        super().__init__(
            scenario,
            size,
            options={"reward": reward, "split": split, "context": context, **shown},
            regret=regret,
            choices=alignment.pattern.choices,
            report=alignment.pattern.report.dtype,
        )
        self.simulators = alignment.simulators[self.split.start : self.split.stop]
        self.has_masks, self.ranges = alignment.pattern.has_masks, alignment.pattern.ranges
        self.hidden_keys = alignment.pattern.hidden_keys
        self.measures_loss = all(each.measures_loss for each in self.simulators)
        self.splits_loss = all(each.splits_loss for each in self.simulators)
        self.reference = weakest(
            [*(each.reference for each in self.simulators), "exact" if context else "bound"]
        )
        self.numbers, self._places = np.full(size, -1), np.zeros(size, np.int64)
        """Each copy's member, and its place in that member's pool."""
        self._pools: dict[int, Pool] = {}
        self._active: list[Pool] | None = None

    @property
    def labels(self) -> dict[str, Any]:
        keys = list(self.family.contexts[0]) if self.options["context"] else None
        return {**self.alignment.pattern.labels, "the list of keys shown": keys}

    def typical_sizes(self) -> Sizes:
        sizes = self.alignment.sizes
        context = self.alignment.context.quantities if self.options["context"] else []
        return sizes._replace(quantities=[*context, *sizes.quantities])

    def members(self) -> list[Member]:
        members = []
        for place, number in enumerate(self.split):
            widened = partial(self.alignment.widened, number, self.contexts[number])
            members.append(Member(place, self._simulator(number, 1), self.family.contexts[number], widened))
        return members

    def pattern_and_members(self) -> tuple[BaseSimulator[Any], Array]:
        return self.alignment.pattern, (self.numbers - self.split.start).clip(-1)

    def decode(self, observations: Array) -> dict[str, Array]:
        seen = self.alignment.pattern.decode(observations[:, self.contexts.shape[1] :])
        return seen | (self.alignment.context.decode(observations) if self.options["context"] else {})

    def present_masks(self) -> Array:
        masks = super().present_masks()
        for pool in self._pools.values() if self.has_masks else ():
            own = pool.simulator
            masks[pool.rows] = own.action_masks(own.decode(own.observations[: len(pool.rows)]))
        return masks

    def require_playable(self) -> None:
        for simulator in self.simulators:
            simulator.require_playable()

    def read_state(self, given: GivenState) -> dict[str, Any]:
        """The keys that vary choose the member. The rest has the shapes that `decode` gives."""
        contexts = [self.family.contexts[number] for number in self.split]
        widest = self.alignment.pattern.decode(self.alignment.pattern.observations)
        given.allow([*contexts[0], *widest])
        numbers = self.split.start + given.choose(contexts)
        shapes = {name: each.shape[1:] for name, each in widest.items() if name in given}
        rows = {
            name: given.rows(name, shape if len(shape) > 1 else next(iter(shape), None))
            for name, shape in shapes.items()
        }
        states = {}
        for number, own in groups(numbers):
            whole = {name: each[own] for name, each in rows.items()}
            kept = trimmed(whole, {name: self.alignment.shapes[number][name] for name in whole})
            for name in whole:
                if np.count_nonzero(kept[name]) < np.count_nonzero(whole[name]):
                    raise InputError(f"state: this {name} is longer than its member's; end it with 0")
            states[number] = self.alignment.simulators[number].read_state(GivenState(kept, len(own)))
        return {"numbers": numbers, "by member": states}

    def place(self, copies: Array, state: dict[str, Any]) -> None:
        self._start(copies, state["numbers"])
        for number, own in groups(state["numbers"]):
            self._pools[number].simulator.place(self._places[copies[own]], state["by member"][number])
            self._pools[number].show(self.observations)

    def opening_report(self, copies: Array) -> Array:
        report = super().opening_report(copies)
        for number, own in groups(self.numbers[copies]):
            report[own] = self._pools[number].simulator.opening_report(self._places[copies[own]])
        return report

    def step(self, first: int = 0) -> None:
        if self._active is None:
            self._active = [pool for pool in self._pools.values() if len(pool.rows)]
        reports = as_words(self.report)
        for pool in self._active:
            pool.step(self.decisions, self.observations, reports)

    def select(self, copies: Array) -> Self:
        twin = super().select(copies)
        twin._pools, twin._active = {}, None
        for number, rows in groups(twin.numbers):
            twin._pools[number] = self._pools[number].selected(twin._places[rows], rows)
            twin._places[rows] = np.arange(len(rows))
        return twin

    trial = select

    def load(self, saved: Self) -> None:
        super().load(saved)
        for pool in self._pools.values():
            pool.rows = pool.rows[:0]
        for number, own in saved._pools.items():
            (pool := self._pool(number)).add(own.rows)
            pool.simulator.load(own.simulator)
        self._active = None

    def _pool(self, number: int) -> Pool:
        if number not in self._pools:
            room = min(self.size, 2 * self.size // len(self.split) + 8)
            columns = self.contexts.shape[1] + self.alignment.places[number]
            simulator = self._simulator(number, room, self.has_regret)
            self._pools[number] = Pool(simulator, columns, np.zeros(0, np.int64))
        return self._pools[number]

    def _simulator(self, number: int, size: int, regret: bool = True) -> BaseSimulator[Any]:
        return self.alignment.simulators[number].resized(size, reward=self.options["reward"], regret=regret)

    def _begin(self, copies: Array) -> None:
        draws = spare_uniforms(self.keys[copies], self.episodes[copies], _MEMBER_STREAM, 1)[:, 0]
        drawn, last = self.split.start + (draws * len(self.split)).astype(np.int64), self.numbers[copies]
        self._start(copies, np.where(self.keeps_member & (last >= 0), last, drawn))

    def _start(self, copies: Array, numbers: Array) -> None:
        """Begin in each copy the very episode that its key would give in this member alone."""
        for number, own in groups(self.numbers[copies]):
            if pool := self._pools.get(number):
                pool.remove(self._places[copies[own]])
                self._places[pool.rows] = np.arange(len(pool.rows))
        self.numbers[copies], self.observations[copies], self._active = numbers, 0, None
        self.observations[copies, : self.contexts.shape[1]] = self.contexts[numbers]
        for number, own in groups(numbers):
            pool, rows = self._pool(number), copies[own]
            self._places[rows] = places = len(pool.rows) + np.arange(len(rows))
            pool.add(rows)
            pool.simulator.keys[places] = self.keys[rows]
            pool.simulator.episodes[places] = self.episodes[rows] - 1
            pool.simulator.reset(places)
            pool.show(self.observations)

    def _redraw(self, copies: Array) -> None:
        for number, own in groups(self.numbers[copies]):
            self._pools[number].simulator.reseed(self.keys[copies[own]], self._places[copies[own]])

    def _kernels(self) -> list[Call]:
        """The members' simulators have them."""
        return []


def groups(numbers: Array) -> Iterator[tuple[int, Array]]:
    """Each of these numbers, with the places at which it stands."""
    if len(numbers) and (numbers == numbers[0]).all():  # as in a single environment, and in scoring
        yield int(numbers[0]), np.arange(len(numbers))
        return
    order = np.argsort(numbers, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1) if len(order) else ():
        yield int(numbers[own[0]]), own
