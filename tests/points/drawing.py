import numpy as np

from sweep.points import POINT_SETS, randomised
from sweep.points.normals import stream_key


def draw(name, dimension, n, seed=0, **settings):
    """Coordinates by points."""
    block = np.empty((dimension, n))
    randomised(POINT_SETS[name], settings, stream_key(seed), dimension, n).fill(0, block)
    return block
