"""Telling a user's own modules from the libraries that every worker has for itself."""

import functools
import sys
import sysconfig
import types
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any

_HOMES = (Path(sysconfig.get_path("stdlib")), Path(__file__).parent.parent)
# Workers are checked for these, so they are libraries even in a developer's checkout.
_ALWAYS_LIBRARIES = {"sweep", "numpy", "scipy", "numba", "pandas", "dask", "distributed"}
# A bare ".so" may be any shared library, and not a module.
COMPILED = tuple(suffix for suffix in EXTENSION_SUFFIXES if suffix != ".so")


@functools.cache
def is_installed(file: str) -> bool:
    """Whether an installer put this file or folder there. An editable install's are the user's."""
    path = Path(file)
    if {"site-packages", "dist-packages"} & set(path.parts):
        return True
    if any(path.is_relative_to(home) for home in _HOMES):
        return True
    return any(part.name in _installed_in(part.parent) for part in (path, *path.parents))


@functools.cache
def _installed_in(folder: Path) -> frozenset[str]:
    """The names of what `pip install --target` has put in a folder."""
    try:
        records = [file.read_text("utf-8", "replace") for file in folder.glob("*.dist-info/RECORD")]
    except OSError:
        return frozenset()
    files = (line.partition(",")[0] for record in records for line in record.splitlines())
    return frozenset(file.partition("/")[0] for file in files)


def is_own_file(module_name: str, file: str) -> bool:
    """Whether this module, in this file or folder, is the user's."""
    return module_name.partition(".")[0] not in _ALWAYS_LIBRARIES and not is_installed(file)


def is_own_module(module: types.ModuleType) -> bool:
    """Whether it is the user's Python: from a file, a folder with no `__init__.py`, or no file."""
    members = vars(module)  # `getattr` would wake a lazy module
    name, file, spec = members.get("__name__", ""), members.get("__file__"), members.get("__spec__")
    if name == "__main__":
        return True
    if isinstance(file, str):
        return file.endswith(".py") and is_own_file(name, file)
    if "." in name and is_library(name.partition(".")[0]):  # a library made it up
        return False
    if spec is None:
        return True
    # Listing a namespace package's folders anew fails once its parent has been forgotten.
    folders = getattr(spec.submodule_search_locations, "_path", spec.submodule_search_locations)
    return bool(folders) and all(is_own_file(name, folder) for folder in folders)


def is_library(module_name: str | None) -> bool:
    """Whether workers can be expected to import this module for themselves."""
    module = sys.modules.get(module_name or "")
    return module is not None and not (hasattr(module, "__dict__") and is_own_module(module))


def is_importable(thing: Any) -> bool:
    """Whether its module holds it under its own name."""
    module = sys.modules.get(getattr(thing, "__module__", None) or "")
    return getattr(module, str(getattr(thing, "__qualname__", "")), None) is thing
