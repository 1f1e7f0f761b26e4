"""Point sets, by the names that workflows use."""

from sweep.base.steps import Registry, Settings
from sweep.points.base import PointSet
from sweep.points.halton import Halton
from sweep.points.lattice import Lattice
from sweep.points.pseudorandom import LatinHypercube, PaddedSobol, Pseudorandom
from sweep.points.sobol import OwenSobol, ShiftedSobol, Sobol
from sweep.points.transformed import Interlaced, Tent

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
    """Make one randomisation of a point set, interlaced and folded as its settings ask.

    It is one replicate: combining several is the caller's work. A sequence takes no notice of `n`,
    and points with `randomize = false` take none of `key`.
    """
    most = kind.max_dimension(settings)
    if most and dimension > most:
        raise ValueError(f"these points have {most} coordinates, and {dimension} are needed")
    own = {name: value for name, value in settings.items() if name not in PointSet.keys}
    if not kind.is_sequence(settings):
        own["n"] = n
    if not settings.get("randomize", True):
        own["randomize"] = False
    order = own.pop("interlacing", 1)
    points = kind(key, order * dimension, **own)
    points = Interlaced(points, order) if order > 1 else points
    return Tent(points) if settings.get("tent") else points
