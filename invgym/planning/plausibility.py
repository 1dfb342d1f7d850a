"""Signs that sales are not the demand that a fit, or a scenario, takes them for."""

from collections.abc import Iterator

import numpy as np
from scipy.special import betaln

from invgym.models.continuous.hidden.scenario import Scenario as HiddenScenario
from invgym.models.periodic.scenario import Scenario as PeriodicScenario
from invgym.planning.periodic.seasons import in_usual_season
from invgym.planning.sales.reader import Sales
from invgym.scenarios.base import BaseScenario
from invgym.scenarios.fitted import forecast_of

_SIGNIFICANCE = 1e-3  # the p-value below which a history's runs of zeros get a warning
_RECENT_SALES = 56  # a run is judged by the time in which so many periods had sales
_FIT_WEIGHT = 20  # a scenario's own probability of a zero counts as so many periods


def zero_run_warnings(sales: Sales, scenario: BaseScenario | None = None) -> Iterator[str]:
    """Warn of periods without sales, in seasons that usually have some, that are too many to be chance.

    After ``z`` periods without sales and ``s`` with, the probability of a zero has a Beta(z, s) distribution.
    So a run of ``n`` has the probability ``B(z + n, s) / B(z, s)``. Zeros before the first sale are a launch.
    """
    for name, counts in zip(sales.names, sales.counts.T, strict=True):
        usual = np.flatnonzero(in_usual_season(sales.timeline, sales.periods[counts > 0], sales.periods))
        sold = np.flatnonzero(counts[usual]) if counts.any() else np.array([-1])
        runs = np.diff(sold, append=len(usual)) - 1
        earliest = np.maximum(np.arange(len(sold)) + 1 - _RECENT_SALES, 0)
        selling = np.arange(1.0, len(sold) + 1) - earliest
        zeros = sold - sold[earliest] + 1 - selling + 1 / (1 + np.median(counts[usual]))
        if isinstance(scenario, PeriodicScenario):
            share = np.median(scenario.world.probabilities[:, 0])
            zeros, selling = zeros + _FIT_WEIGHT * share, selling + _FIT_WEIGHT * (1 - share)
        p_values = np.exp(betaln(zeros + runs, selling) - betaln(zeros, selling))
        if len(found := np.flatnonzero(p_values < _SIGNIFICANCE / (np.count_nonzero(runs) or 1))):
            run = usual[sold[found[-1]] + 1 :][: runs[found[-1]]]
            earlier = f", and so are {len(found) - 1:,} earlier runs of zeros" if len(found) > 1 else ""
            yield (
                f"{name!r} sold nothing in {sales.span(run[0], run[-1] + 1)}. That is implausible after the "
                f"sales before{earlier}. It counts as no demand, which distorts the orders. If the shop was "
                "shut or the shelf empty, mark such periods in a column, and pass --closed COLUMN=VALUE."
            )


def scale_warnings(sales: Sales, scenario: BaseScenario) -> Iterator[str]:
    """Warn if the file seems to be in other units than the scenario, or of another item. A forecast follows
    the demand level by itself, so with one only a great difference counts."""
    mean = float(sales.counts.mean())
    if isinstance(scenario, HiddenScenario):
        expected = [state.demand_rate * scenario.step for state in scenario.states]
    elif isinstance(scenario, PeriodicScenario):
        leeway = 5 if forecast_of(scenario) else 1
        expected = [scenario.world.means.min() / leeway, scenario.world.means.max() * leeway]
    else:
        return
    slack = 0.2 * mean + 4 * np.sqrt(max(mean, 1) / len(sales.counts))
    if not min(expected) - slack <= mean <= max(expected) + slack:
        yield (
            f"The file averages {mean:.4g} a {sales.timeline.name}, but the scenario's states expect "
            f"{min(expected):.4g} to {max(expected):.4g} a step. Check --column, --period and --unit."
        )
