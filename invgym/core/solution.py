"""What the solutions of all models have."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from invgym._types import Array, Reference
from invgym.core.registry import model_module

_ESTIMATE_SEED = 2005


class Estimate(NamedTuple):
    value: float
    error: float | None = None
    """The standard error, if the value comes from simulation."""

    @classmethod
    def of(cls, samples: Array) -> "Estimate":
        mean, error = float(samples.mean()), float(samples.std(ddof=1) / np.sqrt(len(samples)))
        return cls(mean, error if error > 1e-12 * abs(mean) else 0.0)


class BaseSolution(ABC):
    """Values are found when first asked for, so a question about the policy never waits for a simulation."""

    objective: ClassVar[Literal["cost", "profit"]] = "cost"

    def __init__(self, scenario: Any) -> None:
        self.scenario = scenario

    @property
    @abstractmethod
    def reference(self) -> Reference:
        """What `value` is: the optimum, a bound on it, or the value of the best baseline."""

    @abstractmethod
    def _find_value(self) -> Estimate: ...

    @abstractmethod
    def _find_baselines(self) -> dict[str, Estimate]:
        """The value of every baseline, in the order of `baseline_names`."""

    def _details(self) -> dict[str, Any]:
        """What the model adds to `to_dict`, as plain data."""
        return {}

    @property
    def notes(self) -> list[str]:
        """Each approximation, bound and tolerance behind the value, in a sentence."""
        return []

    @cached_property
    def _value(self) -> Estimate:
        return self._find_value()

    @cached_property
    def _baselines(self) -> dict[str, Estimate]:
        return self._find_baselines()

    @property
    def value(self) -> float:
        return float(self._value.value)

    @property
    def value_error(self) -> float | None:
        """The standard error of `value`, if it is a simulation estimate."""
        return self._value.error

    @property
    def baselines(self) -> dict[str, float]:
        return {name: float(estimate.value) for name, estimate in self._baselines.items()}

    def to_dict(self) -> dict[str, Any]:
        errors = {name: each.error for name, each in self._baselines.items() if each.error is not None}
        return {
            "model": self.scenario.model,
            "objective": self.objective,
            "reference": self.reference,
            "value": self.value,
            **({} if self.value_error is None else {"value_error": self.value_error}),
            "baselines": self.baselines,
            **({"baseline_errors": errors} if errors else {}),
            **self._details(),
            "notes": self.notes,
        }

    @property
    def _endless(self) -> Any:
        """The scenario with its default horizon, beyond which only exp(-10) of the value lies."""
        return self.scenario.model_copy(update={"horizon": None})

    def _simulate(self, policy: str | int, episodes: int, **options: Any) -> dict[str, Array]:
        """The totals of `rollout.play` for a baseline or a constant level. All meet the same episodes."""
        from invgym.core.actions import Actions
        from invgym.core.baselines import build
        from invgym.core.rollout import episode_keys, play
        from invgym.core.rules import Baseline, always

        simulator = model_module("simulators", self.scenario.model).Simulator
        system = simulator(self.scenario if simulator.terminates else self._endless, 1, **options)
        actions = Actions(system.choices, None)
        agent = (
            build(policy, system, actions)
            if isinstance(policy, str)
            else Baseline(system, actions, always(policy))
        )
        return play(agent, system, actions, episode_keys(_ESTIMATE_SEED, episodes))
