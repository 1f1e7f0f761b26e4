"""What the driver holds of a cluster, whoever started it."""

import math
from collections.abc import Callable, Set
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, TypeAlias

from distributed import Client


@dataclass(frozen=True)
class Connection:
    client: Client
    advice: str  # for when there are no workers
    timeout: float = math.inf  # seconds without any, before the run gives up
    web: Any = None  # the dashboard's Tornado application, if the cluster is ours
    dashboard_link: str = ""
    # Called often while work is under way, with the addresses of the paused workers.
    maintain: Callable[[Set[str]], None] = lambda paused: None
    walltime: float = math.inf  # seconds after which a batch system ends a worker's job

    @property
    def live_link(self) -> str:
        """The address of the live results, beside the dashboard's and behind the same proxy."""
        path, mark, query = self.dashboard_link.partition("?")
        return f"{path.rstrip('/').removesuffix('/status')}/sweep{mark}{query}"


Launch: TypeAlias = Callable[[], AbstractContextManager[Connection]]
