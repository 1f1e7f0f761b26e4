"""Constructions, by the names that workflows use."""

from typing import Any

from sweep.base.steps import Registry
from sweep.methods.constructions.base import Construction
from sweep.methods.constructions.bridge import Bridge
from sweep.methods.constructions.cholesky import Cholesky
from sweep.methods.constructions.gpca import GradientComponents
from sweep.methods.constructions.pca import PrincipalComponents

__all__ = ["CONSTRUCTIONS", "Construction"]


class _Constructions(Registry[Construction]):
    def __setitem__(self, name: str, step: Any) -> None:
        """A bare function of the integrand and the proposal is a construction with no keys."""
        if not isinstance(function := step, type):
            fit = staticmethod(lambda integrand, proposal, chain: function(integrand, proposal))
            members = {"name": name, "fit": fit, "__doc__": function.__doc__}
            step = type(name, (Construction,), members | {"__module__": function.__module__})
        super().__setitem__(name, step)


CONSTRUCTIONS = _Constructions("construction", "the order of coordinates")
CONSTRUCTIONS.add(Cholesky)
CONSTRUCTIONS.add(Bridge)
CONSTRUCTIONS.add(PrincipalComponents)
CONSTRUCTIONS.add(GradientComponents)
