"""Scenarios of chapter 2: the state of the world can be seen."""

from typing import Literal

from invgym.models.continuous.engine.visible import VisibleItem


class Scenario(VisibleItem):
    model: Literal["semi-markov"] = "semi-markov"
