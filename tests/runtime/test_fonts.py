import io
import warnings

import pytest

from invgym.runtime import fonts
from invgym.runtime.plots import panels, plain

IN_ANOTHER_FONT = "\u210a"
"""matplotlib ships it in STIX, and not in DejaVu Sans."""
IN_NO_FONT = "\u0378"


def drawn(name):
    figure, (axes,) = panels()
    axes.plot([0, 1], label=plain(name))
    axes.set_title(plain(name))
    axes.set_xticks([0, 1], [plain(name)] * 2)
    axes.legend()
    with warnings.catch_warnings(action="error"):  # matplotlib warns of each box that it draws
        for kind in ("png", "pdf", "svg"):
            figure.savefig(io.BytesIO(), format=kind)
    return axes.title


def test_a_name_is_drawn_in_a_listed_font_that_is_installed(monkeypatch, caplog):
    monkeypatch.setattr(fonts, "FAMILIES", ("No Such Family", "STIXGen"))
    monkeypatch.setattr(fonts, "_installed", fonts._installed.__wrapped__)
    assert drawn(IN_ANOTHER_FONT).get_fontfamily() == ["sans-serif", "STIXGeneral"]
    assert caplog.messages == []


def test_a_character_that_no_font_has_is_warned_of():
    with pytest.raises(UserWarning, match="missing from"):
        drawn(f"Köfte {IN_NO_FONT}")
