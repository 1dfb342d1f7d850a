"""Put the results of the benchmark's sweep into the package, as one file for each suite.

    python experiments/benchmark/publish.py FOLDER

A row in FOLDER replaces the published one of that scenario and agent, and the other rows stay. A baseline
gets its exact gap where baselines/ has one.
"""

import argparse
import json
from pathlib import Path
from typing import Any

from invgym._files import write_text
from invgym.sweeps.store import Store
from invgym.sweeps.suites import PUBLISHED_FORMAT, SUITES, published, published_file
from invgym.sweeps.summary import summarize

BASELINES = Path(__file__).resolve().parents[2] / "baselines"


def collect(folder: Path) -> dict[str, dict[str, Any]]:
    """The scenarios of the sweep's summary, with each agent's settings and versions."""
    store = Store(folder)
    scenarios: dict[str, dict[str, Any]] = summarize(store, store.plan())["scenarios"]
    for entry, result in store.results(store.plan()):
        if entry["seed"] is not None:
            agent = scenarios[entry["scenario"]]["agents"][entry["agent"]]
            agent |= {key: result[key] for key in ("algorithm", "settings", "versions")}
            agent.pop("seconds", None)
    for name, part in scenarios.items():
        for baseline, gap in json.loads((BASELINES / f"{name}.json").read_text())["exact_gaps"].items():
            part["baselines"][baseline] = {"gap_percent": gap, "gap_interval": [None, None]}
    return scenarios


def rounded(data: Any) -> Any:
    """Each number that is not whole, to five significant digits."""
    return json.loads(json.dumps(data), parse_float=lambda text: float(f"{float(text):.5g}"))


def as_text(scenarios: dict[str, dict[str, Any]]) -> str:
    """JSON with a line for each agent."""

    def line(data: Any) -> str:
        return json.dumps(rounded(data), separators=(",", ":"))

    parts = []
    for name, part in scenarios.items():
        facts = line({key: part[key] for key in ("env_id", "reference", "episodes", "baselines")})
        agents = ",\n".join(f"  {line(agent)}:{line(row)}" for agent, row in part["agents"].items())
        parts.append(f' {line(name)}:{facts[:-1]},"agents":{{\n{agents}}}}}')
    return f'{{"format_version":{PUBLISHED_FORMAT},"scenarios":{{\n' + ",\n".join(parts) + "}}\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    found = collect(parser.parse_args().folder)
    for suite, names in SUITES.items():
        scenarios = published(suite)
        for name in found.keys() & set(names):
            agents = scenarios.get(name, {}).get("agents", {}) | found[name]["agents"]
            scenarios[name] = {**found[name], "agents": agents}
        write_text(
            published_file(suite), as_text({name: scenarios[name] for name in names if name in scenarios})
        )


if __name__ == "__main__":
    main()
