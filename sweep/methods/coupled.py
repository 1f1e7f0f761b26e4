"""An estimator of several levels at once, with ever longer steps of time on one Brownian path.

The finest path is built by the bridge, and each coarser one adds up its steps in pairs. The leading
coordinates are drawn from a normal law that is fitted to the size of the integrand by the
cross-entropy method, is nowhere narrower than their own, and is turned to follow its gradient.
The cost is linear in the number of steps.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sweep.base.arrays import Array
from sweep.base.deadline import check_deadline
from sweep.core.chain import Chain
from sweep.core.estimator import Estimator, Promise, State
from sweep.core.integrand import Form
from sweep.core.limit import Level
from sweep.core.paths import Bisection
from sweep.core.sums import MeansOfRuns
from sweep.kernels.special import normal_quantiles
from sweep.points.normals import stream_key
from sweep.points.pseudorandom import PaddedSobol

RUNS = 16  # equal parts of a repetition, whose means show how its controls follow its error

_LEADING = 12  # coordinates that the proposal is fitted in; they set the path's broad shape
_PILOT_POINTS, _PILOT_BLOCKS, _ROUNDS = 256, 4, 3
_WIDEST = 2.5  # a wider proposal would leave too few points where the weights are not tiny


@dataclass(frozen=True)
class _Levels(Form):
    """For each level, the finest first: a row for its integrand, and one for each control."""

    levels: list[Level]

    def value(self, state: Array) -> Array:
        z, rows = state, [self.levels[0].values(state)]
        for level in self.levels[1:]:
            cut = 2 * level.noise.steps.size
            z = np.vstack([(z[0:cut:2] + z[1:cut:2]) * math.sqrt(0.5), z[cut:]])
            rows.append(level.values(z))
        for own in rows:  # a control that overflows must not fail a sound integrand
            np.nan_to_num(own[1:], copy=False, posinf=0.0, neginf=0.0)
        return np.vstack(rows)


@dataclass(frozen=True, kw_only=True)
class Coupled(Estimator):
    """The leading coordinates y become drift + basis y, and the bridge makes a path of them all."""

    form: _Levels
    bridge: Bisection
    drift: Array
    basis: Array

    @classmethod
    def fitted(cls, levels: list[Level]) -> Self:
        """The estimator of these levels, the finest first, with its proposal fitted to that one."""
        noise = levels[0].noise
        size = min(noise.dimension, _LEADING)
        plain = cls(
            chain=Chain(PaddedSobol.name, "bridge"),
            form=_Levels(levels[:1]),
            constant=0.0,
            proposal=None,
            in_logs=False,
            finish=None,
            nominal_dimension=noise.dimension,
            promise=Promise(False, "the steps of time leave kinks"),
            bridge=Bisection.of(noise, None),
            drift=np.zeros(size),
            basis=np.eye(size),
        )
        return replace(plain._spread()._turned(), form=_Levels(levels))

    def widened(self, levels: list[Level]) -> Self:
        """An estimator of other levels on the same grids, whose proposal has heavier tails."""
        stretches = 1 + 0.6 / np.arange(1, self.drift.size + 1)  # as much as an option's second
        return replace(self, form=_Levels(levels), basis=self.basis * stretches)

    @property
    def levels(self) -> list[Level]:
        return self.form.levels

    @property
    def reduction(self) -> MeansOfRuns:
        return MeansOfRuns(len(self.levels) * (1 + self.levels[0].means.size), RUNS)

    @property
    def dimension(self) -> int:
        return self.nominal_dimension

    @property
    def scratch_rows(self) -> int:
        return self.dimension

    @property
    def nbytes(self) -> int:
        return 100 * self.dimension

    @property
    def block_points(self) -> int:
        return 1024 if self.dimension <= 256 else 256

    def state(self, block: Array, x: Array) -> State:
        y = block[1:]
        first = y[: self.drift.size]
        lead = self.drift[:, None] + self.basis @ first
        x[:] = 0.0
        self.bridge(lead, y, x)
        return x, (first * first - lead * lead).sum(axis=0) / 2 + np.linalg.slogdet(self.basis)[1]

    def _finest_at(self, y: Array) -> Array:
        check_deadline()
        return np.asarray(self.at(y)[0])

    def _pilot(self, blocks: int) -> list[Array]:
        points = PaddedSobol(stream_key("pilot"), self.dimension)
        pilot = [np.empty((self.dimension, _PILOT_POINTS)) for _ in range(blocks)]
        for i, block in enumerate(pilot):
            points.fill(i * _PILOT_POINTS, block)
            normal_quantiles(block)
        return pilot

    def _spread(self) -> Self:
        """With the leading coordinates' mean and covariance, weighted by the integrand's size.

        The first round is wide, so that a payoff which is seldom met is found.
        """
        size, pilot = self.drift.size, self._pilot(_PILOT_BLOCKS)
        y = np.hstack([block[:size] for block in pilot])
        fit = replace(self, basis=np.diag(1 + 1 / np.arange(1, size + 1)))
        for _ in range(_ROUNDS):
            sizes = np.nan_to_num(np.abs(np.hstack([fit._finest_at(block) for block in pilot])))
            if not sizes.any():
                break
            sizes = np.minimum(sizes, np.sort(sizes)[-8] or np.inf)  # no one point decides
            shares, lead = sizes / sizes.sum(), fit.drift[:, None] + fit.basis @ y
            drift = lead @ shares
            squares, axes = np.linalg.eigh((lead * shares) @ lead.T - np.outer(drift, drift))
            basis = (axes * np.sqrt(squares.clip(1, _WIDEST**2))) @ axes.T
            fit = replace(fit, drift=drift, basis=basis)
        return fit

    def _turned(self) -> Self:
        """With the leading coordinates rotated by gradient PCA.

        The differences take a long step, as the integrand has kinks. A trace of the coordinates'
        own order ranks the directions that the pilot cannot see.
        """
        (y,), size = self._pilot(1), self.drift.size
        values, moves = self._finest_at(y), 0.05 * np.eye(size, self.dimension)
        slopes = np.nan_to_num([self._finest_at(y + move[:, None]) - values for move in moves])
        order = np.diag(1e-3 / np.arange(1, size + 1))
        slopes = np.hstack([slopes / (np.abs(slopes).max() or 1.0), order])
        return replace(self, basis=self.basis @ np.linalg.svd(slopes, full_matrices=False)[0])
