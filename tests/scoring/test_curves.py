"""The plot of learning curves."""

import pytest

from invgym.runtime.plots import panels
from invgym.scoring.curves import draw_curves


@pytest.mark.parametrize("decade", [100, 1000, 10_000, 1_000_000])
def test_no_label_of_the_steps_crowds_that_of_0(decade):
    _, (axes,) = panels()
    draw_curves(axes, {"ppo": [(0, 90), (8 * decade, 50), (24 * decade, 9)]}, {"random": 80})
    assert [each for each in axes.get_xticks() if each <= axes.get_xlim()[1]] == [0, decade, 10 * decade]
