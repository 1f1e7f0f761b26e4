import numpy as np
import pytest

from sweep.core.paths import Bisection, Noise, Paths, unit


def noise_of(rng):
    dates, motions = rng.integers(1, 14), rng.integers(1, 4)
    later = rng.uniform(0.1, 1, rng.integers(0, 5))
    return Noise(rng.uniform(0.01, 1, dates), rng.uniform(0.1, 1, motions), later)


def matrix_of(bridge):
    y = np.eye(bridge.places.size)
    left, right = bridge.carrying(np.zeros((len(y), 0)), np.zeros((0, len(y))))
    bridge(y[:0], y, z := np.ascontiguousarray(left @ right))
    return z


@pytest.mark.parametrize("seed", range(20))
def test_it_is_orthogonal_and_leaves_out_the_direction(seed):
    noise = noise_of(rng := np.random.default_rng(seed))
    direction = unit(rng.standard_normal(noise.dimension))
    bridge = Bisection.of(noise, direction)
    whole = np.column_stack([direction, matrix := matrix_of(bridge)])
    np.testing.assert_allclose(whole.T @ whole, np.eye(noise.dimension), atol=1e-12)
    np.testing.assert_allclose(bridge.coordinates(matrix), np.eye(noise.dimension - 1), atol=1e-12)


def test_the_end_comes_first_and_then_the_middle():
    noise = Noise(np.full(8, 0.25), np.ones(1))
    paths = Paths(noise).as_matrix.paths @ matrix_of(Bisection.of(noise, None))
    np.testing.assert_allclose(paths[-1], np.sqrt(2) * np.eye(8)[0], atol=1e-14)
    np.testing.assert_allclose(paths[3], [0.5**0.5, 0.5**0.5, *[0] * 6], atol=1e-14)
