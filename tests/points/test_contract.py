"""What every point set promises."""

import numpy as np
import pytest
from scipy import stats

from sweep.points import POINT_SETS, randomised
from sweep.points.generators import Generators
from sweep.points.normals import stream_key
from tests.points.drawing import other_net

SETS = {name: (kind, {}) for name, kind in POINT_SETS.public.items()}
SETS["tent"] = POINT_SETS["lattice"], {"tent": True}
SETS["interlaced"] = POINT_SETS["sobol_owen"], {"interlacing": 2}
SETS["interlaced thrice"] = POINT_SETS["sobol"], {"interlacing": 3}
KOROBOV = [pow(1487, j, 4096) for j in range(4096)]
SETS["own vector"] = POINT_SETS["lattice"], {"generating_vector": KOROBOV}
PRODUCT = [j**-2.0 for j in range(1, 41)]
for name, made in {
    "cbc": Generators("", product=PRODUCT),
    "cbc, POD": Generators("", product=PRODUCT, order=[1.0, 2.0, 6.0]),
    "vector function": Generators("", function=lambda n, dim: KOROBOV[:dim]),
}.items():
    SETS[name] = POINT_SETS["lattice"], {"generating_vector": made}
for name in ("sobol", "sobol_owen", "sobol_shift"):
    net = Generators("net", {"net": other_net(40)})
    SETS[f"{name}, other net"] = POINT_SETS[name], {"generating_matrices": net}

pytestmark = pytest.mark.parametrize("name", SETS)


def draw(name, dimension, count, start=0, seed=0, n=4096):
    """A sequence takes no notice of n."""
    block = np.empty((dimension, count))
    randomised(*SETS[name], stream_key(seed), dimension, n).fill(start, block)
    return block


def test_points_lie_in_the_open_cube_up_to_the_limits(name):
    kind, settings = SETS[name]
    n = 2**16 if "cbc" in name else kind.max_points  # a larger vector takes seconds to build
    for start in (0, n - 128):
        points = draw(name, kind.max_dimension(settings) or 4096, 128, start, n=n)
        assert points.min() > 0 and points.max() < 1


def test_the_key_decides_the_points(name):
    assert (draw(name, 3, 128) == draw(name, 3, 128)).all()
    assert (draw(name, 3, 128) != draw(name, 3, 128, seed=1)).all()


def test_fewer_points_or_dimensions_are_a_corner_of_more(name):
    assert (draw(name, 3, 128) == draw(name, 40, 1024)[:3, :128]).all()


def test_blocks_join_into_one_sequence(name):
    pieces = [draw(name, 5, 128, start) for start in range(0, 2048, 128)]
    assert (np.hstack(pieces) == draw(name, 5, 2048)).all()


def test_each_point_is_uniform_with_independent_coordinates(name):
    points = np.array([draw(name, 7, 128, seed=seed)[:, [0, 77]] for seed in range(4000)])
    for point in points.transpose(2, 1, 0):
        assert min(stats.kstest(row, "uniform").pvalue for row in point) > 1e-7
        assert np.abs(np.corrcoef(point) - np.eye(7)).max() < 5.5 / np.sqrt(4000)


def test_a_smooth_integral_is_unbiased_and_beats_monte_carlo(name):
    values = [np.prod(0.5 + draw(name, 4, 4096, seed=seed), axis=0).mean() for seed in range(200)]
    spread, monte_carlo = np.std(values, ddof=1), np.sqrt(((13 / 12) ** 4 - 1) / 4096)
    assert abs(np.mean(values) - 1) < 5 * spread / np.sqrt(200)
    if name == "random":
        assert spread / monte_carlo == pytest.approx(1, abs=5 / np.sqrt(400))
    elif name == "latin_hypercube":  # it removes the additive part, of variance 4/12
        left = np.sqrt(((13 / 12) ** 4 - 1 - 4 / 12) / 4096)
        assert spread / left == pytest.approx(1, abs=5 / np.sqrt(400))
    else:
        assert spread < monte_carlo / 8
