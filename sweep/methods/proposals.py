"""Importance sampling: draw z = drift + basis y, and weigh by φ(z) over the density of z."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from sweep.arrays import Array
from sweep.chain import Chain
from sweep.models.integrand import Integrand


@dataclass(frozen=True)
class Proposal:
    """No importance sampling, and the base of every kind.

    A log weight is -drift·(basis y) - |drift|²/2, which is folded into the estimator's matrix,
    plus whatever `draw` adds.
    """

    drift: Array
    basis: Array

    weighted: ClassVar[bool] = False

    @classmethod
    def fit(cls, integrand: Integrand, chain: Chain) -> Self:
        return cls(np.zeros(integrand.dimension), np.eye(integrand.dimension))

    def draw(self, normals: Array) -> tuple[Array, Array | None]:
        """y, which is `normals` itself if it is Gaussian, and the rest of the log weight."""
        return normals, None

    def warning(self) -> str | None:
        return None


class OptimalDrift(Proposal):
    """The paper's ODIS: a standard normal moved to the mode of |f| φ."""

    weighted = True

    @classmethod
    def fit(cls, integrand: Integrand, chain: Chain) -> Self:
        from sweep.methods.drift import optimal_drift  # SciPy's optimisers are slow to import

        return cls(optimal_drift(integrand), np.eye(integrand.dimension))


class Laplace(OptimalDrift):
    """A Gaussian at the mode, with the inverse Hessian there as its covariance.

    It suits a peaked integrand such as a likelihood. An option's payoff does not decay,
    so a proposal under half as wide in variance as the normal gives it infinite variance.
    """

    @classmethod
    def fit(cls, integrand: Integrand, chain: Chain) -> Self:
        from sweep.methods.drift import curvature

        drift = OptimalDrift.fit(integrand, chain).drift
        bends, axes = np.linalg.eigh(curvature(integrand, drift))
        bends = np.where(bends > 1e-6, bends, 1.0)  # no maximum along this axis: leave it alone
        return cls(drift, axes / np.sqrt(bends) @ axes.T)

    @cached_property
    def _excess(self) -> tuple[Array, float]:
        gram = self.basis.T @ self.basis
        return gram - np.eye(len(gram)), float(np.linalg.slogdet(self.basis)[1])

    def draw(self, normals: Array) -> tuple[Array, Array]:
        excess, log_volume = self._excess
        return normals, log_volume - np.einsum("ij,ij->j", excess @ normals, normals) / 2

    def warning(self) -> str | None:
        if np.linalg.eigvalsh(self._excess[0])[0] > -0.5:
            return None
        return (
            "the Laplace proposal has under half the normal's variance in some direction; unless "
            "the integrand decays there, the estimates have infinite variance (odis is safe)"
        )


@dataclass(frozen=True)
class StudentT(Proposal):
    """A product of Student-t densities over the rotated coordinates, centred at the mode.

    Its tails tame any growth slower than exp(|x|²/2), but its weights degrade with dimension.
    """

    df: float

    weighted = True

    @classmethod
    def fit(cls, integrand: Integrand, chain: Chain) -> Self:
        centred = OptimalDrift.fit(integrand, chain)
        return cls(centred.drift, centred.basis, chain.df or 3.0)

    def _log_ratio(self, y: Array) -> Array:
        df = self.df
        scale = math.lgamma(df / 2) - math.lgamma((df + 1) / 2) + math.log(df / 2) / 2
        return scale + (df + 1) / 2 * np.log1p(y * y / df) - y * y / 2

    def draw(self, normals: Array) -> tuple[Array, Array]:
        from scipy.special import ndtr, stdtrit

        y = np.copysign(stdtrit(self.df, ndtr(-np.abs(normals))), normals)
        y = np.clip(y, -1e6, 1e6)  # the weight out there is 0 in any case
        return y, self._log_ratio(y).sum(axis=0)

    def warning(self) -> str | None:
        y, step = np.linspace(-12, 12, 481, retstep=True)
        each = np.exp(self._log_ratio(y) - y * y / 2).sum() * step / math.sqrt(2 * math.pi)
        exponent = self.drift.size * math.log10(each)
        if exponent < 1:
            return None
        return (
            f"Student-t weights have a second moment of 10^{exponent:.1f} in dimension "
            f"{self.drift.size}; raise df, or use odis"
        )


PROPOSALS: dict[str, type[Proposal]] = {
    "none": Proposal,
    "odis": OptimalDrift,
    "laplace": Laplace,
    "student_t": StudentT,
}
