"""The pickle of a callable that is held in memory, with the user's part of it by value."""

import io
import sys
import threading
import types
from typing import Any

import cloudpickle

from sweep.user_code.in_memory import Walk, is_random_variable
from sweep.user_code.libraries import is_library, is_own_module

_OF_A_MODULE = ("__file__", "__package__")  # which code may need, to find what is beside it
_pickling = threading.Lock()  # cloudpickle's list of modules is the whole process's


def pickled(function: Any, walk: Walk) -> tuple[bytes, Any]:
    """The pickle of a function that has been walked, and a copy of the function made from it."""
    with _pickling:
        listed = cloudpickle.list_registry_pickle_by_value()
        names = (walk.module_names & sys.modules.keys()) - listed - {"__main__"}
        for name in names:
            cloudpickle.register_pickle_by_value(sys.modules[name])
        try:
            _Pickler(file := io.BytesIO(), walk).dump(function)
        finally:
            for name in names:
                cloudpickle.unregister_pickle_by_value(sys.modules[name])
        content = file.getvalue()
        return content, _loaded_beside(content, walk.classes)


def dumps(thing: Any) -> bytes:
    """The pickle of what a user's function has made, for a process that has that function."""
    _Pickler(file := io.BytesIO(), Walk(by_name=True)).dump(thing)
    return file.getvalue()


class _Pickler(cloudpickle.Pickler):
    """A user's module travels with only the members that are used. It stays the globals of its
    functions, so that one of them still sees what another, or the caller, has set there."""

    def __init__(self, file: io.BytesIO, walk: Walk) -> None:
        super().__init__(file)
        self.walk = walk
        for module in walk.members:
            self.globals_ref[id(vars(module))] = _GlobalsOf(module)

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, types.ModuleType) and self._travels(thing):
            members = {key: vars(thing)[key] for key in _OF_A_MODULE if key in vars(thing)}
            return types.ModuleType, (thing.__name__,), members | self.walk.members.get(thing, {})
        if type(thing) is object and (home := _home_of(thing)):
            return getattr, home
        if is_random_variable(thing):  # SciPy's own pickle of any `Normal` is the standard one
            return object.__new__, (type(thing),), vars(thing)
        return super().reducer_override(thing)

    def _travels(self, module: types.ModuleType) -> bool:
        return module in self.walk.members or (is_own_module(module) and not self.walk.by_name)


class _GlobalsOf:
    def __init__(self, module: types.ModuleType) -> None:
        self.module = module

    def __reduce__(self) -> tuple[Any, ...]:
        return vars, (self.module,)


def _home_of(sentinel: object) -> tuple[types.ModuleType, str] | None:
    """The library's module that holds a bare `object()`, and its name there. A copy of it would
    mean something else, and break SciPy's random variables, for one."""
    for name, module in sys.modules.copy().items():
        for key, value in list(getattr(module, "__dict__", {}).items()):
            if value is sentinel and is_library(name):
                return module, key
    return None


def _loaded_beside(content: bytes, classes: list[type]) -> Any:
    """In its own process cloudpickle reuses a class, and overwrites its methods with copies that
    no longer see the user's globals. So they are put back."""
    members = [(kind, name, value) for kind in classes for name, value in vars(kind).items()]
    try:
        return cloudpickle.loads(content)
    finally:
        for kind, name, value in members:
            if vars(kind).get(name) is not value:
                type.__setattr__(kind, name, value)
