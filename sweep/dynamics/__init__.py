"""What moves the prices: from normals to fixings."""

from sweep.dynamics.heston import Heston
from sweep.dynamics.heston_euler import Euler

# Heston's schemes, by the names that `scheme` takes.
SCHEMES: dict[str, type[Heston]] = {
    "euler": Euler,
}
