"""What moves the prices: from normals to fixings."""

from sweep.finance.dynamics.heston import Andersen, Euler, Heston

# Heston's schemes, by the names that `scheme` takes.
SCHEMES: dict[str, type[Heston]] = {
    "euler": Euler,
    "qe": Andersen,
    "continuous": Andersen,  # for what is left of a price once its exact part is taken out
}
