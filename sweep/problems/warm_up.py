"""Compiling, on the driver, the kernels that workers will need for a user's function.

A kernel is compiled at its first use, while the clocks of that thread stand still. But a time limit
is kept by the driver, whose clock would run on while it waited for a worker to compile.
"""

import functools

import numpy as np

from sweep.base import clock
from sweep.core.sums import Mean
from sweep.kernels.product import thin_product
from sweep.kernels.special import normal_quantiles
from sweep.kernels.sums import recentre, stretch, weigh
from sweep.points.sobol import OwenSobol


@functools.cache
@clock.stopped()
def warm_up(is_searched: bool) -> None:
    """Those of plain points; and if the function `is_searched`, of the chains that may race."""
    block = np.empty((2, 128))
    OwenSobol(0, 2).fill(0, block)
    normal_quantiles(block)
    Mean().combine(Mean().chunk(block), Mean().chunk(block))
    if is_searched:
        lead, log_weights = stretch(block, np.ones(1), 2)
        thin_product(np.eye(2), block, lead)
        weigh(lead[0], log_weights)
        recentre(lead[0], 0.0, log_weights)
