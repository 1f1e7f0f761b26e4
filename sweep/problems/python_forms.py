"""A user's functions, as the forms that methods work on."""

from dataclasses import dataclass

import numpy as np

from sweep.base.arrays import Array
from sweep.core.integrand import Form
from sweep.core.meter import Meter, open_meter
from sweep.methods.line_integral import line_integrals
from sweep.problems.python_call import Call


@dataclass(frozen=True)
class UserForm(Form):
    """g, or g·1{φ ≥ 0}, or the mean of that along a `direction`."""

    g: Call
    phi: Call | None
    direction: Array | None = None

    is_users = True

    @property
    def is_pointwise(self) -> bool:
        return self.g.is_pointwise

    def value(self, state: Array) -> Array:
        if self.phi is None:
            return self.g(state)
        if self.direction is not None:
            # A NaN in place of a failed value could move a root, and so pass unnoticed.
            with Meter(failures=open_meter().failures):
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

    is_users = True

    @property
    def is_pointwise(self) -> bool:
        return self.log_likelihood.is_pointwise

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
