"""Darcy flow through the unit square, by linear finite elements on a sparse matrix.

The pressure solves -div(a grad u) = 0, with u = 1 on the left side, u = 0 on the right, and no flow
through the other two. The permeability is lognormal:

    log a(x, y) = sigma Σ z_k c_k cos(i_k πx) cos(j_k πy) / (1 + i_k² + j_k²)^(decay / 2),

over the d lowest pairs (i, j), where c_k gives each product of cosines a mean square of 1. Level l
has 2^(l + 2) squares along a side, each cut into two triangles, and a is taken at their centres.
"""

import functools

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spsolve

Array = NDArray[np.float64]


def outflow(z: Array, sigma: float, decay: float, level: int = 3) -> float:
    """The flow through the right side, for one point z of shape (d,)."""
    return solve(z, sigma, decay, level)[0]


def flow(z: Array, sigma: float, decay: float, level: int = 3) -> dict[str, float | Array]:
    """The outflow, its logarithm, and the pressure on a grid of 9 by 9 that every level shares.

    Two things are known of their means. The medium 1/a, turned by a right angle, has the reciprocal
    outflow, so if the terms are symmetric in x and y, the logarithm's mean tends to 0. And the
    medium is as likely as its image under a half turn, so the mean pressures at opposite points add
    up to 1.
    """
    through, pressure = solve(z, sigma, decay, level)
    nodes, grid = np.linspace(0, 1, len(pressure)), np.linspace(0, 1, 9)
    weights = np.maximum(1 - np.abs(grid[:, None] - nodes) / nodes[1], 0.0)  # linear interpolation
    on_grid = (weights @ pressure @ weights.T).ravel()
    return {"outflow": through, "log_outflow": float(np.log(through)), "pressure": on_grid}


def unknowns(level: int) -> int:
    """The number of nodes, which serves as the cost of a solve."""
    return int((2 ** (level + 2) + 1) ** 2)


def solve(z: Array, sigma: float, decay: float, level: int) -> tuple[float, Array]:
    """The outflow, and the pressure at the nodes, as a square array by x and y."""
    cells = 2 ** (level + 2)
    gradient = _gradient(cells)
    permeability = np.exp(sigma * z @ _modes(z.size, decay, cells))
    # Each triangle has the area 1 / (2 cells²), and two rows of the gradient.
    weights = sparse.diags_array(np.tile(permeability, 4) / (2 * cells**2))
    stiffness = (gradient.T @ weights @ gradient).tocsr()
    side, pressure = cells + 1, np.zeros((cells + 1) ** 2)
    pressure[:side], inner = 1.0, slice(side, -side)
    load = -(stiffness @ pressure)[inner]
    pressure[inner] = spsolve(stiffness[inner, inner].tocsc(), load)
    # With a unit drop in pressure, the flow equals the energy, which converges the fastest.
    return float(pressure @ stiffness @ pressure), pressure.reshape(side, side)


@functools.cache
def _gradient(cells: int) -> sparse.csr_array:
    """From the nodes' values to ∂x in the lower and upper triangles, and then ∂y in them."""
    first, second = (sparse.eye_array(cells, cells + 1, k=k) for k in (0, 1))
    step = cells * (second - first)
    pairs = [(step, first), (step, second), (second, step), (first, step)]
    return sparse.vstack([sparse.kron(in_x, in_y) for in_x, in_y in pairs]).tocsr()


@functools.cache
def _modes(d: int, decay: float, cells: int) -> Array:
    """Each term of log a, with sigma = 1, at the centres of the squares."""
    pairs = [(i, j) for i in range(2 * int(d**0.5) + 1) for j in range(2 * int(d**0.5) + 1)]
    pairs = sorted(pairs, key=lambda pair: (pair[0] ** 2 + pair[1] ** 2, pair))[:d]
    x = (np.arange(cells) + 0.5) / cells
    waves = [np.cos(i * np.pi * x) * (2**0.5 if i else 1) for i in range(2 * int(d**0.5) + 1)]
    return np.array(
        [
            np.outer(waves[i], waves[j]).ravel() / (1 + i * i + j * j) ** (decay / 2)
            for i, j in pairs
        ]
    )
