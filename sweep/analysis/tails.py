"""Whether errors are too heavy-tailed for their number to fix an RMSE."""

import math

import numpy as np

from sweep.base.arrays import Array, Integers

# For R normal errors, log(mean e² / (mean |e|)²) has a mean of log(π/2) − 0.44/R and a variance
# of (π − 3)·2/R. The 0.44 is from simulation, and the variance from the delta method.
_NORMAL_MEAN, _NORMAL_SHORTFALL, _NORMAL_VARIANCE = math.log(math.pi / 2), 0.44, 2 * (math.pi - 3)
_SIGNIFICANT = 3.5  # standard deviations
_ENOUGH = 8  # effective repetitions; 32 normal errors amount to about 12


def heavy_tails(squares: Array, counts: Integers) -> bool:
    """True if a few large errors carry the RMSE at the larger n.

    `squares` has the squared errors, n by repetition, with 0 for those that are missing, and
    `counts` says how many there are at each n. On average over the larger half of the n:

    - the tails are heavier than normal ones: mean e² / (mean |e|)² is significantly above π/2;
    - the repetitions are too few for such tails: (Σe²)² / Σe⁴, their effective number, is small.

    A bootstrap cannot resample an error that was never drawn, so its interval is then too narrow.
    This fails where the errors that were drawn give no sign of those that were not.
    """
    half = len(counts) // 2 + 1
    squares, counts = squares[-half:], counts[-half:]
    shares = squares / squares.sum(axis=1, keepdims=True)
    ratios = np.log(counts / np.sqrt(shares).sum(axis=1) ** 2)
    scores = (ratios - _NORMAL_MEAN + _NORMAL_SHORTFALL / counts) * np.sqrt(counts)
    log_effective = -np.log((shares * shares).sum(axis=1))
    return bool(
        scores.sum() > _SIGNIFICANT * math.sqrt(_NORMAL_VARIANCE * half)
        and log_effective.sum() < half * math.log(_ENOUGH)
    )
