"""A user's functions, as the forms that methods work on."""

import contextlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from sweep.base.arrays import Array, mask_fault
from sweep.core.integrand import Form
from sweep.methods.line_integral import line_integrals
from sweep.user_code.code import UserCode

_INSIDE = (1e-300, 1 - 2.0**-53)


@dataclass(frozen=True)
class Call:
    """The user's function, called on columns and held to its contract."""

    code: UserCode
    keywords: dict[str, Any]
    to_cube: bool = False  # it is handed Φ(x), which is never 0 or 1

    def __call__(self, x: Array) -> Array:
        """The function gets a copy; or read-only rows as they are, unless it fails on those."""
        if not (self.to_cube or x.flags.writeable) and x.flags.f_contiguous:
            with contextlib.suppress(Exception):
                return self._on_rows(x.T)
        return self._on_rows(
            np.array((np.clip(ndtr(x), *_INSIDE) if self.to_cube else x).T, order="C")
        )

    def _on_rows(self, points: Array) -> Array:
        try:
            result = self.code.load()(points, **self.keywords)
        except SystemExit as stop:
            raise RuntimeError(f"{self.code.reference} called exit({stop.code!r})") from stop
        if fault := mask_fault(result):
            raise ValueError(f"{self.code.reference} returned {fault}")
        values = np.asarray(result)
        if values.shape != (len(points),) or values.dtype.kind not in "biuf":
            raise ValueError(
                f"{self.code.reference} returned {values.dtype} of shape {values.shape} for points "
                f"of shape {points.shape}; it must return real numbers of shape ({len(points)},)"
            )
        return values.astype(float)


@dataclass(frozen=True)
class UserForm(Form):
    """g, or g·1{φ ≥ 0}, or the mean of that along a `direction`."""

    g: Call
    phi: Call | None
    direction: Array | None = None

    def value(self, state: Array) -> Array:
        if self.phi is None:
            return self.g(state)
        if self.direction is not None:
            return line_integrals(self.g, self.phi, state, self.direction)
        level = self.phi(state)
        values, inside = np.where(np.isnan(level), np.nan, 0.0), level >= 0
        if inside.any():
            values[inside] = self.g(state[:, inside])
        return values

    def boundary(self, x: Array) -> Array | None:
        return self.phi(x) if self.phi else None


@dataclass(frozen=True)
class Likelihood(Form):
    """A log-likelihood l, and the function h whose posterior mean is wanted, if any."""

    log_likelihood: Call
    h: UserForm | None

    def value(self, state: Array) -> Array:
        return self.log_likelihood(state)

    def outputs(self, state: Array) -> Array:
        """h is not called where the likelihood is 0, since it may mean nothing there."""
        logs = self.value(state)
        if self.h is None:
            return logs[None]
        outputs, possible = np.vstack([logs, np.zeros_like(logs)]), logs > -np.inf
        if possible.any():
            outputs[1, possible] = self.h.value(state if possible.all() else state[:, possible])
        return outputs


def log_evidence(means: Array, shift: float) -> float:
    """log E exp l, from the mean of exp(l - shift)."""
    return float(np.log(means[0]) + shift)


def posterior_mean(means: Array, shift: float) -> float:
    """E h exp l / E exp l, in which the shift cancels."""
    return float(means[1] / means[0])
