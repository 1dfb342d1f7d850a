"""What all plots share. They avoid pyplot, so they need no screen and change no setting."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from invgym.runtime.types import Figure


def panels(
    rows: int = 1, columns: int = 1, *, height: float = 2.8, **sharing: Any
) -> tuple[Figure, list[Any]]:
    """Make a figure with a grid of axes, row by row. matplotlib is loaded only now."""
    from invgym.runtime.fonts import AnyScriptFigure

    figure = AnyScriptFigure(
        figsize=(max(7.5, 3.6 * columns), height * rows + 0.4), dpi=110, layout="constrained"
    )
    grid = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for axes in grid:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    return figure, grid


def whole_ticks(axis: Any, most: int | Literal["auto"] = "auto") -> None:
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(most, integer=True))


def plain(text: str) -> str:
    """Escape a user's text for a label: matplotlib would read $...$ as mathematics, and hide a leading _."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def save(figures: Mapping[str, Figure], folder: Path) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{name}.png" for name in figures]
    for path, figure in zip(paths, figures.values(), strict=True):
        figure.savefig(path)
    return paths
