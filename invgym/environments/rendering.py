"""The latest steps of an episode, as text or as a picture."""

from collections import deque
from typing import Any

import numpy as np

from invgym.core.description import Description, Panel
from invgym.runtime.types import Array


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
        from invgym.environments.frame import Frame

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
        return frame.pixels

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
