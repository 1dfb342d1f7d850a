"""The events of `dynamics.py` in torch, for real quantities. It is imported only by `differentiable`."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from invgym.models.network.simulator import Simulator
from invgym.runtime.types import Array


class Dynamics:
    def __init__(self, pattern: Simulator, simulators: list[Simulator], numbers: Array) -> None:
        tree, nodes = pattern.scenario.tree, np.stack([each.network.nodes for each in simulators])[numbers]
        self._holding = torch.tensor(nodes["holding"].astype(np.float64))
        self._transit = torch.tensor(nodes["transit"].astype(np.float64))
        self._shortage = torch.tensor(nodes["shortage"].astype(np.float64))
        self._loses = torch.tensor(nodes["loses_sales"].astype(np.float64))
        lead_times = torch.tensor(nodes["lead_time"].astype(np.float64))
        self._fixed_cost = torch.tensor(np.array([each.network.fixed_cost for each in simulators])[numbers])
        self._arrivals = (lead_times[:, :, None] == torch.arange(1, pattern.in_transit.shape[1] + 2)).double()
        self._at_once, self._top, self._is_chain = (lead_times == 0).double(), tree.top, tree.is_chain
        self._suppliers = torch.tensor(tree.suppliers)
        self._in_transit = torch.tensor(np.flatnonzero(pattern.in_transit))
        self._supplied = (self._suppliers[:, None] == torch.arange(tree.size)).double()
        """Whether the node of the row is supplied by that of the column."""
        self._echelons = torch.tensor(tree.echelon_sums(np.eye(tree.size)))
        self._rounds = 1 + int((self._at_once * self._supplied.amax(dim=0)).sum(dim=1).max())
        """What arrives at once may be passed on at once, in one more round for each such supplier."""

    @staticmethod
    def has_fixed_cost(simulator: Simulator) -> bool:
        return simulator.network.fixed_cost > 0

    def position(self, stock: Tensor, pipeline: Tensor) -> Tensor:
        return (stock + pipeline.sum(dim=2)) @ self._echelons

    def shown(self, stock: Tensor, pipeline: Tensor) -> list[Tensor]:
        return [stock, pipeline.flatten(1).index_select(1, self._in_transit), self.position(stock, pipeline)]

    def step(
        self, stock: Tensor, pipeline: Tensor, asked: Tensor, demand: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        shipped = asked
        for _ in range(self._rounds):
            shipped = self._rationed(asked, stock + self._at_once * shipped if self._rounds > 1 else stock)
        due = pad(pipeline, (0, 1)) + shipped[:, :, None] * self._arrivals
        net = stock + self._at_once * shipped - shipped @ self._supplied - demand
        left = net.relu()
        short = left - net
        cost = (self._holding * left + self._shortage * short + self._transit * due.sum(dim=2)).sum(dim=1)
        cost = cost + self._fixed_cost * (shipped[:, self._top] > 0)
        return net + self._loses * short + due[:, :, 0], due[:, :, 1:], cost

    def _rationed(self, asked: Tensor, stock: Tensor) -> Tensor:
        """A supplier that is short shares its stock in proportion."""
        is_top = self._suppliers < 0
        there = torch.where(is_top, asked, stock @ self._supplied.T)
        if self._is_chain:
            return torch.minimum(asked, there)
        wanted = torch.where(is_top, asked, asked @ self._supplied @ self._supplied.T)
        shares = torch.where(wanted > there, asked * there / wanted.clamp(min=1e-300), asked)
        with torch.no_grad():
            rounding = self._rounding(asked, there, wanted)
        return (shares - shares.detach() + rounding[0]).where(rounding[1], shares)

    def _rounding(self, asked: Tensor, there: Tensor, wanted: Tensor) -> tuple[Tensor, Tensor]:
        """The environment's whole shares, and where they apply: where a supplier is short, and all that it
        has and is asked for is whole. The gradient there is that of the proportional shares."""
        siblings = self._supplied @ self._supplied.T
        applies = (wanted > there) & ((asked.frac() + there.frac()) @ siblings == 0)
        if not applies.any():
            return asked, applies
        whole = (asked * there / wanted.clamp(min=1)).floor()
        remainders = (asked * there) % wanted.clamp(min=1)
        claims = remainders - torch.arange(len(siblings)) / len(siblings)  # a tie goes to the earlier node
        ranks = ((claims[:, None, :] > claims[:, :, None]) * siblings).sum(dim=2)
        return whole + (ranks < there - whole @ siblings), applies
