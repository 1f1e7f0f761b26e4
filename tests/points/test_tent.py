import pytest

from tests.points.drawing import draw


def test_the_formula():
    u = draw("halton", 3, 128)
    assert draw("halton", 3, 128, tent=True) == pytest.approx(1 - abs(2 * u - 1), abs=1e-15)
