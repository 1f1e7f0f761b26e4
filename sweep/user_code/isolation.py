"""Calling a user's function in a process of its own, which can crash or be ended at no other cost.

The process is kept for the next call, so a call costs only the round trip, some 50 µs. It leads a
process group, to which whatever it starts belongs too. That whole group is ended after a crash or a
timeout, when the run ends, and when this process dies, however it dies.
"""

import contextlib
import io
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
import weakref
from collections.abc import Iterator, Sequence
from typing import IO, Any

import cloudpickle
import psutil

from sweep.base.faults import Fault, RemoteError
from sweep.base.system import ONE_THREAD, guard_group
from sweep.user_code.code import UserCode
from sweep.user_code.parcels import Parcel

_IDLE_SECONDS = 60.0  # after which a process that no run has ended is ended anyway
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"

_lock = threading.Lock()
_idle: list["_Process"] = []
_busy: dict["_Process", str] = {}  # with the name of the run that each is working for


class Crashed(RuntimeError):
    """The function's process died during a call."""


class TimedOut(RuntimeError):
    """A call took longer than `timeout`, and was ended."""


class Cancelled(BaseException):
    """The run has ended. It is no Exception, as the function is not at fault."""


def call_apart(
    code: UserCode, argument: Any, keywords: dict[str, Any], timeout: float | None, run: str = ""
) -> tuple[Any, float]:
    """The function's result from another process, and the seconds that it spent in transit.

    The timeout does not count its import. Raises Crashed, TimedOut, or a RemoteError with whatever
    the function raised.
    """
    with _process(run) as process:
        process.load(code)
        started = time.perf_counter()
        result, seconds = process.call(code, argument, keywords, timeout)
        return result, time.perf_counter() - started - seconds


def calls_apart(
    code: UserCode, arguments: Sequence[Any], keywords: dict[str, Any], run: str
) -> list[Any]:
    """The results for several arguments, up to the first that fails, whose exception is the last.

    Waking two processes in turn for each point would add a fifth to a function of 2 ms. So the
    other process writes its results to a file, where they also outlive a crash.
    """
    results: list[Any] = []
    try:
        with _process(run) as process:
            process.call_each(code, arguments, keywords, results)
    except (Crashed, RemoteError) as error:
        results.append(error)
    return results


def load_apart(code: UserCode, run: str = "") -> None:
    """Have the other process import the function, so that its first call is like any other."""
    with _process(run) as process:
        process.load(code)


def end_calls(run: str) -> None:
    """End this run's calls that are under way, and whatever its finished calls left running."""
    with _lock:
        ending = [process for process in _idle if process.family()]
        _idle[:] = [process for process in _idle if process not in ending]
        ending += [process for process, owner in _busy.items() if owner == run]
    for process in ending:
        process.end(Cancelled())


@contextlib.contextmanager
def _process(run: str) -> Iterator["_Process"]:
    with _lock:
        process = _idle.pop() if _idle else None
    if process is None or not process.is_fit():
        process = _Process()
    with _lock:
        _busy[process] = run
    try:
        yield process
    except RemoteError:
        raise
    except BaseException as error:  # such as Ctrl-C, which leaves the call running
        process.end(error)
        raise
    finally:
        with _lock:
            del _busy[process]
            if process.cause_of_end is None:
                process.last_used = time.monotonic()
                _idle.append(process)


class _Process:
    """A Python process that evaluates what it is sent, one request at a time."""

    def __init__(self) -> None:
        self._results = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        group: dict[str, Any] = {"process_group": 0, "pass_fds": [self._results.fileno()]}
        group = group if hasattr(os, "killpg") else {}  # Windows has neither
        self._shares_a_file = bool(group)
        self._popen = subprocess.Popen(
            [sys.executable, "-c", _START, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={name: str(value) for name, value in ONE_THREAD.items()} | dict(os.environ),
            **group,
        )
        weakref.finalize(self, self._results.close)
        self._guard = guard_group(self._popen.pid)
        self._loaded: set[tuple[str, str]] = set()
        self._surroundings, self._ended = _surroundings(), threading.Event()
        self.cause_of_end: BaseException | None = None
        self.last_used = time.monotonic()
        threading.Thread(target=self._retire_when_idle, daemon=True).start()

    def is_fit(self) -> bool:
        """Whether it is alive, with this process's folder and environment. If not, it is ended."""
        if self._popen.poll() is not None or self._surroundings != _surroundings():
            self.end(Cancelled())
        return self.cause_of_end is None

    def family(self) -> list[psutil.Process]:
        """The processes that it has started, and theirs."""
        try:
            return list(psutil.Process(self._popen.pid).children(recursive=True))
        except psutil.Error:
            return []

    def load(self, code: UserCode) -> None:
        if (name := (code.reference, code.key)) not in self._loaded:
            self._ask(("load", name, _whole_pickle(code)), code)
            self._loaded.add(name)

    def call(
        self, code: UserCode, argument: Any, keywords: dict[str, Any], timeout: float | None
    ) -> Any:
        """The result of a function that is loaded, and the seconds that it took over there."""
        request = "call", (code.reference, code.key), (argument, keywords)
        if timeout is None:
            return self._ask(request, code)
        overrun = TimedOut(f"{code.reference} took longer than its timeout of {timeout:g} s")
        timer = threading.Timer(timeout, self.end, [overrun])
        timer.daemon = True
        timer.start()
        try:
            return self._ask(request, code)
        finally:
            timer.cancel()

    def call_each(
        self, code: UserCode, arguments: Sequence[Any], keywords: dict[str, Any], results: list[Any]
    ) -> None:
        """Add to `results` one for each argument. Raises as `call` does, at the first fault."""
        self.load(code)
        if not self._shares_a_file:
            return results.extend(self.call(code, each, keywords, None)[0] for each in arguments)
        file = self._results
        file.seek(0)
        file.truncate()
        try:
            self._ask(
                ("each", (code.reference, code.key), (arguments, keywords, file.fileno())), code
            )
        finally:
            file.seek(0)
            written = io.BytesIO(file.read())
            with contextlib.suppress(EOFError, pickle.UnpicklingError):
                while True:
                    results.append(pickle.load(written))

    def _ask(self, request: tuple[Any, ...], code: UserCode) -> Any:
        assert self._popen.stdin and self._popen.stdout
        try:
            _send(self._popen.stdin, request)
            answer = pickle.load(self._popen.stdout)
        except (OSError, ValueError, EOFError, pickle.UnpicklingError):
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._popen.wait(1)
            self.end(Crashed(f"the process of {code.reference} {_how(self._popen.returncode)}"))
            assert self.cause_of_end
            raise self.cause_of_end from None
        if isinstance(answer, Fault):
            raise RemoteError(answer)
        return answer

    def end(self, cause: BaseException) -> None:
        """Kill it with all that it started, even what has left its group, as `mpirun` may."""
        with _lock:
            if self.cause_of_end:
                return
            self.cause_of_end = cause
        self._ended.set()
        family = self.family()
        self._popen.kill()  # first, or it might answer that its subprocess has failed
        for member in family:
            with contextlib.suppress(psutil.Error):
                member.kill()
        for process in filter(None, (self._guard, self._popen)):
            with contextlib.suppress(OSError):
                assert process.stdin
                process.stdin.close()
            process.wait()

    def _retire_when_idle(self) -> None:
        while not self._ended.wait(_IDLE_SECONDS / 4):
            with _lock:
                if is_due := self in _idle and time.monotonic() - self.last_used > _IDLE_SECONDS:
                    _idle.remove(self)
            if is_due:
                self.end(Cancelled())


def _surroundings() -> tuple[str, dict[Any, Any]]:
    """What a new process inherits, and a function may read.

    This is asked at every call. Decoding the environment would cost as much as the call itself, so
    its raw form is copied where Python has one.
    """
    return os.getcwd(), dict(getattr(os.environ, "_data", os.environ))


def _how(code: int | None) -> str:
    if code is not None and code < 0:
        cause = ", perhaps for want of memory" if code == -9 else ""
        return f"was killed by the signal {signal.Signals(-code).name}{cause}"
    return f"ended with the exit code {code}"


def _whole_pickle(code: UserCode) -> bytes:
    """The code's pickle, with the large parcels that tasks leave out."""

    class Pickler(pickle.Pickler):
        def reducer_override(self, thing: Any) -> Any:
            if isinstance(thing, Parcel):
                return Parcel, (thing.name, thing.read())
            return NotImplemented

    Pickler(file := io.BytesIO()).dump(code)
    return file.getvalue()


def _send(pipe: IO[bytes], message: Any) -> None:
    try:
        data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    except (pickle.PicklingError, AttributeError, TypeError):
        data = cloudpickle.dumps(message)
    pipe.write(data)
    pipe.flush()


def serve() -> None:
    """In the other process: answer requests until there are no more.

    The requests and answers leave the standard streams, so that what the function prints, and what
    its own subprocesses read, cannot disturb them.
    """
    import numpy as np

    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_SETMASK, ())
        os.register_at_fork(after_in_child=answers.close)  # or a fork would hide a crash
    np.seterr(all="ignore")
    functions = {}
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            kind, name, content = pickle.load(requests)
            try:
                if kind == "load":
                    functions[name] = pickle.loads(content).load()
                    _send(answers, None)
                elif kind == "each":
                    with open(content[2], "wb", closefd=False) as file:
                        for argument in content[0]:
                            _send(file, functions[name](argument, **content[1]))
                    _send(answers, None)
                else:
                    started = time.perf_counter()
                    result = functions[name](content[0], **content[1])
                    _send(answers, (result, time.perf_counter() - started))
            except SystemExit as stop:
                _send(answers, Fault(f"RuntimeError: {name[0]} called exit({stop.code!r})"))
            except Exception as error:
                _send(answers, Fault.of(error))
