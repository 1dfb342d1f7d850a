"""From the totals of an agent's episodes to its score."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from invgym.core.interface import Interface
from invgym.core.ledger import MONEY, Totals
from invgym.core.model import build_baseline, names_of_baselines
from invgym.core.simulator import BaseSimulator
from invgym.core.solution import solve
from invgym.runtime.progress import track
from invgym.runtime.types import Array
from invgym.scenarios.base import BaseScenario
from invgym.scenarios.criterion import Criterion, UntilEnd
from invgym.scoring.score import Score

FROM_RETURNS, TIME_LIMIT = "The gap comes from realized returns", "A time limit"
_ENOUGH_EPISODES = 20
"""A state that shapes fewer episodes than this is too thinly sampled for a Student interval."""
_RARE_SHARE, _LENGTH_EPISODES = 0.1, 20_000
_LARGE_SHARE, _SKEWED = 0.2, 2
_NOTABLE_CUT_OFFS = 0.02
"""A note says so if cut-offs change more than this share of an agent's actions."""
_FALSE_ALARMS, _TOLERATED_BIAS = 1e-4, 2e-3
"""Returns overrule regret if they disagree at this level of significance, and by this share of the return."""
_RARE_COST = 200
"""A small sample may miss a rare shortage that costs as much as this many steps, and no test could tell."""
_CONTRASTS = np.array([[0, 1, 1, -1, -1], [0, 1, -1, -1, 1], [3, 0, -1, -1, -1]])
"""Of the lead-in and the window's four parts, these compare the two halves, the middle with the ends, and the
lead-in with the last three. They show a trend, a slow cycle, and a start that has only just faded."""
_NEGLIGIBLE = 1e-4
"""A drift of less than this share of a quantity does not show in a printed figure."""


def needs_pairs(simulator: BaseSimulator[Any], criterion: Criterion) -> bool:
    """Whether a score must play the reference. If so, the agent's totals must keep their edges."""
    return simulator.reference != "bound" and not (simulator.measures_loss and criterion.spans_value)


class Losses:
    """What an agent loses against the reference in each episode, and what the reference earns there."""

    def __init__(
        self, totals: Totals, simulator: BaseSimulator[Any], criterion: Criterion, doubted: bool = False
    ) -> None:
        """If the model is `doubted`, the losses are checked against realized returns."""
        self._totals, self._simulator, self._criterion = totals, simulator, criterion
        self._solution, self._notes = solve(simulator.scenario), list[str]()
        self._losses, self._best = totals["regret"], totals["expected_reward"] + totals["regret"]
        if not (doubted or needs_pairs(simulator, criterion)):
            return
        aftermath = (
            criterion.aftermath(simulator.scenario.criterion) if doubted or not simulator.measures_loss else 0
        )
        reference, lead = _pair_with_reference(totals, simulator, criterion, aftermath)
        modelled = -lead["regret"] if simulator.measures_loss else lead["expected_reward"]
        if simulator.reference != "bound":
            self._best = reference["expected_reward"]
            self._losses = self._losses if simulator.measures_loss else modelled
        if doubted:
            self._check(lead["realized_reward"] - modelled)

    def _check(self, surprises: Array) -> None:
        """The realized loss less the modelled one has a mean of 0, unless the agent knows too much."""
        mean, margin = mean_and_margin(surprises, 1 - _FALSE_ALARMS)
        weights = np.array([self._criterion.weight(step) for step in range(self._criterion.window)])
        effective_steps = len(surprises) * weights.sum() ** 2 / (weights @ weights)
        tolerated = max(_TOLERATED_BIAS, _RARE_COST / effective_steps)
        if abs(mean) > max(margin, tolerated * np.abs(self._totals["realized_reward"]).mean()):
            self._notes.append(
                f"{FROM_RETURNS}, paired with the reference's, since they contradict the "
                f"regret: the mean loss is {self._losses.mean() + mean:.4g} by them, and "
                f"{self._losses.mean():.4g} by the model. A wrapper shows the agent more than the "
                "observation, or changes the system, so the reference may be beaten."
            )
            self._losses = self._losses + surprises

    def episodes_needed(self, score: Score) -> tuple[float, str]:
        """How many episodes it takes before a Student interval can be trusted, and why."""
        shares, losses, needs = self._solution._episode_shares, self._losses, [(0.0, "")]
        for name in (name for name, share in shares.items() if 0 < share < _RARE_SHARE):
            needs.append((_ENOUGH_EPISODES / shares[name], f"The state {name!r} is so rare"))
        if score.gap_interval[1] - score.gap_percent > 0.005:  # a smaller margin does not show in print
            skewness = float(np.mean((losses - losses.mean()) ** 3) / (losses.std() ** 3 or math.inf))
            if abs(skewness) > _SKEWED:  # Cochran's rule for a normal mean
                needs.append((25 * skewness**2, "So few episodes hold much of the loss"))
        return max(needs)

    def score(self, remarks: Sequence[str] = (), episodes: slice = slice(None)) -> Score:
        """``gap = 100 * mean(loss) / abs(value)``, where the criterion says which value."""
        solution, criterion, losses = self._solution, self._criterion, self._losses[episodes]
        totals = {name: self._totals[name][episodes] for name in self._totals.by_part}
        notes = [*remarks, *self._notes]
        notes += [note for note in solution.notes if note not in solution._notes_beside_score]
        loss, margin = mean_and_margin(losses)
        if criterion.spans_value:
            value = solution.value
            margin = math.hypot(margin, 1.96 * loss * (solution.value_error or 0) / (value or math.inf))
        else:
            best = self._best[episodes]
            value = float(best.mean()) * (-1 if solution.objective == "cost" else 1)
            # Both parts of the ratio are means over the same episodes, which the delta method allows for.
            margin = mean_and_margin(losses - loss * best / (best.mean() or math.inf))[1]
        if criterion.is_truncated or not criterion.spans_value:
            notes.append(_short_episode_note(criterion))
        if abs(value) > 1e-9 * min(np.abs(totals["expected_reward"]).mean(), 1):
            gap, margin = 100 * loss / abs(value), 100 * margin / abs(value)
            if (share := solution._interest_in_transit / abs(solution.value or math.inf)) >= _LARGE_SHARE:
                notes.append(
                    f"{min(share, 1):.0%} of the optimal cost is interest on stock in transit, which no "
                    "policy changes and no reward charges. It makes the gap smaller than the ratio of "
                    "returns; mean_regret is the loss in money."
                )
        else:
            gap, margin = math.inf if loss > 1e-9 else 0.0, 0.0
            notes.append("The reference's value is 0, so any loss is an infinite gap; compare returns.")
        mean_return, return_margin = mean_and_margin(totals["reward"])
        played = totals["live"].mean() if "live" in totals else 1
        means = {name: as_numbers(total.mean(axis=0) / played) for name, total in totals.items()}
        if (cut_off_share := means.get("cut_off", 0.0)) > _NOTABLE_CUT_OFFS:
            notes.append(
                f"Cut-offs changed {cut_off_share:.0%} of the agent's actions, so they did part of its work. "
                "Where they are wider, its gap may be much larger."
            )
        return Score(
            gap_percent=gap,
            gap_interval=(gap - margin, gap + margin),
            reference=solution.reference,
            reference_value=value,
            mean_return=mean_return,
            return_interval=(mean_return - return_margin, mean_return + return_margin),
            fill_rate=_fill_rate(means),
            mean_stock=means.get("stock", math.nan),
            mean_backlog=means.get("backlog", math.nan),
            episodes=len(losses),
            notes=tuple(notes),
            mean_regret=loss,
            means={name: means[name] for name in self._simulator.averaged},
            cut_off_share=cut_off_share,
        )


def step_cost(scenario: BaseScenario) -> float:
    """The optimal value over the weight of the optimal policy's steps. Only their number is simulated."""
    solution, criterion = solve(scenario), scenario.criterion
    lengths = np.array([criterion.steps if criterion.terminates else math.inf])
    if isinstance(criterion, UntilEnd):
        lengths = solution._simulate(solution._baseline_names[0], _LENGTH_EPISODES)["live"] * criterion.window
    if (gamma := criterion.gamma) < 1:
        return abs(solution.value) * (1 - gamma) / float(np.mean(1 - gamma**lengths))
    return abs(solution.value) / (float(lengths.mean()) if criterion.terminates else 1)


def _fill_rate(means: dict[str, Any]) -> float:
    if not {"filled", "demand"} <= means.keys():
        return math.nan
    return float(means["filled"] / means["demand"]) if means["demand"] else 1.0


def as_numbers(mean: Array) -> Any:
    return tuple(map(as_numbers, mean)) if mean.ndim else float(mean)


def _short_episode_note(criterion: Criterion) -> str:
    cause = TIME_LIMIT if criterion.is_truncated else "The horizon"
    note = f"{cause} ends each episode after {criterion.steps:,} steps"
    if criterion.spans_value:
        return f"{note}."
    rest = f", and leaves out {criterion.left_out:.1%} of the discounted future" if criterion.left_out else ""
    return f"{note}{rest}. The gap is a share of the reference's value inside those same episodes."


def mean_and_margin(samples: Array, confidence: float = 0.95) -> tuple[float, float]:
    quantile = special.stdtrit(len(samples) - 1, (1 + confidence) / 2)
    return float(samples.mean()), float(quantile * samples.std(ddof=1) / math.sqrt(len(samples)))


def _pair_with_reference(
    totals: Totals, simulator: BaseSimulator[Any], criterion: Criterion, aftermath: int
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The reference policy on the very demand that an agent met.

    It plays from the agent's own state at the start of the window. At the end, both systems go on under
    the reference until the agent's decisions no longer matter. So whatever the agent brought into the
    window, or left undone at its end, is charged at its worth, and running the stock down earns nothing.

    `totals` must have kept its edges, which this steps on, to `aftermath` steps past the window. The
    results, by field of the report and then by episode, are the reference's totals in the window, and by how
    much its totals exceed the agent's, with the aftermath of both.
    """
    simulator = simulator.informed
    interface, (start, end) = Interface(simulator), totals.edges
    name = (
        "optimal" if "optimal" in names_of_baselines(simulator) else solve(simulator.scenario).best_baseline
    )
    agent = build_baseline(name, simulator, interface)

    def play(batch: BaseSimulator[Any], steps: range, memory: Any) -> tuple[dict[str, Array], Any]:
        sums = {name: np.zeros(batch.size) for name in MONEY}
        for step in track(steps, "Playing the reference"):
            chosen, memory = agent.predict(batch.situations, memory, step == 0)
            interface.actions.decode(chosen, batch.decisions)
            batch.step()
            for name, total in sums.items():
                total += criterion.weight(step) * batch.report[name]
            if batch.terminates and batch.terminations(batch.report).all():
                break
        return sums, memory

    # A baseline remembers only the demand, so one memory serves both systems.
    inside, memory = play(start, range(criterion.window), None)
    later = range(criterion.window, criterion.window + aftermath)
    own, left = play(start, later, memory)[0], play(end, later, memory)[0]
    lead = {name: inside[name] - totals[name] + own[name] - left[name] for name in MONEY}
    rounding = 1e-11 * np.abs(inside["expected_reward"])
    return inside, {name: each * (np.abs(each) > rounding) for name, each in lead.items()}


def drift_p_value(totals: Totals, marks: Array) -> float:
    """The p-value of the clearest drift in any cost or flow, by Student's test with Bonferroni's correction.

    The flows matter for the gap too: an agent that hoards has no regret until its stock has grown.
    """
    if len(lengths := np.diff(marks[0])) != _CONTRASTS.shape[1]:
        return 1.0
    contrasts = (_CONTRASTS if lengths[0] else _CONTRASTS[:2]) / lengths.clip(1) * lengths[1]
    cost, ratios = np.abs(totals["expected_reward"]).mean(), []
    for name in totals.by_part.keys() - {"reward", "realized_reward", "filled"}:
        changes = np.tensordot(totals.by_part[name], contrasts, axes=(1, 1))
        drift, error = np.abs(changes.mean(axis=0)), changes.std(axis=0, ddof=1) / np.sqrt(len(changes))
        size = cost if name in MONEY else np.abs(totals[name]).mean(axis=0)[..., None]
        ratios += ((drift > _NEGLIGIBLE * size) * drift / (error + 1e-300))[drift > 0].tolist()
    return float(min(1, len(ratios) * 2 * special.stdtr(len(marks) - 1, -max(ratios)))) if ratios else 1.0
