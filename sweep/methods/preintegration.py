"""Preintegration: the step that integrates one direction out, to smooth a kink or a jump.

A step says which direction it wants. The problem does the integral, since only it knows whether
there is a closed form, and it reads what is wanted from the attributes that the step declares.
"""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from sweep.base.arrays import Array
from sweep.base.steps import Registry, Step
from sweep.core.chain import Chain
from sweep.core.integrand import Applied, Integrand


class Preintegration(Step):
    """The function as it is."""

    name = "none"
    integrates: ClassVar[bool] = False  # whether any direction is integrated out
    adapts: ClassVar[bool] = False  # whether the problem chooses it, to suit its function
    keeps_one_root: ClassVar[bool] = False  # whether the function must rise all along it
    gives_direction: ClassVar[bool] = False  # whether the step chooses it, by `direction`

    @classmethod
    def direction(cls, integrand: Integrand, chain: Chain) -> Array:
        """A unit vector in the normals of `integrand`, which has not been preintegrated."""
        raise NotImplementedError


class First(Preintegration):
    """Along the first coordinate; for paths, the first step of the first motion."""

    name = "first"
    integrates = True


class Active(Preintegration):
    """Along the direction in which the function's boundary is crossed most steeply."""

    name = "active"
    integrates = adapts = True


class Rising(Active):
    """Along a direction near the active one, on which the boundary is crossed only once."""

    name = "rising"
    public = False
    keeps_one_root = True


class Directed(Preintegration):
    """The base of any step that gives a `direction` of its own."""

    integrates = gives_direction = True


class PrincipalComponent(Directed):
    """Along the first principal component of the paths."""

    name = "pca"

    @classmethod
    def direction(cls, integrand: Integrand, chain: Chain) -> Array:
        leading = np.linalg.eigh(integrand.paths.T @ integrand.paths)[1][:, -1]
        return leading * np.sign(leading[np.abs(leading).argmax()])


PREINTEGRATIONS = Registry[Preintegration]("preintegration", "the direction to integrate out")
PREINTEGRATIONS.add(Preintegration)
PREINTEGRATIONS.add(First)
PREINTEGRATIONS.add(Active)
PREINTEGRATIONS.add(Rising)
PREINTEGRATIONS.add(PrincipalComponent)


def preintegration_of(chain: Chain) -> type[Preintegration]:
    """The class of the chain's preintegration."""
    step: type[Preintegration] = chain.step("preintegration")
    return step


def as_applied(chain: Chain, integrand: Integrand, dimension: int) -> Chain:
    """The chain, with a note of what the problem did otherwise than it was asked to.

    `dimension` is the problem's own. If the integrand does not say what was done to it, then it was
    preintegrated if it has fewer normals. One with no normals left is a closed form.
    """
    done = integrand.applied
    if done is None and integrand.dimension == dimension:
        done = Applied("none", chain.controls, chain.side)
    steps = done._asdict() if done and integrand.dimension else {}
    instead = {kind: step for kind, step in steps.items() if step != getattr(chain, kind)}
    return replace(chain, instead=instead) if instead != chain.instead else chain
