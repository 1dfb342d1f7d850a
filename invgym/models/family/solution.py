"""The solution of a family: the mean of those of the members of `train`."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from invgym.core.batch import Reference, in_words, weakest
from invgym.core.model import solve
from invgym.core.solution import BaseSolution, Estimate
from invgym.models.family.scenario import Scenario
from invgym.runtime.progress import track


class Solution(BaseSolution[Scenario]):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._family = family = scenario.members
        self._trained = [solve(family.scenarios[number]) for number in family.splits["train"]]

    @property
    def objective(self) -> Any:  # type: ignore[override]
        return self._trained[0].objective

    @property
    def _cache_key(self) -> Any:
        return self._family

    @property
    def reference(self) -> Reference:
        return weakest(each.reference for each in self._trained)

    @property
    def notes(self) -> list[str]:
        return [
            "Values are means over the members of `train`. Solve a member by itself for its own notes.",
            "A gap between these means differs from the mean of the members' gaps, which `evaluate` gives.",
        ]

    def _find_value(self) -> Estimate:
        return _mean(each._value for each in track(self._trained, "Solving the members"))

    def _find_baselines(self) -> dict[str, Estimate]:
        tables = [each._baselines for each in track(self._trained, "Valuing the members' baselines")]
        names = (name for name in tables[0] if all(name in each for each in tables))
        return {name: _mean(each[name] for each in tables) for name in names}

    def _details(self) -> dict[str, Any]:
        family = self._family
        return {
            f"values in {split}": {
                in_words(family.contexts[each]): solve(family.scenarios[each]).value for each in numbers
            }
            for split, numbers in family.splits.items()
        }


def _mean(estimates: Iterable[Estimate]) -> Estimate:
    """The members' errors may be correlated, and their mean is an upper bound whatever they are."""
    values, errors = zip(*estimates, strict=True)
    return Estimate(float(np.mean(values)), float(np.mean([each or 0 for each in errors])) or None)
