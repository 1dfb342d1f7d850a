"""The events of `dynamics.py` in torch, for real quantities. It is imported only by `differentiable`."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from invgym.models.periodic.dynamics import System
from invgym.models.periodic.simulator import Simulator
from invgym.runtime.types import Array


class Dynamics:
    def __init__(self, pattern: Simulator, simulators: list[Simulator], numbers: Array) -> None:
        self._shared = shared = pattern.parameters
        columns = torch.tensor(np.array([each.parameters for each in simulators], np.float64)[numbers]).T
        self._own = own = dict(zip(System._fields, columns, strict=True))
        """Each parameter, by copy."""
        dues, ages = torch.arange(max(shared.lead_time, 1) + 1), torch.arange(1, shared.ages + 1)
        self._regular, self._express = (
            1.0 * (dues == own[key][:, None]) for key in ("lead_time", "fastest_lead_time")
        )
        self._is_near = dues[1:-1] <= own["fastest_lead_time"][:, None]
        self._is_newest = ages == own["ages"][:, None]

    @staticmethod
    def has_fixed_cost(simulator: Simulator) -> bool:
        return simulator.parameters.fixed_cost > 0

    def position(self, stock: Tensor, pipeline: Tensor) -> Tensor:
        return (stock.sum(dim=1) if self._shared.perishes else stock) + pipeline.sum(dim=1)

    def shown(self, stock: Tensor, pipeline: Tensor) -> list[Tensor]:
        return [stock.reshape(len(stock), -1), pipeline, self.position(stock, pipeline)[:, None]]

    def step(
        self, stock: Tensor, pipeline: Tensor, asked: Tensor, demand: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        own, (order, express) = self._own, self._within_cutoffs(stock, pipeline, asked)
        due = pad(pipeline, (1, 1)) + order[:, None] * self._regular + express[:, None] * self._express
        cost = own["unit_cost"] * order + own["fixed_cost"] * (order > 0) + own["express_cost"] * express
        if self._shared.perishes:
            stock = stock + due[:, :1] * self._is_newest
            left, short = self._left_by_age(stock, demand), (demand - stock.sum(dim=1)).relu()
            cost = cost + own["waste"] * left[:, 0] + own["holding"] * left[:, 1:].sum(dim=1)
            following = pad(left[:, 1:], (0, 1)) + due[:, 1:2] * self._is_newest
        else:
            net = stock + due[:, 0] - demand
            left, short = net.relu(), (-net).relu()
            cost = cost + own["holding"] * left
            following = (net if self._shared.has_backlog else left) + due[:, 1]
        return following, due[:, 2:], cost + own["shortage"] * short

    def _within_cutoffs(self, stock: Tensor, pipeline: Tensor, asked: Tensor) -> tuple[Tensor, Tensor]:
        """As `apply_cutoffs`."""
        shared, order = self._shared, asked[:, 0]
        express = asked[:, 1] if shared.has_express else torch.zeros_like(order)
        if shared.has_backlog:
            forced = -self._own["max_backlog"] - stock - (pipeline * self._is_near).sum(dim=1)
            if shared.has_express:
                express = express.clamp(min=forced)
            else:
                order = order.clamp(min=forced)
        room = self._own["max_position"] - self.position(stock, pipeline)
        express = express.clamp(max=room)
        return order.clamp(max=room - express), express

    def _left_by_age(self, stock: Tensor, demand: Tensor) -> Tensor:
        """Each age meets the demand that those before it in the queue have left."""
        older = stock.cumsum(dim=1) - stock
        newer = stock.sum(dim=1, keepdim=True) - older - stock
        ahead = torch.where(self._own["newest_first"][:, None] > 0, newer, older)
        return (stock - (demand[:, None] - ahead).relu()).relu()
