"""The earlier releases, taken from git, to compare with."""

import io
import os
import subprocess
import tarfile
from pathlib import Path

# Each release's commit, and the store format that it writes.
FORMATS = {"bc46591": 1, "6e43d13": 2}
_ROOT = Path(__file__).parent.parent


def unpack(commit: str, folder: Path) -> dict[str, str] | None:
    """The environment of a Python that imports that release; None if this clone lacks it."""
    archive = subprocess.run(["git", "archive", commit], cwd=_ROOT, capture_output=True)
    if archive.returncode:
        return None
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return {**os.environ, "PYTHONPATH": str(folder), "PYTHONSAFEPATH": "1"}
