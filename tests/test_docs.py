"""The manual's code runs, its quoted results are true, and its links lead somewhere."""

import re
import shlex
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import gymnasium as gym
import pytest
from stable_baselines3 import PPO

import invgym
from invgym.scenarios import registry
from invgym.sweeps.suites import published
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
OWN_MODELS = DOCS / "guides/add-a-model.md", DOCS / "guides/exploration.md"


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


@pytest.fixture
def brief_training(monkeypatch):
    """A page's PPO stops after its first step, so that all else on the page is tested quickly."""
    learn = PPO.learn
    monkeypatch.setattr(PPO, "learn", lambda model, steps: learn(model, steps, lambda *_: False))


def test_the_readme_s_python(brief_training, monkeypatch, capsys):
    monkeypatch.setenv("INVGYM_CACHE", "on")
    exec(blocks(PAGES[0], "python")[0], {})
    assert float(capsys.readouterr().out) > 20  # an agent that has not learned


@pytest.mark.slow
def test_the_readme_s_agent_learns(capsys):
    """The best constant order loses 50%, and the best base-stock level 5%."""
    exec(blocks(PAGES[0], "python")[0], {})
    assert float(capsys.readouterr().out) < 4


def test_the_guide_s_ppo(brief_training):
    exec(blocks(DOCS / "guides/own-algorithm.md", "python")[0], names := {})
    agent = names["train"]("invgym/LostSales-v1", "lost-sales", 0, 100_000)
    assert agent.observation_space == gym.make("invgym/LostSales-v1", regret=False).observation_space


@pytest.mark.parametrize(
    ("page", "suite", "name"),
    [
        ("README.md", "test-beds", "lost-sales"),
        ("docs/guides/own-algorithm.md", "test-beds", "lost-sales"),
        ("docs/tutorial.md", "thesis", "seasons"),
    ],
)
def test_a_first_example_quotes_the_measured_gap(page, suite, name):
    gap = published(suite)[name]["agents"]["untuned ppo"]["gap_percent"]
    assert f" {gap:.1f}%" in (ROOT / page).read_text(encoding="utf-8")


def test_the_readme_s_quick_commands(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    lines = [shlex.split(line, comments=True) for line in blocks(PAGES[0], "sh")[1].splitlines()]
    quick = [words[1:] for words in lines if words[1] in ("list", "solve", "evaluate", "explain", "fit")]
    assert [cli(*words).status for words in quick] == [0] * 5


def test_the_tutorial(brief_training, follow):
    follow(DOCS / "tutorial.md")


@pytest.mark.slow
def test_the_tutorial_s_agent_beats_age_blind():
    exec(blocks(DOCS / "tutorial.md", "python")[0], names := {})
    assert names["score"].gap_percent < 13.4


@pytest.mark.parametrize(
    "page", [page for page in GUIDES if page not in OWN_MODELS], ids=lambda page: page.stem
)
def test_a_guide(page, follow, performed):
    follow(page)


@pytest.mark.parametrize("page", OWN_MODELS, ids=lambda page: page.stem)
def test_a_guide_to_a_model_of_one_s_own(page, follow, tmp_path, monkeypatch):
    """Training is cut short, and the model is forgotten afterwards."""
    train = invgym.train
    monkeypatch.setattr(invgym, "train", lambda env_id, steps: train(env_id, steps=1024, n_envs=16))
    monkeypatch.syspath_prepend(tmp_path)
    with ExitStack() as stack:
        for table in (gym.registry, registry.PACKAGES, registry.CLASSES, registry.ENVIRONMENTS):
            stack.enter_context(patch.dict(table))
        for module in ("random_yield", "season", "supplier"):
            stack.callback(sys.modules.pop, module, None)
        names = follow(page)
    assert page != OWN_MODELS[0] or names["agent"].observation_space == names["env"].observation_space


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
    if page.name in ("explaining.md", "architecture.md"):
        assert not pages.missing_lines(blocks(page, "text")[0], capsys.readouterr().out)


def test_every_public_name_is_in_the_reference():
    listed = re.findall(r"auto\w+:: invgym\.(\w+)(?:\(\))?$", (DOCS / "api.md").read_text(), re.MULTILINE)
    assert set(listed) == set(invgym._PUBLIC)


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
