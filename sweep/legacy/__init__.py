"""What only the stores and the programs of earlier releases need.

This file is the one door. Current code imports `sweep.legacy` alone, and never a module behind it.
Each function here loads its module when it is first called, so a new study never runs old code.
"""

import sys

from sweep.legacy.moved import Forwarder


def forward_moved_modules() -> None:
    """Let the imports that earlier manuals showed find the modules that took their places."""
    sys.meta_path.insert(0, Forwarder())
