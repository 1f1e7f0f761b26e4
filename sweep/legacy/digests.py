"""The digests by which stores of formats 1 and 2 know users' functions.

They miss some edits, and some of them differ from process to process. They serve once: to tell
that a function is the one with which an earlier release began a store. Nothing here may change.
"""

import ast
import contextlib
import copy
import copyreg
import dis
import functools
import hashlib
import importlib.util
import inspect
import sys
import sysconfig
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from sweep.legacy.moved import MOVED
from sweep.user_code.code import UserCode
from sweep.user_code.digest import (
    DEFINITIONS,
    hashed,
    imported_names,
    outline,
    reached,
    variables_in,
)
from sweep.user_code.in_memory import is_random_variable
from sweep.user_code.libraries import is_importable
from sweep.user_code.sources import SCRIPT

_LIBRARIES = (sysconfig.get_path("stdlib"), str(Path(__file__).parent.parent) + "/")
_SET_BY_PYTHON = {
    *("__dict__", "__weakref__", "__doc__", "__module__", "__firstlineno__", "__slotnames__"),
    *("__static_attributes__", "__annotations__", "__annotate_func__", "__annotations_cache__"),
    *("__dataclass_fields__", "__dataclass_params__", "__abstractmethods__", "_abc_impl"),
}


def knew_as(code: UserCode, digest: str) -> bool:
    """Whether an earlier release would have given the function this digest."""
    if code.pickled and _was_sent_wrongly(code.given):
        return False
    for way in _ways(code):
        with contextlib.suppress(Exception):  # that release would have refused the function
            if way() == digest:
                return True
    return False


def _was_sent_wrongly(function: Any) -> bool:
    """Whether its workers were given SciPy's standard normal in place of another `Normal`, so
    that the store holds estimates of another function."""
    walk = _Walk({})
    with contextlib.suppress(Exception):
        walk.digest(function)
    variables = [thing for thing, _ in walk.seen.values() if is_random_variable(thing)]
    return any(type(copy.copy(variable)) is not type(variable) for variable in variables)


def _ways(code: UserCode) -> Iterator[Callable[[], str]]:
    """A script's function counted in one way as a model's, and in another as a step."""
    function = code.given
    if isinstance(function, Path):
        yield lambda: code.caller()(_of_named, code)
        return
    if code.reference.startswith("__main__:"):
        yield lambda: _of_script(cloudpickle.loads(cloudpickle.dumps(function)))
    if is_importable(function) and not _is_users(function.__module__):
        yield lambda: _of_installed(function, code.name)
        return
    yield lambda: _Walk({}).digest(function)[:16]
    for old, new in MOVED.items():
        names = {f"sweep.{new}": f"sweep.{old}"}
        yield lambda names=names: _Walk(names).digest(function)[:16]  # type: ignore[misc]


def _of_named(code: UserCode) -> str:
    module = str(code.module)
    origin = getattr(sys.modules[module], "__file__", None) or ""
    is_one_file = "." not in module and origin.endswith(f"{module}.py")
    if module.startswith(SCRIPT) or (is_one_file and "site-packages" not in origin):
        path = Path(origin)
        return _of_sources(list(_with_neighbours(path, path.parent, {}).values()), code.name)
    return _of_installed(code.bare(), code.name)


def _of_sources(sources: list[str], name: str) -> str:
    first, *others = map(ast.parse, sources)
    return hashed([outline(reached(first, {name}, _may_change)), *map(outline, others)])


def _may_change(statement: ast.stmt, names: set[str]) -> bool:
    if isinstance(statement, DEFINITIONS):
        return statement.name in names or bool(statement.decorator_list)
    if isinstance(statement, ast.If) and "__name__" in variables_in(statement.test):
        return False
    if any(isinstance(node, ast.Call) for node in ast.walk(statement)):
        return True
    if isinstance(statement, ast.Assign):
        return any(variables_in(target) & names for target in statement.targets)
    return bool(variables_in(statement) & (names | {"*"}))


def _with_neighbours(path: Path, folder: Path, sources: dict[str, str]) -> dict[str, str]:
    """By relative path: the file, and the modules and packages in its folder that it imports."""
    text = importlib.util.decode_source(path.read_bytes())
    sources[path.relative_to(folder).as_posix()] = text
    for name in imported_names(ast.parse(text, str(path))):
        top = folder / name.partition(".")[0]
        package = sorted(top.rglob("*.py")) if (top / "__init__.py").is_file() else []
        for file in [top.with_suffix(".py"), *package]:
            if file.is_file() and file.relative_to(folder).as_posix() not in sources:
                _with_neighbours(file, folder, sources)
    return sources


def _of_installed(function: Any, name: str) -> str:
    try:
        source = inspect.getsource(sys.modules[function.__module__])
        return _of_sources([source], function.__name__)
    except (AttributeError, KeyError, OSError, TypeError):  # compiled: only its name is known
        return _of_sources([f"{name} = None"], name)


def _of_script(function: Any) -> str:
    """A notebook's function has no file: take its bytecode and the globals that it uses."""
    seen: set[int] = set()

    def parts(thing: Any) -> Any:
        if isinstance(thing, types.CodeType):
            return thing.co_code, thing.co_names, [parts(c) for c in thing.co_consts]
        if isinstance(thing, types.FunctionType) and thing.__module__ == "__main__":
            if id(thing) in seen:
                return thing.__name__
            seen.add(id(thing))
            used = [v for k, v in sorted(thing.__globals__.items()) if not k.startswith("__")]
            cells = [cell.cell_contents for cell in thing.__closure__ or ()]
            defaults = thing.__defaults__, thing.__kwdefaults__
            return [parts(part) for part in (thing.__code__, *defaults, *used, *cells)]
        return cloudpickle.dumps(thing)

    return hashlib.sha256(repr(parts(function)).encode()).hexdigest()[:16]


def _is_users(module_name: str | None) -> bool:
    if module_name == "__main__" or (module := sys.modules.get(module_name or "")) is None:
        return True
    if (file := getattr(module, "__file__", None)) is None:
        return getattr(module, "__spec__", None) is None
    installed = {"site-packages", "dist-packages"} & set(Path(file).parts)
    return not installed and not file.startswith(_LIBRARIES) and file.endswith(".py")


class _Walk:
    """Code counts by its bytecode, data by value, and a library's things by name. No address,
    file name, line number or order of a set enters, so other processes agree."""

    def __init__(self, names: dict[str, str]) -> None:
        """`names` gives the former names of modules that have moved."""
        self._names = names
        self.seen: dict[int, tuple[Any, str]] = {}

    def digest(self, thing: Any) -> str:
        if thing is None or type(thing) in (bool, int, float, complex, str, bytes):
            return repr(thing)
        if id(thing) not in self.seen:
            self.seen[id(thing)] = thing, f"cycle {getattr(thing, '__name__', '')}"
            parts = repr([type(thing).__name__, *map(self.digest, self._parts(thing))])
            self.seen[id(thing)] = thing, hashlib.sha256(parts.encode()).hexdigest()
        return self.seen[id(thing)][1]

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
        if is_importable(thing) and not _is_users(thing.__module__):
            return thing.__module__.partition(".")[0], thing.__qualname__
        if isinstance(thing, types.FunctionType):
            return self._function(thing)
        if isinstance(thing, type):
            if not _is_users(thing.__module__):
                return [thing.__qualname__]
            members = sorted((k, v) for k, v in vars(thing).items() if k not in _SET_BY_PYTHON)
            return thing.__bases__, members
        return self._instance(thing)

    def _function(self, function: types.FunctionType) -> Iterator[Any]:
        code, scope = function.__code__, function.__globals__
        is_users, names = _is_users(scope.get("__name__", "")), sorted(_names_in(code))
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
        if not _is_users(module.__name__):
            return [self._names.get(module.__name__, module.__name__)]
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
