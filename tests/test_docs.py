"""The manual's code runs, and its links lead somewhere."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

import invgym

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "baselines/README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.slow
def test_the_readme_s_agent_learns(capsys):
    (code,) = blocks(PAGES[0], "python")
    exec(code, {})
    learned, constant = map(float, capsys.readouterr().out.split())
    assert learned < constant / 2


def test_the_readme_s_quick_commands(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    lines = [shlex.split(line, comments=True) for line in blocks(PAGES[0], "sh")[1].splitlines()]
    quick = [
        words[1:] for words in lines if words[1] in ("list", "solve", "evaluate", "explain", "fit", "advise")
    ]
    assert [cli(*words).status for words in quick] == [0] * 7


@pytest.mark.parametrize(
    "page", [page for page in PAGES[1:] if blocks(page, "python")], ids=lambda page: page.name
)
def test_a_page_s_python_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page, "python")), {})


def test_the_example_scenario_is_seasons():
    example = tomllib.loads(blocks(ROOT / "docs/scenarios.md", "toml")[0])
    assert invgym.load_scenario(example) == invgym.load_scenario("seasons")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
