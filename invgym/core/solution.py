"""`solve`, and what the solutions of all models have."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property, partial, wraps
from typing import Any, ClassVar, Generic, Literal, NamedTuple, overload

import numpy as np

from invgym.core.baselines import Baseline, ConstantRule
from invgym.core.interface import Interface
from invgym.core.ledger import Totals
from invgym.core.model import build_baseline, model_of, names_of_baselines
from invgym.core.rollout import episode_keys, play
from invgym.core.simulator import Reference
from invgym.runtime.cache import on_disk
from invgym.runtime.errors import SolverError, require_choice
from invgym.runtime.frames import Row, as_frame
from invgym.runtime.memory import recent
from invgym.runtime.progress import working
from invgym.runtime.types import Array, DataFrame
from invgym.scenarios.base import BaseScenario, ScenarioLike, ScenarioSource, ScenarioT
from invgym.scenarios.criterion import Criterion, Discounted
from invgym.scenarios.loading import load_scenario
from invgym.scenarios.schema import unchecked_copy

_ESTIMATE_SEED = 2005
_LOOSEST_TOLERANCE, _NEGLIGIBLE, _STANDARD_ERRORS = 2e-3, 2e-6, 6


def elementwise(method: Callable[..., Any]) -> Callable[..., Any]:
    """Let a method for one situation take arrays too, which are broadcast against each other."""

    @wraps(method)
    def for_each(solution: Any, *arguments: Any, **named: Any) -> Any:
        if not any(map(np.ndim, (*arguments, *named.values()))):
            return method(solution, *arguments, **named)
        return np.vectorize(partial(method, solution))(
            *(np.asarray(each, object) for each in arguments),
            **{name: np.asarray(each, object) for name, each in named.items()},
        )

    return for_each


class Estimate(NamedTuple):
    value: float
    error: float | None = None
    """The standard error, if the value comes from simulation."""

    @classmethod
    def of(cls, samples: Array) -> "Estimate":
        mean, error = float(samples.mean()), float(samples.std(ddof=1) / np.sqrt(len(samples)))
        return cls(mean, error if error > 1e-12 * abs(mean) else 0.0)


class BaseSolution(ABC, Generic[ScenarioT]):
    """The optimal policy and the values for one scenario. Each model adds methods that read its policy.

    Values are found when first asked for, so a question about the policy never waits for a simulation.
    """

    objective: ClassVar[Literal["cost", "profit"]] = "cost"

    def __init__(self, scenario: ScenarioT) -> None:
        self.scenario = scenario

    @property
    def _cache_key(self) -> Any:
        return self.scenario

    @property
    @abstractmethod
    def reference(self) -> Reference:
        """What `value` is: the optimum, a bound on it, or the value of the best baseline."""

    @abstractmethod
    def _find_value(self) -> Estimate: ...

    @abstractmethod
    def _estimate(self, name: str) -> Estimate:
        """The value of one baseline."""

    @property
    def _baseline_names(self) -> list[str]:
        return names_of_baselines(model_of(self.scenario).simulator(self.scenario, 1, regret=False))

    @property
    def _valued(self) -> ScenarioT:
        """The scenario whose episodes estimate the value: a discounted one gets its default horizon."""
        scenario = self.scenario
        endless = isinstance(scenario.criterion, Discounted)
        return unchecked_copy(scenario, horizon=None) if endless else scenario

    @property
    def _shortened(self) -> Criterion | None:
        """The criterion of simulated episodes, where a model can do with less than the whole one."""
        return None

    def _simulate(self, policy: str | int, episodes: int, **options: Any) -> Totals:
        """The totals of `rollout.play` for a baseline or a constant level. All meet the same episodes."""
        simulator = model_of(self.scenario).simulator(self._valued, 1, **options)
        interface = Interface(simulator)
        if isinstance(policy, str):
            agent = build_baseline(policy, simulator, interface)
        else:
            agent = Baseline(simulator, interface, ConstantRule(policy))
        return play(agent, simulator, interface, episode_keys(_ESTIMATE_SEED, episodes), self._shortened)

    def _details(self) -> dict[str, Any]:
        """What the model adds to `to_dict`, as plain data."""
        return {}

    @property
    def notes(self) -> list[str]:
        """Each approximation, bound and tolerance behind the value, in a sentence."""
        return []

    def _notes_on_baselines(self) -> Iterable[str]:
        """The sentences that `to_dict` adds to `notes`, since they take the work of valuing the baselines."""
        return []

    @property
    def _notes_beside_score(self) -> list[str]:
        """Those of `notes` that concern other parts of the solution, and that a score leaves out."""
        return []

    @cached_property
    @on_disk
    def _value(self) -> Estimate:
        with working("Finding the value"):
            return self._find_value()

    @cached_property
    @on_disk
    def _baselines(self) -> dict[str, Estimate]:
        with working("Valuing the baselines"):
            baselines = {name: self._estimate(name) for name in self._baseline_names}
        if self.reference in ("exact", "bound"):
            for name, estimate in baselines.items():
                self._require_no_better(name, estimate)
        return baselines

    def _require_no_better(self, name: str, baseline: Estimate) -> None:
        """No policy beats an optimum or a bound, by more than the solvers' tolerances and any noise."""
        reference = self._value
        lead = (reference.value - baseline.value) * (1 if self.objective == "cost" else -1)
        noise = (reference.error or 0) + (baseline.error or 0)
        if lead > _LOOSEST_TOLERANCE * abs(reference.value) + _STANDARD_ERRORS * noise + _NEGLIGIBLE:
            raise SolverError(
                f"the baseline `{name}` is worth {baseline.value:.7g}, which beats the {self.reference} "
                f"reference of {reference.value:.7g}. That is a fault in invgym: please report the scenario"
            )

    @property
    def value(self) -> float:
        """The cost or profit of the reference, under the scenario's criterion."""
        return float(self._value.value)

    @property
    def value_error(self) -> float | None:
        """The standard error of `value`, if it is a simulation estimate."""
        return self._value.error

    @property
    def baselines(self) -> dict[str, float]:
        """The value of each baseline, by name."""
        return {name: float(estimate.value) for name, estimate in self._baselines.items()}

    def baseline_value(self, baseline: str) -> float:
        """One entry of `baselines`, without the work for the others."""
        require_choice("baseline for this scenario", baseline, self._baseline_names)
        return float(self._estimate(baseline).value)

    @property
    def best_baseline(self) -> str:
        """The name of the baseline with the best value."""
        return (min if self.objective == "cost" else max)(self.baselines, key=self.baselines.__getitem__)

    @property
    def _interest_in_transit(self) -> float:
        """The part of `value` that is interest on stock in transit, which no reward charges."""
        return 0.0

    @property
    def _episode_shares(self) -> dict[str, float]:
        """By state of the world, the share of episodes whose score it shapes."""
        return {}

    def to_frame(self) -> DataFrame:
        """The values as a pandas table of one row, with a column for each baseline.

        A family has a row for each member, with the keys that vary, and its `split` if there are several.
        Where the `reference` is a bound, that is in the column `bound`. A simulated value has its standard
        error in a column such as `random_error`.
        """
        return as_frame(self._rows())

    def _rows(self) -> Iterable[tuple[Row, Row]]:
        estimates = dict(self._baselines)
        if self.reference == "bound":
            estimates = {"bound": self._value, **estimates}
        values = {name: float(each.value) for name, each in estimates.items()}
        errors = {f"{name}_error": each.error for name, each in estimates.items() if each.error is not None}
        return [({}, {**values, **errors, "reference": self.reference})]

    @on_disk
    def to_dict(self) -> dict[str, Any]:
        """All of it as plain data, which is what ``invgym solve --json`` prints."""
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
            "notes": [*self.notes, *self._notes_on_baselines()],
        }


@overload
def solve(scenario: ScenarioT) -> BaseSolution[ScenarioT]: ...
@overload
def solve(scenario: ScenarioSource) -> BaseSolution[BaseScenario]: ...
def solve(scenario: ScenarioLike) -> BaseSolution[Any]:
    """Find a scenario's optimal policy, its value, and the value of each baseline.

    Args:
        scenario: A shipped name, a path, a dict or a loaded scenario.

    Returns:
        A solution with `value`, `reference`, `baselines`, `notes`, `to_dict()` and `to_frame()`. Its methods
        for reading the policy depend on the model.

    Raises:
        InputError: If the scenario is wrong, or beyond a stated limit.
        SolverError: If a solver misses its tolerance.
    """
    loaded = load_scenario(scenario)
    loaded = model_of(loaded).pinned(loaded)
    return _solution(loaded, loaded._edition)


@recent(8)
def _solution(scenario: BaseScenario, edition: str) -> BaseSolution[BaseScenario]:
    with working("Solving"):
        solution: BaseSolution[BaseScenario] = model_of(scenario).solution(scenario)
    return solution
