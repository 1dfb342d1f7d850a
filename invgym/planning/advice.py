"""What a hidden world's scenario advises at the end of a sales history."""

from typing import NamedTuple

import numpy as np

from invgym._errors import InputError
from invgym.models.continuous.hidden.model import MODEL
from invgym.models.continuous.hidden.scenario import Scenario
from invgym.sales.reader import Sales


class Advice(NamedTuple):
    belief: dict[str, float]
    level: int


def advise(scenario: Scenario, sales: Sales) -> Advice:
    """Each period of the file is one step, and the first begins at the scenario's time 0."""
    solution = MODEL.solve(scenario)
    counts = sales.counts[:, 0].tolist()
    try:
        return Advice(solution.belief(counts=counts), int(solution.level(counts=counts)))
    except InputError as error:
        raise InputError(f"{sales.source}: {error}") from None


def scale_warnings(scenario: Scenario, sales: Sales) -> list[str]:
    """A file in other units, or of another item, than a hidden world's scenario."""
    expected = [state.demand_rate * scenario.step for state in scenario.states]
    mean = float(sales.counts.mean())
    slack = 0.2 * mean + 4 * np.sqrt(max(mean, 1) / len(sales.counts))
    if min(expected) - slack <= mean <= max(expected) + slack:
        return []
    return [
        f"The file averages {mean:.4g} a {sales.calendar.name}, but the scenario's states expect "
        f"{min(expected):.4g} to {max(expected):.4g} a step. Check --column, --period and --unit."
    ]
