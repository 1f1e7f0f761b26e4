"""What someone else needs, to run a user's function."""

import functools
import importlib.metadata
import sys
from pathlib import Path

from sweep.user_code.code import UserCode
from sweep.user_code.following import Trail
from sweep.user_code.libraries import is_importable
from sweep.user_code.sources import SCRIPT, File
from sweep.user_code.syntax import Mentions


def files_to_keep(code: UserCode) -> tuple[str | None, tuple[File, ...]]:
    """The name of the script or module from which the function can be had, and all its files.

    A function that a session held has these only if the session imported it.
    """
    module, files = code.module, code.sources.files
    if code.pickled:
        module = code.given.__module__ if is_importable(code.given) else None
        trail = Trail(Path.cwd())
        trail.follow_mentions(Mentions(imports=[module] if module else []))
        files = trail.sources().files
    for file in files:
        if module and file.module == module:
            return (file.name if module.startswith(SCRIPT) else module), files
    return None, ()


def library_versions(code: UserCode, files: tuple[File, ...]) -> dict[str, str]:
    """By distribution, the versions of the libraries that the files import."""
    imported = [code.module or "", *(name for file in files for name in file.mentions.imports)]
    own = {"", "sweep", *sys.stdlib_module_names, *(_top(file.module or "") for file in files)}
    packages = sorted({_top(name) for name in imported} - own)
    return dict(pair for package in packages for pair in _versions(package))


def _top(module: str) -> str:
    return module.partition(".")[0]


@functools.cache
def _versions(package: str) -> list[tuple[str, str]]:
    try:
        return [(package, importlib.metadata.version(package))]
    except importlib.metadata.PackageNotFoundError:  # such as sklearn; the full search is slow
        names = importlib.metadata.packages_distributions().get(package, ())
        return [(name, importlib.metadata.version(name)) for name in names]
