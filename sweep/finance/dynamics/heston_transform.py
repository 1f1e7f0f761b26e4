"""The joint transform of Heston's log prices, in continuous time.

Let y be log(S / forward) at the fixings, and `intervals` the times between them.
Over an interval that starts from the variance V and ends at V',

    E exp(u Δy + B V') = exp(a + b V) (1 - g B)^(-2κθ/ξ²) exp(V h B / (1 - g B)),

where a, b, g and h solve Riccati's equation. Two intervals in a row have a transform of the same
form. So one pass from each end gives the transforms under every fixing's own measure.

1 - g B has no zero on the half-plane of B where the mean exists, and is 1 at B = 0. It is therefore
never negative there, and the principal logarithm is the continuous one.
"""

import numpy as np
from scipy.special import expm1, log1p  # NumPy's lose the digits of small complex numbers

from sweep.base.arrays import Array, Complex
from sweep.finance.dynamics.heston import Variance


def log_transform(variance: Variance, intervals: Array, powers: Complex) -> Complex:
    """log E exp(Σ powers[j] y[j]), for each column of powers."""
    return _from_the_end(variance, intervals, _later(powers))[2]


def log_share_transforms(variance: Variance, intervals: Array, powers: Complex) -> Complex:
    """Rows: log E exp(y[k] + Y) for each fixing k, and then log E exp(Y), with Y = Σ powers y.

    The cost is linear in the number of fixings.
    """
    v0, theta, kappa, xi, _ = variance
    later = _later(powers)
    constants, slopes, plain = _from_the_end(variance, intervals, later)
    a, b, g, h = _riccati(variance, intervals, later + 1)
    logs = np.empty((len(powers) + 1, powers.shape[1]), complex)
    # So far, E exp(... + B V) = exp(known + start B / (1 - ξ² scale B)) (1 - ξ² scale B)^(-2κθ/ξ²).
    known, start, scale = np.zeros_like(plain), np.full_like(plain, v0), np.zeros_like(plain)
    for k in range(len(powers)):
        room = 1 - xi**2 * scale * b[k]
        known = known + a[k] + start * b[k] / room + 2 * kappa * theta * _log_over(scale * b[k], xi)
        start = start * h[k] / room**2
        scale = g[k] + scale * h[k] / room
        pull = scale * slopes[k]
        rest = start * slopes[k] / (1 - xi**2 * pull) + 2 * kappa * theta * _log_over(pull, xi)
        logs[k] = known + rest + constants[k]
    logs[-1] = plain
    return logs


def explosion_time(variance: Variance, power: float) -> float:
    """When E S^power becomes infinite, for a power outside [0, 1]; infinity if it never does."""
    v0, theta, kappa, xi, rho = variance
    push = rho * xi * power - kappa
    square = push**2 - xi**2 * power * (power - 1)
    root = np.sqrt(abs(square))
    if xi == 0 or v0 + kappa * theta == 0 or (square >= 0 and push <= 0):
        return np.inf
    if square == 0:
        return 2 / push
    return float(2 * (np.arctanh(root / push) if square > 0 else np.arctan2(root, push)) / root)


def _later(powers: Complex) -> Complex:
    """The power of each interval's own return."""
    return np.cumsum(powers[::-1], axis=0)[::-1]


def _from_the_end(
    variance: Variance, intervals: Array, later: Complex
) -> tuple[Complex, Complex, Complex]:
    """The constant, and the slope in V, of the log transform of all that follows each fixing;
    and the log transform of the whole."""
    v0, theta, kappa, xi, _ = variance
    a, b, g, h = _riccati(variance, intervals, later)
    slopes = np.zeros((len(later) + 1, later.shape[1]), complex)
    for k in reversed(range(len(later))):
        slopes[k] = b[k] + h[k] * slopes[k + 1] / (1 - xi**2 * g[k] * slopes[k + 1])
    constants = np.zeros_like(slopes)
    constants[:-1] = _later(a + 2 * kappa * theta * _log_over(g * slopes[1:], xi))
    return constants[1:], slopes[1:], constants[0] + v0 * slopes[0]


def _riccati(variance: Variance, intervals: Array, u: Complex) -> tuple[Complex, ...]:
    """a, b, g / ξ² and h of each interval, in forms that hold as ξ, κ or its length go to 0."""
    _, theta, kappa, xi, rho = variance
    t, source, pull = intervals[:, None] + 0j, u * (u - 1), kappa - rho * xi * u
    square = kappa**2 + xi * u * (xi - 2 * kappa * rho - xi * (1 - rho) * (1 + rho) * u)
    root = np.sqrt(square)
    span = t * _ratio(-expm1(-root * t), root * t)
    decay, plus, minus = np.exp(-root * t), pull + root, pull - root
    # plus × minus = ξ² source, so the smaller of the two, which cancels, follows from the larger.
    apart, unit = abs(plus) >= abs(minus), xi**2 or 1.0
    limit = np.where(apart, _ratio(source, plus, 0.0), minus / unit)
    room = np.where(
        apart, 1 + xi**2 * limit * span / 2, decay + _ratio(xi**2 * source, minus) * span / 2
    )
    lost = np.where(apart, _log_over(-limit * span / 2, xi), -np.log(room) / unit)
    a = kappa * theta * (limit * t + 2 * lost)
    return a, source * span / (2 * room), span / (2 * room), decay / room**2


def _log_over(x: Complex, xi: float) -> Complex:
    """-log(1 - ξ²x) / ξ²."""
    return x * _ratio(log1p(-(xi**2) * x), -(xi**2) * x)


def _ratio(top: Complex, bottom: Complex, limit: float = 1.0) -> Complex:
    return np.divide(top, bottom, out=np.full_like(top, limit), where=np.abs(bottom) > 1e-150)
