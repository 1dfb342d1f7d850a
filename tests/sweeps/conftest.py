import json
from types import SimpleNamespace

import pytest
import tomli_w

import invgym

TINY = {"steps": 64, "n_envs": 4, "sb3": {"n_steps": 16, "batch_size": 32}}


@pytest.fixture
def sweep(tmp_path):
    """A short scenario beside a grid file. `write` takes the blocks, as changes to a tiny one."""
    grid, out = tmp_path / "grid.toml", tmp_path / "out"

    def write(*blocks, **scenario_changes):
        scenario = {**invgym.load_scenario("steady").to_dict(), "horizon": 10, **scenario_changes}
        (tmp_path / "shop.toml").write_text(tomli_w.dumps(scenario))
        usual = {"scenarios": ["shop.toml"], "algorithms": ["ppo"], "seeds": [0]}
        blocks = [{**usual, **each, "settings": {**TINY, **each.get("settings", {})}} for each in blocks]
        grid.write_text(tomli_w.dumps({"episodes": 8, "grid": blocks}))

    return SimpleNamespace(
        write=write,
        grid=grid,
        out=out,
        arguments=["sweep", str(grid), "--out", str(out), "--json"],
        files=lambda: {path.name: path.read_bytes() for path in out.glob("results/*.json")},
        summary=lambda: json.loads((out / "summary.json").read_text()),
    )
