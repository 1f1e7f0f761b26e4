"""What a worker must have in common with the driver. Dask's own check ignores all of it."""

import hashlib
import importlib.metadata
import sys
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
# No task imports these. All else counts, so a new package is covered without being listed.
DRIVER_ONLY = {
    *("analysis", "cli", "figures", "live", "report", "runner", "store"),
    *(f"integration.{name}" for name in ("driver", "folder", "integrate", "quotes")),
}


def is_driver_only(module: str) -> bool:
    """Whether no task imports this module, which is named as from within the package."""
    return any(f"{module}.".startswith(f"{name}.") for name in DRIVER_ONLY)


def source_digest(package: Path = _PACKAGE) -> str:
    """A hash of the code and the tables that tasks may use, the same on every system."""
    digest = hashlib.sha256()
    files = (path for pattern in ("*.py", "*.npy") for path in package.rglob(pattern))
    for parts in sorted(path.relative_to(package).parts for path in files):
        is_stray = any(part.startswith(".") for part in parts)  # an editor's or Jupyter's
        if not is_driver_only(".".join(parts)) and not is_stray:
            digest.update(package.joinpath(*parts).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


# Taken on import: the files may change while a worker runs the old code.
FINGERPRINT = {
    "rqmc-sweep's source": source_digest(),
    "Python": "{}.{}".format(*sys.version_info),
    **{name: importlib.metadata.version(name) for name in ("numpy", "scipy", "numba")},
}


class OtherCode(Exception):
    """This worker would not compute what the driver would."""


def require(expected: dict[str, str]) -> None:
    """Raise OtherCode, with the differences, unless this process has the expected fingerprint."""
    differences = [
        f"{name} is {FINGERPRINT.get(name)} there and {version} here"
        for name, version in expected.items()
        if FINGERPRINT.get(name) != version
    ]
    if differences:
        raise OtherCode("; ".join(differences))
