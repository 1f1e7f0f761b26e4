"""The last release, taken from git, to compare with."""

import io
import os
import subprocess
import tarfile
from pathlib import Path

COMMIT = "bc46591"
_ROOT = Path(__file__).parent.parent


def unpack(folder: Path) -> dict[str, str] | None:
    """The environment of a Python that imports it; None if this clone lacks the commit."""
    archive = subprocess.run(["git", "archive", COMMIT], cwd=_ROOT, capture_output=True)
    if archive.returncode:
        return None
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return {**os.environ, "PYTHONPATH": str(folder), "PYTHONSAFEPATH": "1"}
