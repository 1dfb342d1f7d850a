"""What the simulators of one item share."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np

from invgym.core.simulator import BaseSimulator, Call
from invgym.models.continuous.engine.kernel.events import QUEUE_FULL, play, redraw, start_episodes
from invgym.models.continuous.engine.kernel.records import COPY, SHIPMENT, Packed, supply_line
from invgym.models.continuous.engine.scenario import ItemT
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array

ITEM_FIELDS = (
    ("purchase_cost", "f8"),
    ("received", "i8"),
    ("net_inventory", "i8"),
    ("position", "i8"),
    ("state", "i8"),
)
"""What `events.play` writes beside the fields of every report."""


class ItemSimulator(BaseSimulator[ItemT]):
    """A step is `_before_events`, `events.play` and `_after_events`."""

    _by_copy: ClassVar[tuple[str, ...]] = (*BaseSimulator._by_copy, "copies", "transit")

    def __init__(self, scenario: ItemT, size: int, packed: Packed, **batch: Any) -> None:
        super().__init__(scenario, size, **batch)
        self.packed = packed
        self.max_level = int(packed.system["max_level"][0])
        self.copies = np.zeros(size, COPY)
        # A queue's length must be a power of two, and `_resume` doubles it when it is full.
        self.transit = np.zeros((size, int(packed.system["stages"][0]) or 16), SHIPMENT)
        self._resuming = False

    def require_playable(self) -> None:
        if supply_line(self.scenario.lead_time) is None:
            raise InputError(
                "lead_time: an environment needs a chain of stages, entered at one phase and each leading "
                "only to the next, because orders must not overtake each other; "
                "`solve` takes any phase-type lead time"
            )

    def opening_report(self, copies: Array) -> Array:
        report = super().opening_report(copies)
        for field, source in (("state", "state"), ("position", "position"), ("net_inventory", "net")):
            if field in (report.dtype.names or ()):
                report[field] = self.copies[source][copies]
        return report

    @abstractmethod
    def _observe_start(self, copies: Array) -> None: ...

    def _begin(self, copies: Array) -> None:
        self.copies[copies] = np.zeros((), COPY)
        start_episodes(self.packed, self.copies, self.transit, copies, self.keys, self.episodes)
        self._observe_start(copies)

    def _redraw(self, copies: Array) -> None:
        states = self.packed.states[self.copies["state"][copies]]
        ways = np.column_stack([states["first_exit"], states["exits"]])
        redraw(self.packed, self.copies, self.transit, copies, self.keys, self.episodes, ways)

    @classmethod
    def joined(cls, batches: Sequence[Self]) -> Self:
        longest = max(batch.transit.shape[1] for batch in batches)
        for batch in batches:
            batch.transit, batch._bound = np.tile(batch.transit, longest // batch.transit.shape[1]), None
        return super().joined(batches)

    def _before_events(self) -> list[Call]:
        """The kernels that write the expected reward and the regret."""
        return []

    def _after_events(self) -> list[Call]:
        """The kernels that write the observation."""
        return []

    def _kernels(self) -> list[Call]:
        events = (play, self.packed, self.copies, self.transit, self.decisions, self._resuming)
        return [*([] if self._resuming else self._before_events()), events, *self._after_events()]

    def _resume(self, status: int, start: int, stop: int) -> None:
        while status == QUEUE_FULL:
            if (self.copies["tail"] - self.copies["head"]).max() >= self.transit.shape[1] - 1:
                # A place in the queue is a counter modulo its length, so both halves must hold the old queue.
                self.transit = np.tile(self.transit, 2)
            self._resuming = True
            try:
                self._bind()
                status = self._run(start, stop)
            finally:
                self._resuming, self._bound = False, None
        if status:
            self._fail(status)

    def _fail(self, status: int) -> None:
        super()._resume(status, 0, self.size)
