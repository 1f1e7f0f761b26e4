"""The digest and the pickle of a callable that has no file of its own to travel as."""

import copyreg
import dis
import functools
import hashlib
import sys
import sysconfig
import threading
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

_LIBRARIES = (sysconfig.get_path("stdlib"), str(Path(__file__).parent.parent) + "/")
_SET_BY_PYTHON = {
    *("__dict__", "__weakref__", "__doc__", "__module__", "__firstlineno__", "__slotnames__"),
    *("__static_attributes__", "__annotations__", "__annotate_func__", "__annotations_cache__"),
    *("__dataclass_fields__", "__dataclass_params__", "__abstractmethods__", "_abc_impl"),
}
_pickling = threading.Lock()  # cloudpickle's list of modules is the whole process's


def is_library(module_name: str | None) -> bool:
    """Whether workers can be expected to import this module for themselves."""
    if module_name == "__main__" or (module := sys.modules.get(module_name or "")) is None:
        return False
    if (file := getattr(module, "__file__", None)) is None:
        return getattr(module, "__spec__", None) is not None
    installed = {"site-packages", "dist-packages"} & set(Path(file).parts)
    return bool(installed) or file.startswith(_LIBRARIES) or not file.endswith(".py")


def is_part_of_package(kind: type) -> bool:
    """Whether a step or a model type is one of ours, which every worker knows by its name."""
    return kind.__module__.startswith("sweep.")


def is_importable(thing: Any) -> bool:
    """Whether its module holds it under its own name."""
    module = sys.modules.get(getattr(thing, "__module__", None) or "")
    return getattr(module, str(getattr(thing, "__qualname__", "")), None) is thing


def snapshot(function: Any) -> tuple[str, bytes, Any]:
    """A digest of all that the function reaches, a pickle of the user's part of it, and a copy."""
    walk = _Walk()
    digest = walk.digest(function)[:16]
    with _pickling:
        pickled = _by_value(function, walk.modules - {"__main__"})
        return digest, pickled, _loaded_beside(pickled, walk.classes)


def _by_value(function: Any, module_names: set[str]) -> bytes:
    names = module_names & sys.modules.keys() - cloudpickle.list_registry_pickle_by_value()
    for name in names:
        cloudpickle.register_pickle_by_value(sys.modules[name])
    try:
        return bytes(cloudpickle.dumps(function))
    finally:
        for name in names:
            cloudpickle.unregister_pickle_by_value(sys.modules[name])


def _loaded_beside(pickled: bytes, classes: list[type]) -> Any:
    """In its own process cloudpickle reuses a class, and overwrites its methods with copies that
    no longer see the user's globals. So they are put back."""
    members = [(kind, name, value) for kind in classes for name, value in vars(kind).items()]
    try:
        return cloudpickle.loads(pickled)
    finally:
        for kind, name, value in members:
            if vars(kind).get(name) is not value:
                type.__setattr__(kind, name, value)


class _Walk:
    """Code counts by its bytecode, data by value, and a library's things by name. No address,
    file name, line number or order of a set enters, so other processes agree."""

    def __init__(self) -> None:
        self.modules: set[str] = set()  # the user's own, of those that it met
        self.classes: list[type] = []  # likewise
        self._seen: dict[int, tuple[Any, str]] = {}

    def digest(self, thing: Any) -> str:
        if thing is None or type(thing) in (bool, int, float, complex, str, bytes):
            return repr(thing)
        if id(thing) not in self._seen:
            self._seen[id(thing)] = thing, f"cycle {getattr(thing, '__name__', '')}"
            parts = repr([type(thing).__name__, *map(self.digest, self._parts(thing))])
            self._seen[id(thing)] = thing, hashlib.sha256(parts.encode()).hexdigest()
        return self._seen[id(thing)][1]

    def _is_users(self, module_name: str) -> bool:
        if users := not is_library(module_name):
            self.modules.add(module_name)
        return users

    def _parts(self, thing: Any) -> Any:
        if type(thing) in (list, tuple):
            return thing
        if type(thing) in (set, frozenset):
            return sorted(map(self.digest, thing))
        if type(thing) in (dict, types.MappingProxyType):
            return thing.items()
        if type(thing) is np.ndarray and not thing.dtype.hasobject:
            return str(thing.dtype), thing.shape, hashlib.sha256(thing.tobytes()).hexdigest()
        if isinstance(thing, types.CodeType):
            arguments = thing.co_varnames[: thing.co_argcount + thing.co_kwonlyargcount]
            return thing.co_code, thing.co_names, thing.co_consts, arguments
        if isinstance(thing, types.ModuleType):
            return self._module(thing, None)
        if is_importable(thing) and not self._is_users(thing.__module__):
            return thing.__module__.partition(".")[0], thing.__qualname__
        if isinstance(thing, types.FunctionType):
            return self._function(thing)
        if isinstance(thing, type):
            if not self._is_users(thing.__module__):
                return [thing.__qualname__]
            self.classes.append(thing)
            members = sorted((k, v) for k, v in vars(thing).items() if k not in _SET_BY_PYTHON)
            return thing.__bases__, members
        return self._instance(thing)

    def _function(self, function: types.FunctionType) -> Iterator[Any]:
        code, scope = function.__code__, function.__globals__
        is_users, names = self._is_users(scope.get("__name__", "")), sorted(_names_in(code))
        yield code if is_users else code.co_qualname
        yield from (function.__defaults__, function.__kwdefaults__)
        used = [cell.cell_contents for cell in function.__closure__ or () if _is_filled(cell)]
        if is_users:
            used += [
                scope[name] for name in _globals_in(code) if name in scope and name[:2] != "__"
            ]
        for value in used:
            yield self._module(value, names) if isinstance(value, types.ModuleType) else value
        yield vars(function)

    def _module(self, module: types.ModuleType, names: list[str] | None) -> list[Any]:
        """Of the user's own module, the members with these names, or all."""
        if not self._is_users(module.__name__):
            return [module.__name__]
        members = {k: v for k, v in vars(module).items() if not k.startswith("__")}
        return [members[name] for name in sorted(members) if names is None or name in names]

    def _instance(self, thing: Any) -> Any:
        if isinstance(thing, types.MethodType):
            return thing.__func__, thing.__self__
        if isinstance(thing, property):
            return thing.fget, thing.fset
        if isinstance(thing, functools.cached_property):
            return [thing.func]
        if isinstance(thing, types.MemberDescriptorType | types.GetSetDescriptorType):
            return [thing.__name__]
        if thing is np.random.mtrand._rand:  # SciPy's distributions hold the global generator
            return []
        if isinstance(thing, staticmethod | classmethod) or hasattr(type(thing), "cache_info"):
            return [thing.__wrapped__]
        if type(thing).__module__.startswith("numba.") and hasattr(thing, "__wrapped__"):
            return [thing.__wrapped__]
        try:
            reduce = copyreg.dispatch_table.get(type(thing))
            recipe = reduce(thing) if reduce else thing.__reduce_ex__(4)
        except TypeError:
            return [cloudpickle.dumps(thing)]
        if isinstance(recipe, str):
            return [recipe]
        return [list(part) if isinstance(part, Iterator) else part for part in recipe]


def _names_in(code: types.CodeType) -> set[str]:
    inner = (_names_in(c) for c in code.co_consts if isinstance(c, types.CodeType))
    return set(code.co_names).union(*inner)


def _globals_in(code: types.CodeType) -> list[str]:
    """Without the names of attributes, which a notebook's variables may happen to share."""
    loads = ("LOAD_GLOBAL", "LOAD_NAME")
    own = [step.argval for step in dis.get_instructions(code) if step.opname in loads]
    inner = (_globals_in(c) for c in code.co_consts if isinstance(c, types.CodeType))
    return sorted(set(own).union(*inner))


def _is_filled(cell: types.CellType) -> bool:
    try:
        cell.cell_contents  # noqa: B018
    except ValueError:
        return False
    return True
