"""How long a user's function is taken to be."""

import time

import pytest

from sweep.plan.speed import Stopwatch, measure
from sweep.user_code import isolation
from tests.cases import problem


def first(z):
    return z[:, 0]


@pytest.mark.parametrize(("call", "point"), [(1e-3, 1e-7), (0.0, 1e-3), (0.1, 0.01)])
def test_the_cost_of_a_call_is_not_charged_to_each_point(call, point, monkeypatch):
    """Or a run would warn that a quick vectorized function is slow, and advise `costly`."""
    monkeypatch.setattr(Stopwatch, "time", lambda watch, size: call + point * size)
    speed, _ = measure(problem({"type": "python", "function": first, "d": 2}), None, points=20)
    assert (speed.call_seconds, speed.point_seconds) == pytest.approx((call, point), abs=1e-12)


def test_the_way_to_another_process_is_not_charged_to_the_function(monkeypatch):
    """Or on a busy machine a quick function would be sent there at every call."""
    send = isolation._send
    monkeypatch.setattr(isolation, "_send", lambda *given: time.sleep(0.05) or send(*given))
    speed, points = measure(problem({"type": "python", "function": first, "d": 2}), "a", points=20)
    assert speed.works_apart and speed.seconds(1) < 0.05 and points == 20
