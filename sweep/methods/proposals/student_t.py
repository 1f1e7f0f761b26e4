"""A proposal with heavy tails."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Self

import numpy as np

from sweep.base.arrays import Array
from sweep.base.steps import Settings
from sweep.base.values import Key, number
from sweep.core.chain import Chain
from sweep.core.integrand import Integrand
from sweep.core.proposal import Proposal
from sweep.methods.proposals.optimal_drift import OptimalDrift


@dataclass(frozen=True)
class StudentT(Proposal):
    """A product of Student-t densities over the rotated coordinates, centred at the mode.

    Its tails tame any growth slower than exp(|x|²/2), but its weights degrade with dimension.
    """

    df: float

    name = "student_t"
    keys: ClassVar[dict[str, Key]] = {
        "df": Key(number(0.5, 1e6), "Student's degrees of freedom, 3 unless given", None)
    }
    weighted = True

    @classmethod
    def complete(cls, settings: Settings, folder: Path) -> None:
        settings["df"] = settings["df"] or 3.0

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
