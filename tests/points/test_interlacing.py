import numpy as np
import pytest

from tests.points.drawing import draw


@pytest.mark.parametrize("order", [2, 3])
def test_digits_come_from_the_sources_in_turn(order):
    def digits(u):
        return format(int(u * 2**52), "052b")

    sources, ours = draw("sobol", 2 * order, 64), draw("sobol", 2, 64, interlacing=order)
    for j, i in np.ndindex(ours.shape):
        columns = zip(*map(digits, sources[order * j : order * (j + 1), i]), strict=True)
        assert digits(ours[j, i]) == "".join(map("".join, columns))[:52]
