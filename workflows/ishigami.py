"""Ishigami's function, and its Sobol' indices by picking and freezing.

f(x) = sin x₁ + a sin² x₂ + b x₃⁴ sin x₁, where each xⱼ is uniform on (-π, π). A point has six
coordinates, which make two independent inputs. The third input is the first, with its coordinate
`index` taken from the second.
"""

import numpy as np

A, B = 7.0, 0.1


def ishigami(x):
    return np.sin(x[:, 0]) * (1 + B * x[:, 2] ** 4) + A * np.sin(x[:, 1]) ** 2


def values(u, index, kind):
    first, second = np.hsplit(np.pi * (2 * u - 1), 2)
    mixed = first.copy()
    mixed[:, index - 1] = second[:, index - 1]
    return {"first": ishigami(first), "second": ishigami(second), "mixed": ishigami(mixed)}


def sobol_index(values, kind):
    """The share of the variance that is due to one coordinate: alone ("main") or in "total"."""
    first, second, mixed = values.T
    both = values[:, :2]
    if kind == "main":
        return np.mean((second - both.mean()) * (mixed - first)) / both.var()
    return np.mean((mixed - first) ** 2) / 2 / both.var()


def true_index(d, index, kind):
    """Only x₁ and x₃ interact."""
    main = [(1 + B * np.pi**4 / 5) ** 2 / 2, A**2 / 8, 0.0]
    joint = 8 * B**2 * np.pi**8 / 225
    shared = joint if kind == "total" and index != 2 else 0.0
    return (main[index - 1] + shared) / (sum(main) + joint)
