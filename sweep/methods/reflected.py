"""An estimator whose rotation is the Brownian bridge and a few reflections.

A product of k reflections can turn any k orthonormal directions into the first k coordinates (after
Irrgeher and Leobacher, 2012). It is the identity plus a matrix of rank k, so a point in D
dimensions costs about 4kD operations, where a full rotation costs 2D².
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sweep.base.arrays import Array
from sweep.core.estimator import SMALL_MATRIX, Estimator
from sweep.core.paths import Bisection, Transform
from sweep.kernels.product import thin_product
from sweep.kernels.sums import recentre, stretch
from sweep.points.normals import pilot_normals

# Of the first coordinate's extra width, what each of the first four gets. Later ones matter less to
# the function, and every widened one adds variance of its own.
_WIDENING_SHARES = (1.0, 0.5, 0.25, 1 / 6)


def reflections(directions: Array) -> tuple[Array, Array, Array]:
    """The reflections that put k orthonormal columns first, as `left`, `right` and `signs`.

    Their product is I - left right, with shapes (D, k) and (k, D). Its first k columns are the
    directions, each times its sign. This is the WY form of Householder's QR factorisation.
    """
    packed, scales = np.linalg.qr(directions, mode="raw")
    mirrors = np.triu(packed, 1) + np.eye(*packed.shape)
    left = mirrors.T * scales
    for k in range(1, len(scales)):
        left[:, k] -= left[:, :k] @ (mirrors[:k] @ left[:, k])
    return left, mirrors, np.sign(np.diag(packed))


@dataclass(frozen=True)
class Widening:
    """Importance sampling that stretches the first few coordinates, for errors with light tails.

    What smoothing and controls leave is small in the middle and grows fast in the tails, where few
    points go. A repetition's error is then skewed, and Student's interval too narrow. So g(y) is
    replaced by c + w(y) (g(s y) - c), where w = Π s exp((1 - s²) y² / 2) and c is near g's mean.
    That has the same mean, and tends to c in the tails. It costs one exponential a point, and adds
    variance where g's lies in many coordinates.
    """

    stretches: Array  # s, for each of the first few coordinates
    centre: float = 0.0  # c

    @classmethod
    def of(cls, first: float, dimension: int) -> Self:
        """The widening whose first coordinate is stretched by the factor `first`."""
        return cls(1 + (first - 1) * np.array(_WIDENING_SHARES[:dimension]))

    def stretched(self, y: Array, rows: int) -> tuple[Array, Array]:
        """The first rows of s y, at least so many of them, and log w at each point."""
        return stretch(np.ascontiguousarray(y), self.stretches, max(rows, self.stretches.size))


@dataclass(frozen=True, kw_only=True)
class Reflected(Estimator):
    """An estimator that takes a point y to the form's arguments in four stages.

    1. A `widening`, and a proposal that does more than shift, replace y's first rows by the *lead*.
    2. The reflections and the drift add `left` times the column (`right` y, 1).
    3. The `bridge`, if there is one, turns y into Brownian steps. It is linear, so `left` holds its
       columns as they are after the bridge, and the sum of stage 2 is taken there.
    4. The `transform`, if there is one, turns the steps into the form's arguments.

    Attributes
    ----------
    left : (steps, k + 1), with the drift as its last column
    right : (k, dimension); with a drift, one more row, which gives the drift's log weight
    rows : how many rows the transform writes
    log_weight : the constant part of the drift's log weight
    reshapes : the matrix that gives the lead from the proposal's draws, if it does more than shift
    matrix : stages 2 to 4 as one matrix, laid out as in `Dense`, where that is quicker
    """

    left: Array
    right: Array
    bridge: Bisection | None
    transform: Transform | None
    rows: int
    log_weight: float = 0.0
    reshapes: Array | None = None
    widening: Widening | None = None
    matrix: Array | None = None

    @property
    def dimension(self) -> int:
        return self.right.shape[1]

    @property
    def scratch_rows(self) -> int:
        return len(self.left) + self.rows if self.matrix is None else len(self.matrix)

    @property
    def nbytes(self) -> int:
        """The bridge and the transform hold about a dozen numbers for each row."""
        return self.left.nbytes + self.right.nbytes + 100 * self.scratch_rows

    def at_its_quickest(self) -> Self:
        """The same estimator, with one dense product for its stages if it has few dimensions.

        The higher the rank, the dearer the stages are, and the more rows that product may have.
        """
        most_rows = SMALL_MATRIX if self.left.shape[1] > 16 else 32
        if max(self.rows, len(self.left)) > most_rows:
            return self
        y = np.eye(self.dimension, self.dimension + 1, 1)  # the origin, and each unit vector
        arguments, tilt = self._linear(y[:0], y, np.empty((self.scratch_rows, y.shape[1])))
        matrix = np.vstack([arguments, tilt] if self.proposal else [arguments])
        matrix[:, 1:] -= matrix[:, :1]
        return replace(self, matrix=matrix)

    def widened(self, first: float) -> Self:
        """The same estimator with a `Widening`, centred on its mean over 256 pilot points.

        Any centre leaves the mean as it is, so a rough one will do.
        """
        wide = Widening.of(first, self.dimension)
        y = pilot_normals(self.dimension, 256)
        total = np.nan_to_num(replace(self, widening=wide).at(y)).sum()
        centre = float(total / np.exp(wide.stretched(y, 0)[1]).sum())
        return replace(self, widening=replace(wide, centre=centre))

    def state(self, block: Array, x: Array) -> tuple[Array, Array | None]:
        """With a widening, the log weights have two rows: the whole, and the widening's part."""
        y = block[1:]
        lead, widened, log_weights = self._lead(y)
        if self.matrix is None:
            arguments, tilt = self._linear(lead, y, x)
        else:  # the lead is put into the block for the product, and taken out again
            kept, y[: len(lead)] = y[: len(lead)].copy(), lead
            thin_product(self.matrix, block, x)
            y[: len(lead)] = kept
            arguments, tilt = (x[:-1], x[-1]) if self.proposal else (x, 0.0)
        state, log_weights = self.form.state(arguments), tilt + log_weights
        if widened is not None:
            return state, np.array([widened + log_weights, widened])
        return state, np.asarray(log_weights) if self.proposal else None

    def _lead(self, y: Array) -> tuple[Array, Array | None, Array | float]:
        """Stage 1: the lead, which may have no rows, and the log weights of the widening and of the
        proposal's shape."""
        lead, widened, reshaped = np.empty((0, y.shape[1])), None, None
        rows = 0 if self.reshapes is None else len(self.reshapes)
        if self.widening:
            lead, widened = self.widening.stretched(y, rows)
        if self.proposal and self.reshapes is not None:
            lead, reshaped = self.proposal.draw(lead if self.widening else y[:rows])
            lead = self.reshapes @ lead
        return lead, widened, 0.0 if reshaped is None else reshaped

    def _linear(self, lead: Array, y: Array, x: Array) -> tuple[Array, Array | float]:
        """Stages 2 to 4: the form's arguments, in the scratch x, and the drift's log weights."""
        z, factors = x[: len(self.left)], np.empty((self.left.shape[1], y.shape[1]))
        thin_product(self.right, y, factors)
        if len(lead):
            factors[: len(self.right)] += self.right[:, : len(lead)] @ (lead - y[: len(lead)])
        tilt = factors[-1] + self.log_weight if self.proposal else 0.0
        factors[-1] = 1.0  # which multiplies the drift
        thin_product(self.left, factors, z)
        if self.bridge:
            self.bridge(lead, y, z)
        else:
            z[: len(lead)] += lead
            z[len(lead) :] += y[len(lead) :]
        if self.transform is None:
            return z, tilt
        arguments = x[len(self.left) :]
        self.transform(z, arguments)
        return arguments, tilt

    def values(self, state: Array, log_weights: Array | None) -> Array:
        if self.widening is None or log_weights is None:
            return super().values(state, log_weights)
        values = super().values(state, log_weights[0])
        recentre(values, self.widening.centre, log_weights[1])
        return values
