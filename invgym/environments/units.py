"""What an environment's observations and actions stand for. Its spaces carry this into any saved model."""

import json
from typing import Any, NamedTuple

import numpy as np

from invgym.runtime.errors import InputError

ATTRIBUTE = "units"
"""It holds JSON, which SB3 also writes as text beside a pickled space."""


class Units(NamedTuple):
    labels: dict[str, Any]
    """All that no change of scale can make up for, such as the names of the entries and of the states."""
    scales: list[list[float]]
    """For each entry: its centre, its spread, and the scales by which it is squashed."""
    choices: list[list[float]]
    bends: list[list[float]]

    def text(self) -> str:
        return json.dumps(self)

    def match(self, other: "Units") -> bool:
        """Whether the two are the same. If they do not even hold the same quantities, this refuses."""
        differing = [
            f"{name} was {self.labels.get(name)!s:.80} and is {other.labels.get(name)!s:.80}"
            for name in self.labels | other.labels
            if self.labels.get(name) != other.labels.get(name)
        ]
        if differing:
            raise InputError(
                "the agent was made for a scenario whose observations or actions stand for other things: "
                f"{'; '.join(differing)}. Keep these as they were, or train on a family that holds both"
            )
        pairs = zip(self[1:], other[1:], strict=True)
        return all(np.shape(own) == np.shape(each) and np.allclose(own, each, 1e-9, 0) for own, each in pairs)


def units_of(space: Any) -> Units | None:
    text = getattr(space, ATTRIBUTE, None)
    return Units(*json.loads(text)) if isinstance(text, str) else None


def declared_by(agent: Any) -> Units | None:
    """The units in an agent's spaces. A wrapper that replaces one space leaves them in the other."""
    seen = units_of(getattr(agent, "observation_space", None))
    return seen or units_of(getattr(agent, "action_space", None))


def declare(text: str, *spaces: Any) -> None:
    for space in spaces:
        vars(space)[ATTRIBUTE] = text
