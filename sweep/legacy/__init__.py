"""What only the stores and the programs of earlier releases need.

This file is the one door. Current code imports `sweep.legacy` alone, and never a module behind it.
Each function here loads its module when it is first called, so a new study never runs old code.
"""

import sys
from typing import Any

from sweep.legacy.moved import Forwarder


def forward_moved_modules() -> None:
    """Let the imports that earlier manuals showed find the modules that took their places."""
    sys.meta_path.insert(0, Forwarder())


def absent_variables(version: int) -> set[str]:
    """The variables of today that a store of this earlier format does not have."""
    from sweep.legacy import store_formats

    return store_formats.absent_variables(version)


def completed_manifest(attributes: dict[str, Any]) -> dict[str, Any]:
    """The manifest of a store of an earlier format, with the keys that were added since."""
    from sweep.legacy import store_formats

    return store_formats.completed_manifest(attributes)


def split_trailing_seal(data: bytes) -> tuple[bytes, bytes | None]:
    """A chunk without the seal that format 2 put after it, and that seal if it has one.

    Raises ValueError if the seal is damaged.
    """
    from sweep.legacy import store_formats

    return store_formats.split_trailing_seal(data)
