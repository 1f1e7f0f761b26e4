"""An estimator that moves each point before another evaluates it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from sweep.base.arrays import Array, Mask
from sweep.core.estimator import Estimator, State


@dataclass(frozen=True, kw_only=True)
class Transported(Estimator):
    """The inner estimator at the points z to which `transport` moves its own, times their weights.

    This serves any proposal that is not linear, and so cannot be folded into a matrix. A transport
    may turn each point into m evaluations, whose weighted values are then summed.
    """

    inner: Estimator
    transport: Callable[[Array], tuple[Array, Array]]  # as `Transport.transport`
    extra_coordinates: int = 0
    remote: float = math.inf  # as `Transport.remote`

    @classmethod
    def around(cls, inner: Estimator, **own: Any) -> Self:
        """An estimator with the inner one's fields, but for its `own`.

        It has no constant of its own by default: the inner one's is weighted with the rest of it.
        """
        inherited = {field.name: getattr(inner, field.name) for field in fields(Estimator)}
        fresh: dict[str, Any] = {"constant": 0.0, "shares_state": False, "uniform": False}
        return cls(**inherited | fresh | own, inner=inner)

    @property
    def dimension(self) -> int:
        return self.inner.dimension + self.extra_coordinates

    @property
    def scratch_rows(self) -> int:
        return 0

    @property
    def nbytes(self) -> int:
        return self.inner.nbytes

    @property
    def block_points(self) -> int:
        return self.inner.block_points

    def whole(self, only: str | None = None) -> Self:
        return replace(self, form=self.form.whole(only), inner=self.inner.whole(only))

    def state(self, block: Array, x: Array) -> tuple[Array, Array]:
        """z, of shape (d, m × points), and the log weights, of shape (m, points)."""
        z, log_weights = self.transport(block[1:])
        return z, log_weights.reshape(-1, block.shape[1])

    def some_of(self, state: State, columns: slice) -> State:
        z, log_weights = state
        assert log_weights is not None
        runs = z.reshape(len(z), *log_weights.shape)[..., columns]
        return runs.reshape(len(z), -1), log_weights[:, columns]

    def values(self, state: Array, log_weights: Array | None) -> Array:
        assert log_weights is not None
        flat = log_weights.ravel()
        kept = flat != -np.inf
        values = self._weighted(state, flat) if kept.all() else self._skipping(state, flat, kept)
        if len(log_weights) == 1:
            return values
        values = values.reshape(*values.shape[:-1], *log_weights.shape)
        return _summed_in_logs(values) if self.finish else values.sum(axis=-2)

    def _weighted(self, z: Array, log_weights: Array) -> Array:
        """The inner estimator's values at the columns of z, constant and all, times the weights."""
        values = self.inner.at(z, log_weights)
        if self.remote < math.inf and not np.isfinite(values).all():
            self._forgive(values, np.abs(z).max(axis=0) > self.remote)
        return values + self.inner.constant * np.exp(log_weights) if self.inner.constant else values

    def _forgive(self, values: Array, is_remote: Mask) -> None:
        """Give no weight, in place, to the remote points at which the function failed."""
        if self.finish is None:
            values[is_remote & ~np.isfinite(values)] = 0.0
            return
        failed = ~(values[0] < np.inf) | ~np.isfinite(values[1:]).all(axis=0)
        values[0, is_remote & failed], values[1:, is_remote & failed] = -np.inf, 0.0

    def _skipping(self, z: Array, log_weights: Array, kept: Mask) -> Array:
        """The same, evaluated only at the `kept` columns. The others have a weight of 0."""
        if kept.any():
            some = self._weighted(z[:, kept], log_weights[kept])
        else:  # the origin shows how many outputs there are
            has_rows = self.finish or self.form.reduction
            some = self.inner.at(np.zeros((len(z), 1)))[..., :0] if has_rows else np.zeros(0)
        values = np.zeros((*some.shape[:-1], kept.size))
        if self.finish:
            values[0] = -np.inf
        values[..., kept] = some
        return values


def _summed_in_logs(outputs: Array) -> Array:
    """A likelihood's outputs for each point, from those of shape (outputs, m, points).

    The log-likelihoods are summed as likelihoods, and each further output is averaged under them.
    """
    total = np.logaddexp.reduce(outputs[0], axis=0)
    shares = np.exp(outputs[0] - np.where(total == -np.inf, 0.0, total))
    return np.vstack([total, np.where(shares > 0, outputs[1:] * shares, 0.0).sum(axis=1)])
