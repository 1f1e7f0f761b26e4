"""Finding a user's function, telling whether it has changed, and carrying it to workers."""

import ast
import atexit
import functools
import hashlib
import importlib
import importlib.util
import inspect
import linecache
import re
import shutil
import sys
import tempfile
import threading
import traceback
import types
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import cloudpickle

from sweep.base.shipped import FOLDER
from sweep.base.terminal import say
from sweep.base.values import Invalid, nearest
from sweep.user_code.digest import digest_of, imported_names
from sweep.user_code.in_memory import is_importable, is_library, snapshot
from sweep.user_code.parcels import Parcel

_loaded: dict[tuple[str, str], Callable[..., Any]] = {}
_loading = threading.RLock()


@dataclass(frozen=True)
class UserCode:
    """A function of an installed module, of a file that travels as text, or of a notebook."""

    reference: str
    digest: str
    path: str | None = None
    sources: dict[str, str] = field(default_factory=dict)  # the file, then neighbours it imports
    pickled: Parcel | None = None

    def load(self) -> Callable[..., Any]:
        identity = self.reference, self.digest
        if identity not in _loaded:
            with _loading:
                if identity in _loaded:  # another thread has just loaded it
                    return _loaded[identity]
                function = self._load()
                name = self.reference.rpartition(":")[2].strip()
                if self.is_installed and _digest_installed(function, name) != self.digest:
                    raise Invalid(f"{self.reference} has other code here than where the run began")
                _loaded[identity] = function
        return _loaded[identity]

    @property
    def is_installed(self) -> bool:
        """Whether a worker must import it for itself."""
        return self.path is None and self.pickled is None

    def _load(self) -> Any:
        where, _, name = (part.strip() for part in self.reference.rpartition(":"))
        if self.pickled:
            return self.pickled.unpack(cloudpickle.loads)
        module = self._run_file(self.path) if self.path else importlib.import_module(where)
        if not callable(getattr(module, name, None)):
            guess = nearest(name, [key for key, v in vars(module).items() if callable(v)])
            hint = f"did you mean {guess}?" if guess else "define it there"
            raise Invalid(f"{where} has no function {name}; {hint}")
        return getattr(module, name)

    def _run_file(self, path: str) -> types.ModuleType:
        (_, source), *neighbours = self.sources.items()
        if neighbours:
            folder = tempfile.mkdtemp(prefix="rqmc-sweep-")
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
            for name, text in neighbours:
                (file := Path(folder, name)).parent.mkdir(parents=True, exist_ok=True)
                file.write_text(text, encoding="utf-8")
                module_name = name.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
                sys.modules.pop(module_name, None)
            sys.path.insert(0, folder)
        if str(Path(path).parent) not in sys.path:
            sys.path.append(str(Path(path).parent))
        module = types.ModuleType(f"sweep_user_{self.digest}")
        module.__file__, sys.modules[module.__name__] = path, module
        linecache.cache[path] = (len(source), None, source.splitlines(keepends=True), path)
        exec(compile(source, path, "exec"), vars(module))
        return module


class Held(str):
    """The name of a callable that a dict held, with the code that the name alone would not find."""

    code: UserCode

    def __new__(cls, code: UserCode) -> Self:
        held = super().__new__(cls, code.reference)
        held.code = code
        return held

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)  # the code travels once, among the attachments


def code_of(function: Callable[..., Any]) -> UserCode:
    """The code of a function, closure, class or other callable, as it is at this moment."""
    module = getattr(function, "__module__", None) or type(function).__module__
    name = getattr(function, "__name__", type(function).__name__)
    if is_importable(function) and is_library(module):
        return UserCode(f"{module}:{name}", _digest_installed(function, name))
    try:
        digest, pickled, copy = snapshot(function)
    except Exception as error:
        cure = "let it open or make that itself, or name it in a file"
        raise Invalid(f"cannot be sent to the workers: {error}; {cure}") from None
    # Two lambdas, or two closures of one function, must not have one name.
    suffix = "" if is_importable(function) else f"#{digest[:6]}"
    reference = f"{module}:{name.strip('<>')}{suffix}"
    _loaded[reference, digest] = copy
    return UserCode(reference, digest, pickled=Parcel.of(reference, pickled))


def find_code(reference: str, folder: Path) -> UserCode:
    """Locate and load the function, so that a fault in it shows before any work starts."""
    if isinstance(reference, Held):
        return reference.code
    if re.search(r":\w+#[0-9a-f]{6}$", reference):
        raise Invalid(f"{reference} was held in a Python session; give the function itself again")
    where, _, name = (part.strip() for part in reference.rpartition(":"))
    if not where or not name.isidentifier():
        raise Invalid(f'write "{reference}" as "module:name" or "file.py:name"')
    try:
        code = _locate(reference, where, name, folder)
        _loaded[reference, code.digest] = code._load()
    except Invalid:
        raise
    except (Exception, SystemExit) as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if where in f.filename]
        place = f" (line {lines[-1]})" if lines else ""
        fault = f"{type(error).__name__}: {error}{place}"
        raise Invalid(f"{where} cannot be imported: {fault}; mend or install it") from None
    return code


def find_step(reference: str, folder: Path) -> UserCode:
    """As `find_code`, but a script's own function counts as if the dict had held it.

    The digest by which stores know a model's "__main__:name" is not stable for classes.
    """
    where, _, name = (part.strip() for part in reference.rpartition(":"))
    function = getattr(sys.modules["__main__"], name, None) if where == "__main__" else None
    if callable(function) and not isinstance(reference, Held):
        return code_of(function)
    return find_code(reference, folder)


def _locate(reference: str, where: str, name: str, folder: Path) -> UserCode:
    if where == "__main__":
        pickled = cloudpickle.dumps(UserCode(reference, "")._load())
        digest = _digest_in_memory(cloudpickle.loads(pickled))
        return UserCode(reference, digest, pickled=Parcel.of(reference, pickled))
    path = folder / Path(where).expanduser() if where.endswith(".py") else folder / f"{where}.py"
    if not path.is_file() and where.endswith(".py"):
        if not _is_shipped(where, name):
            raise Invalid(f"there is no file {path}; the path is relative to the workflow")
        path = _shipped_in_place_of(path)
    if not path.is_file():
        if str(folder) not in sys.path:
            sys.path.append(str(folder))
        function = UserCode(reference, "")._load()
        origin = getattr(sys.modules[where], "__file__", None) or ""
        if "." in where or not origin.endswith(f"{where}.py") or "site-packages" in origin:
            return UserCode(reference, _digest_installed(function, name))
        path = Path(origin)
    sources = _with_neighbours(path, path.parent, {})
    return UserCode(
        reference, digest_of(list(sources.values()), name), str(path.resolve()), sources
    )


def _is_shipped(where: str, name: str) -> bool:
    """Whether one of the examples has a script of this very name, with this function."""
    scripts = {script.name: script for script in FOLDER.glob("*.py")}
    return where in scripts and f"\ndef {name}(" in scripts[where].read_text(encoding="utf-8")


@functools.cache  # so that it is said once
def _shipped_in_place_of(missing: Path) -> Path:
    say(
        f"There is no file {missing}, so the built-in example of that name is used. "
        f"`sweep example {missing.name}` prints it."
    )
    return FOLDER / missing.name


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


def _digest_installed(function: Any, name: str) -> str:
    try:
        source = inspect.getsource(sys.modules[function.__module__])
        return digest_of([source], function.__name__)
    except (AttributeError, KeyError, OSError, TypeError):  # compiled: only its name is known
        return digest_of([f"{name} = None"], name)


def _digest_in_memory(function: Any) -> str:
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
