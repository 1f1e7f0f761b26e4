"""A user's functions, as the forms that methods work on.

Methods are fitted to one number for each point. So a form begins with calls that give `only` one
output, and once the fitting is over, its `whole` takes its place and gives every row.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sweep.base.arrays import Array
from sweep.core.integrand import Form
from sweep.core.meter import Meter, open_meter
from sweep.core.outputs import Outputs
from sweep.core.sums import Reduction
from sweep.methods.line_integral import line_integrals
from sweep.problems.python_call import Call
from sweep.problems.python_sums import LevelMeans, OutputMeans, PosteriorMeans, Statistic

_MOST_POINTS = 1024  # of any call


@dataclass(frozen=True)
class UserForm(Form):
    """g, or g·1{φ ≥ 0}, or the mean of that along a `direction`."""

    g: Call
    phi: Call | None
    direction: Array | None = None
    statistic: Statistic | None = None

    is_users = True

    @property
    def is_pointwise(self) -> bool:
        return self.g.is_pointwise

    @property
    def most_points(self) -> int | None:
        """A statistic keeps every value, so its sums grow as large as a field's."""
        return self.g.outputs.most_points or (_MOST_POINTS if self.statistic else None)

    @property
    def reduction(self) -> Reduction | None:
        has_rows = self.g.outputs.are_named and self.g.only is None
        return self.statistic or (OutputMeans(self.g.outputs) if has_rows else None)

    @property
    def named_outputs(self) -> Outputs:
        return self.g.outputs

    def whole(self, only: str | None = None) -> Self:
        return self if self.g.only == only else replace(self, g=replace(self.g, only=only))

    def value(self, state: Array) -> Array:
        if self.phi is None:
            return self.g(state)
        if self.direction is not None:
            # A NaN in place of a failed value could move a root, and so pass unnoticed.
            with Meter(failures=open_meter().failures):
                return line_integrals(self.g, self.phi, state, self.direction)
        level = self.phi(state)
        values, inside = self.g.blank(len(level)), level >= 0
        values[..., level < 0] = 0.0
        if inside.any():
            values[..., inside] = self.g(state[:, inside])
        return values

    def boundary(self, x: Array) -> Array | None:
        return self.phi(x) if self.phi else None


@dataclass(frozen=True)
class Correction(Form):
    """A level's value, less that of the level below it at the same point.

    There is no `coarse` form at level 0, or if the `fine` one is coupled and so gives both. When it
    `is_whole` it has the rows that `LevelMeans` takes.
    """

    fine: UserForm
    coarse: UserForm | None
    is_whole: bool = False

    is_users = True

    @property
    def is_pointwise(self) -> bool:
        return self.fine.is_pointwise

    @property
    def most_points(self) -> int | None:
        return self.fine.most_points

    @property
    def reduction(self) -> Reduction | None:
        return LevelMeans(self.fine.g.outputs) if self.is_whole else None

    @property
    def named_outputs(self) -> Outputs:
        return self.fine.named_outputs

    def whole(self, only: str | None = None) -> "Correction":
        coarse = self.coarse and self.coarse.whole(only)
        return Correction(self.fine.whole(only), coarse, is_whole=only is None)

    def value(self, state: Array) -> Array:
        fine = np.atleast_2d(self.fine.value(state))
        if self.fine.g.is_coupled:
            fine, coarse = np.split(fine, 2)
        else:
            coarse, sound = np.zeros_like(fine), ~np.isnan(fine[0])
            if self.coarse and sound.any():
                coarse[:, sound] = self.coarse.value(state if sound.all() else state[:, sound])
        return np.vstack([fine - coarse, fine]) if self.is_whole else fine[0] - coarse[0]

    def boundary(self, x: Array) -> Array | None:
        return self.fine.boundary(x)


@dataclass(frozen=True)
class Likelihood(Form):
    """A log-likelihood l, and the function h whose posterior mean is wanted, if any."""

    log_likelihood: Call
    h: UserForm | None

    is_users = True

    @property
    def is_pointwise(self) -> bool:
        return self.log_likelihood.is_pointwise

    @property
    def most_points(self) -> int | None:
        return self.h.most_points if self.h else None

    @property
    def reduction(self) -> Reduction | None:
        """A costly function's tails are not probed, so its own points must tell of them."""
        if self.h is None or not self.h.g.parameters.get("costly"):
            return None
        return PosteriorMeans(self.finish, Outputs.of({}) if self.h.g.only else self.h.g.outputs)

    @property
    def named_outputs(self) -> Outputs | None:
        return self.h.named_outputs if self.h else None

    def whole(self, only: str | None = None) -> Self:
        return replace(self, h=self.h.whole(only)) if self.h else self

    def value(self, state: Array) -> Array:
        return self.log_likelihood(state)

    def outputs(self, state: Array) -> Array:
        """h is not called where the likelihood is 0, since it may mean nothing there."""
        logs = self.value(state)
        if self.h is None:
            return logs[None]
        outputs = np.vstack([logs, np.zeros_like(self.h.g.blank(len(logs)))])
        possible = logs > -np.inf
        if possible.any():
            outputs[1:, possible] = self.h.value(state if possible.all() else state[:, possible])
        return outputs

    def finish(self, means: Array, shift: float) -> Array:
        """log E exp l, or else E h exp l / E exp l, from the means of the rows over exp(shift)."""
        return means[1:] / means[0] if self.h else np.log(means) + shift


@dataclass(frozen=True)
class LikelihoodPair(Form):
    """The likelihoods of a level and of the one below it, at the same point.

    Its l is the log of their sum, so that a proposal covers both posteriors. The further rows are
    each level's share of that sum, and the share times each row of its h.
    """

    fine: Likelihood
    coarse: Likelihood

    is_users = True

    @property
    def is_pointwise(self) -> bool:
        return self.fine.is_pointwise

    @property
    def most_points(self) -> int | None:
        return self.fine.most_points

    @property
    def named_outputs(self) -> Outputs | None:
        return self.fine.named_outputs

    def whole(self, only: str | None = None) -> "LikelihoodPair":
        return LikelihoodPair(self.fine.whole(only), self.coarse.whole(only))

    def value(self, state: Array) -> Array:
        return np.logaddexp(self.fine.value(state), self.coarse.value(state))

    def outputs(self, state: Array) -> Array:
        levels = self.fine.outputs(state), self.coarse.outputs(state)
        logs = np.logaddexp(levels[0][0], levels[1][0])
        for rows in levels:
            rows[0] = np.exp(rows[0] - np.where(logs == -np.inf, 0.0, logs))
            rows[1:] *= rows[0]
        return np.vstack([logs, *levels])

    def finish(self, means: Array, shift: float) -> Array:
        """The fine level's log evidence or posterior mean, less the coarse level's."""
        fine, coarse = np.split(means[1:], 2)
        return self.fine.finish(fine, 0.0) - self.coarse.finish(coarse, 0.0)
