"""The entry point: from a command line to an exit code."""

import atexit
import gc
import importlib
import io
import os
import shlex
import signal
import sys
from collections.abc import Sequence

from sweep.base.errors import IncompleteSweep, WorkflowError
from sweep.base.terminal import say
from sweep.cli.parser import parse

_MODULES = {
    **dict.fromkeys(["status", "query", "report"], "reading"),
    **dict.fromkeys(["reduce", "merge", "prune"], "writing"),
    "integrate": "price",
}


def main(arguments: Sequence[str] | None = None) -> int:
    options = parse(arguments)
    options.command_line = shlex.join(
        ["sweep", *(sys.argv[1:] if arguments is None else arguments)]
    )
    if arguments is None:
        _set_up_process()
    try:
        module = importlib.import_module(
            f"sweep.cli.{_MODULES.get(options.command, options.command)}"
        )
        code = getattr(module, options.command)(options)
        sys.stdout.flush()
    except WorkflowError as error:
        say(f"Error: {error}")
        return 2
    except IncompleteSweep as error:
        say(str(error))
        return 1
    except KeyboardInterrupt:
        resume = " What was computed is stored; run the same command again to resume."
        is_stored = options.command == "run" or ("tolerance" in options and options.store)
        say(f"Interrupted.{resume if is_stored else ''}")
        return 130
    except BrokenPipeError:  # `head` has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        say(f"Error: {error}. Check the path, its permissions and the space left on its disk.")
        return 2
    return code or 0


def _set_up_process() -> None:
    from sweep.base.system import stop_signals  # `--help` does without psutil

    for number in set(stop_signals()) - {signal.SIGINT}:
        signal.signal(number, signal.default_int_handler)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle BLAS threads spin as they start
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    atexit.register(gc.freeze)  # a last search for garbage would take up to half a second
