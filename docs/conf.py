"""Sphinx's settings. `make docs` builds the site from the Markdown pages, just where they are."""

import re
from pathlib import Path

from sphinx.application import Sphinx

import invgym

project, release, copyright = "invgym", invgym.__version__, "The invgym developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "baselines/README.md", "docs/**.md"]
default_role = "code"
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
add_module_names = False
toc_object_entries_show_parents = "hide"
html_theme, html_title = "furo", f"invgym {release}"
html_copy_source = False

_CONTENTS = Path(__file__).with_name("README.md")


def _sidebar() -> str:
    """A hidden table of contents for each heading of docs/README.md, with the pages listed under it."""
    tables = []
    for section in _CONTENTS.read_text(encoding="utf-8").split("\n## ")[1:]:
        pages = re.findall(r"^- \[(.*?)\]\((.*?)\.md\)", section, re.MULTILINE)
        entries = "".join(f"{title} <docs/{path}>\n" for title, path in pages)
        tables.append(f"\n```{{toctree}}\n:hidden:\n:caption: {section.splitlines()[0]}\n\n{entries}```\n")
    return "".join(tables)


def _add_sidebar(app: Sphinx, page: str, source: list[str]) -> None:
    if page == root_doc:
        source[0] += _sidebar()
    elif page == "docs/README":
        source[0] = "---\norphan: true\n---\n" + source[0]


def _add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        (app.outdir / "index.html").write_bytes((app.outdir / f"{root_doc}.html").read_bytes())


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_sidebar)
    app.connect("build-finished", _add_index)
