"""A view of any environment in text, for agents that read."""

import string
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.wrappers import TimeLimit

from invgym.core.model import model_of
from invgym.environments.briefing import briefing, key_of, quoted, written
from invgym.environments.inputs import step_limit
from invgym.environments.replies import MAX_REPLY, Form, InvalidReplyError
from invgym.environments.single import Env, arguments_of
from invgym.runtime.errors import InputError

PLAIN = {"action": None, "scaling": "bounds"}
"""The arguments under which a reward is in money, and any scenario has actions."""
_DIGITS = 7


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
        self._form, self._withheld = (
            Form(self._description),
            () if reveal else self._description.demand_keys(),
        )
        self.briefing = briefing(self._description, self._form, self._withheld)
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
            fault = " ".join([*map(quoted, error.args[1:]), error.args[0]])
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
                parts.append(f"{key_of(name)}={written(value, _DIGITS)}")
        return " ".join(parts)
