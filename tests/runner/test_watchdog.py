"""When a run gives up on its workers."""

from types import SimpleNamespace

import pytest

from sweep import IncompleteSweep
from sweep.runner.watchdog import Watchdog


class Future:
    key = "task"


def live_and_die(lives, result_every):
    """Each worker takes the one task and ends at once, long before its walltime of an hour."""
    processing = {}
    client = SimpleNamespace(processing=lambda: dict(processing))
    watchdog = Watchdog(SimpleNamespace(walltime=3600, client=client), None)
    running = {Future(): SimpleNamespace(task=SimpleNamespace(what="one point"))}
    for life in range(1, lives + 1):
        processing = {f"worker {life}": ["task"]}
        watchdog._next_look = 0.0
        watchdog.check_walltime(running)
        if life % result_every == 0:
            watchdog.note_result()


def test_jobs_are_not_submitted_for_ever_if_none_finishes_anything():
    live_and_die(100, result_every=5)
    with pytest.raises(IncompleteSweep, match="8 workers in a row have ended"):
        live_and_die(100, result_every=50)
