"""The arguments of a logistic policy, as `model.zip` holds them and as SB3's own `load` passes them."""

from typing import Any


def upgrade(arguments: dict[str, Any]) -> dict[str, Any]:
    """Release 0.2.0 had a flag in place of `positions`, which stood for an observation's last entry."""
    current = dict(arguments)
    if current.pop("orders_quantities", False):
        current["positions"] = [-1]
    return current
