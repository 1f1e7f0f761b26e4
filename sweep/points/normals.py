"""The keys that choose a randomisation, and the pilot points that methods are fitted on."""

import hashlib
import json
from typing import Any

import numpy as np

from sweep.base.arrays import Array
from sweep.kernels.special import normal_quantiles
from sweep.points.sobol import Sobol


def stream_key(*identity: Any) -> int:
    """Hash JSON values to a key of 63 bits, which is the same on any machine.

    Different identities give keys, and so randomisations, that are in effect independent.
    """
    digest = hashlib.blake2b(json.dumps(identity, sort_keys=True).encode(), digest_size=8)
    return int.from_bytes(digest.digest(), "little") >> 1


def pilot_normals(dimension: int, count: int) -> Array:
    """Return standard normals of shape (dimension, count), where `count` is a power of two.

    They are scrambled Sobol' points that are the same for every seed, and independent of the
    points of every repetition, so that what is fitted on them biases no estimate.
    """
    block = np.empty((dimension, count))
    Sobol(stream_key("pilot"), dimension).fill(0, block)
    normal_quantiles(block)
    return block
