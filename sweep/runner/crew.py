"""A cluster's workers, at work on queues of tasks."""

import asyncio
import contextlib
import secrets
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Self

from sweep.cluster.connection import Connection
from sweep.cluster.fan_out import FanOut, Result
from sweep.cluster.workers import WorkerMonitor
from sweep.plan.queues import Queue
from sweep.runner.progress import Progress
from sweep.runner.watchdog import Watchdog
from sweep.user_code.code import UserCode
from sweep.user_code.isolation import end_calls

# Results are saved this often, or as seldom as the second figure where saving is itself slow.
_SAVE_SECONDS, _LONGEST_SAVE_SECONDS = 0.5, 3.0
_ENDING_SECONDS = 5.0


class Crew:
    """It watches the workers, shows the progress, and has the results saved as they come.

    `codes` is all the code of the user's that the tasks will run. `check_interruption` raises if
    the run should stop, and `save` writes whatever has been gathered. `name` tells this run's calls
    of users' functions from any other's on the same cluster; they are ended on leaving.
    """

    def __init__(
        self,
        connection: Connection,
        codes: list[UserCode],
        progress: Progress,
        check_interruption: Callable[[], None],
        save: Callable[[], None],
    ) -> None:
        self.connection, self.progress, self.name = connection, progress, secrets.token_hex(8)
        self.monitor = WorkerMonitor(connection.client, codes)
        self.watchdog = Watchdog(connection, self.monitor)
        self._check_interruption, self._save, self._save_at = check_interruption, save, 0.0
        self._has_user_code = bool(codes)

    def __enter__(self) -> Self:
        self._entered = time.monotonic()
        self.monitor.__enter__()
        return self

    def __exit__(self, *exception: object) -> None:
        self.monitor.__exit__()
        client = self.connection.client
        if self._has_user_code and client.status == "running":

            async def end() -> None:
                ending = client.run(end_calls, self.name, on_error="ignore")
                await asyncio.wait_for(ending, _ENDING_SECONDS)

            with contextlib.suppress(Exception):  # workers that are gone took their calls along
                client.sync(end)

    def work(self, queues: Sequence[Queue], singly: bool = False) -> Iterator[Result]:
        """Run the queues' tasks, and yield the result of each when its queue has settled it.

        This ends early if tasks may be bound to workers that have left, or held by paused ones.
        Those tasks are withdrawn, and the queues are then not all finished.
        """
        self.await_workers(fresh=False)
        allowed, started = self.monitor.workers.allowed, time.monotonic()
        with FanOut(self.connection.client, queues, allowed) as fan_out:
            while not fan_out.finished:
                workers = self.monitor.workers
                if workers.allowed != allowed or self.monitor.last_stall > started:
                    return
                for result in fan_out.step(workers.accepted, 0.1, singly):
                    if not isinstance(result.value, BaseException):
                        self.watchdog.note_result()
                    yield result
                self.poll()
                self.watchdog.check_walltime(fan_out.running)
                self.progress.show(fan_out.work, workers.threads, len(fan_out.running))

    def await_workers(self, fresh: bool = True) -> None:
        """Wait for a list of workers, not all turned away: Dask would let any take a task."""
        asked = time.monotonic() if fresh else self._entered
        while (workers := self.monitor.workers).time < asked or workers.allowed == frozenset():
            self.poll()
            time.sleep(0.01)

    def poll(self) -> None:
        """Raise if the run should stop, and save the results if that is due."""
        self._check_interruption()
        self.watchdog.check()
        if (now := time.monotonic()) >= self._save_at:
            self._save()
            rest = min(4 * (time.monotonic() - now), _LONGEST_SAVE_SECONDS)
            self._save_at = now + max(_SAVE_SECONDS, rest)
            self.connection.maintain(self.monitor.workers.paused)
