"""The linear maps whose cost for each coordinate does not grow with the dimension."""

import numpy as np

from sweep.base.arrays import Array, Integers
from sweep.kernels.compile import interleaved, kernel
from sweep.kernels.special import exp


@kernel
def bridge(lead: Array, rest: Array, plan: Integers, turns: Array, z: Array) -> None:
    """Write into z the standardised steps of Brownian motions, built by bisection.

    Coordinate k is row k of `lead`, or where that has too few rows, of `rest`. To it is added what
    z holds beforehand in the row of the step that it splits off.

    Each row of `plan` is one bisection: its coordinate (-1 for one that is 0), the row of z that
    holds the gap's whole increment (-1 for a motion's end point), and the row for the gap's later
    half. The bisection is a plane rotation, by the cosine and sine in that row of `turns`.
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
    """Write offset + the running sum over dates of loadings[date] times that date's rows of z.

    `loadings` is (dates, assets, drivers). z has its drivers date by date, and `out` its assets.
    Drivers are taken three at a time, so that a row of `out` is passed over less often.
    """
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

    `steps` is (dates, assets, assets): the walk's covariance at each date. b and the rows of W have
    an entry for each date and asset. C is never formed: the cost is half its entries, and the
    memory a few rows.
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
