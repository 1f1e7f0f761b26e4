"""Keys for point sets, and the pilot points that preparation learns from."""

import hashlib
import json
from typing import Any

import numpy as np

from sweep.base.arrays import Array
from sweep.kernels.special import normal_quantiles
from sweep.points.sobol import Sobol


def stream_key(*identity: Any) -> int:
    """63 bits that are independent for different identities, on any machine."""
    digest = hashlib.blake2b(json.dumps(identity, sort_keys=True).encode(), digest_size=8)
    return int.from_bytes(digest.digest(), "little") >> 1


def pilot_normals(dimension: int, count: int) -> Array:
    """The same points for every seed, and independent of every repetition."""
    block = np.empty((dimension, count))
    Sobol(stream_key("pilot"), dimension).fill(0, block)
    normal_quantiles(block)
    return block
