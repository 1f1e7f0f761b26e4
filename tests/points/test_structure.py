"""What sets each kind of points apart."""

import numpy as np
import pytest
from scipy.stats import qmc

from sweep.points.sobol import direction_numbers
from tests.points.test_contract import draw


def box_counts(points, digits):
    cells = (points * 2.0 ** np.array(digits)[:, None]).astype(int)
    return np.sort(np.unique(cells, axis=1, return_counts=True)[1])


def test_direction_numbers_are_scipys():
    theirs = qmc.Sobol(4096, scramble=False).random(1024)
    for bit in range(10):  # SciPy counts in Gray code
        assert (direction_numbers(4096)[:, bit] / 2.0**52 == theirs[2 ** (bit + 1) - 1]).all()


@pytest.mark.parametrize("name", ["sobol", "sobol_owen"])
@pytest.mark.parametrize("start", [0, 5 * 1024])
def test_scrambling_keeps_the_net(name, start):
    points = draw(name, 12, 1024, start)
    for first in range(11):
        assert box_counts(points[:2], [first, 10 - first]).tolist() == [1] * 1024
    unscrambled, rng = qmc.Sobol(12, scramble=False).random(1024).T, np.random.default_rng(0)
    for digits in rng.multinomial(9, np.full(12, 1 / 12), size=200):
        np.testing.assert_array_equal(box_counts(points, digits), box_counts(unscrambled, digits))


@pytest.mark.parametrize(("name", "linear"), [("sobol", True), ("sobol_owen", False)])
def test_only_owens_scramble_is_not_linear(name, linear):
    digits = (draw(name, 3, 128) * 2.0**52).astype(np.uint64)
    assert (np.bitwise_xor.reduce(digits[:, :4], axis=1) == 0).all() == linear


def test_lattice_points_are_a_shifted_group():
    points = draw("lattice", 6, 1024)
    steps = np.rint((points - points[:, :1]) % 1 * 1024).astype(int) % 1024
    steps = steps[:, np.argsort(steps[0])]
    assert (steps == np.outer(steps[:, 1], np.arange(1024)) % 1024).all()
    assert steps[1, 1] == 182667 % 1024  # the published vector's second entry


def test_halton_points_fill_each_box_of_their_bases_once():
    points = draw("halton", 3, 512)[:, : 8 * 9 * 5]
    cells = (points * np.array([[8], [9], [5]])).astype(int)
    assert np.unique(cells, axis=1).shape[1] == 360
