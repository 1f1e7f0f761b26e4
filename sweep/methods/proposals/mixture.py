"""Defensive mixtures at all the modes, which only `best` asks for."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from sweep.base.arrays import Array, Mask
from sweep.core.chain import Chain
from sweep.core.integrand import Form, Integrand
from sweep.core.proposal import Transport

if TYPE_CHECKING:
    from sweep.methods.adaptive.cover import Cover

_REMOTE = 4.9  # standard deviations, which plain points pass in one coordinate in a million


@dataclass(frozen=True)
class _Forgiving(Form):
    """A form of normals whose NaN and infinities count as 0 where plain points would not go.

    A sound formula may round to 1/0 out there, and only the mixture's wide tails would meet that.
    What is lost so is part of the mixture's `bias`.
    """

    form: Form

    def value(self, state: Array) -> Array:
        values = self.form.value(self.form.state(state))
        values[..., _is_remote(state, ~np.isfinite(np.atleast_2d(values)).all(axis=0))] = 0.0
        return values

    def outputs(self, state: Array) -> Array:
        outputs = self.form.outputs(self.form.state(state))
        failed = ~(outputs[0] < np.inf) | ~np.isfinite(outputs[1:]).all(axis=0)
        forgiven = _is_remote(state, failed)
        outputs[0, forgiven], outputs[1:, forgiven] = -np.inf, 0.0
        return outputs


def _is_remote(z: Array, among: Mask) -> Mask:
    """Which of the columns of z that `among` marks have a remote coordinate."""
    return among & (np.abs(z).max(axis=0) > _REMOTE) if among.any() else among


@dataclass(frozen=True)
class AdaptiveMixture(Transport):
    """Gaussians at every mode of |f| φ that a search finds, each at five widths.

    The widest is wider than the normal itself, so a bounded f has bounded weighted values. A
    point costs one value of f, and d² for each Gaussian up to 128 dimensions, d beyond. It fails
    if a peak is so narrow that no probe feels it.
    """

    cover: "Cover"

    name = "mixture"
    public = False
    defensive: ClassVar[float] = 0.15  # the part of the points that the pilot has no say in

    @classmethod
    def fit(cls, integrand: Integrand, chain: Chain) -> Self:
        from sweep.methods.adaptive.cover import cover  # SciPy's optimisers are slow to import

        with np.errstate(all="ignore"):
            found = cover(integrand, cls.name, cls.defensive)
        dimension = integrand.dimension
        return cls(
            np.zeros(dimension), np.eye(dimension), found, doubt=found.doubt, bias=found.bias
        )

    def rotated(self, rotation: Array) -> Self:
        """Each component has a rotation of its own."""
        return self

    @property
    def extra_coordinates(self) -> int:
        return 1

    def guarded(self, form: Form) -> Form:
        """A function that outgrows the density overflows in earnest, which is not forgiven."""
        return form if self.cover.unbounded else _Forgiving(form)

    def transport(self, points: Array) -> tuple[Array, Array]:
        return self.cover.mixture.draw(points)

    def warning(self) -> str | None:
        return self.doubt


class WideMixture(AdaptiveMixture):
    """A mixture from a search of its own, with most of its points kept for the tails."""

    name = "wide_mixture"
    defensive = 0.8
