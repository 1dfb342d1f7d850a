"""An environment's steps in torch, so that gradients flow from the costs to the quantities ordered.

The demand and the world depend on no action. So they come from the environment's own simulator, which runs
alongside, and only the flow of the goods is computed in torch.
"""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from pkgutil import resolve_name
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor

from invgym.core.model import model_of
from invgym.core.rollout import Alongside
from invgym.core.simulator import BaseSimulator, draw_keys
from invgym.environments.scaling import LIMIT, LINEAR, ScaledInterface
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array
from invgym.scoring.evaluation import require_episodes
from invgym.scoring.stack import Stack


class Dynamics(Protocol):
    """A model's step. Each copy has the parameters of one of the `simulators`, in the shapes of the
    `pattern`."""

    def __init__(
        self, pattern: BaseSimulator[Any], simulators: list[BaseSimulator[Any]], numbers: Array
    ) -> None: ...

    def step(
        self, stock: Tensor, pipeline: Tensor, asked: Tensor, demand: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The next stock and pipeline, and the cost."""

    def position(self, stock: Tensor, pipeline: Tensor) -> Tensor: ...

    def shown(self, stock: Tensor, pipeline: Tensor) -> list[Tensor]:
        """The columns of the quantities with which an observation ends."""


class _Period:
    """What no action changes in one period. The next is drawn when first asked for, and then kept, so that
    two steps from one state meet the same demand."""

    def __init__(self, simulator: BaseSimulator[Any], leading: int) -> None:
        self._simulator = simulator
        self.leading = torch.tensor(simulator.observations[:, :leading], dtype=torch.float64)
        """The first entries of the simulator's observation: the context and the world's state."""

    @cached_property
    def outcome(self) -> tuple[Tensor, "_Period"]:
        demand = torch.from_numpy(Alongside(self._simulator).step())
        return demand, _Period(self._simulator, self.leading.shape[1])


@dataclass(frozen=True, eq=False)
class State:
    """A batch of situations, with a row for each copy. No step changes it.

    Attributes:
        stock: As `decode` gives it, in float64.
        pipeline: Likewise.
    """

    stock: Tensor
    pipeline: Tensor
    _period: _Period = field(repr=False)
    _dynamics: Dynamics = field(repr=False)
    _dtype: torch.dtype = field(repr=False)

    @property
    def position(self) -> Tensor:
        """As `decode` gives it."""
        return self._dynamics.position(self.stock, self.pipeline)

    def detach(self) -> "State":
        """The same situations, cut off from the steps that led to them."""
        return replace(self, stock=self.stock.detach(), pipeline=self.pipeline.detach())


class Differentiable:
    """What `differentiable` returns.

    Attributes:
        notes: Where a gradient is of no use.
        max_quantities: The most that each decision can ask for. Larger quantities are cut to it, and
            negative ones to 0.
    """

    def __init__(self, simulator: BaseSimulator[Any], interface: ScaledInterface) -> None:
        self._simulator, self._interface, model = simulator, interface, model_of(simulator.scenario._base)
        if model.dynamics is None:
            raise InputError(
                "differentiable serves the periodic model, networks and their families, and not the model "
                f"{simulator.scenario._base.model!r}, whose states or events are discrete"
            )
        if simulator.options["reward"] != "realized":
            raise InputError(
                "differentiable gives realized costs; make the environment without reward='expected'"
            )
        self._kind: Any = resolve_name(model.dynamics)
        self._simulators = [each.simulator for each in simulator.members()] or [simulator]
        self.max_quantities = torch.tensor([each.high for each in simulator.choices], dtype=torch.float64)
        sizes = interface.centres, interface.spreads, interface.squashing[:, 0]
        self._centres, self._spreads, self._squashing = torch.tensor(np.array(sizes))
        self.notes: tuple[str, ...] = (
            "Where stock runs out or a cut-off binds, a larger quantity changes nothing, and its gradient "
            "is 0.",
            "The environment rounds quantities. Score a trained policy there, and not by these costs.",
        )
        if any(map(self._kind.has_fixed_cost, self._simulators)):
            note = (
                "The fixed cost is in the costs, and adds nothing to their gradient, as any order above 0 "
                "pays all of it. So gradients lead to an order in every period, which is far from the "
                "optimum."
            )
            self.notes = (note, *self.notes)
            warnings.warn(note, stacklevel=3)

    def reset(self, copies: int = 1, seed: int | None = None, dtype: torch.dtype | None = None) -> State:
        """Start the episodes that a vector environment of so many copies starts for this seed. They have no
        end.

        Observations have `dtype`, by default torch's own, and after a step that of its quantities.
        """
        require_episodes(2, seed or 0)
        simulator = self._simulator.resized(copies, regret=False)
        simulator.seed(draw_keys(np.random.default_rng(seed), copies))
        simulator.reset()
        pattern, numbers = simulator.pattern_and_members()
        dynamics = self._kind(pattern, self._simulators, numbers)
        seen = simulator.decode(simulator.observations)
        stock, pipeline = (torch.tensor(seen[name], dtype=torch.float64) for name in ("stock", "pipeline"))
        leading = len(self._centres) - sum(each.shape[1] for each in dynamics.shown(stock, pipeline))
        return State(
            stock, pipeline, _Period(simulator, leading), dynamics, dtype or torch.get_default_dtype()
        )

    def step(self, state: State, quantities: Any) -> tuple[State, Tensor]:
        """Order real `quantities`, by copy and decision. Returns the next state, and each copy's cost in
        money."""
        asked, shape = torch.as_tensor(quantities), (len(state.stock), len(self.max_quantities))
        if asked.shape != shape and (*asked.shape, 1) != shape:
            raise InputError(f"the quantities have the shape {tuple(asked.shape)}; they need {shape}")
        dtype = asked.dtype if asked.is_floating_point() else state._dtype
        demand, following = state._period.outcome
        asked = asked.double().reshape(shape).clamp(0 * self.max_quantities, self.max_quantities)
        stock, pipeline, cost = state._dynamics.step(state.stock, state.pipeline, asked, demand)
        return State(stock, pipeline, following, state._dynamics, dtype), cost

    def observe(self, state: State) -> Tensor:
        """What the environment would show, as a function of the state that has a gradient."""
        values = torch.cat(
            [state._period.leading, *state._dynamics.shown(state.stock, state.pipeline)], dim=1
        )
        values = values / torch.where(self._squashing > 0, values.abs() + self._squashing, 1)
        scores: Tensor = ((values - self._centres) / self._spreads).to(state._dtype)
        if self._interface.scaling == "bounds":
            return scores
        linear = scores.clamp(-LINEAR, LINEAR)
        return (linear + (scores - linear).abs().log1p() * linear / LINEAR).clamp(-LIMIT, LIMIT)

    def quantities(self, actions: Any) -> Tensor:
        """The real quantities that continuous actions in [-1, 1] stand for, before the environment rounds
        them. Under standard scaling, an action of 0 is about the mean demand."""
        bends = torch.from_numpy(self._interface.actions.bends)
        places = (torch.as_tensor(actions).clamp(-1, 1) + 1) / 2 * (bends.shape[1] - 1)
        pieces, columns = places.detach().long().clamp(max=bends.shape[1] - 2), torch.arange(len(bends))
        found = torch.lerp(bends[columns, pieces], bends[columns, pieces + 1], (places - pieces).double())
        return found.clamp(0 * self.max_quantities, self.max_quantities).to(places.dtype)


def differentiable(env: Any) -> Differentiable:
    """Make a simulator in torch, through which costs can be backpropagated.

    It takes real quantities. With whole ones and the same seed, it gives the environment's own costs and
    observations. It warns if the scenario has a fixed cost, which has no useful gradient.

    Args:
        env: An environment of the periodic model, of a network, or of a family of either. Its wrappers play
            no part.

    Returns:
        The simulator, with `reset`, `step`, `observe` and `quantities`.
    """
    stack = Stack(env)
    stack.require_one_system()
    return Differentiable(stack.simulator, stack.cores[0]._interface)
