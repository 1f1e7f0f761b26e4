"""Randomised point sets, by the names that workflows use."""

from sweep.points.base import PointSet
from sweep.points.halton import Halton
from sweep.points.lattice import Lattice
from sweep.points.owen import OwenSobol
from sweep.points.pseudorandom import Pseudorandom
from sweep.points.sobol import Sobol

POINT_SETS: dict[str, type[PointSet]] = {
    "random": Pseudorandom,
    "sobol": Sobol,
    "sobol_owen": OwenSobol,
    "lattice": Lattice,
    "halton": Halton,
}
