"""A sweep's plan and results. Releases up to 0.3.0 wrote format 1.

Its runs had other presets, and a user's function got an id with other spaces. So they can be summarized, but
no run of today's belongs beside them.
"""

from typing import Any

from invgym.stored import runs

FORMAT = 2


def upgrade_plan(record: dict[str, Any]) -> dict[str, Any]:
    if record["format_version"] == FORMAT:
        return record
    return {**record, "format_version": FORMAT, "is_closed": True}


def upgrade_result(record: dict[str, Any]) -> dict[str, Any]:
    """Raises `KeyError` for a record that is not whole."""
    if record["format_version"] == FORMAT:
        return record
    result = {**record, "format_version": FORMAT, "env_id": runs.current_id(record["env_id"])}
    if "scores" in record:  # those of the baselines
        return result
    if "code" not in record:
        return result | runs.upgrade(record) | {"format_version": FORMAT, "steps_measured": True}
    # For a function, 0.2.0 gave the budget in place of the steps that it took.
    return {"dynamic_imports": {}, "budget": record["steps"], **result, "steps_measured": "budget" in record}
