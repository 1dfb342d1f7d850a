import numpy as np
import pytest

from invgym.published.thesis.figures import of_prices


def test_the_level_rises_by_single_units_and_the_profit_has_two_maxima():
    figures = of_prices()
    assert set(np.diff(figures["figure-4-1"].axes[0].lines[0].get_ydata())) == {0, -1}
    rates = figures["figure-4-2"].axes[1].lines[1].get_xdata()
    assert (1 - rates / 20) / 0.08 == pytest.approx([8.33, 8.56], abs=0.005)
