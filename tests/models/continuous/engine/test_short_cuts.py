"""The kernels' short cuts against the plain searches that they replace."""

import gymnasium as gym
import numba
import numpy as np
import pytest

import invgym
from invgym.models.continuous.engine.kernel.beliefs import Cells, cell_at
from tests.worlds import PLAIN


def test_the_cell_of_a_time_is_that_of_a_sorted_search():
    generator, find = np.random.default_rng(0), numba.njit(lambda *given: cell_at(*given))
    curves = [[0.0], [0.0, 0.1], np.arange(40) * 0.1, np.append(0, np.geomspace(1e-12, 300, 90))]
    cells, first = Cells.of(curves), 0
    for curve, starts in enumerate(map(np.array, curves)):
        times = [*starts, *np.nextafter(starts, -1), *generator.exponential(2, 200), 1e300]
        expected = first + (starts.searchsorted(times, "right") - 1).clip(0)
        assert [find(cells, curve, time) for time in times] == expected.tolist()
        first += len(starts)


@pytest.mark.parametrize("name", ["no-returns", "regular-demand"])
def test_shortlists_change_no_regret(name):
    listed, searched = (gym.make_vec(invgym.env_id(name), 400, scenario=name, **PLAIN) for _ in range(2))
    ((kernel, beliefs, tables, shortlists, *state),) = searched._simulator._before_events()
    assert shortlists.size
    searched._simulator._before_events = lambda: [(kernel, beliefs, tables, shortlists[:0], *state)]
    listed.reset(seed=0), searched.reset(seed=0), listed.action_space.seed(0)
    for _ in range(200):
        actions = listed.action_space.sample() // np.repeat([1, 2, 4, 12], 100)
        found, expected = (envs.step(actions)[4]["regret"] for envs in (listed, searched))
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)
