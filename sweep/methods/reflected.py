"""An estimator whose rotation is the Brownian bridge and a few reflections."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sweep.base.arrays import Array
from sweep.core.estimator import SMALL_MATRIX, Estimator
from sweep.core.paths import Bisection, Transform
from sweep.kernels.product import thin_product
from sweep.kernels.sums import recentre
from sweep.methods.widening import Widening


@dataclass(frozen=True, kw_only=True)
class Reflected(Estimator):
    """The coordinates y + left (right y, 1), through the bridge and the transform.

    With a drift, the last row of `right` gives the log weight, less `log_weight`. Where there is a
    `widening` or a proposal that `reshapes`, those act on the first rows of y beforehand.
    """

    left: Array
    right: Array
    bridge: Bisection | None
    transform: Transform | None
    rows: int  # that the transform writes
    log_weight: float = 0.0
    reshapes: Array | None = None
    widening: Widening | None = None
    matrix: Array | None = None  # all that is linear, as in `Dense`, where that is quicker

    @property
    def dimension(self) -> int:
        return self.right.shape[1]

    @property
    def scratch_rows(self) -> int:
        return len(self.left) + self.rows if self.matrix is None else len(self.matrix)

    @property
    def nbytes(self) -> int:
        return self.left.nbytes + self.right.nbytes + 100 * self.scratch_rows

    def at_its_quickest(self) -> Self:
        """In few dimensions one dense product wins, the more so the higher the rank."""
        most_rows = SMALL_MATRIX if self.left.shape[1] > 16 else 32
        if max(self.rows, len(self.left)) > most_rows:
            return self
        y = np.eye(self.dimension, self.dimension + 1, 1)
        arguments, tilt = self._linear(y[:0], y, np.empty((self.scratch_rows, y.shape[1])))
        matrix = np.vstack([arguments, tilt] if self.proposal else [arguments])
        matrix[:, 1:] -= matrix[:, :1]
        return replace(self, matrix=matrix)

    def state(self, block: Array, x: Array) -> tuple[Array, Array | None]:
        lead, widened, log_weights = self._lead(y := block[1:])
        if self.matrix is None:
            arguments, tilt = self._linear(lead, y, x)
        else:
            kept, y[: len(lead)] = y[: len(lead)].copy(), lead
            thin_product(self.matrix, block, x)
            y[: len(lead)] = kept
            arguments, tilt = (x[:-1], x[-1]) if self.proposal else (x, 0.0)
        state, log_weights = self.form.state(arguments), tilt + log_weights
        if widened is not None:
            return state, np.array([widened + log_weights, widened])
        return state, np.asarray(log_weights) if self.proposal else None

    def _linear(self, lead: Array, y: Array, x: Array) -> tuple[Array, Array | float]:
        """The form's arguments and the drift's log weights, with `lead` for y's first rows."""
        z, factors = x[: len(self.left)], np.empty((self.left.shape[1], y.shape[1]))
        thin_product(self.right, y, factors)
        if len(lead):
            factors[: len(self.right)] += self.right[:, : len(lead)] @ (lead - y[: len(lead)])
        tilt = factors[-1] + self.log_weight if self.proposal else 0.0
        factors[-1] = 1.0
        thin_product(self.left, factors, z)
        if self.bridge:
            self.bridge(lead, y, z)
        else:
            z[: len(lead)] += lead
            z[len(lead) :] += y[len(lead) :]
        if self.transform:
            self.transform(z, z := x[len(self.left) :])
        return z, tilt

    def _lead(self, y: Array) -> tuple[Array, Array | None, Array | float]:
        """What replaces y's first rows, and the log weights of the widening and of the shape."""
        lead, widened, reshaped = np.empty((0, y.shape[1])), None, None
        rows = 0 if self.reshapes is None else len(self.reshapes)
        if self.widening:
            lead, widened = self.widening.stretched(y, rows)
        if self.proposal and self.reshapes is not None:
            lead, reshaped = self.proposal.draw(lead if self.widening else y[:rows])
            lead = self.reshapes @ lead
        return lead, widened, 0.0 if reshaped is None else reshaped

    def values(self, state: Array, log_weights: Array | None) -> Array:
        if self.widening is None or log_weights is None:
            return super().values(state, log_weights)
        values = super().values(state, log_weights[0])
        recentre(values, self.widening.centre, log_weights[1])
        return values
