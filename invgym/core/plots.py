"""Figures, drawn without pyplot so that they need no screen and change no global setting.

Each model's module has ``figures(system, actions, agents)``. It maps file names, without their ending, to
figures that set the agents side by side: the best baseline first, then any learned one.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from invgym._types import Array
from invgym.core.actions import Actions
from invgym.core.batch import Batch
from invgym.core.rollout import Agent, episode_keys, steps


def panels(
    rows: int = 1, columns: int = 1, *, height: float = 2.8, **sharing: Any
) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(max(7.5, 3.6 * columns), height * rows + 0.4), dpi=110, layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for axes in grid:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    return figure, grid


def plain(text: str) -> str:
    """A user's text as a label: matplotlib would read $...$ as mathematics, and hide a leading _."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def save(figures: Mapping[str, Figure], folder: Path) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{name}.png" for name in figures]
    for path, figure in zip(paths, figures.values(), strict=True):
        figure.savefig(path)
    return paths


def episode(agent: Agent, system: Batch, actions: Actions, length: int) -> tuple[Array, Array]:
    """The reports and the observations after each of the first steps of one episode, always the same one."""
    batch = system.resized(1)
    played = zip(range(length), steps(agent, batch, actions, episode_keys(0, 1)), strict=False)
    reports, observations = zip(
        *((batch.report.copy(), batch.observations.copy()) for _ in played), strict=True
    )
    return np.concatenate(reports), np.concatenate(observations)
