"""The linear maps whose cost for each coordinate does not grow with the dimension."""

import numpy as np

from sweep.base.arrays import Array, Integers
from sweep.kernels.compile import inline, interleaved, kernel
from sweep.kernels.special import exp

_TILE = 256  # points, so that the few rows stay in the first cache


@inline
def _add_rows(out: Array, sizes: Array, rows: Array, k: int, start: int, stop: int) -> None:
    """Add rows k to k + 3 of a tile, or those that there are, times their sizes; at k = 0, set."""
    last = sizes.size - 1
    a, b, c, d = sizes[k], sizes[min(k + 1, last)], sizes[min(k + 2, last)], sizes[min(k + 3, last)]
    b, c, d = b * (k + 1 <= last), c * (k + 2 <= last), d * (k + 3 <= last)
    one, two = rows[k, start:stop], rows[min(k + 1, last), start:stop]
    three, four = rows[min(k + 2, last), start:stop], rows[min(k + 3, last), start:stop]
    if k:
        for p in range(out.size):
            out[p] = out[p] + a * one[p] + b * two[p] + c * three[p] + d * four[p]
    else:
        for p in range(out.size):
            out[p] = a * one[p] + b * two[p] + c * three[p] + d * four[p]


@kernel
def thin_product(matrix: Array, rows: Array, out: Array) -> None:
    """Write matrix @ rows, where the matrix has only a few rows or a few columns.

    BLAS would spend longer on copying its operands than on the product.
    """
    for start in range(0, rows.shape[1], _TILE):
        stop = start + _TILE
        if len(matrix) < len(rows):
            for k in range(0, len(rows), 4):
                for i in range(len(matrix)):
                    _add_rows(out[i, start:stop], matrix[i], rows, k, start, stop)
        else:
            for i in range(len(matrix)):
                for k in range(0, len(rows), 4):
                    _add_rows(out[i, start:stop], matrix[i], rows, k, start, stop)


@kernel
def bridge(lead: Array, rest: Array, plan: Integers, turns: Array, z: Array) -> None:
    """Turn z into the standardised steps of Brownian bridges. Their coordinates are the rows of
    `lead`, and beyond those, of `rest`, each plus what z holds at the step that it splits off.

    A row of `plan` is a coordinate (-1 for one that is 0), the step that it splits (-1 for none),
    and the step that is split off. A split is a rotation, by the cosine and sine in `turns`.
    """
    nothing = np.zeros(z.shape[1])
    for k in range(len(plan)):
        source, cosine, sine = plan[k, 0], turns[k, 0], turns[k, 1]
        y = nothing if source < 0 else lead[source] if source < len(lead) else rest[source]
        later = z[plan[k, 2]]
        if plan[k, 1] < 0:
            for p in range(later.size):
                later[p] += y[p]
            continue
        earlier = z[plan[k, 1]]
        for p in range(later.size):
            whole, detail = earlier[p], y[p] + later[p]
            earlier[p], later[p] = cosine * whole + sine * detail, sine * whole - cosine * detail


@kernel
def bridge_coordinates(plan: Integers, turns: Array, z: Array) -> None:
    """The inverse of `bridge`: leave each coordinate in z, at the step that it splits off."""
    for k in range(len(plan) - 1, -1, -1):
        if plan[k, 1] >= 0:
            earlier, later, cosine, sine = z[plan[k, 1]], z[plan[k, 2]], turns[k, 0], turns[k, 1]
            for p in range(later.size):
                one, other = earlier[p], later[p]
                earlier[p], later[p] = cosine * one + sine * other, sine * one - cosine * other


@kernel
def walk(loadings: Array, offset: Array, z: Array, out: Array) -> None:
    """Write offset + the running sum over dates of loadings[date] times that date's rows of z."""
    dates, assets, drivers = loadings.shape
    nothing = np.zeros(z.shape[1])
    for date in range(dates):
        for asset in range(assets):
            j, sizes, first = date * assets + asset, loadings[date, asset], date * drivers
            row, before = out[j], out[j - assets] if date else nothing
            shift = offset[j] - offset[j - assets] if date else offset[j]
            size, noise = sizes[0], z[first]
            for p in range(row.size):
                row[p] = before[p] + (size * noise[p] + shift)
            for k in range(1, drivers - 2, 3):
                one, two, three = z[first + k], z[first + k + 1], z[first + k + 2]
                size, second, third = sizes[k], sizes[k + 1], sizes[k + 2]
                for p in range(row.size):
                    row[p] += size * one[p] + second * two[p] + third * three[p]
            for k in range(drivers - (drivers - 1) % 3, drivers):
                size, noise = sizes[k], z[first + k]
                for p in range(row.size):
                    row[p] += size * noise[p]


@interleaved
def second_moments(steps: Array, b: Array, weights: Array) -> Array:
    """W (exp(C) - 1) Wᵀ for two rows of weights W, where C is the covariance of a walk less b bᵀ.

    `steps` is each date's covariance so far, asset by asset. C is never formed: the cost is half
    its entries, and the memory one row.
    """
    assets, size = steps.shape[1], b.size
    shared, excess, moments = np.empty((assets, size)), np.empty(size), np.zeros((2, 2))
    for j in range(size):
        for asset in range(assets):
            shared[asset, j] = steps[j // assets, asset, j % assets]
    first, second = weights[0], weights[1]
    for i in range(size):
        row, slope = shared[i % assets], b[i]
        for j in range(i + 1):
            excess[j] = exp(row[j] - slope * b[j]) - 1.0
        excess[i] *= 0.5
        one, other = (
            np.dot(excess[: i + 1], first[: i + 1]),
            np.dot(excess[: i + 1], second[: i + 1]),
        )
        for k in range(2):
            moments[k, 0] += weights[k, i] * one
            moments[k, 1] += weights[k, i] * other
    return moments + moments.T
