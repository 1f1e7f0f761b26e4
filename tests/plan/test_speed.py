"""How long a user's function is taken to be."""

import pytest

from sweep.plan.speed import Stopwatch, measure
from tests.cases import problem


def first(z):
    return z[:, 0]


@pytest.mark.parametrize(("call", "point"), [(1e-3, 1e-7), (0.0, 1e-3), (0.1, 0.01)])
def test_the_cost_of_a_call_is_not_charged_to_each_point(call, point, monkeypatch):
    """Or a run would warn that a quick vectorized function is slow, and advise `costly`."""
    monkeypatch.setattr(Stopwatch, "time", lambda watch, size: call + point * size)
    speed, _ = measure(problem({"type": "python", "function": first, "d": 2}), None, points=20)
    assert (speed.call_seconds, speed.point_seconds) == pytest.approx((call, point), abs=1e-12)
