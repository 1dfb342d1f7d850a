"""One rendered picture. It is painted into an array, since a matplotlib figure takes ten times as long."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import EngFormatter, MaxNLocator

from invgym.core.description import Panel
from invgym.runtime.fonts import families_for
from invgym.runtime.types import Array

_WIDTH, _HEIGHT = 640, 320
_LEFT, _RIGHT, _BOTTOM = 52, 630, 298
_TEXT_ROW, _BAND, _FONT_SIZE = 18, 9, 8
_LONGEST_NAME, _LONGEST_TEXT = 20, 160
_BLACK, _RED = (0, 0, 0), (214, 39, 40)
_AREA_COLORS = colormaps["tab20"](
    (0, 2, 4, 16, 18, 12, 8, 10, 14, 6, 1, 3, 5, 17, 19, 13, 9, 11, 15, 7), bytes=True
)[:, :3]
"""The strong colors first, and red late."""


class Frame:
    """A heading, a band of the world's states, and panels over the same steps.

    All is placed in pixels, from the top down, so that nothing shifts between the frames of a video.
    """

    def __init__(self, first: int, columns: int) -> None:
        """Step k spans k - 1 to k on the axis, which begins at `first`."""
        self.pixels = np.full((_HEIGHT, _WIDTH, 3), 255, np.uint8)
        self._steps = np.arange(_RIGHT - _LEFT) * columns // (_RIGHT - _LEFT)
        """For each column of pixels, the place in a series that it shows."""
        ticks = MaxNLocator(7, steps=[1, 2, 5, 10], integer=True).tick_values(first, first + columns)
        self._ticks = {
            f"{tick:.0f}": _LEFT + int((tick - first) / columns * (_RIGHT - _LEFT))
            for tick in ticks
            if first <= tick <= first + columns
        }
        self._top = 0

    def add_heading(self, entries: Sequence[str]) -> None:
        self._caption(entries[0], [("", _BLACK, entry) for entry in entries[1:]])

    def add_states(self, title: str, names: Sequence[str], states: Array) -> None:
        colors = (77 + 0.7 * _AREA_COLORS).astype(np.uint8)  # paler than areas by state, in their hues
        # Colors repeat in a larger world, so that a key would mislead.
        listed = range(len(names)) if len(names) <= len(colors) else ()
        keys = [("■", colors[state], _short(names[state])) for state in listed]
        self._caption(f"{title}: {_short(names[states[-1]])}", keys, keys_from=_LEFT + 170)
        shown = self._by_column(states)
        self._box(_BAND)[:, : len(shown)] = colors[shown % len(colors)]

    def add_panels(self, panels: Sequence[Panel]) -> None:
        """They fill the rest of the frame. The first is higher than the others, and the last is red."""
        extra = 3 if panels[0].rows else 1
        height = (_BOTTOM - self._top - _TEXT_ROW * len(panels)) // (len(panels) + extra)
        for panel in panels:
            own = height * (1 + (panel is panels[0]) * extra)
            colors: Any = [_RED] if panel is panels[-1] else _AREA_COLORS
            labels = self._shades(panel, own) if panel.rows else self._panel(panel, own, colors)
            self.pixels[self._top - own : self._top, _LEFT - 1] = self.pixels[self._top, _LEFT:_RIGHT] = 0
            self.pixels[self._top : self._top + 3, list(self._ticks.values())] = 0
            for label, below in labels:
                self.pixels[y := self._top - own + int(below), _LEFT - 3 : _LEFT] = 0
                self._write(label, _LEFT - 5, y - 8, anchor=1, size=_FONT_SIZE - 1)
        for label, x in {"step": 20, **self._ticks}.items():
            self._write(label, x, self._top + 2, anchor=0.5, size=_FONT_SIZE - 1)

    def _by_column(self, series: Array) -> Array:
        return np.asarray(series[..., self._steps[self._steps < series.shape[-1]]])

    def _box(self, height: int) -> Array:
        self._top += height
        return self.pixels[self._top - height : self._top, _LEFT:_RIGHT]

    def _panel(self, panel: Panel, height: int, colors: Any) -> list[tuple[str, float]]:
        """Returns the labels of its axis, each with its distance from the top."""
        areas = list(zip(_merged(panel.areas).items(), colors, strict=False))
        lines = list(zip(panel.lines.items(), (_BLACK, _RED), strict=False))
        keys = [
            (mark, color, _short(name))
            for mark, own in (("━", lines), ("■", areas))
            for (name, _), color in own
        ]
        self._caption(panel.title, keys if len(keys) > 1 else [])
        above, below = np.zeros((2, self._steps[-1] + 1))
        stacked = []
        for (_, values), color in areas:
            count = len(values)
            base = np.where(values < 0, below[:count], above[:count])
            stacked.append((base, base + values, color))
            above[:count] += values.clip(min=0)
            below[:count] += values.clip(max=0)
        drawn = np.concatenate([*([above, below] if areas else []), *panel.lines.values()])
        low, high = (drawn.min(), drawn.max()) if len(drawn) else (0, 0)
        margin = 0.08 * (high - low) if high - low > 1e-9 else 1
        low, high = low - margin * (low < -1e-9 or not areas), high + margin
        scale, rows, box = height / (high - low), np.arange(height)[:, None] + 0.5, self._box(height)

        def paint(one: Array, other: Array, color: Any, widened: float = 0) -> None:
            ends = (high - np.sort([one, other], axis=0)) * scale
            box[:, : len(one)][(ends[1] - widened < rows) & (rows <= ends[0] + widened)] = color

        for base, top, color in stacked:
            paint(self._by_column(base), self._by_column(top), color)
        for (_, values), color in lines:
            paint(shown := self._by_column(values), np.append(shown[:1], shown[:-1]), color, 1)
        ticks = MaxNLocator(max(2, height // 20), steps=[1, 2, 5, 10]).tick_values(low, high)
        label = EngFormatter(sep="").format_eng if max(-low, high) >= 10_000 else "{:zg}".format
        return [(label(tick), (high - tick) * scale) for tick in ticks if low <= tick <= high]

    def _shades(self, panel: Panel, height: int) -> list[tuple[str, float]]:
        self._caption(panel.title, [])
        values = np.vstack(list(panel.rows.values()))
        shades = colormaps["RdBu"](0.5 + 0.5 * values / max(np.quantile(np.abs(values), 0.98), 1), bytes=True)
        shown = self._by_column(shades[:, :, :3].swapaxes(1, 2)).swapaxes(1, 2)
        self._box(height)[:, : shown.shape[1]] = shown[np.arange(height) * len(values) // height]
        middles = (np.cumsum(list(map(len, panel.rows.values()))) - 0.5) * height / len(values)
        labels = zip((_short(name, 8) for name in panel.rows), middles, strict=True)
        return list(labels)[:: 1 + 9 * len(middles) // height]

    def _caption(self, title: str, keys: Sequence[tuple[str, Any, str]], keys_from: int = 0) -> None:
        """A row with a title and then as many keys as fit. A key is a mark, its color and a text."""
        y, self._top = self._top + 3, self._top + _TEXT_ROW
        x = max(self._write(title, _LEFT, y, weight="bold") + 14, keys_from)
        for shown, (mark, color, text) in enumerate(keys):
            if x + 12 + _ink(text, _FONT_SIZE, "normal").shape[1] > _RIGHT - 65 * (shown < len(keys) - 1):
                self._write(f"+{len(keys) - shown} more", x, y)
                return
            x = self._write(text, self._write(mark, x, y, color) + 1, y) + 9

    def _write(
        self,
        text: str,
        x: int,
        y: int,
        color: Any = _BLACK,
        anchor: float = 0,
        size: int = _FONT_SIZE,
        weight: str = "normal",
    ) -> int:
        """`y` is its top, and `anchor` the share of it that lies left of `x`. Returns where it ends."""
        ink = _ink(text, size, weight)
        x = max(x - int(anchor * ink.shape[1]), 0)
        paper = self.pixels[y : y + len(ink), x : x + ink.shape[1]]
        paper[:] = paper + ink[: len(paper), : paper.shape[1]] * (np.array(color, np.float32) - paper)
        return x + int(ink.shape[1])


@lru_cache(1024)
def _ink(text: str, size: int, weight: str) -> Array:
    """How much of each pixel the text covers."""
    text = text[:_LONGEST_TEXT]
    renderer = RendererAgg(2 * size * len(text) + 2, 15, 100)
    renderer.draw_text(renderer.new_gc(), 0, 12, text, _font(families_for(text), size, weight), 0)
    ink = np.asarray(renderer.buffer_rgba())[:, :, 3:]
    return np.asarray(ink[:, : np.flatnonzero(ink.any(axis=0)).max(initial=0) + 1] / np.float32(255))


@lru_cache
def _font(families: tuple[str, ...], size: int, weight: Any) -> FontProperties:
    return FontProperties(family=list(families), size=size, weight=weight)


def _short(name: str, longest: int = _LONGEST_NAME) -> str:
    name = " ".join(name.split())
    return name if len(name) <= longest else name[: longest - 1] + "…"


def _merged(areas: Mapping[str, Array]) -> Mapping[str, Array]:
    """At most as many areas as there are colors: the last is then the sum of the rest."""
    if len(areas) <= len(_AREA_COLORS):
        return areas
    kept, rest = list(areas)[: len(_AREA_COLORS) - 1], list(areas.values())[len(_AREA_COLORS) - 1 :]
    return {**{name: areas[name] for name in kept}, f"{len(rest)} others": np.sum(rest, axis=0)}
