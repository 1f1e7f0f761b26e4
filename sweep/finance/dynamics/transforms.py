"""The joint transform of Heston's log prices, in continuous time, and its inversion.

Let y be log(S / forward) at the fixings, and `intervals` the times between them.
Over an interval that starts from the variance V and ends at V',

    E exp(u Δy + B V') = exp(a + b V) (1 - g B)^(-2κθ/ξ²) exp(V h B / (1 - g B)),

where a, b, g and h solve Riccati's equation. Two intervals in a row have a transform of the same
form. So one pass from each end gives the transforms under every fixing's own measure.

1 - g B has no zero on the half-plane of B where the mean exists, and is 1 at B = 0. It is therefore
never negative there, and the principal logarithm is the continuous one.

To invert a transform φ, Gil-Pelaez's formula gives the mass above a level as
φ(0)/2 + ∫ Im(exp(-iu level) φ(u)) / πu du. The half-line is cut into panels that double in length,
and those are halved until φ(u)/u, with its phase taken out, is a polynomial on each. A Legendre
polynomial times a wave integrates to a Bessel function (Filon's idea). So one table serves every
level, is smooth in it, and costs no more where φ decays slowly.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy.special import expm1, log1p, sici, spherical_jn  # NumPy's first two lose digits

from sweep.base.arrays import Array, Complex
from sweep.base.deadline import check_deadline
from sweep.finance.dynamics.heston import Variance

Transforms = Callable[[Array], Complex]  # from frequencies to (measures, frequencies) logarithms

# The Legendre polynomials of a panel, their Gauss nodes, and the maps between series and values.
_ORDERS = np.arange(24)
_NODES, _WEIGHTS = legendre.leggauss(_ORDERS.size)
_TO_VALUES = legendre.legvander(_NODES, _ORDERS[-1]).T
_TO_SERIES = _TO_VALUES.T * _WEIGHTS[:, None] * (_ORDERS + 0.5)
_TOLERANCE = 1e-13  # of a panel's integral, which is near the rounding of a mass of 1
_MOST_PANELS = 600  # a limit on the time; what is then still misfitted enters the bound
_DOUBLINGS = 44  # of the frequency, to 1e13 over the spread; what lies beyond enters the bound too


def log_transform(variance: Variance, intervals: Array, powers: Complex) -> Complex:
    """log E exp(Σ powers[j] y[j]), for each column of the (dates, frequencies) powers."""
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


def _later(powers: Complex) -> Complex:
    """The power of each interval's own return."""
    return np.cumsum(powers[::-1], axis=0)[::-1]


def _from_the_end(
    variance: Variance, intervals: Array, later: Complex
) -> tuple[Complex, Complex, Complex]:
    """The recursion from the last interval back to the first.

    The first two results are the constant and the slope in V of the log transform of all that
    follows each fixing, (dates, frequencies). The third is the log transform of the whole.
    """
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
    """top / bottom, or its `limit` where bottom vanishes."""
    return np.divide(top, bottom, out=np.full_like(top, limit), where=np.abs(bottom) > 1e-150)


@dataclass(frozen=True)
class Inversion:
    """Measures of mass 1 on a line, one to a row, as tables of their transforms."""

    centres: Array
    radii: Array
    phases: Array  # the slope of the phase on each panel
    series: Complex  # by panel, measure and order; the first panel's is of (φ(u) - 1)/u
    misfits: Array  # by panel, a bound on ∫ |φ(u)/u - its polynomial| du
    neglect: Array  # the same for rounding; the last holds what lies beyond it too

    def above(self, level: float) -> Array:
        """Each measure's mass above the level."""
        pole = sici(2 * self.radii[0] * (self.phases[0] - level))[0]
        return np.asarray(0.5 + (self._integrals(self.series, level).imag + pole) / np.pi)

    def density(self, level: float) -> Array:
        """Each measure's density at the level."""
        u = (self.centres[:, None] + self.radii[:, None] * _NODES)[:, None]
        values = u * (self.series @ _TO_VALUES)
        values[0] += 1
        return self._integrals(values @ _TO_SERIES, level).real / np.pi

    def _integrals(self, series: Complex, level: float) -> Complex:
        """For each measure, ∫ series exp(-iu level) du over all the panels."""
        gaps = self.phases - level
        waves = 1j**_ORDERS * _bessel(gaps * self.radii)
        waves *= (2 * self.radii * np.exp(1j * gaps * self.centres))[:, None]
        return np.asarray(np.einsum("pmk,pk->m", series, waves))

    def error(self, level: float, of_density: bool = False) -> float:
        """A bound on the error of `above` or `density`.

        What is neglected cancels where the wave is short.
        """
        turns = abs(self.phases - level) * self.radii
        errors = self.misfits + self.neglect / np.maximum(turns / _ORDERS.size, 1.0)
        return 2e-15 + float(errors @ (self.centres + self.radii) ** of_density)


def tabulate(log_transforms: Transforms, spread: float) -> Inversion:
    """The table of some measures, given the continuous logs of their transforms at real points.

    `spread` is roughly their standard deviation. All share the phase of the last. A misfit within
    30 times a panel's rounding is noise, which no halving would remove.
    """
    edges = 2.0 ** np.arange(_DOUBLINGS) / spread
    sizes = np.exp(log_transforms(edges).real.max(axis=0))
    last = min(np.flatnonzero(sizes > 1e-18).max(initial=0) + 1, _DOUBLINGS - 1)
    low, high = np.append(0.0, edges[:last]), edges[: last + 1]
    kept, panels = [], low.size
    while low.size:
        parts = centres, *_, misfits, rounding = _fit(log_transforms, low, high)
        split = misfits > _TOLERANCE + 30 * rounding
        split &= panels + split.sum() <= _MOST_PANELS
        panels += split.sum()
        kept.append([part[~split] for part in parts])
        low, high = np.append(low[split], centres[split]), np.append(centres[split], high[split])
    whole = [np.concatenate(part) for part in zip(*kept, strict=True)]
    centres, radii, phases, series, misfits, rounding = (v[np.argsort(whole[0])] for v in whole)
    noise = misfits <= 30 * rounding
    neglect = rounding + noise * misfits
    neglect[-1] += sizes[last]
    return Inversion(centres, radii, phases, series, ~noise * misfits, neglect)


def _fit(log_transforms: Transforms, low: Array, high: Array) -> tuple[NDArray[Any], ...]:
    """Each panel's centre, radius, phase, series, misfit and rounding error."""
    check_deadline()
    centres, radii = (high + low) / 2, (high - low) / 2
    u = centres[:, None] + radii[:, None] * _NODES
    logs = log_transforms(u.ravel()).reshape(-1, *u.shape)
    phases = (logs[-1, :, -1] - logs[-1, :, 0]).imag / (u[:, -1] - u[:, 0])
    values = np.exp(logs - 1j * phases[:, None] * u)
    rounding = 4e-16 * (np.abs(values) * (1 + np.abs(logs))).max(axis=(0, 2))
    series = ((values - (low == 0)[:, None]) / u) @ _TO_SERIES
    misfits = radii * abs(series[..., -3:]).sum(axis=2).max(axis=0)
    return centres, radii, phases, series.swapaxes(0, 1), misfits, rounding


def _bessel(x: Array) -> Array:
    """Spherical Bessel functions, with a column for each order."""
    return np.asarray(spherical_jn(_ORDERS, abs(x)[:, None]) * np.sign(x)[:, None] ** _ORDERS)
