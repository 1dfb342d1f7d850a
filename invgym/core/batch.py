"""What the environments need from a model's simulator."""

import copy
import os
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any, ClassVar, Generic, NamedTuple, Self

import numpy as np

from invgym._errors import InputError, require_choice
from invgym._jit import entry_point, require_compiler
from invgym._types import Array, Reference
from invgym.core.scenario import ScenarioT
from invgym.core.states import GivenState

MAX_COPIES = 1_000_000


class Decision(NamedTuple):
    """One number that the agent chooses. If it is `whole`, it is an integer and `low` is 0."""

    low: float
    high: float
    whole: bool = True


def report_dtype(*more: tuple[Any, ...]) -> np.dtype[np.void]:
    """What a kernel writes about a step: the fields that scoring reads, and the model's own."""
    fields = [
        ("reward", "f8"),  # of the kind that the environment was asked for
        ("expected_reward", "f8"),  # the least noisy reward with the right mean; never in `info`
        ("regret", "f8"),
        ("demand", "i8"),
        ("filled", "i8"),  # the demand that was met at once from stock
        ("stock", "f8"),  # on hand, averaged over the step
        ("backlog", "f8"),
        ("holding_cost", "f8"),
        ("backlog_cost", "f8"),
        *more,
        ("ended", "?"),
    ]
    return np.dtype(fields, align=True)


class Batch(ABC, Generic[ScenarioT]):
    """Independent copies of one system.

    Write `decisions`, call `step`, then read `observations` and `report`; all three are reused. A copy whose
    episode has ended may be stepped again before it is reset, and must come to no harm.

    A subclass's constructor takes ``(scenario, size, reward=..., **its own options)``.
    """

    reference: Reference
    measures_loss: bool = True
    """Whether ``report["regret"]`` holds the step's loss against the reference."""
    window = 0
    """How many past counts of demand an observation begins with."""
    _by_copy: ClassVar[tuple[str, ...]] = ("decisions", "observations", "report", "keys", "episodes")
    """The attributes that have a row for each copy. A subclass adds its own."""

    def __init__(
        self,
        scenario: ScenarioT,
        size: int,
        *,
        options: dict[str, Any],
        choices: Sequence[Decision],
        observation_low: Sequence[float],
        report: np.dtype[np.void],
    ) -> None:
        """Observations lie between `observation_low` and 1. `options` repeats the constructor's keywords."""
        require_compiler()
        require_size(size)
        require_choice("reward", options["reward"], ("realized", "expected"))
        self.scenario, self.size, self.options, self.choices = scenario, size, options, tuple(choices)
        self.terminates = scenario.criterion.terminates
        self.observation_low = np.array(observation_low, dtype=np.float32)
        self.decisions = np.zeros((size, len(choices)))
        self.observations = np.zeros((size, len(observation_low)), dtype=np.float32)
        self.report = np.zeros(size, dtype=report)
        self.keys = np.zeros(size, dtype=np.uint64)
        self.episodes = np.zeros(size, dtype=np.int64)
        self.threads = 1
        self._bound: partial[int] | None = None

    @abstractmethod
    def _begin(self, copies: Array) -> None:
        """Start these copies' episodes from their `keys` and `episodes`, and write their observations."""

    @abstractmethod
    def _kernel(self) -> tuple[Callable[..., int], tuple[Any, ...]]:
        """The step kernel and its arguments, to which the range of copies ``start, stop`` is added.

        The kernel returns 0 when it is done; anything else goes to `_resume`.
        """

    @abstractmethod
    def decode(self, observations: Array) -> dict[str, Array]:
        """The named quantities, in the scenario's units, that a batch of observations stands for."""

    @property
    @abstractmethod
    def scales(self) -> dict[str, Any]:
        """All that decides what an observation or an action stands for, in the words of the scenario."""

    @abstractmethod
    def read_state(self, given: GivenState) -> dict[str, Array]:
        """Check a situation to start from, and fill in what it leaves out. This changes nothing."""

    @abstractmethod
    def place(self, copies: Array, state: dict[str, Array]) -> None:
        """Move copies that have just been reset into what `read_state` gave, and write their observations."""

    def require_playable(self) -> None:
        """Raise if realized costs cannot be simulated for this scenario."""

    def replay(self, demand: Array) -> None:
        """Meet this demand in place of a random one. Only a model whose record has `backtesting` can."""
        raise NotImplementedError

    def _resume(self, status: int) -> None:
        """Deal with whatever stopped the kernel, and finish the step."""
        raise RuntimeError(f"the kernel stopped with status {status}")

    @property
    def info_keys(self) -> tuple[str, ...]:
        private = {"reward", "expected_reward", "ended"} | (
            set() if self.reference == "exact" else {"regret"}
        )
        return tuple(name for name in self.report.dtype.names or () if name not in private)

    def seed(self, keys: Array, copies: Array | slice = slice(None)) -> None:
        self.keys[copies] = keys
        self.episodes[copies] = 0

    def reset(self, copies: Array | None = None) -> None:
        """Start the next episode of the copies with these indices, or of all."""
        copies = np.arange(self.size) if copies is None else np.ascontiguousarray(copies, dtype=np.int64)
        self.episodes[copies] += 1
        self._begin(copies)

    def opening_report(self, copies: Array) -> Array:
        """A report on copies that have just been reset: no flows or costs yet, and the state they are in."""
        return np.zeros(len(copies), self.report.dtype)

    def step(self) -> None:
        run = self._bound or self._bind()
        if self.threads == 1:
            status = run(0, self.size)
        else:
            edges = [self.size * part // self.threads for part in range(self.threads + 1)]
            others = _pool(os.getpid(), self.threads - 1).map(run, edges[1:-1], edges[2:])
            status = max(run(0, edges[1]), *others)
        if status:
            self._resume(status)

    def renew_report(self) -> None:
        """Leave the last report to whoever holds it, which is much quicker than copying it."""
        self.report = np.empty_like(self.report)
        if self._bound:
            self._bound = partial(self._bound.func, *self._kernel()[1])

    def resized(self, size: int, **changes: Any) -> Self:
        """A fresh batch of the same system, perhaps with other options."""
        fresh: Callable[..., Self] = type(self)
        return fresh(self.scenario, size, **{**self.options, **changes})

    def select(self, copies: Array) -> Self:
        """A batch of these copies as they are now, which goes on by itself. They may be repeated."""
        twin = copy.copy(self)
        twin.size, twin.threads = len(copies), 1
        for name in self._by_copy:
            setattr(twin, name, getattr(self, name).take(copies, axis=0))
        return twin

    def _bind(self) -> Callable[[int, int], int]:
        kernel, arguments = self._kernel()
        self._bound = partial(entry_point(kernel, *arguments, 0, 0), *arguments)
        return self._bound

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_bound": None}


def require_size(size: int) -> None:
    if not isinstance(size, int | np.integer) or not 1 <= size <= MAX_COPIES:
        raise InputError(f"the number of copies is {size!r}; it must be from 1 to {MAX_COPIES:,}")


def draw_keys(generator: np.random.Generator, count: int) -> Array:
    """Keys for `count` copies. The first few do not depend on how many follow."""
    return generator.integers(2**64, size=count, dtype=np.uint64)


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """Threads do not survive a fork, so each process has its own."""
    pool, all_started = ThreadPoolExecutor(threads), threading.Barrier(threads)
    # The executor starts threads on demand, and after a few short jobs it would never start another.
    list(pool.map(lambda _: all_started.wait(), range(threads)))
    return pool
