import math

import numpy as np
import pytest

from sweep.base.values import Invalid
from sweep.points import cbc
from sweep.points.generators import Generators
from tests.points.drawing import lattice_error

FALLING = tuple(j**-2.0 for j in range(1, 6))
WEIGHTS = {
    "product": (FALLING, None),
    "equal": ((0.9,) * 5, None),
    "POD": (FALLING, tuple(math.factorial(k) ** (4 / 3) for k in range(1, 6))),
    "POD of finite order": ((0.7, 2.0, 0.1, 0.5, 0.3), (1.0, 0.0, 5.0)),
}
build = cbc.build.__wrapped__


def plain_search(n, product, order):
    """Tries every candidate, and takes the smallest of those that tie."""
    vector, candidates = [], [z for z in range(1, max(n, 2)) if math.gcd(z, n) == 1]
    for _ in product:
        errors = np.array([lattice_error(n, [*vector, z], product, order) for z in candidates])
        vector.append(candidates[np.argmax(errors <= errors.min() * (1 + 1e-9))])
    return tuple(vector)


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 7, 8, 16, 31, 64, 101, 256, 257])
def test_it_finds_what_a_plain_search_does(n, weights):
    assert build(n, *WEIGHTS[weights]) == plain_search(n, *WEIGHTS[weights])


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("n", [4096, 4093])
def test_another_machines_rounding_changes_no_vector(n, weights, monkeypatch):
    product, order = WEIGHTS[weights]
    expected, inverse, rng = build(n, product, order), np.fft.irfft, np.random.default_rng(0)

    def rounded_otherwise(*arguments):
        values = inverse(*arguments)
        return values + 4e-16 * abs(values).max() * rng.uniform(-1, 1, len(values))

    monkeypatch.setattr(np.fft, "irfft", rounded_otherwise)
    for _ in range(5):
        nudged = np.nextafter(product, rng.choice([0, 9], 5))  # as another `pow` would give
        assert build(n, tuple(nudged), order) == expected


def test_more_dimensions_go_on_from_the_components_that_are_given():
    product, order = WEIGHTS["POD"]
    assert build(256, product, order)[:3] == build(256, product[:3], order[:3])
    *begun, last = build(101, product[:3], order, begun=(1, 7))
    errors = [lattice_error(101, [1, 7, z], product, order) for z in range(1, 101)]
    assert begun == [1, 7] and errors[last - 1] == pytest.approx(min(errors), rel=1e-10)


def test_dropping_the_negligible_orders_changes_no_vector(monkeypatch):
    product = tuple(j ** (-8 / 3) for j in range(1, 61))
    order = tuple(math.factorial(k) ** (4 / 3) for k in range(1, 61))
    assert cbc.orders_that_count(product, order) < 30
    expected = build(1024, product, order)
    monkeypatch.setattr(cbc, "orders_that_count", lambda product, order: len(order))
    assert build(1024, product, order) == expected


def test_order_weights_may_overflow_once_they_have_ceased_to_count():
    def order(size):
        return math.factorial(size) ** 2

    many = Generators("", product=lambda j: j**-4, order=order).vector(64, 200)
    assert many[:20] == Generators("", product=lambda j: j**-4, order=order).vector(64, 20)
    with pytest.raises(Invalid, match="order 99 overflows and still counts"):
        Generators("", product=lambda j: 1, order=order).vector(64, 200)


def test_weights_that_overflow_are_refused():
    with pytest.raises(Invalid, match="too large to compute with"):
        build(64, (1e90,) * 6)
