"""The manual's code runs, its quoted results are true, and its links lead somewhere."""

import re
import shlex
import tomllib
from pathlib import Path

import gymnasium as gym
import pytest

import invgym
from docs import from_docstrings
from invgym.models import MODELS
from tests import pages

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "baselines/README.md",
    *sorted(DOCS.rglob("*.md")),
]
GUIDES = sorted(DOCS.glob("guides/*.md"))


def blocks(page, language):
    return [text for its_language, text in pages.blocks(page) if its_language == language]


@pytest.fixture
def follow(cli, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("INVGYM_CACHE", "on")  # no solver is patched
    (tmp_path / "docs").symlink_to(DOCS)

    def follow_page(page):
        names, quotes = pages.follow(page, cli, capsys)
        for quote, printed in quotes:
            assert not pages.missing_lines(quote, printed), printed
        return names

    return follow_page


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_readme_s_agent_is_the_tutorial_s():
    *training, scoring = blocks(PAGES[0], "python")[0].splitlines()
    assert set(training) <= set("".join(blocks(DOCS / "tutorial.md", "python")).splitlines())
    model = lambda observation: 15  # noqa: E731
    exec(scoring.replace(").gap_percent", ", 2).gap_percent"), {"invgym": invgym, "gym": gym, "model": model})


def test_the_readme_s_quick_commands(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    lines = [shlex.split(line, comments=True) for line in blocks(PAGES[0], "sh")[1].splitlines()]
    quick = [
        words[1:] for words in lines if words[1] in ("list", "solve", "evaluate", "explain", "fit", "advise")
    ]
    assert [cli(*words).status for words in quick] == [0] * 6


def test_the_tutorial(follow):
    names = follow(DOCS / "tutorial.md")
    assert names["score"].gap_percent < 13.4


@pytest.mark.parametrize("page", GUIDES, ids=lambda page: page.stem)
def test_a_guide(page, follow, performed):
    follow(page)


def test_a_wrong_quote_is_noticed():
    printed = "gap 1.25%  over 3 seeds"
    assert not pages.missing_lines("gap 1.26% over 3 seeds\n...\ngap 1.25% ...", printed)
    wrong = ["gap 1.27% over 3 seeds", "gap 1.25% over 4 seeds", "loss 1.25% ...", "gap 1.25%"]
    assert pages.missing_lines("\n".join(wrong), printed) == wrong


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES[1:] if blocks(page, "python") and page not in (*GUIDES, DOCS / "tutorial.md")],
    ids=lambda page: page.name,
)
def test_a_page_s_python_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("INVGYM_CACHE", "on")
    exec("\n".join(blocks(page, "python")), {})
    if page.name == "explaining.md":
        assert not pages.missing_lines(blocks(page, "text")[0], capsys.readouterr().out)


@pytest.mark.parametrize("page", from_docstrings.PAGES, ids=lambda page: page.name)
def test_an_environment_s_page_has_its_docstring(page):
    text = page.read_text(encoding="utf-8")
    assert from_docstrings.filled(text) == text, "run python docs/from_docstrings.py"


def test_every_public_name_is_in_the_reference():
    listed = re.findall(r"auto\w+:: invgym\.(\w+)(?:\(\))?$", (DOCS / "api.md").read_text(), re.MULTILINE)
    assert set(listed) == {*invgym.__all__, *invgym._HOMES}


@pytest.mark.parametrize("model", MODELS)
def test_a_model_has_the_files_that_the_guide_lists(model):
    files = re.findall(r"^\| `(\S+)` \|", (DOCS / "guides/add-a-model.md").read_text(), re.MULTILINE)
    folder = ROOT / "invgym/models" / model.replace(".", "/")
    assert len(files) > 9 and {name for name in files if not any(folder.glob(name))} <= {"description.py"}


def test_the_version_is_the_same_everywhere(cli):
    assert cli("--version").out == f"invgym {invgym.__version__}\n"
    assert f"\nversion: {invgym.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_the_example_scenario_is_seasons():
    example = tomllib.loads(blocks(ROOT / "docs/scenarios.md", "toml")[0])
    assert invgym.load_scenario(example) == invgym.load_scenario("seasons")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
