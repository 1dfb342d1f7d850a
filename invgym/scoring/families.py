"""From the scores of a family's members to the family's score, and to a plot of them."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from invgym.core.simulator import BaseSimulator, Member, in_words, weakest
from invgym.runtime.errors import InputError
from invgym.runtime.plots import panels, plain, whole_ticks
from invgym.runtime.types import Figure
from invgym.scoring.estimation import as_numbers
from invgym.scoring.score import BRACKET, Score

_AVERAGED = (
    *("gap_percent", "gap_interval", "reference_value", "mean_return", "return_interval", "mean_regret"),
    *("fill_rate", "mean_stock", "mean_backlog", "cut_off_share"),
)
_BLIND = (
    "The agent is not shown the context. Each member's optimum knows it, and so is only a bound. At average "
    "cost this gap is that of an agent that has settled; evaluate_learner also counts its learning."
)
_COLUMNS = 3


def family_score(simulator: BaseSimulator[Any], members: Sequence[Member], scores: Sequence[Score]) -> Score:
    knows = simulator.options["context"]
    scores = [
        replace(score if knows else _blind(score), context=member.context)
        for member, score in zip(members, scores, strict=True)
    ]
    return Score(
        **{name: as_numbers(np.mean([getattr(each, name) for each in scores], axis=0)) for name in _AVERAGED},
        means={
            name: as_numbers(np.mean([each.means[name] for each in scores], axis=0))
            for name in scores[0].means
        },
        reference=weakest(each.reference for each in scores),
        episodes=sum(each.episodes for each in scores),
        notes=_notes(scores),
        members=tuple(scores),
        method="solved" if all(each.method == "solved" for each in scores) else "simulated",
    )


def _blind(score: Score) -> Score:
    """A member's best baseline knows the context too, so it does not bound the true gap from below."""
    return replace(
        score,
        reference=weakest([score.reference, "bound"]),
        gap_bracket=None,
        notes=(_BLIND, *(note for note in score.notes if not note.startswith(BRACKET))),
    )


def _notes(scores: Sequence[Score]) -> tuple[str, ...]:
    """Notes that differ only in their figures count as one, and the first member's stands for them."""
    kinds: dict[str, list[tuple[Score, str]]] = {}
    for score in scores:
        for note in score.notes:
            kinds.setdefault(re.sub(r"\d[\d.,e+-]*", "", note), []).append((score, note))
    notes = []
    for (first, note), *others in kinds.values():
        is_common = len(others) + 1 == len(scores) and all(other == note for _, other in others)
        alike = f", and likewise {len(others)} more" if others else ""
        notes.append(note if is_common else f"The member with {in_words(first.context)}{alike}: {note}")
    return tuple(notes)


def plot_gaps(scores: Mapping[str, Score]) -> Figure:
    """Plot an agent's gap in a family against each key that varies, with the range of `train` shaded.

    Args:
        scores: By the name of a split, the agent's score there.

    Returns:
        A matplotlib figure. A dot is a member, and a line joins the means of one split.
    """
    if (
        not isinstance(scores, Mapping)
        or not scores
        or not all(getattr(each, "members", 0) for each in scores.values())
    ):
        raise InputError(
            "plot_gaps takes scores of a family, by split, as in {'train': score, 'test': other}"
        )
    keys = list(next(iter(scores.values())).members[0].context)
    figure, grid = panels(
        math.ceil(len(keys) / _COLUMNS) or 1, min(len(keys), _COLUMNS) or 1, height=3, sharey=True
    )
    for axes in grid[len(keys) :]:
        axes.remove()
    for key, axes in zip(keys, grid, strict=False):
        values = {split: [each.context[key] for each in score.members] for split, score in scores.items()}
        is_numeric = all(type(each) in (int, float) for own in values.values() for each in own)
        for split, own in values.items():
            places = np.array(own if is_numeric else [plain(json.dumps(each))[:40] for each in own])
            gaps = np.array([each.gap_percent for each in scores[split].members], float)
            steps = np.unique(places)
            (line,) = axes.plot(
                steps, [gaps[places == each].mean() for each in steps], "o-", label=plain(split)
            )
            axes.plot(places, gaps, ".", color=line.get_color(), alpha=0.3)
            if split == "train" and is_numeric:
                axes.axvspan(places.min(), places.max(), color="0.9", zorder=0, label="range of train")
        if all(type(each) is int for own in values.values() for each in own):
            whole_ticks(axes.xaxis)
        axes.set(xlabel=plain(key))
        axes.set_yscale("symlog", linthresh=1)
        axes.yaxis.set_major_formatter("{x:g}")
    for axes in grid[: len(keys) : _COLUMNS]:
        axes.set_ylabel("gap, %")
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    return figure
