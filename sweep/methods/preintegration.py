"""Preintegration: the step that integrates one direction out, to smooth a kink or a jump.

A step says which direction it wants. The problem does the integral, since only it knows whether
there is a closed form, and it reads what is wanted from the attributes that the step declares.
"""

from typing import ClassVar

from sweep.base.steps import Registry, Step
from sweep.core.chain import Chain


class Preintegration(Step):
    """The function as it is."""

    name = "none"
    integrates: ClassVar[bool] = False  # whether any direction is integrated out
    adapts: ClassVar[bool] = False  # whether the problem chooses it, to suit its function
    keeps_one_root: ClassVar[bool] = False  # whether the function must rise all along it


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


PREINTEGRATIONS = Registry[Preintegration]("preintegration", "the direction to integrate out")
PREINTEGRATIONS.add(Preintegration)
PREINTEGRATIONS.add(First)
PREINTEGRATIONS.add(Active)
PREINTEGRATIONS.add(Rising)


def preintegration_of(chain: Chain) -> type[Preintegration]:
    """The class of the chain's preintegration."""
    step: type[Preintegration] = chain.step("preintegration")
    return step
