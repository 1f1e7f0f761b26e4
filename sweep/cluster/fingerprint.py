"""What a worker must have in common with the driver. Dask's own check ignores all of it."""

import hashlib
import importlib.metadata
import sys
from pathlib import Path


def _take() -> dict[str, str]:
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.parent.glob("*/*.py")):
        if source.parent.name not in ("analysis", "cli", "report", "runner", "store"):
            "cluster",
            "kernels",
            "methods",
            "integrands",
            "dynamics",
            "contracts",
            "problems",
            "user_code",
            "plan",
            "points",
        ):
            digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return {
        "rqmc-sweep's source": digest.hexdigest()[:12],
        "Python": "{}.{}".format(*sys.version_info),
        **{name: importlib.metadata.version(name) for name in ("numpy", "scipy", "numba")},
    }


FINGERPRINT = _take()  # on import: the files may change while a worker runs the old code


class OtherCode(Exception):
    """This worker would not compute what the driver would."""


def require(expected: dict[str, str]) -> None:
    differences = [
        f"{name} is {FINGERPRINT.get(name)} there and {version} here"
        for name, version in expected.items()
        if FINGERPRINT.get(name) != version
    ]
    if differences:
        raise OtherCode("; ".join(differences))
