"""What the environments need from a model's simulator."""

import copy
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, ClassVar, Generic, Literal, NamedTuple, Self, TypeAlias, get_args

import numpy as np

from invgym.core.given_state import GivenState
from invgym.core.observations import Entries, Sizes
from invgym.runtime.errors import InputError, require_choice
from invgym.runtime.jit import entry_point, helper, require_compiler, select
from invgym.runtime.progress import watch_compiler
from invgym.runtime.threads import Threads
from invgym.runtime.types import Array, Record
from invgym.scenarios.base import ScenarioT

MAX_COPIES = 1_000_000
_COPIES_IN_A_PART = 4096
"""Copies are stepped in parts of this size, which fit in the processor's cache."""

Reference: TypeAlias = Literal["exact", "approximate", "bound", "best-known"]
"""What a gap is measured against: the optimum to a stated tolerance, the optimum with no stated tolerance, a
bound on the optimum, or the best baseline."""
KNOWS_OPTIMUM: tuple[Reference, ...] = ("exact", "approximate")
"""These references come with an `optimal` baseline, and with the regret of each action."""
Call: TypeAlias = tuple[Any, ...]
"""A kernel, and then its first arguments."""


class Decision(NamedTuple):
    """One number that the agent chooses. If it is `whole`, it is an integer and `low` is 0."""

    low: float
    high: float
    whole: bool = True


STOCK_FIELDS = (
    ("demand", "i8"),
    ("filled", "i8"),  # the demand that was met at once from stock
    ("stock", "f8"),  # on hand, averaged over the step
    ("backlog", "f8"),
    ("holding_cost", "f8"),
    ("backlog_cost", "f8"),
)
"""A model that meets a demand from stock reports these fields, from which a score takes its fill rate."""
PRIVATE_FIELDS = {"reward", "expected_reward", "realized_reward", "unclamped_regret", "ended", "terminal"}


def report_dtype(*own: tuple[Any, ...]) -> np.dtype[np.void]:
    """Declare what a kernel writes about a step. The model's `own` fields become the step's `info`, and
    each is a number, or an array by node or item, as in ``("orders", "i8", (nodes,))``."""
    fields = [
        ("expected_reward", "f8"),  # the least noisy reward with the right mean; never in `info`
        ("realized_reward", "f8"),  # what really happened; never in `info`
        ("regret", "f8"),
        ("unclamped_regret", "f8"),
        *own,
        ("reward", "f8"),  # of the kind that the environment was asked for
        ("ended", "?"),
    ]
    return np.dtype(fields, align=True)


@helper
def write_regret(report: Record, regret: float, rounding: float = 0.0) -> None:
    """A solver's tolerance can leave a regret a little below 0, so users get it clamped. The tests read the
    unclamped one, in which a wrong optimum would show."""
    report.unclamped_regret, report.regret = regret, select(regret > rounding, regret, 0.0)


class BaseSimulator(ABC, Generic[ScenarioT]):
    """Independent copies of one system.

    Write `decisions`, call `step`, then read `observations` and `report`; all three are reused. A copy whose
    episode has ended may be stepped again before it is reset, and must come to no harm.

    A subclass's constructor takes ``(scenario, size, reward=..., regret=..., **its own options)``. With
    ``regret=False`` it plays the same episodes and solves nothing that they do not need. The report's
    `regret` then means nothing, nor does an `expected_reward` that needs a solver.
    """

    reference: Reference
    measures_loss: bool = True
    """Whether ``report["regret"]`` holds the step's loss against the reference."""
    splits_loss = True
    """Whether a report's `regrets`, if it has them, hold that loss by decision."""
    averaged: tuple[str, ...] = ()
    """The model's own fields of the report whose mean per step a score gives, as ``mean_<name>``."""
    hidden_keys: tuple[str, ...] = ()
    """Those of the info that tell more than an agent may know."""
    keeps_member = False
    """In a family, whether each copy stays with the member of its first episode."""
    is_bounded = True
    """Whether the states are so limited that every policy settles in the end."""
    has_masks = False
    """Whether states forbid actions. A step then plays another in their place, and reports a `cut_off`."""
    ranges: tuple[Any, Any] = (0, 1)
    """For each decision that is counted from 0, the value of that 0 and the step between values."""
    window = 0
    """How many past counts of demand an observation begins with."""
    _precision: ClassVar[type] = np.float32
    """The type of `observations`, which must hold each quantity to the unit."""
    _by_copy: ClassVar[tuple[str, ...]] = ("decisions", "observations", "report", "keys", "episodes")
    """The attributes that have a row for each copy. A subclass adds its own."""

    def __init__(
        self,
        scenario: ScenarioT,
        size: int,
        *,
        options: dict[str, Any],
        regret: bool,
        choices: Sequence[Decision],
        report: np.dtype[np.void],
    ) -> None:
        """`options` repeats the constructor's keywords, except for `regret`: a `resized` batch, in which
        agents are scored, measures it unless told not to."""
        require_compiler()
        watch_compiler()
        require_size(size)
        require_choice("reward", options["reward"], ("realized", "expected"))
        self.scenario, self.size, self.options, self.choices = scenario, size, options, tuple(choices)
        self.has_regret = regret
        self.terminates = scenario.criterion.terminates
        self.decisions = np.zeros((size, len(choices)))
        self.report = np.zeros(size, dtype=report)
        self.keys = np.zeros(size, dtype=np.uint64)
        self.episodes = np.zeros(size, dtype=np.int64)
        self.threads: Threads | None = None
        self._bound: list[partial[int]] | None = None
        self._outputs: Any = None
        self._trial: Self | None = None

    @abstractmethod
    def _begin(self, copies: Array) -> None:
        """Start these copies' episodes from their `keys` and `episodes`, and write their observations."""

    @abstractmethod
    def _redraw(self, copies: Array) -> None:
        """Draw afresh, from their `keys`, all that an agent in these copies cannot know."""

    @abstractmethod
    def _kernels(self) -> list[Call]:
        """The kernels of a step, in order. The report and the range of copies ``start, stop`` are added to
        their arguments.

        A kernel returns 0 when it is done. Anything else skips the later ones, and goes to `_resume`.
        """

    @abstractmethod
    def typical_sizes(self) -> Sizes:
        """Declare the quantities of an observation, the usual decisions and the size of a cost."""

    @cached_property
    def entries(self) -> Entries:
        return Entries(self.typical_sizes().quantities)

    @cached_property
    def observations(self) -> Array:
        """A row for each copy, in the scenario's own units."""
        return np.zeros((self.size, len(self.entries)), self._precision)

    @property
    def situations(self) -> Array:
        """For each copy, all that its agent can know: the observations of the `informed` system."""
        return self.observations

    @property
    def informed(self) -> "BaseSimulator[Any]":
        """The same system with an observation from which the best action follows, such as a belief."""
        return self

    def decode(self, observations: Array) -> dict[str, Array]:
        """The named quantities in some rows of the simulator's own observations."""
        return self.entries.decode(observations)

    @property
    def labels(self) -> dict[str, Any]:
        """What an observation or an action stands for, beyond the names and the scales of its entries."""
        return {}

    def allowed(self, seen: dict[str, Array]) -> Array | None:
        """For decoded observations, whether each action is allowed; None if all are, or none is listed."""
        return None

    def action_masks(self, seen: dict[str, Array]) -> Array:
        """The same in `MaskablePPO`'s form: for one decision after another, the values that may be taken."""
        shape, count = [int(each.high) + 1 for each in self.choices], len(next(iter(seen.values())))
        if (allowed := self.allowed(seen)) is None:
            return np.ones((count, sum(shape)), dtype=bool)
        axes = {*range(1, len(shape) + 1)}
        return np.hstack([allowed.reshape(count, *shape).any(axis=(*axes - {own},)) for own in sorted(axes)])

    def present_masks(self) -> Array:
        return self.action_masks(self.decode(self.observations))

    def terminations(self, report: Array) -> Array:
        """Whether each of these steps ended the problem itself, and not only its episode."""
        is_own = "terminal" in (report.dtype.names or ())
        return np.asarray(report["terminal"].copy() if is_own else report["ended"] & self.terminates)

    def items(self) -> tuple[Array, dict[str, Array]]:
        """In a warehouse: by item, the places of its entries, and its fixed features by name."""
        raise AttributeError("only a single warehouse has items")

    def members(self) -> list["Member"]:
        """The systems that a family plays. Other models have none."""
        return []

    def pattern_and_members(self) -> tuple["BaseSimulator[Any]", Array]:
        """The system whose shapes `decode` gives, and each copy's index among the `members`."""
        return self, np.zeros(self.size, np.int64)

    @abstractmethod
    def read_state(self, given: GivenState) -> dict[str, Array]:
        """Check a situation to start from, and fill in what it leaves out. This changes nothing."""

    @abstractmethod
    def place(self, copies: Array, state: dict[str, Array]) -> None:
        """Move copies that have just been reset into what `read_state` gave, and write their observations."""

    def observations_in(self, state: dict[str, Array], count: int) -> Array:
        """The observations of `count` situations in the form that `place` takes."""
        simulator = self.resized(count, regret=False)
        simulator.place(np.arange(count), state)
        return simulator.observations

    def require_playable(self) -> None:
        """Raise if realized costs cannot be simulated for this scenario."""

    def replay(self, demand: Array) -> None:
        """Meet this demand in place of a random one. Only a model whose record has `backtesting` can."""
        raise NotImplementedError

    def _resume(self, status: int, start: int, stop: int) -> None:
        """Deal with whatever stopped a kernel, and finish the step of these copies."""
        raise RuntimeError(f"the kernel stopped with status {status}")

    @property
    def info_keys(self) -> tuple[str, ...]:
        shown = {
            "regret": self.reference in KNOWS_OPTIMUM,
            "regrets": self.measures_loss and self.splits_loss,
        }
        private = PRIVATE_FIELDS | {
            name for name, is_known in shown.items() if not (self.has_regret and is_known)
        }
        return tuple(name for name in self.report.dtype.names or () if name not in private)

    def seed(self, keys: Array, copies: Array | slice = slice(None)) -> None:
        self.keys[copies] = keys
        self.episodes[copies] = 0

    def reset(self, copies: Array | None = None) -> None:
        """Start the next episode of the copies with these indices, or of all."""
        copies = np.arange(self.size) if copies is None else np.ascontiguousarray(copies, dtype=np.int64)
        self.episodes[copies] += 1
        self._begin(copies)

    def reseed(self, keys: Array, copies: Array) -> None:
        """Keep the present of these copies as their agents know it, and give them another future."""
        self.keys[copies] = keys
        self._redraw(copies)

    def opening_report(self, copies: Array) -> Array:
        """A report on copies that have just been reset: no flows or costs yet, and the state they are in."""
        return np.zeros(len(copies), self.report.dtype)

    def step(self, first: int = 0) -> None:
        """Step all copies, or only the `first` so many."""
        bound = self._bound or self._bind()
        size = first or self.size
        if self.threads and self.threads.may_pay():
            stopped = self.threads.share(self._run_in_parts, size)
        elif size > _COPIES_IN_A_PART:
            stopped = self._run_in_parts(0, size)
        else:
            for run in bound:
                if status := run(self._outputs, 0, size):
                    self._resume(status, 0, size)
                    break
            return
        for status, start, stop in stopped:
            self._resume(status, start, stop)

    def renew_report(self) -> None:
        """Leave the last report to whoever holds it, which is much quicker than copying it."""
        self.report = np.empty(self.size, self.report.dtype)
        self._outputs = self._report_as_read()

    def resized(self, size: int, **changes: Any) -> Self:
        """A fresh batch of the same system, perhaps with other options."""
        fresh: Callable[..., Self] = type(self)
        twin = fresh(self.scenario, size, **{**self.options, **changes})
        if changes.keys() <= {"regret", "reward"}:
            twin.entries = self.entries
        return twin

    def select(self, copies: Array) -> Self:
        """A batch of these copies as they are now, which goes on by itself. They may be repeated."""
        rows = {name: getattr(self, name).take(copies, axis=0) for name in self._by_copy}
        twin = copy.copy(self)
        vars(twin).update(rows, size=len(copies), threads=None)
        return twin

    def trial(self, copies: Array) -> Self:
        """As `select`, for a batch that is of no use after the next call. That saves binding its kernels."""
        kept = self._trial
        shapes = ((getattr(kept, name).shape, getattr(self, name).shape) for name in self._by_copy)
        if kept is None or any(own != (len(copies), *shape[1:]) for own, shape in shapes):
            kept = self.select(copies)
            self._trial = kept if len(copies) <= _COPIES_IN_A_PART else None
            return kept
        for name in self._by_copy:
            getattr(self, name).take(copies, 0, getattr(kept, name), "clip")
        return kept

    @classmethod
    def joined(cls, batches: Sequence[Self]) -> Self:
        """One batch with the copies of all these, which are of one system."""
        whole = copy.copy(batches[0])
        whole.size, whole.threads = sum(batch.size for batch in batches), None
        for name in cls._by_copy:
            setattr(whole, name, np.concatenate([getattr(batch, name) for batch in batches]))
        return whole

    def move(self, copies: Array, places: Array) -> None:
        """Let these copies go on in other places of the batch."""
        for name in self._by_copy:
            rows = getattr(self, name)
            rows[places] = rows[copies]

    def takes(self, saved: "BaseSimulator[Any]") -> bool:
        """Whether `load` can take these saved copies."""
        ours, theirs = ((each.scenario, each.scenario._edition, each.options) for each in (self, saved))
        return ours == theirs and self.has_regret == saved.has_regret and saved.size in (1, self.size)

    def load(self, saved: Self) -> None:
        """Put the first copies into the states of the `saved` ones, which are of the same system."""
        for name in self._by_copy:
            if name == "report":  # it tells of a step that is over, and a caller may hold it
                continue
            own, rows = getattr(self, name), getattr(saved, name)
            if own.shape[1:] != rows.shape[1:]:  # a queue has grown since
                setattr(self, name, own := np.zeros((len(own), *rows.shape[1:]), own.dtype))
                self._bound = None
            own[: len(rows)] = rows

    def _report_as_read(self) -> Any:
        """The report, in the form that the kernels take."""
        return self.report

    def _bind(self) -> list[partial[int]]:
        self._outputs = outputs = self._report_as_read()
        self._bound = [partial(entry_point(*call, outputs, 0, 0), *call[1:]) for call in self._kernels()]
        return self._bound

    def _run(self, start: int, stop: int) -> int:
        for run in self._bound or ():
            if status := run(self._outputs, start, stop):
                return status
        return 0

    def _run_in_parts(self, start: int, stop: int) -> list[tuple[int, int, int]]:
        """Returns the status and the range of each part at which a kernel stopped."""
        parts = pairwise([*range(start, stop, _COPIES_IN_A_PART), stop])
        return [(status, *part) for part in parts if (status := self._run(*part))]

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_bound": None, "_outputs": None, "_trial": None}


class Member(NamedTuple):
    """One of a family's systems."""

    number: int
    simulator: BaseSimulator[Any]
    context: dict[str, Any]
    """Its values of the keys that vary."""
    widened: Callable[[Array], Array]
    """From its own observations to the family's."""


def in_words(context: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {json.dumps(value, ensure_ascii=False):.80}" for key, value in context.items())


def weakest(references: Iterable[Reference]) -> Reference:
    """What a mean of gaps to these references is measured against."""
    return max(references, key=get_args(Reference).index)


def require_size(size: int) -> None:
    if not isinstance(size, int | np.integer) or not 1 <= size <= MAX_COPIES:
        raise InputError(f"the number of copies is {size!r}; it must be from 1 to {MAX_COPIES:,}")


def draw_keys(generator: np.random.Generator, count: int) -> Array:
    """Keys for `count` copies. The first few do not depend on how many follow."""
    if type(generator.bit_generator) is np.random.PCG64:  # the same numbers, much sooner
        return np.asarray(generator.bit_generator.random_raw(count))
    return generator.integers(2**64, size=count, dtype=np.uint64)
