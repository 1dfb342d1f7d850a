"""Fallback fonts for plots. matplotlib's own font draws boxes for Chinese, Japanese, Korean and others."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

FAMILIES = (
    "Noto Sans CJK",
    "Source Han Sans",
    "Noto Sans SC",
    "Noto Sans JP",
    "Noto Sans Thai",
    "Noto Sans Devanagari",
    "WenQuanYi",
    "Droid Sans Fallback",
    "IPA",
    "NanumGothic",
    "Hiragino Sans",
    "Arial Unicode MS",
    "Microsoft YaHei",
    "Yu Gothic",
    "Malgun Gothic",
    "Nirmala UI",
    "Leelawadee UI",
)
"""How the names of the usual such families begin, on Linux, macOS and Windows."""


class AnyScriptFigure(Figure):
    """Each text gets a list of families, from which matplotlib takes the first that has a character."""

    def draw(self, renderer: Any) -> None:
        for text in self.findobj(Text):
            if not text.get_text().isascii():
                text.set_fontfamily(families_for(text.get_text(), text.get_fontfamily()))
        super().draw(renderer)


def families_for(text: str, first: Sequence[str] = ("sans-serif",)) -> tuple[str, ...]:
    return tuple(dict.fromkeys([*first, *([] if text.isascii() else _installed())]))


@cache
def _installed() -> list[str]:
    """matplotlib warns of each listed family that is not installed."""
    manager = font_manager.fontManager
    # matplotlib lists the fonts once, and would never see one that is installed later.
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(OSError, RuntimeError, ValueError):
            manager.addfont(path)
    names = sorted(manager.get_font_names())
    return [name for family in FAMILIES for name in names if name.startswith(family)]
