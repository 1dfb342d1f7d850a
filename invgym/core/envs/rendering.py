"""The latest steps of an episode, as text or as a picture."""

from collections import deque
from typing import Any

import numpy as np

from invgym._types import Array

_SHOWN_STEPS = 120
_TRACES = ("position", "stock", "backlog", "demand")


class Screen:
    def __init__(self, mode: str) -> None:
        self._mode = mode
        self._steps = 0
        self._rows: deque[dict[str, Any]] = deque(maxlen=_SHOWN_STEPS)

    def clear(self) -> None:
        self._steps = 0
        self._rows.clear()

    def record(self, reward: float, info: dict[str, Any]) -> None:
        self._steps += 1
        self._rows.append({"step": self._steps, "reward": reward, **info})

    def draw(self) -> str | Array:
        return self._text() if self._mode == "ansi" else self._picture()

    def _text(self) -> str:
        row = self._rows[-1] if self._rows else {"step": 0}
        return "  ".join(f"{name} {np.round(1 * value, 2)}" for name, value in row.items()) + "\n"

    def _picture(self) -> Array:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        figure = Figure(figsize=(6.4, 3.2), dpi=100, layout="constrained")
        axes = figure.subplots()
        if self._rows:
            steps = [row["step"] for row in self._rows]
            for name in (name for name in _TRACES if name in self._rows[0]):
                axes.step(steps, [row[name] for row in self._rows], label=name)
            axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=len(_TRACES), frameon=False)
        first = max(0, self._steps - _SHOWN_STEPS)
        axes.set(xlabel="step", ylabel="units", xlim=(first, first + _SHOWN_STEPS))
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        return np.array(canvas.buffer_rgba())[:, :, :3].copy()
