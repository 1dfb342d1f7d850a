"""The latest steps of an episode, as text or as a picture."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from invgym.core.description import Description, Panel
from invgym.runtime.plots import plain, whole_ticks
from invgym.runtime.types import Array

_WIDTH, _HEIGHT = 640, 320
_LEFT, _RIGHT, _BOTTOM = 52, 630, 22
_TEXT_ROW, _BAND, _FONT_SIZE = 18, 9, 8
_LONGEST_NAME = 20
_LINE_COLORS = ("black", "tab:red")
_AREA_COLORS = (0, 2, 4, 16, 18, 12, 8, 10, 14, 6, 1, 3, 5, 17, 19, 13, 9, 11, 15, 7)
"""Places in matplotlib's tab20: the strong colors first, and red late."""
_MOST_AREAS = len(_AREA_COLORS)


class Frame:
    """One rendered picture: a heading, a band of the world's states, and panels over the same steps.

    All is placed in pixels, from the top down, so that nothing shifts between the frames of a video.
    """

    def __init__(self, first: int, columns: int) -> None:
        """Step k spans k - 1 to k on the axis, which begins at `first`."""
        from matplotlib import colormaps
        from matplotlib.backends.backend_agg import FigureCanvasAgg

        from invgym.runtime.fonts import AnyScriptFigure

        self._figure = AnyScriptFigure(figsize=(_WIDTH / 100, _HEIGHT / 100), dpi=100)
        self._canvas = FigureCanvasAgg(self._figure)
        self._edges = first + np.arange(columns + 1)
        self._area_colors = colormaps["tab20"](_AREA_COLORS)
        self._top = float(_HEIGHT)

    def add_heading(self, entries: Sequence[str]) -> None:
        self._caption(entries[0], [("", "black", entry) for entry in entries[1:]])

    def add_states(self, title: str, names: Sequence[str], states: Array) -> None:
        colors = (0.3 + 0.7 * self._area_colors).clip(max=1)  # paler than areas by state, in their hues
        # Colors repeat in a larger world, so that a key would mislead.
        listed = range(len(names)) if len(names) <= len(colors) else ()
        keys = [("■", colors[state], _short(names[state])) for state in listed]
        self._caption(f"{title}: {_short(names[states[-1]])}", keys, keys_from=_LEFT + 170)
        axes = self._axes(_BAND)
        extent = (self._edges[0], self._edges[len(states)], 0, 1)
        axes.imshow(colors[None, states % len(colors)], extent=extent, aspect="auto", interpolation="nearest")
        axes.set_axis_off()

    def add_panels(self, panels: Sequence[Panel]) -> None:
        """They fill the rest of the frame. The first is higher than the others, and the last is red."""
        extra = 3 if panels[0].rows else 1
        height = (self._top - _BOTTOM - _TEXT_ROW * len(panels)) / (len(panels) + extra)
        for panel in panels:
            colors = ["tab:red"] if panel is panels[-1] else self._area_colors
            own = height * (1 + (panel is panels[0]) * extra)
            axes = self._shades(panel, own) if panel.rows else self._panel(panel, own, colors)
        axes.tick_params(labelbottom=True)
        self._write("step", 8, _BOTTOM - 16)

    def pixels(self) -> Array:
        self._canvas.draw()
        return np.array(self._canvas.buffer_rgba())[:, :, :3].copy()

    def _panel(self, panel: Panel, height: float, colors: Any) -> Any:
        from matplotlib.ticker import EngFormatter, MaxNLocator

        areas = list(zip(_merged(panel.areas).items(), colors, strict=False))
        lines = list(zip(panel.lines.items(), _LINE_COLORS, strict=False))
        keys = [
            (mark, color, _short(name))
            for mark, series in (("━", lines), ("■", areas))
            for (name, _), color in series
        ]
        self._caption(panel.title, keys if len(keys) > 1 else [])
        axes = self._axes(height)
        above, below = np.zeros((2, len(self._edges) - 1))
        for (_, values), color in areas:
            if count := len(values):
                base = np.where(values < 0, below[:count], above[:count])
                axes.stairs(base + values, self._edges[: count + 1], baseline=base, fill=True, color=color)
                above[:count] += values.clip(min=0)
                below[:count] += values.clip(max=0)
        for (_, values), color in lines:
            if count := len(values):
                axes.stairs(values, self._edges[: count + 1], baseline=None, color=color, linewidth=1.1)
        drawn = np.concatenate([*([above, below] if areas else []), *panel.lines.values()])
        low, high = (drawn.min(), drawn.max()) if len(drawn) else (0, 0)
        margin = 0.08 * (high - low) if high - low > 1e-9 else 1
        axes.set_ylim(low - margin * (low < -1e-9 or not areas), high + margin)
        axes.yaxis.set_major_locator(MaxNLocator(max(2, int(height / 20)), steps=[1, 2, 5, 10]))
        if max(-low, high) >= 10_000:
            axes.yaxis.set_major_formatter(EngFormatter(sep=""))
        else:
            axes.yaxis.set_major_formatter("{x:g}")
        return axes

    def _shades(self, panel: Panel, height: float) -> Any:
        self._caption(panel.title, [])
        axes, values = self._axes(height), np.vstack(list(panel.rows.values()))
        limit = max(np.quantile(np.abs(values), 0.98), 1)
        ends = np.cumsum(list(map(len, panel.rows.values())))
        extent = (self._edges[0], self._edges[values.shape[1]], len(values), 0)
        axes.imshow(
            values, "RdBu", vmin=-limit, vmax=limit, extent=extent, aspect="auto", interpolation="nearest"
        )
        every = 1 + int(9 * len(ends) / height)
        axes.set_yticks(
            ends[::every] - 0.5,
            [plain(name if len(name) <= 8 else f"{name[:6]}…") for name in panel.rows][::every],
        )
        axes.set_xlim(self._edges[0], self._edges[-1])
        return axes

    def _axes(self, height: float) -> Any:
        self._top -= height
        axes = self._figure.add_axes(
            (_LEFT / _WIDTH, self._top / _HEIGHT, (_RIGHT - _LEFT) / _WIDTH, height / _HEIGHT)
        )
        axes.set_xlim(self._edges[0], self._edges[-1])
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=_FONT_SIZE - 1, labelbottom=False, length=2)
        whole_ticks(axes.xaxis, 7)
        return axes

    def _caption(self, title: str, keys: Sequence[tuple[str, Any, str]], keys_from: float = 0) -> None:
        """A row with a title and then as many keys as fit. A key is a mark, its color and a text."""
        self._top -= _TEXT_ROW
        y = self._top + 3
        x = max(self._write(title, _LEFT, y, weight="bold") + 14, keys_from)
        for shown, (mark, color, text) in enumerate(keys):
            end = self._write(text, self._write(mark, x, y, color=color) + 2, y)
            if end > _RIGHT - (65 if shown < len(keys) - 1 else 0):
                for written in self._figure.texts[-2:]:
                    written.remove()
                self._write(f"+{len(keys) - shown} more", x, y)
                return
            x = end + 10

    def _write(self, text: str, x: float, y: float, **style: Any) -> float:
        """Return where the text ends."""
        written = self._figure.text(x / _WIDTH, y / _HEIGHT, plain(text), size=_FONT_SIZE, **style)
        return x + written.get_window_extent().width


def _short(name: str) -> str:
    name = " ".join(name.split())
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"


def _merged(areas: Mapping[str, Array]) -> Mapping[str, Array]:
    """At most as many areas as there are colors: the last is then the sum of the rest."""
    if len(areas) <= _MOST_AREAS:
        return areas
    kept, rest = list(areas)[: _MOST_AREAS - 1], list(areas.values())[_MOST_AREAS - 1 :]
    return {**{name: areas[name] for name in kept}, f"{len(rest)} others": np.sum(rest, axis=0)}


class Screen:
    """What one copy of the described batch has done lately. It is drawn only when asked for."""

    def __init__(self, mode: str, description: Description[Any], copy: int) -> None:
        self._mode, self._description, self._copy = mode, description, copy
        self._steps, self._regret = 0, 0.0
        self._rows: deque[tuple[Array, Array]] = deque(maxlen=description.shown_steps + 1)
        """Each observation, with the report of the step or the reset that led to it."""

    def start(self) -> None:
        simulator = self._description.simulator
        self._steps, self._regret = 0, 0.0
        self._rows.clear()
        self._keep(simulator.opening_report(np.array([self._copy])))

    def record(self) -> None:
        report = self._description.simulator.report[[self._copy]]
        self._steps += 1
        self._regret += report["regret"].item()
        self._keep(report)

    def saved(self) -> Any:
        return self._steps, self._regret, self._rows.copy()

    def load(self, saved: Any) -> None:
        self._steps, self._regret, rows = saved
        self._rows = rows.copy()

    def draw(self) -> str | Array:
        return self._text() if self._mode == "ansi" else self._picture()

    def _keep(self, report: Array) -> None:
        self._rows.append((self._description.simulator.observations[[self._copy]], report))

    def _situation(self) -> dict[str, Any]:
        """The present state's name, if the world has several, and what the agent sees."""
        if not self._rows:
            return {}
        description, (observation, report) = self._description, self._rows[-1]
        seen = {name: values[0] for name, values in description.simulator.decode(observation).items()}
        named = {"state_name": description.state_names[report["state"][0]]} if self._has_states() else {}
        return named | description.summary(seen)

    def _has_states(self) -> bool:
        return "state" in self._description.simulator.info_keys and len(self._description.state_names) > 1

    def _text(self) -> str:
        entries: dict[str, Any] = {"step": self._steps}
        if self._steps:
            report = self._rows[-1][1][0]
            entries |= {key: report[key] for key in ("reward", *self._description.simulator.info_keys)}
        entries |= {name: value for name, value in self._situation().items() if name not in entries}
        return "  ".join(f"{name} {_in_words(value)}" for name, value in entries.items()) + "\n"

    def _picture(self) -> Array:
        description, simulator = self._description, self._description.simulator
        width = min(description.shown_steps, simulator.scenario.episode_steps)
        frame = Frame(first=max(0, self._steps - width), columns=width + 1)
        situation = {"step": self._steps, **self._situation()}
        situation.pop("state_name", None)
        frame.add_heading(
            [f"{name.replace('_', ' ')} {_in_words(value)}" for name, value in situation.items()]
        )
        if self._rows:
            observations, reports = map(np.concatenate, zip(*self._rows, strict=True))
            if self._has_states():
                frame.add_states(description.state_title, description.state_names, reports["state"])
            frame.add_panels(
                [*description.panels(simulator.decode(observations), reports), self._loss(reports)]
            )
        return frame.pixels()

    def _loss(self, reports: Array) -> Panel:
        simulator = self._description.simulator
        if "regret" in simulator.info_keys:
            title = f"regret (undiscounted sum {self._regret:,.2f})"
            return Panel(title, areas={"regret": reports["regret"][1:]})
        reason = f'the reference is "{simulator.reference}"' if simulator.has_regret else "regret=False"
        title = f"reward (no regret: {reason})"
        return Panel(title, lines={"reward": reports["reward"][1:]})


def _in_words(value: Any) -> str:
    """A name, a number or an array, on one line."""
    text = value if isinstance(value, str) else str(np.round(1 * value, 2))
    return text.replace("\n", "" if np.ndim(value) else " ")
