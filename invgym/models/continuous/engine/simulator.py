"""What the simulators of one item share."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np

from invgym.core.given_state import GivenState
from invgym.core.simulator import STOCK_FIELDS, BaseSimulator, Call, Decision, report_dtype
from invgym.models.continuous.engine.distributions import distribution_of, normalised
from invgym.models.continuous.engine.kernel.draws import EXPONENTIAL, NEVER
from invgym.models.continuous.engine.kernel.events import QUEUE_FULL, play, redraw, start_episodes
from invgym.models.continuous.engine.kernel.records import COPY, SHIPMENT, Packed, supply_line
from invgym.models.continuous.engine.scenario import Exit, ItemT
from invgym.runtime.errors import InputError
from invgym.runtime.streams import spare_uniforms
from invgym.runtime.types import Array

ITEM_FIELDS = (
    ("purchase_cost", "f8"),
    ("received", "i8"),
    ("net_inventory", "i8"),
    ("position", "i8"),
    ("state", "i8"),
)
"""What `events.play` writes beside the fields of every report."""
_LEAST_LOG_SURVIVAL = np.log(1e-9)


class ItemSimulator(BaseSimulator[ItemT]):
    """A step is `_before_events`, `events.play` and `_after_events`. Its decisions are the `price`, if there
    is one, and then the level.

    What a given state leaves open, such as the rest of the present stay, is drawn from its conditional
    distribution, so that regrets stay exact.
    """

    _by_copy: ClassVar[tuple[str, ...]] = (*BaseSimulator._by_copy, "copies", "transit")
    _fields: ClassVar[tuple[tuple[str, str], ...]] = ITEM_FIELDS

    def __init__(
        self, scenario: ItemT, size: int, packed: Packed, regret: bool, *price: Decision, **options: Any
    ) -> None:
        self.packed = packed
        self.max_level = int(packed.system["max_level"][0])
        choices = [*price, Decision(0, self.max_level)]
        report = report_dtype(*STOCK_FIELDS, *self._fields)
        super().__init__(scenario, size, options=options, regret=regret, choices=choices, report=report)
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

    def _observe_start(self, copies: Array) -> None:
        self.observations[copies] = 0
        self.observations[copies, self.copies["state"][copies]] = 1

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

    def _read_stock(self, given: GivenState) -> dict[str, Array]:
        """Where the position or the net inventory is not given, as little as possible is in transit."""
        limits, scenario = {"high": self.max_level}, self.scenario
        position = given.whole("position", **limits)
        net = given.whole("net_inventory", position, low=-1e9, **limits)
        position = position if "position" in given else np.maximum(net, 0)
        if scenario.lead_time == 0:
            given.require(net == position, "net_inventory", "with no lead time, it equals the position")
        elif not scenario.disposal:
            given.require(net <= position, "net_inventory", "without disposal, it is at most the position")
        return {"position": position, "net_inventory": net}

    def _put_stock(self, copies: Array, position: Array, net: Array) -> None:
        """What is in transit counts as one order that has just been placed."""
        rows, transit, system = self.copies[copies], self.transit[copies], self.packed.system[0]
        rows["position"], rows["net"] = position, net
        transit["quantity"][:, 0] = position - net
        if system["stages"]:
            transit["due"] += rows["now"][:, None]
            rows["next_delivery"] = transit["due"].min(axis=1)
        else:
            transit["due"][:, 0] = (rows["steps"] + system["lead_steps"]) * system["step"]
            rows["tail"] = position != net
            rows["next_delivery"] = np.where(position != net, transit["due"][:, 0], np.inf)
        self.copies[copies], self.transit[copies] = rows, transit

    def _enter(self, copies: Array, state: int, ways: Sequence[Exit], ages: Array, since: Array) -> None:
        """Put these copies into a state, `ages` after its start and `since` after the last demand."""
        rows = self.copies[copies]
        # Streams 1 to 3 are those of the world, the demand and the supply line.
        exit_draw, stay_draw, demand_draw = spare_uniforms(self.keys[copies], self.episodes[copies], 4, 3).T
        rows["state"], rows["entered"], rows["last_demand"] = state, rows["now"] - ages, rows["now"] - since
        rows["next_change"] = rows["next_demand"] = np.inf
        if ways:
            distributions = [distribution_of(way.duration) for way in ways]
            log_survival = np.stack(
                [distribution.log_survival(ages) for distribution in distributions], axis=1
            )
            probabilities = normalised(log_survival + np.log([way.probability for way in ways]))
            chosen = (probabilities.cumsum(axis=1)[:, :-1] < exit_draw[:, None]).sum(axis=1)
            for number, (way, distribution) in enumerate(zip(ways, distributions, strict=True)):
                here = chosen == number
                ends = distribution.time_at(log_survival[here, number] + np.log(stay_draw[here]))
                rows["next_state"][here] = way.target
                rows["next_change"][here] = rows["entered"][here] + np.maximum(ends, ages[here])
        packed = self.packed.states["interarrival"][state]
        if packed["kind"] == EXPONENTIAL:
            rows["next_demand"] = rows["now"] - packed["scale"] * np.log(demand_draw)
        elif packed["kind"] != NEVER:
            renewal: Any = self.scenario.states[state]
            distribution = distribution_of(renewal.interarrival)
            ends = distribution.time_at(distribution.log_survival(since) + np.log(demand_draw))
            rows["next_demand"] = rows["last_demand"] + np.maximum(ends, since)
        self.copies[copies] = rows

    def _enter_states(self, copies: Array, states: Array, ages: Array, since: Array) -> None:
        """As `_enter`, with a state for each copy."""
        for state in np.unique(states).tolist():
            here = states == state
            self._enter(copies[here], state, self.scenario.exits(state), ages[here], since[here])


def can_last(ways: Sequence[Exit], ages: Array) -> Array:
    """Whether a stay reaches these ages with a probability of 1e-9 or more."""
    if not ways:
        return np.ones(len(ages), dtype=bool)
    log_survival = [distribution_of(way.duration).log_survival(ages) for way in ways]
    return np.asarray(np.max(log_survival, axis=0) >= _LEAST_LOG_SURVIVAL)
