"""What moves the prices: from normals to fixings."""

from sweep.dynamics.heston import Heston
from sweep.dynamics.heston_euler import Euler
from sweep.dynamics.heston_qe import Andersen

# Heston's schemes, by the names that `scheme` takes.
SCHEMES: dict[str, type[Heston]] = {
    "euler": Euler,
    "qe": Andersen,
    "continuous": Andersen,  # for what is left of a price once its exact part is taken out
}
