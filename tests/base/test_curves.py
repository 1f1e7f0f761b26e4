import numpy as np

from sweep.base.curves import integral, knots, shifted, value_at

CURVE = {"until": [0.5, 2.0], "values": [0.03, 0.04]}
TIMES = np.array([0, 0.25, 0.5, 1, 3])


def test_each_value_holds_up_to_its_end_and_the_last_carries_on():
    assert value_at(CURVE, TIMES).tolist() == [0.03, 0.03, 0.03, 0.04, 0.04]
    assert np.allclose(integral(CURVE, TIMES), [0, 0.0075, 0.015, 0.035, 0.115])
    assert knots(CURVE).tolist() == [0.5]


def test_a_number_integrates_to_the_very_product():
    assert np.array_equal(integral(0.07, TIMES), 0.07 * TIMES) and knots(0.07).size == 0


def test_a_shift_is_parallel_and_makes_a_copy():
    moved = shifted(CURVE, 0.01)
    assert np.allclose(integral(moved, TIMES) - integral(CURVE, TIMES), 0.01 * TIMES)
    assert shifted(0.5, 0.25) == 0.75
