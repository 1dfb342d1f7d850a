"""A view of any environment in text, for agents that read: its briefing, its steps, and their replies."""

import json
import math
import re
import string
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.wrappers import TimeLimit

from invgym.core.description import VARIES, Description
from invgym.core.model import model_of
from invgym.environments.inputs import step_limit
from invgym.environments.single import Env, arguments_of
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array

PLAIN = {"action": None, "scaling": "bounds"}
"""The arguments under which a reward is in money, and any scenario has actions."""
_DIGITS = 7
MAX_REPLY = 100_000
_MOST_BRACES = 200
"""An object is looked for at so many of the last opening braces."""
_DECODER = json.JSONDecoder(parse_int=float, strict=False)


def make_text(env_id: str, *, reveal: bool = True, **arguments: Any) -> Any:
    """Make an environment whose observations and actions are text.

    Its `briefing` has the rules, the costs, the aim and the form of a reply. The last JSON object of a reply
    holds the decisions by name. An invalid reply repeats the last decisions, and `info["is_valid"]` is false.

    Args:
        env_id: As for `gymnasium.make`.
        reveal: Whether the briefing tells the distribution of demand.
        **arguments: Those of `gymnasium.make`, such as `scenario`. By default rewards are in money.

    Returns:
        A Gymnasium environment, which also has `scenario`, `reference`, `gamma`, `reward_scale`, and
        `invalid_replies`, their number so far.
    """
    limit = arguments.pop("max_episode_steps", None)
    env = TextEnv(Env(**arguments_of(env_id, {**PLAIN, **arguments})), reveal)
    kwargs = {"env_id": env_id, "reveal": reveal, **arguments}
    env.spec = EnvSpec(
        env_id, "invgym:make_text", kwargs=kwargs, order_enforce=False, disable_env_checker=True
    )
    return env if limit in (None, -1) else TimeLimit(env, step_limit(limit, env.scenario.episode_steps))


class TextEnv(gymnasium.Env[str, str]):
    def __init__(self, core: Env, reveal: bool) -> None:
        if not isinstance(reveal, bool):
            raise InputError(f"reveal is {reveal!r}; it must be True or False")
        self._core, simulator = core, core._simulator
        self.scenario, self.reference, self.gamma = core.scenario, core.reference, core.gamma
        self.reward_scale, self.invalid_replies = core.reward_scale, 0
        self._description = model_of(core.scenario).description(simulator)
        self._form = Form(self._description)
        self._withheld = () if reveal else self._description.demand_keys()
        self.briefing = _briefing(self._description, self._form, self._withheld)
        low, high, whole = np.array(simulator.choices, float).T
        usual = np.array([each.centre for each in simulator.typical_sizes().decisions])
        self._last = self._usual = np.where(whole, np.rint(usual), usual).clip(low, high)
        self._text, self._told = "", self._description.told()
        characters = "".join(sorted({*string.printable, *self.briefing}))
        longest = 1000 + 10 * len(self.briefing) + 50 * (len(simulator.entries) + 4 * len(usual))
        self.observation_space = gymnasium.spaces.Text(longest, charset=characters)
        self.action_space = gymnasium.spaces.Text(MAX_REPLY, min_length=0, charset=characters)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[str, dict[str, Any]]:
        super().reset(seed=seed)
        goes_on = self._core.ignores_reset and self._text
        info = self._core.reset(seed=seed, options=options)[1]
        if not goes_on:
            self._last, self._text = self._usual, self._present()
        return self._text, {**info, "is_valid": True}

    def step(self, action: str) -> tuple[str, float, bool, bool, dict[str, Any]]:
        lines, core = [], self._core
        try:
            self._last = self._form.read(action, self._last, self._description.needed(self._seen()))
        except InvalidReplyError as error:
            fault = " ".join([*map(_quoted, error.args[1:]), error.args[0]])
            lines.append(f"Your reply was invalid, and your last decisions were repeated: {fault}.")
        _, reward, terminated, truncated, info = core.step(core._actions.encode(self._last)[0])
        self.invalid_replies += len(lines)
        money = reward * core.reward_scale * (1 if self._description.money == "profit" else -1)
        told = {name: info[key] for key, name in self._told.items() if key in info}
        past = f"Last step: {self._listing({**told, self._description.money: money})}."
        self._text = "\n".join([*lines, past, self._present()])
        return self._text, reward, terminated, truncated, {**info, "is_valid": not lines}

    def _seen(self) -> dict[str, Any]:
        simulator = self._core._simulator
        return {name: values[0] for name, values in simulator.decode(simulator.observations).items()}

    def _present(self) -> str:
        seen, states = self._seen(), self._description.state_names
        seen = {name: each for name, each in seen.items() if name not in self._withheld}
        if "state" in seen and states:
            seen["state"] = states[seen["state"]] if len(states) > 1 else ()
        return f"Now: {self._listing(seen) or 'nothing to see'}."

    def _listing(self, quantities: dict[str, Any]) -> str:
        """A quantity by item or node names each."""
        parts = []
        for name, value in quantities.items():
            if self._description.are_items and np.ndim(value) and len(value) == len(self._form.names):
                value = dict(zip(self._form.names, value, strict=True))
            if np.size(value):
                parts.append(f"{_key_of(name)}={_written(value, _DIGITS)}")
        return " ".join(parts)


class InvalidReplyError(ValueError):
    """What was wrong, and the name of the decision if it concerns one. It never quotes the reply."""


def last_object(reply: Any) -> dict[str, Any]:
    if not isinstance(reply, str) or len(reply) > MAX_REPLY:
        raise InvalidReplyError(f"it must be text of at most {MAX_REPLY:,} characters")
    found = []
    for start in [each.start() for each in re.finditer(r'\{(?=\s*["}])', reply)][-_MOST_BRACES:]:
        with suppress(ValueError, RecursionError):
            found.append(_DECODER.raw_decode(reply, start))
    if not found:
        raise InvalidReplyError("it has no JSON object")
    return dict(max(found, key=lambda pair: pair[1])[0])


class Form:
    """The decisions by name, in the scenario's units."""

    def __init__(self, description: Description[Any]) -> None:
        self._ranges, choices = description.simulator.choices, description.choices
        self.names = {choice.name: column for column, choice in enumerate(choices)}
        self._listed = [choice.listed for choice in choices]
        self._ends = description.in_units(np.array(self._ranges, float).T[:2]).T.astype(float).tolist()

    def allowed(self, name: str) -> str:
        column = self.names[name]
        if listed := self._listed[column]:
            return f"one of {', '.join(f'{each:.12g}' for each in listed)}"
        (low, high), step = sorted(self._ends[column]), abs(self._step(column))
        span = f"from {low:.12g} to {high:.12g}"
        if not self._ranges[column].whole:
            return f"any number {span}"
        return f"a whole number {span}" if step == 1 else f"{span} in steps of {step:.12g}"

    def _step(self, column: int) -> float:
        first, last = self._ends[column]
        return float((last - first) / (self._ranges[column].high or 1)) or 1.0

    def read(self, reply: Any, last: Array, needed: Array) -> Array:
        """Decisions that are not `needed` may be left out, and then stay at their `last` values."""
        given, decisions = last_object(reply), last.copy()
        nested = (each for each in given.values() if isinstance(each, dict) and each.keys() & self.names)
        given = given if given.keys() & self.names else next(nested, given)
        for name, column in self.names.items():
            if name in given or needed[column]:
                if (decision := self._decision(column, given.get(name))) is None:
                    raise InvalidReplyError(f"must be {self.allowed(name)}", name)
                decisions[column] = decision
        return decisions

    def _decision(self, column: int, given: Any) -> float | None:
        value, (low, high, whole) = math.nan, self._ranges[column]
        with suppress(ValueError):
            value = float(given) if isinstance(given, float | str) else math.nan
        if listed := self._listed[column]:
            return next((place for place, each in enumerate(listed) if math.isclose(each, value)), None)
        if whole:
            count = (value - self._ends[column][0]) / self._step(column)
            value = round(count) if abs(count) < 1e15 and abs(count - round(count)) < 1e-6 else math.nan
        return value if low <= value <= high else None


def _quoted(name: str) -> str:
    """A JSON string on one line, in which all but letters, digits and harmless signs are escaped."""
    escaped = re.sub(
        r"[^\w !#$%&'()*+,./:;=?@-]",
        lambda found: json.dumps(found[0])[1:-1] if ord(found[0]) > 126 else f"\\u{ord(found[0]):04x}",
        name,
    )
    return f'"{escaped}"'


def _written(value: Any, digits: int = 12) -> str:
    if value is VARIES:
        return "varies"
    if isinstance(value, str):
        return _quoted(value)
    if isinstance(value, Mapping):
        return f"({' '.join(f'{_key_of(key)}={_written(each, digits)}' for key, each in value.items())})"
    if isinstance(value, list | tuple | np.ndarray) and np.iterable(value):
        return f"[{','.join(_written(each, digits) for each in value)}]"
    if value is None or isinstance(value, bool | np.bool_):
        return str(value).lower()
    return f"{value:z.{digits}g}" if isinstance(value, float | np.floating) else str(value)


def _key_of(name: str) -> str:
    """A plain word stands bare. Users' names may be keys too, so all else is quoted."""
    return name if re.fullmatch(r"[a-z_][a-z_\d]{0,15}", name) else _quoted(name)


def _without(facts: Any, keys: Collection[str]) -> Any:
    if isinstance(facts, Mapping):
        return {key: _without(each, keys) for key, each in facts.items() if key not in keys}
    return [_without(each, keys) for each in facts] if isinstance(facts, list) else facts


def _briefing(description: Description[Any], form: Form, withheld: Collection[str]) -> str:
    """The rules, the figures but for those `withheld`, the aim and the form of a reply. Only that form has
    braces, so nothing else can pass for a reply."""
    facts = _without(description.facts(), withheld)
    tables = {
        key: rows
        for key, rows in facts.items()
        if isinstance(rows, list) and rows and isinstance(rows[0], Mapping)
    }
    figures = [_written({key: each for key, each in facts.items() if key not in tables})[1:-1]]
    for key, rows in tables.items():
        figures += [f"{_key_of(key)}:", *(f"- {_written(row)[1:-1]}" for row in rows)]
    ranges = [f"{_quoted(name)} is {form.allowed(name)}" for name in form.names]
    shape = ", ".join(f"{_quoted(name)}: <number>" for name in form.names)
    return "\n\n".join(
        [
            " ".join([*description.rules(), *["The distribution of demand is not told."] * bool(withheld)]),
            "\n".join(["The figures, in which quoted text is only a name:", *filter(None, figures)]),
            _aim(description),
            f"Think as you like, and end each reply with one JSON object: {{{shape}}}. {'; '.join(ranges)}. "
            "An invalid reply repeats your last decisions.",
        ]
    )


def _aim(description: Description[Any]) -> str:
    criterion, aim = description.simulator.scenario.criterion, description.money
    aim = "Maximise the expected {} profit" if aim == "profit" else "Minimise the expected {} cost"
    if criterion.gamma < 1:
        return f"{aim.format('total')}, discounted by a factor of {criterion.gamma:.6g} per step."
    if criterion.terminates:
        return f"{aim.format('total')} up to the end."
    return f"{aim.format('average')} per step, in the long run."
