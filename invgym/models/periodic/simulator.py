"""The periodic model, period by period."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from invgym.core.batch import STOCK_FIELDS, Call, Decision, report_dtype
from invgym.core.given_state import GivenState
from invgym.core.streams import Sampler
from invgym.core.world_batch import WorldBatch
from invgym.models.periodic import kernel
from invgym.models.periodic.dynamics import system_of
from invgym.models.periodic.initial_state import read_state
from invgym.models.periodic.layout import arrival_limit
from invgym.models.periodic.problem import is_solvable
from invgym.models.periodic.regrets import optimum_of
from invgym.models.periodic.scenario import Scenario
from invgym.runtime.memory import recent
from invgym.runtime.types import Array
from invgym.scenarios.world import left_over

_COSTS = [(name, "f8") for name in ("purchase_cost", "lost_sale_cost", "waste_cost")]
_UNITS = [(name, "i8") for name in ("ordered", "expedited", "lost", "wasted", "position", "state")]
_TABULATED_FROM = 256
"""The number of copies from which it pays to tabulate the value of every order."""


class Simulator(WorldBatch[Scenario]):
    averaged = ("lost", "wasted", "expedited")

    def __init__(self, scenario: Scenario, size: int, reward: str = "realized", regret: bool = True) -> None:
        self.system = system = system_of(scenario)
        self.setting = _setting(scenario)._replace(realized=reward == "realized")
        low = np.zeros(len(self.setting.scales))
        low[[0, -1]] = -system.has_backlog
        super().__init__(
            scenario,
            size,
            scenario.world.size,
            low.tolist(),
            options={"reward": reward},
            regret=regret,
            choices=[Decision(0, system.max_order)] * (2 if system.has_express else 1),
            report=report_dtype(*STOCK_FIELDS, *_COSTS, *_UNITS, ("cut_off", "?")),
        )
        self.measures_loss = is_solvable(scenario)
        self.reference = "exact" if self.measures_loss else "best-known"
        self._units = np.zeros((size, scenario.ages + scenario.lead_time), dtype=np.int64)

    @property
    def scales(self) -> dict[str, Any]:
        keys = {key: getattr(self.system, key) for key in ("max_order", "max_position", "lead_time")}
        keys |= {"shelf_life": self.scenario.shelf_life, "the list of states": self.scenario.names}
        return {**keys, "the scale of each quantity": self.largest_quantities.tolist()}

    @property
    def largest_quantities(self) -> Array:
        """An observation shows the stocks, the pipeline and the position as shares of these."""
        return np.asarray(np.rint(1 / self.setting.scales))

    @property
    def entry_names(self) -> list[Hashable]:
        counts = {"state": self.one_hot, "stock": self.system.ages, "due": self.system.lead_time - 1}
        return [*((name, place) for name, count in counts.items() for place in range(count)), "position"]

    def decode(self, observations: Array) -> dict[str, Array]:
        units = np.rint(observations[:, self.one_hot :] / self.setting.scales).astype(np.int64)
        ages = self.system.ages
        stock, pipeline, position = units[:, :ages], units[:, ages:-1], units[:, -1]
        if not self.system.perishes:
            stock = position - pipeline.sum(axis=1)
        state = self._decode_state(observations)
        return {"state": state, "stock": stock, "pipeline": pipeline, "position": position}

    def read_state(self, given: GivenState) -> dict[str, Array]:
        return read_state(self.scenario, given, self.largest_quantities)

    def place(self, copies: Array, state: dict[str, Array]) -> None:
        self._units[copies, : state["units"].shape[1]] = state["units"]
        self._place_state(copies, state["state"])
        kernel.observe(self.system, self.setting, self._units, self.observations, copies)

    def opening_report(self, copies: Array) -> Array:
        report = super().opening_report(copies)
        report["position"] = self._units[copies].sum(axis=1)
        return report

    def _begin(self, copies: Array) -> None:
        self._copies[copies] = np.zeros((), self._copies.dtype)
        self._redraw(copies)
        self._units[copies] = self.observations[copies] = 0
        self.observations[copies, 0] = bool(self.one_hot)

    def _kernels(self) -> list[Call]:
        solved = self.has_regret and self.measures_loss
        optimum = optimum_of(self.scenario, self.size >= _TABULATED_FROM) if solved else None
        state = (self._copies, self._units, self.decisions, self.observations)
        return [(kernel.step, self.system, self.setting, optimum, *state)]


@recent(8)
def _setting(scenario: Scenario) -> kernel.Setting:
    system, world = system_of(scenario), scenario.world
    return kernel.Setting(
        demands=Sampler.of(world.probabilities),
        moves=Sampler.of(world.moves),
        means=world.means,
        left_over=np.ascontiguousarray(left_over(world.probabilities, np.arange(world.largest_demand + 2))),
        scales=1 / np.array(_largest_quantities(scenario)),
        backlog_scale=system.max_position / 2,
        steps=scenario.episode_steps,
        realized=True,
    )


def _largest_quantities(scenario: Scenario) -> list[int]:
    """The largest absolute value of each stock, of each entry of the pipeline, and of the position.

    Each is observed as a share of that, so `decode` gets it back exactly.
    """
    system = system_of(scenario)
    spike = scenario.world.largest_demand if scenario.backlog else 0
    deepest = system.max_backlog + spike

    def arriving(due: int) -> int:
        # An order that `max_backlog` forces on the fastest supplier can be as large as any demand.
        forced = max(spike - system.max_order, 0) if due <= system.fastest_lead_time else 0
        return min(arrival_limit(scenario, system.max_order, due) + forced, system.max_position + deepest)

    stocks = [arriving(0)] * scenario.shelf_life if scenario.shelf_life else [system.max_position]
    return [*stocks, *map(arriving, range(1, scenario.lead_time)), max(system.max_position, deepest)]
