"""Randomised point sets, by the names that workflows use."""

import numpy as np

from sweep.base.steps import Registry, Settings
from sweep.points.base import PointSet
from sweep.points.digital_shift import ShiftedSobol
from sweep.points.halton import Halton
from sweep.points.interlacing import Interlaced
from sweep.points.latin_hypercube import LatinHypercube
from sweep.points.lattice import Lattice
from sweep.points.owen import OwenSobol
from sweep.points.pseudorandom import PaddedSobol, Pseudorandom
from sweep.points.sobol import Sobol
from sweep.points.tent import Tent

POINT_SETS = Registry[PointSet]("points", "the point set")
POINT_SETS.add(Pseudorandom)
POINT_SETS.add(Sobol)
POINT_SETS.add(OwenSobol)
POINT_SETS.add(ShiftedSobol)
POINT_SETS.add(Lattice)
POINT_SETS.add(Halton)
POINT_SETS.add(LatinHypercube)
POINT_SETS.add(PaddedSobol)


def randomised(
    kind: type[PointSet], settings: Settings, key: int, dimension: int, n: int
) -> PointSet:
    """One randomisation of a point set, interlaced and folded as its settings ask."""
    if (most := kind.max_dimension(settings)) and dimension > most:
        raise ValueError(f"these points have {most} coordinates, and {dimension} are needed")
    own = settings | ({} if kind.is_sequence(settings) else {"n": n})
    tent, order = own.pop("tent", False), own.pop("interlacing", 1)
    points = kind(key, order * dimension, **own)
    points = Interlaced(points, order) if order > 1 else points
    return Tent(points) if tent else points


def warm_up_points() -> None:
    """Load the kernels of every point set in this package."""
    uses: list[tuple[type[PointSet], Settings]] = [
        *((kind, {}) for kind in POINT_SETS.values() if kind.__module__.startswith(__name__)),
        (Sobol, {"interlacing": 2, "tent": True}),
        (Lattice, {"generating_vector": [1, 3]}),
    ]
    for kind, settings in uses:
        randomised(kind, settings, 0, 2, 128).fill(0, np.empty((2, 128)))
