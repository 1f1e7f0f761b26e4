"""The mass above a level, from Fourier transforms, with a bound on the error.

Gil-Pelaez's formula gives the mass as φ(0)/2 + ∫ Im(exp(-iu level) φ(u)) / πu du. The half-line is
cut into panels that double in length, and are halved until φ(u)/u, with its phase taken out, is a
polynomial on each. A Legendre polynomial times a wave integrates to a Bessel function (Filon's
idea). So one table serves every level, is smooth in it, and costs no more where φ decays slowly.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy.special import sici, spherical_jn

from sweep.base.arrays import Array, Complex
from sweep.base.deadline import check_deadline

Transforms = Callable[[Array], Complex]

_ORDERS = np.arange(24)
_NODES, _WEIGHTS = legendre.leggauss(_ORDERS.size)
_TO_VALUES = legendre.legvander(_NODES, _ORDERS[-1]).T
_TO_SERIES = _TO_VALUES.T * _WEIGHTS[:, None] * (_ORDERS + 0.5)
_TOLERANCE, _MOST_PANELS, _DOUBLINGS = 1e-13, 600, 44


@dataclass(frozen=True)
class Tails:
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
        gaps = self.phases - level
        waves = 1j**_ORDERS * _bessel(gaps * self.radii)
        waves *= (2 * self.radii * np.exp(1j * gaps * self.centres))[:, None]
        return np.asarray(np.einsum("pmk,pk->m", series, waves))

    def error(self, level: float, of_density: bool = False) -> float:
        """A bound on the error of either. What is neglected cancels where the wave is short."""
        turns = abs(self.phases - level) * self.radii
        errors = self.misfits + self.neglect / np.maximum(turns / _ORDERS.size, 1.0)
        return 2e-15 + float(errors @ (self.centres + self.radii) ** of_density)


def tabulate(log_transforms: Transforms, spread: float) -> Tails:
    """The tails of measures, given the continuous logarithms of their transforms at real points.

    `spread` is roughly their standard deviation. All share the phase of the last.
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
    return Tails(centres, radii, phases, series, ~noise * misfits, neglect)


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
