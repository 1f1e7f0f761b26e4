"""Where a sweep runs."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, TypeAlias

from distributed import Client


@dataclass(frozen=True)
class Site:
    client: Client
    advice: str  # for when there are no workers
    patience: float = math.inf  # seconds without any, before the run gives up
    web: Any = None  # the dashboard's Tornado application, if the cluster is ours
    url: str | None = None  # of that server
    tend: Callable[[], None] = lambda: None  # called often while work is under way


Launch: TypeAlias = Callable[[], AbstractContextManager[Site]]
