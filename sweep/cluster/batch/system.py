"""What a batch system declares. dask-jobqueue writes its job scripts, and the rest is done here."""

import contextlib
import importlib
import os
import re
import shlex
import signal
import subprocess
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from dask.utils import parse_bytes

from sweep.base.values import Invalid, Key

Setting: TypeAlias = Callable[[str], Any]  # a key's value in the cluster file or Dask's settings
_COMMAND_SECONDS = 120


class CommandFailed(Exception):
    """A batch system's command failed, for the reason that is the message."""


@dataclass(frozen=True)
class JobId:
    number: str
    cluster: str | None = None  # where one login node serves several

    def __str__(self) -> str:
        return self.number


class BatchSystem:
    """A subclass sets the first two attributes, and overrides whatever else differs."""

    JOB_CLASS: str  # in dask_jobqueue, as "module.Class"
    JOB_ID: str  # a pattern for the line of output that has a new job's `number`
    SUBMIT_FLAGS: tuple[str, ...] = ()
    SHORT_WALLTIMES = (1,), (60, 1)  # the seconds in each part of a walltime of one or two parts
    IGNORED_VARIABLES: tuple[str, ...] = ()  # prefixes of those that would change its commands

    def job_class(self) -> Any:
        module, name = self.JOB_CLASS.split(".")
        handler = signal.getsignal(signal.SIGINT)  # dask-jobqueue makes Ctrl-C exit with 0
        try:
            return getattr(importlib.import_module(f"dask_jobqueue.{module}"), name)
        finally:
            signal.signal(signal.SIGINT, handler)

    def keys(self) -> Mapping[str, Key]:
        """The keys of its cluster file that are read otherwise than other systems' are."""
        return {}

    def options(self, setting: Setting) -> dict[str, Any]:
        """The keywords of the job class that are to replace the user's."""
        return {}

    def walltime_seconds(self, walltime: str) -> int:
        match = re.fullmatch(r"(?:(\d{1,4})-)?(\d{1,9}(?::\d{1,9}){0,2})", walltime)
        if not match:
            raise Invalid('is not a walltime; write hours, minutes and seconds, as in "01:30:00"')
        parts = [int(part) for part in match[2].split(":")]
        sizes = (
            (3600, 60, 1) if match[1] or len(parts) == 3 else self.SHORT_WALLTIMES[len(parts) - 1]
        )
        return 86400 * int(match[1] or 0) + sum(p * s for p, s in zip(parts, sizes, strict=False))

    def walltime_text(self, seconds: int) -> str:
        """A walltime in a form that the system takes."""
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"

    def direct_logs(self, job: Any, folder: str) -> None:
        """Put `folder`, quoted if need be, where the job's header has the null device."""
        quote = '"' if shlex.quote(folder) != folder else ""
        lines = [line.partition(f" {os.devnull}/") for line in job.job_header.split("\n")]
        job.job_header = "\n".join(
            f"{flag} {quote}{folder}/{name}{quote}" if found else flag
            for flag, found, name in lines
        )

    def submit(self, job: Any) -> JobId:
        """The id of the job, now submitted. A site's banner may come before or after it."""
        command = [*shlex.split(job.submit_command), *self.SUBMIT_FLAGS]
        with job.job_file() as script:
            if getattr(job, "use_stdin", False):
                output = self.call(*command, stdin=Path(script).read_text())
            else:
                output = self.call(*command, script)
        for line in reversed(output.splitlines()):
            if match := re.fullmatch(self.JOB_ID, line.strip()):
                return JobId(**match.groupdict())
        raise CommandFailed(f"it printed no job id, but: {output.strip()}")

    def cancel(self, job: Any, job_id: JobId) -> None:
        with contextlib.suppress(CommandFailed):  # it may have ended by itself
            self.call(*shlex.split(job.cancel_command), *self.cancel_arguments(job_id))

    def cancel_arguments(self, job_id: JobId) -> list[str]:
        return [job_id.number]

    def queued(self, job_ids: Collection[JobId]) -> set[JobId] | None:
        """Those of the jobs that wait or run, or None if the system is not asked."""
        return None

    def call(self, *command: str, stdin: str = "") -> str:
        """The output of one of the system's commands, which Ctrl-C does not cut short."""
        try:
            done = subprocess.run(
                command,
                input=stdin,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=_COMMAND_SECONDS,
                env={
                    k: v for k, v in os.environ.items() if not k.startswith(self.IGNORED_VARIABLES)
                },
                start_new_session=True,
            )
        except FileNotFoundError:
            raise CommandFailed(
                "there is no such command here; run on the cluster's login node"
            ) from None
        except (OSError, subprocess.TimeoutExpired) as error:
            raise CommandFailed(str(error)) from None
        if done.returncode:
            said = "\n".join(filter(None, (done.stderr.strip(), done.stdout.strip())))
            raise CommandFailed(said or f"its exit code was {done.returncode}")
        return done.stdout


def memory_size(value: Any) -> str:
    """A size with its unit, as typed."""
    try:
        if not re.search(r"\d,\d", str(value)) and 2**26 <= parse_bytes(str(value).strip()) < 2**60:
            return str(value).strip()
    except (ValueError, OverflowError):
        pass
    raise Invalid('is not a size that a job can run in; give one with its unit, such as "16 GB"')
