import math

import pytest

from sweep.figures import words


@pytest.mark.parametrize(
    ("value", "se", "shown"),
    [
        (11.2382346181, 6.8e-8, "11.238234618"),
        (4.37521e-8, 2e-11, "4.3752×10⁻⁸"),
        (-1234.5, 300, "−1,230"),
        (0.5, 0, "0.500000000000"),
        (0, 0, "0"),
        (math.nan, math.nan, "–"),
    ],
)
def test_a_price_is_rounded_to_its_error(value, se, shown):
    assert words.to_its_error(value, se) == shown


def test_sizes_and_rates():
    assert [words.size(n) for n in (1024, 1000, 1)] == ["2¹⁰", "1,000", "2⁰"]
    assert [words.exponent(rate) for rate in (-0.5, -1.0, -1.25)] == ["−1/2", "−1", "−1.25"]
