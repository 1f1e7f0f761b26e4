"""The paper's scheme for Heston."""

import math

from sweep.base.arrays import Array
from sweep.finance.dynamics.heston import Heston
from sweep.kernels.paths import heston_paths


class Euler(Heston):
    """Log-Euler steps with full truncation: max(V, 0) takes V's place wherever it is used.

    The price is a martingale exactly. The bias falls roughly as 1/substeps, but slowly where V
    often reaches 0, and can dwarf any tolerance.
    """

    CAVEAT = (
        "this is the price under Euler's steps, and the interval leaves out the Euler bias, which "
        'shrinks roughly as 1/substeps; for the model\'s own price, set scheme = "continuous"'
    )
    ROUGHNESS = "truncating Heston's variance at 0 leaves a kink"

    def paths(self, z: Array, stride: int) -> tuple[Array, Array]:
        V0, theta, kappa, xi, rho = self.variance
        return heston_paths((V0, theta, kappa, xi, rho), self.steps, int(self.substeps), z, stride)

    @property
    def is_gaussian(self) -> bool:
        return super().is_gaussian or self.steps.size * self.substeps == 1

    def first_spread(self) -> float:
        return math.sqrt((1 - self.variance.rho**2) * self.variance.V0 * self.steps[0])
