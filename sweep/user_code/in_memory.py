"""The digest of a callable that has no file of its own to travel as."""

import copyreg
import dis
import enum
import functools
import hashlib
import itertools
import sys
import types
from collections.abc import Iterator
from typing import Any

import cloudpickle
import numpy as np

from sweep.user_code.libraries import is_importable, is_library, is_own_module
from sweep.user_code.syntax import ALTERS_PATH, COMPUTES_IMPORTS, IMPORTERS, Mentions

_SET_BY_PYTHON = {
    *("__dict__", "__weakref__", "__doc__", "__module__", "__firstlineno__", "__slotnames__"),
    *("__static_attributes__", "__annotations__", "__annotate_func__", "__annotations_cache__"),
    *("__dataclass_fields__", "__dataclass_params__", "__abstractmethods__", "_abc_impl"),
}
_GLOBAL_LOADS = ("LOAD_GLOBAL", "LOAD_NAME")
# What SciPy's random variables, such as `Normal`, fill in as they are used.
_SCIPY_SCRATCH = ("_cache", "_moment_methods")


def is_part_of_package(kind: type) -> bool:
    """Whether a step or a model type is one of ours, which every worker knows by its name."""
    return kind.__module__.startswith("sweep.")


class Walk:
    """Code counts by its bytecode, data by value, and a library's things by name. No address,
    file name, line number or order of a set enters, so other processes agree.

    With `by_name`, what can be imported from the user's modules counts by name too, and those
    modules are left to be followed as files.
    """

    def __init__(self, by_name: bool = False) -> None:
        self.by_name = by_name
        self.module_names: set[str] = set()  # of the user's own functions and classes
        self.classes: list[type] = []  # the user's own, of those that it met
        self.members: dict[types.ModuleType, dict[str, Any]] = {}  # those used, of the user's
        self.mentions = Mentions()  # what the user's functions import when they are called
        self._seen: dict[int, tuple[Any, str]] = {}

    def digest(self, thing: Any) -> str:
        if thing is None or type(thing) in (bool, int, float, complex, str, bytes):
            return repr(thing)
        if id(thing) not in self._seen:
            self._seen[id(thing)] = thing, f"cycle {getattr(thing, '__name__', '')}"
            parts = repr([type(thing).__name__, *map(self.digest, self._parts(thing))])
            self._seen[id(thing)] = thing, hashlib.sha256(parts.encode()).hexdigest()
        return self._seen[id(thing)][1]

    def _counts_by_value(self, module_name: str) -> bool:
        if is_library(module_name):
            return False
        if self.by_name and module_name != "__main__" and module_name in sys.modules:
            self.mentions.imports.append(module_name)
            return False
        self.module_names.add(module_name)
        return True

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
        if is_importable(thing) and not self._counts_by_value(thing.__module__):
            return thing.__module__.partition(".")[0], thing.__qualname__
        if isinstance(thing, types.FunctionType):
            return self._function(thing)
        if isinstance(thing, type):
            if is_library(thing.__module__):
                return [thing.__qualname__]
            self._counts_by_value(thing.__module__)
            self.classes.append(thing)
            members = sorted((k, v) for k, v in vars(thing).items() if k not in _SET_BY_PYTHON)
            return thing.__bases__, members
        return self._instance(thing)

    def _function(self, function: types.FunctionType) -> Iterator[Any]:
        code, scope = function.__code__, function.__globals__
        home = scope.get("__name__", "")
        # Generated code, such as SymPy's, may borrow a library's name for globals of its own.
        is_users = not (is_library(home) and vars(sys.modules[home]) is scope)
        if is_users:
            self._counts_by_value(home)
            self._note_imports(code, scope.get("__package__") or "")
        yield code if is_users else code.co_qualname
        yield from (function.__defaults__, function.__kwdefaults__)
        cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
        used = [(name, cell.cell_contents) for name, cell in cells if _is_filled(cell)]
        if is_users:
            used += [(k, scope[k]) for k in _globals_in(code) if k in scope and not _is_dunder(k)]
        for name, value in used:
            is_module = isinstance(value, types.ModuleType)
            yield self._module(value, _attribute_paths(code, name)) if is_module else value
        yield vars(function)

    def _note_imports(self, code: types.CodeType, package: str) -> None:
        for part in _code_objects(code):
            steps = [s for s in dis.get_instructions(part) if s.opname != "EXTENDED_ARG"]
            for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
                if step.opname == "IMPORT_NAME":
                    module = "." * level.argval + step.argval
                    self.mentions.add_import(module, list(members.argval or ()), package)
            for constant in part.co_consts:
                self.mentions.add_text(constant)
            if IMPORTERS.intersection(part.co_names):
                self.mentions.anywhere.add(COMPUTES_IMPORTS)
            if {"sys", "path"} <= set(part.co_names):
                self.mentions.anywhere.add(ALTERS_PATH)

    def _module(self, module: types.ModuleType, paths: list[list[str]] | None) -> list[Any]:
        """Of the user's own module, the members along these paths of attributes, or all."""
        name = module.__name__
        is_listed = sys.modules.get(name) is module
        if not is_own_module(module) or (is_listed and not self._counts_by_value(name)):
            return [name]
        if paths is None or [] in paths:  # the module itself is handed on
            paths = [[key] for key in vars(module) if not _is_dunder(key)]
        parts, members = [], self.members.setdefault(module, {})
        for key in sorted({path[0] for path in paths if hasattr(module, path[0])}):
            member = members[key] = getattr(module, key)
            rests = [path[1:] for path in paths if path[0] == key]
            is_narrowed = isinstance(member, types.ModuleType) and [] not in rests
            parts.append(self._module(member, rests) if is_narrowed else member)
        return parts

    def _instance(self, thing: Any) -> Any:
        if isinstance(thing, types.MethodType):
            return thing.__func__, thing.__self__
        if isinstance(thing, property):
            return thing.fget, thing.fset
        if isinstance(thing, functools.cached_property):
            return [thing.func]
        if isinstance(thing, types.MemberDescriptorType | types.GetSetDescriptorType):
            return [thing.__name__]
        if isinstance(thing, staticmethod | classmethod) or hasattr(type(thing), "cache_info"):
            return [thing.__wrapped__]
        if isinstance(thing, enum.Enum):
            return type(thing), thing.name, thing.value
        if (essence := _essence(thing)) is not None:
            return essence
        try:
            reduce = copyreg.dispatch_table.get(type(thing))
            recipe = reduce(thing) if reduce else thing.__reduce_ex__(4)
        except TypeError:
            return [cloudpickle.dumps(thing)]
        if isinstance(recipe, str):
            return [recipe]
        if isinstance(thing, set | frozenset):  # a subclass, which lists its members in any order
            return type(thing), set(thing), recipe[2:]
        return [list(part) if isinstance(part, Iterator) else part for part in recipe]


def is_random_variable(thing: Any) -> bool:
    """Whether it is one of SciPy's, such as `Normal(mu=1, sigma=2)`."""
    module = sys.modules.get("scipy.stats._probability_distribution")
    return isinstance(thing, getattr(module, "_ProbabilityDistribution", ()))


def _essence(thing: Any) -> list[Any] | None:
    """What defines a library's object whose pickle holds addresses, caches or counters."""
    library, kind = type(thing).__module__.partition(".")[0], type(thing).__name__
    if thing is np.random.mtrand._rand:  # SciPy's distributions hold the global generator
        return []
    if library == "numba" and hasattr(thing, "__wrapped__"):
        options = getattr(thing, "targetoptions", {})
        changes = {k: options[k] for k in ("fastmath", "error_model") if options.get(k)}
        declared = [] if getattr(thing, "_can_compile", True) else [str(thing.signatures)]
        return [thing.__wrapped__, *changes.items(), *declared]
    if library in ("jax", "jaxlib") and hasattr(thing, "__wrapped__") and "Pjit" in kind:
        return [thing.__wrapped__]
    if library == "torch" and kind.endswith("Storage"):
        torch = sys.modules["torch"]
        untyped = getattr(thing, "_untyped_storage", thing).cpu()
        values = torch.empty(0, dtype=torch.uint8).set_(untyped).numpy()
        return [str(getattr(thing, "dtype", "")), values]
    if issubclass(type(thing), getattr(sys.modules.get("scipy.spatial"), "cKDTree", ())):
        own = getattr(thing, "__dict__", {})
        return [type(thing), thing.data, thing.indices, thing.leafsize, thing.boxsize, own]
    if is_random_variable(thing):
        state = sorted((k, v) for k, v in vars(thing).items() if not k.endswith(_SCIPY_SCRATCH))
        return [type(thing), state]
    return None


def _code_objects(code: types.CodeType) -> Iterator[types.CodeType]:
    """It, and the functions, classes and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _code_objects(constant)


def _globals_in(code: types.CodeType) -> list[str]:
    """Without the names of attributes, which a notebook's variables may happen to share."""
    steps = (step for part in _code_objects(code) for step in dis.get_instructions(part))
    return sorted({step.argval for step in steps if step.opname in _GLOBAL_LOADS})


def _attribute_paths(code: types.CodeType, variable: str) -> list[list[str]]:
    """For each use of the variable, the attributes taken of it: ["a", "b"] for `variable.a.b`."""
    paths = []
    for part in _code_objects(code):
        steps = [step for step in dis.get_instructions(part) if step.opname != "EXTENDED_ARG"]
        for i, step in enumerate(steps):
            if step.opname in (*_GLOBAL_LOADS, "LOAD_DEREF") and step.argval == variable:
                taken = itertools.takewhile(_takes_attribute, steps[i + 1 :])
                paths.append([attribute.argval for attribute in taken])
    return paths or [[]]


def _takes_attribute(step: dis.Instruction) -> bool:
    return step.opname in ("LOAD_ATTR", "LOAD_METHOD") and step.argval != "__dict__"


def _is_dunder(name: str) -> bool:
    return name.startswith("__") and name.endswith("__")


def _is_filled(cell: types.CellType) -> bool:
    try:
        cell.cell_contents  # noqa: B018
    except ValueError:
        return False
    return True
