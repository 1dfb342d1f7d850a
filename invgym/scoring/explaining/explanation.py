"""What `explain` returns, and how it prints."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from invgym.scoring.score import Score, interval_in_words

_SHOWN_SITUATIONS = 6
_SHOWN_ITEMS = 12


@dataclass(frozen=True)
class Part:
    """Some of an agent's steps, and what it loses in them.

    Attributes:
        label: Which steps, in words.
        where: By quantity, its least and its greatest value in them. For `state`, the names of the states.
        frequency: Their share of all steps, weighted as regret is.
        gap_percent: Their part of the gap.
        by_mistake: That part, by the kind of mistake.
        agent: By decision, the median of what the agent asked for, with each step weighted by its loss.
        best: The same median of the best decisions.
    """

    label: str
    where: dict[str, list[Any]]
    frequency: float
    gap_percent: float
    by_mistake: dict[str, float]
    agent: dict[str, float]
    best: dict[str, float]


@dataclass(frozen=True, repr=False)
class Explanation:
    """What `explain` returns. It prints as a few short tables. Parts of the gap are in percentage points.

    Attributes:
        score: What `evaluate` gives on the same episodes.
        by_mistake: The gap by the kind of mistake, such as "ordering too much".
        by_quantity: For each quantity that varies, the gap by ranges of it.
        by_item: In a warehouse the gap by item, and in a network by node; else empty.
        by_step: Pairs of a step of the episode, 1, 2, 4 and so on, and the mean regret from there up to the
            next, as a percentage of the optimal cost of a step. These are no parts of the gap: they are not
            discounted, and include any warm-up.
        situations: The gap by situation, from the most costly down. They do not overlap.
        telling: The quantity that best predicts the mistakes.
        breakdown: The gap by ranges of that quantity, in each state of the world if there are only a few.
        notes: How the parts were estimated.
    """

    score: Score
    by_mistake: dict[str, float]
    by_quantity: dict[str, list[Part]]
    by_item: dict[str, float]
    by_step: list[list[float]]
    situations: list[Part]
    telling: str | None
    breakdown: list[Part]
    notes: tuple[str, ...]

    @property
    def gap_percent(self) -> float:
        """The whole gap, to which each kind of part adds up."""
        return self.score.gap_percent

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON."""
        return {
            "gap_percent": self.gap_percent,
            **asdict(self),
            "score": self.score.to_dict(),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        interval = interval_in_words(self.score)
        head = f"Gap {self.gap_percent:z.2f}% ({interval}), over {self.score.episodes:,} episodes"
        if not self.situations:
            return f"{head}. The agent loses nothing."
        blocks = [f"{head}: " + ", ".join(f"{gap:.2f} from {name}" for name, gap in self.by_mistake.items())]
        rows = [
            (*self._cells(part), _decisions(part.agent), _decisions(part.best)) for part in self.situations
        ]
        if rest := self.situations[_SHOWN_SITUATIONS:]:
            frequency, gap = sum(part.frequency for part in rest), sum(part.gap_percent for part in rest)
            rows[_SHOWN_SITUATIONS:] = [(f"{len(rest)} more", f"{frequency:.1%}", f"{gap:.2f}", "", "", "")]
        blocks.append(
            _table(["costliest situations", "of steps", "gap", "mostly", "agent", "best"], rows, {0, 3, 4, 5})
        )
        if self.breakdown:
            rows = [
                (*self._cells(part)[:3], *map("{:.2f}".format, part.by_mistake.values()))
                for part in self.breakdown
            ]
            blocks.append(_table([f"by {self.telling}", "of steps", "gap", *self.by_mistake], rows, {0}))
        if self.by_item:
            worst = sorted(self.by_item.items(), key=lambda pair: -pair[1])[:_SHOWN_ITEMS]
            blocks.append(_table(["by item", "gap"], [(name, f"{gap:.2f}") for name, gap in worst], {0}))
        firsts, gaps = zip(*((f"{first:,}", f"{gap:z.1f}") for first, gap in self.by_step), strict=True)
        blocks.append(_table(["from step", *firsts], [("regret, % of a step's cost", *gaps)], {0}))
        return "\n\n".join([*blocks, "\n".join((*self.notes, *self.score.notes))]).rstrip()

    @staticmethod
    def _cells(part: Part) -> tuple[str, ...]:
        frequency = f"{part.frequency:.1%}" if part.frequency >= 0.001 else f"{100 * part.frequency:.1g}%"
        mistake = max(part.by_mistake, key=part.by_mistake.__getitem__)
        return part.label, frequency, f"{part.gap_percent:.2f}", mistake


def _decisions(medians: dict[str, float]) -> str:
    return ", ".join(f"{name} {value:.4g}" for name, value in medians.items())


def _table(columns: Sequence[str], rows: Sequence[Sequence[str]], left: set[int]) -> str:
    """The columns whose indices are in `left` are aligned left, and the others right."""
    widths = [max(map(len, column)) for column in zip(columns, *rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if place in left else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in (columns, *rows)
    )
