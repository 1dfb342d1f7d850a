"""Scenarios of chapter 2: the state of the world can be seen."""

from collections.abc import Mapping
from typing import Any, Literal

from invgym.models.continuous.engine.scenario import VisibleItem


class Scenario(VisibleItem):
    model: Literal["semi-markov"] = "semi-markov"

    @staticmethod
    def _variant_id(data: Mapping[str, Any]) -> str | None:
        if any("interarrival" in state for state in data["states"]):
            return "invgym/Renewal-v1"
        return None if data.get("disposal", True) else "invgym/NoDisposal-v1"
