"""Put the tables of a sweep's summary into docs/benchmark.md.

    python experiments/benchmark/report.py [--summary FILE] [PAGE...]

In each page it replaces what stands between `<!-- begin NAME -->` and `<!-- end NAME -->`. NAME is
`headline` (one row for each scenario) or `results` (each scenario's table and learning curves).
"""

import argparse
import os
import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

from invgym._errors import InputError
from invgym._files import read_record, write_text
from invgym.scoring.comparison import MEANINGS
from invgym.sweeps.summary import COLUMNS, SUMMARY_FORMAT, rows

HERE = Path(__file__).resolve().parent
_BLOCK = re.compile(r"(<!-- begin (headline|results) -->).*?(<!-- end \2 -->)", re.DOTALL)
_HEADLINE = (
    "Environment",
    "Scenario",
    "Reference",
    "Best agent",
    "Gap % (95% interval)",
    "Best heuristic",
    "Gap %",
)


def headline(scenarios: dict[str, Any]) -> str:
    lines = []
    for name, part in scenarios.items():
        ranked = rows(part)
        agent = next((row for row in ranked if row[0] in part["agents"]), ("", "", ""))
        rival = next((row for row in ranked if row[0] not in ("optimal", *part["agents"])), ("", ""))
        agent_gap = f"{agent[1]} ({agent[2]})" if agent[2] else agent[1]
        environment = part["env_id"].removeprefix("invgym/")
        lines.append((environment, name, part["reference"], agent[0], agent_gap, *rival[:2]))
    return _table(_HEADLINE, lines, "llllrlr")


def results(scenarios: dict[str, Any], folder: Path) -> str:
    """`folder` is the sweep's, as seen from the page."""
    blocks = []
    for name, part in scenarios.items():
        blocks += [
            f"### {_plain(name)} ({part['env_id'].removeprefix('invgym/')})",
            f"Gap to {MEANINGS[part['reference']]}, over {part['episodes']:,} episodes.",
            _table([column[0].upper() + column[1:] for column in COLUMNS], rows(part), "lrrrrr"),
        ]
        if part["notes"]:
            blocks.append(_plain(" ".join(part["notes"])))
        if "plot" in part:
            blocks.append(
                f"![Learning curves on {_plain(name)}]({quote((folder / part['plot']).as_posix())})"
            )
    return "\n\n".join(blocks)


def fill(page: Path, summary_file: Path) -> None:
    summary = read_record(summary_file, SUMMARY_FORMAT)
    if summary["unfinished"]:
        print(f"warning: {len(summary['unfinished'])} jobs of the sweep are unfinished", file=sys.stderr)
    folder = Path(os.path.relpath(summary_file.parent, page.parent))
    tables = {"headline": headline(summary["scenarios"]), "results": results(summary["scenarios"], folder)}
    text, found = _BLOCK.subn(
        lambda block: f"{block[1]}\n\n{tables[block[2]]}\n\n{block[3]}", page.read_text(encoding="utf-8")
    )
    if not found:
        raise InputError(f"{page}: has no markers; add <!-- begin results --> and <!-- end results -->")
    write_text(page, text)


def _table(columns: Sequence[str], lines: Iterable[Sequence[str]], sides: str) -> str:
    rule = ["---:" if side == "r" else "---" for side in sides]
    return "\n".join(f"| {' | '.join(map(_plain, line))} |" for line in (columns, rule, *lines))


def _plain(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|$&~]", r"\\\g<0>", " ".join(text.split()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("pages", nargs="*", type=Path, default=[HERE.parents[1] / "docs" / "benchmark.md"])
    parser.add_argument("--summary", type=Path, default=HERE / "sweep" / "summary.json")
    arguments = parser.parse_args()
    try:
        for each in arguments.pages:
            fill(each, arguments.summary)
    except (InputError, OSError) as error:
        parser.error(str(error))
