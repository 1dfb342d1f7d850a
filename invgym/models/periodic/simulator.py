"""The periodic model, period by period."""

import math
from typing import Any

import numpy as np

from invgym.core.given_state import GivenState
from invgym.core.observations import Quantity, Sizes, Usual, newsvendor, one_hot
from invgym.core.simulator import STOCK_FIELDS, Call, Decision, report_dtype
from invgym.core.world_simulator import WorldSimulator
from invgym.models.periodic import kernel
from invgym.models.periodic.cutoffs import cutoffs_of
from invgym.models.periodic.dynamics import system_of
from invgym.models.periodic.kernel import optimum_of
from invgym.models.periodic.layout import Layout, arrival_limit
from invgym.models.periodic.problem import is_solvable
from invgym.models.periodic.scenario import Scenario
from invgym.runtime.memory import recent
from invgym.runtime.streams import Sampler
from invgym.runtime.types import Array
from invgym.scenarios.world import left_over

_COSTS = [(name, "f8") for name in ("purchase_cost", "lost_sale_cost", "waste_cost")]
_UNITS = [(name, "i8") for name in ("ordered", "expedited", "lost", "wasted", "position", "state")]
_LEAST_SPREAD = 0.5
_TABULATED_FROM = 256
"""The number of copies from which it pays to tabulate the value of every order."""


class Simulator(WorldSimulator[Scenario]):
    averaged = ("lost", "wasted", "expedited")

    def __init__(self, scenario: Scenario, size: int, reward: str = "realized", regret: bool = True) -> None:
        self.parameters = system = system_of(scenario)
        self.setting = _setting(scenario)._replace(realized=reward == "realized")
        super().__init__(
            scenario,
            size,
            scenario.world.size,
            options={"reward": reward},
            regret=regret,
            choices=[Decision(0, system.max_order)] * (2 if system.has_express else 1),
            report=report_dtype(*STOCK_FIELDS, *_COSTS, *_UNITS, ("cut_off", "?")),
        )
        self.measures_loss = is_solvable(scenario)
        self.reference = "exact" if self.measures_loss else "best-known"
        self._units = np.zeros((size, scenario.ages + scenario.lead_time), dtype=np.int64)

    @property
    def labels(self) -> dict[str, Any]:
        return {"the list of states": self.scenario.names if len(self.scenario.names) > 1 else None}

    def typical_sizes(self) -> Sizes:
        """Those of a base-stock policy, in batches if orders cost extra."""
        scenario, world = self.scenario, self.scenario.world
        mean, periods = world.mean, scenario.lead_time + 1
        noise = math.sqrt(abs(world.variance - float(world.shares @ (world.means - mean) ** 2)))
        swing = math.sqrt(world.shares @ (world.mean_over(periods) - periods * mean) ** 2)
        deviation, uncertainty = math.sqrt(world.variance), noise * math.sqrt(periods)
        safety, cost = newsvendor(scenario.overage, max(scenario.underage, 0))
        if scenario.expedite:  # most shortages can be made up for within the shorter lead time
            uncertainty = noise * math.sqrt(scenario.expedite.lead_time + 1)
        elif scenario.lost_sale:  # a shortage does not carry over, so one period's demand matters most
            uncertainty = noise * periods**0.25
        batch = mean * max(scenario.cycle - 1, 0)
        left_over = max(safety, 0.5) * uncertainty + batch / 2
        if scenario.shelf_life:  # a unit is still there at an age if the stock left over lasts that long
            ages = range(scenario.shelf_life - 1, 0, -1)
            kept = [min(max(left_over - (age - 1) * mean, 0.1 * mean), mean) for age in ages]
            stocks = [(each, deviation * math.sqrt(each / (mean or 1))) for each in (*kept, mean)]
        else:
            stocks = [(mean + left_over, math.hypot(0.7 * uncertainty, batch / 3.5, swing / periods))]
        due = [(mean, math.sqrt(0.5 * world.variance + batch * mean))] * (periods - 2)
        position = (mean * (periods - 1) + left_over, math.hypot(noise, batch / 3.5, swing))
        centres, spreads = np.transpose([*stocks, *due, position])
        spreads, largest = spreads.clip(_LEAST_SPREAD), self._largest_quantities()
        held = slice(scenario.ages) if scenario.shelf_life else 0
        low = -1.0 if scenario.backlog else 0.0
        stock = Quantity("stock", centres[held], spreads[held], largest[held], is_padded=True)
        if scenario.backlog:
            stock = stock._replace(scale=self.parameters.max_position / 2, low=low, kind="unbounded")
        later = slice(scenario.ages, -1)
        quantities = [
            one_hot("state", world.shares[: self.one_hot]),
            stock,
            Quantity("pipeline", centres[later], spreads[later], largest[later], is_padded=True),
            Quantity("position", centres[-1], spreads[-1], largest[-1], low=low),
        ]
        reach = max(1.5 * deviation + 4 * batch, 1)
        decisions = [Usual(mean, reach, reach)]
        if scenario.expedite:  # a steady regular order does most of the work; the express one meets the peaks
            decisions = [
                Usual(0.85 * mean, 0.5 * reach, 0.5 * reach),
                Usual(0.15 * mean, 1.5 * reach, 1.5 * reach),
            ]
        cost *= max(uncertainty, _LEAST_SPREAD)
        cost += scenario.fixed_cost / max(scenario.cycle, 1)
        cost += scenario.unit_cost * mean
        return Sizes(quantities, decisions, cost)

    def _largest_quantities(self) -> Array:
        """The largest absolute value of each stock, of each entry of the pipeline, and of the position."""
        scenario, system = self.scenario, self.parameters
        spike = scenario.world.largest_demand if scenario.backlog else 0
        deepest = system.max_backlog + spike

        def arriving(due: int) -> int:
            # An order that `max_backlog` forces on the fastest supplier can be as large as any demand.
            forced = max(spike - system.max_order, 0) if due <= system.fastest_lead_time else 0
            return min(arrival_limit(scenario, system.max_order, due) + forced, system.max_position + deepest)

        stocks = [arriving(0)] * scenario.shelf_life if scenario.shelf_life else [system.max_position]
        return np.array(
            [*stocks, *map(arriving, range(1, scenario.lead_time)), max(system.max_position, deepest)]
        )

    def decode(self, observations: Array) -> dict[str, Array]:
        seen = super().decode(observations)
        if self.parameters.has_backlog:  # a deep backlog loses its last units when it is squashed
            seen["stock"] = seen["position"] - seen["pipeline"].sum(axis=1)
        return seen

    def read_state(self, given: GivenState) -> dict[str, Array]:
        """The world's state, and a row of the stock by age and the pipeline."""
        scenario = self.scenario
        cutoffs, ages = cutoffs_of(scenario), scenario.ages
        layout, due = Layout.of(scenario, cutoffs), max(scenario.lead_time - 1, 0)
        given.allow(["state", "stock", "pipeline", "position"])
        pipeline = given.whole("pipeline", width=due)
        if scenario.shelf_life:
            stock = given.whole("stock", width=ages)
            given.require(stock <= layout.stock_limits, "stock", _exceeds("max_order", cutoffs.max_order))
            if not scenario.lead_time:
                reason = "with no lead time, the newest units are yet to be ordered"
                given.require(stock[:, -1] == 0, "stock", reason)
        else:
            rest = given.whole("position", low=-np.inf) - pipeline.sum(axis=1) if "position" in given else 0
            stock = given.whole("stock", rest, low=-np.inf)[:, None]
            given.require(
                (stock >= 0) | bool(scenario.backlog), "stock", "with lost sales it is never negative"
            )
        position, later = stock.sum(axis=1) + pipeline.sum(axis=1), pipeline[:, layout.shift :]
        given.agree("position", position, "the stock and the pipeline")
        given.require(
            position <= cutoffs.max_position, "position", _exceeds("max_position", cutoffs.max_position)
        )
        limits = self._largest_quantities()
        fits = (pipeline <= limits[ages:-1]).all(axis=1) & (later <= layout.pipeline_limits).all(axis=1)
        fits &= later.sum(axis=1) <= layout.total - layout.floor
        given.require(fits, "pipeline", _exceeds("max_order", cutoffs.max_order))
        near = position - later.sum(axis=1)
        given.require(near >= -layout.offset, "stock", _exceeds("max_backlog", cutoffs.max_backlog))
        return {"state": given.world_state(scenario.names), "units": np.column_stack([stock, pipeline])}

    def place(self, copies: Array, state: dict[str, Array]) -> None:
        self._units[copies, : state["units"].shape[1]] = state["units"]
        self._place_state(copies, state["state"])
        kernel.observe(self.setting, self._units, self.observations, copies)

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
        return [(kernel.step, self.parameters, self.setting, optimum, *state)]


@recent(8)
def _setting(scenario: Scenario) -> kernel.Setting:
    world = scenario.world
    return kernel.Setting(
        demands=Sampler.of(world.probabilities),
        moves=Sampler.of(world.moves),
        means=world.means,
        left_over=np.ascontiguousarray(left_over(world.probabilities, np.arange(world.largest_demand + 2))),
        shown=scenario.ages + max(scenario.lead_time - 1, 0),
        steps=scenario.episode_steps,
        realized=True,
    )


def _exceeds(key: str, value: int) -> str:
    return f"it is beyond what {key} = {value} allows; set a higher one in the scenario"
