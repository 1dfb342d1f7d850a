"""The solution of a family: the mean of those of the members of `train`."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from invgym.core.simulator import Reference, in_words, weakest
from invgym.core.solution import BaseSolution, Estimate, solve
from invgym.models.family.scenario import Scenario
from invgym.runtime.frames import Row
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

    @property
    def _baseline_names(self) -> list[str]:
        first, *others = (each._baseline_names for each in self._trained)
        return [name for name in first if all(name in own for own in others)]

    def _estimate(self, name: str) -> Estimate:
        return _mean(each._baselines[name] for each in track(self._trained, "Valuing the members' baselines"))

    def _rows(self) -> Iterable[tuple[Row, Row]]:
        family = self._family
        for split, numbers in family.splits.items():
            for number in track(numbers, "Solving the members"):
                ((_, figures),) = solve(family.scenarios[number])._rows()
                in_split = {"split": split} if len(family.splits) > 1 else {}
                yield family.contexts[number], {**figures, **in_split}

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
