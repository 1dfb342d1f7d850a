"""The code still gives what baselines/ publishes. baselines/README.md states the tolerances."""

import json
import re

import pytest

import invgym
from baselines import update
from invgym.scenarios.registry import ENVIRONMENTS

COMPUTED, SIMULATED = 1e-6, 1e-4
LONG = (
    "lost-sales-",
    "memory-",
    "change-point",
    "hidden-seasons",
    "two-hundred",
    "sold-out",
    "unknown-curve",
    "twenty-stages",
    "ten-shops",
    "unlike-shops",
    "changing-world",
)


def published(name):
    record = json.loads((update.HERE / f"{name}.json").read_text())
    assert record.pop("format_version") == update.FORMAT
    return record


def leaves(data, path=""):
    if "/notes/" in path:  # their rounded figures cannot be compared with a tolerance
        return {path: re.sub(r"\d[\d.,e+-]*", "#", data)}
    if not isinstance(data, dict | list | tuple):
        return {path: data}
    entries = data.items() if isinstance(data, dict) else enumerate(data)
    return {place: leaf for key, value in entries for place, leaf in leaves(value, f"{path}/{key}").items()}


def assert_close(found, expected, tolerance):
    assert leaves(found) == {
        place: pytest.approx(leaf, rel=tolerance, abs=tolerance) if isinstance(leaf, float) else leaf
        for place, leaf in leaves(expected).items()
    }


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.slow if name.startswith(LONG) else ())
        for name in invgym.scenario_names()
    ],
)
def test_a_shipped_scenario_has_its_published_policy_value_and_scores(name):
    found, expected = update.reference(name), published(name)
    assert_close(found.pop("scores"), expected.pop("scores"), SIMULATED)
    estimated = {"value_error", "baseline_errors"} & set(expected["solution"])
    if "value_error" not in estimated:
        assert_close(found["solution"]["value"], expected["solution"]["value"], COMPUTED)
    assert_close(found, expected, SIMULATED if estimated else COMPUTED)


@pytest.mark.parametrize("env_id", ENVIRONMENTS)
def test_a_seeded_episode_is_unchanged(env_id):
    assert_close(update.fingerprint(env_id), published("episodes")[env_id], COMPUTED)


def test_the_table_shows_the_files_and_no_file_is_left_over():
    names, page = invgym.scenario_names(), (update.HERE / "README.md").read_text(encoding="utf-8")
    assert {path.stem for path in update.HERE.glob("*.json")} == {*names, "episodes"}
    assert update.with_table(page, {name: published(name) for name in names}) == page
