"""Finding a user's function, in the form in which a store knows it and workers receive it."""

import ast
import contextlib
import functools
import importlib
import importlib.metadata
import inspect
import re
import sys
import traceback
from collections.abc import Callable, Collection, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import cloudpickle

from sweep.base.shipped import FOLDER
from sweep.base.terminal import say
from sweep.base.values import Invalid, nearest
from sweep.user_code.calls import Caller, locks
from sweep.user_code.digest import digest_of, digest_of_whole, hashed, words_in
from sweep.user_code.following import Trail
from sweep.user_code.in_memory import Walk
from sweep.user_code.libraries import is_importable, is_installed, is_library
from sweep.user_code.parcels import Parcel
from sweep.user_code.pickling import pickled
from sweep.user_code.sources import File, Sources, Space

_found: ContextVar[dict[Any, "UserCode"] | None] = ContextVar("found", default=None)
_loaded: dict[str, tuple[Any, Space]] = {}  # by key: the function itself, and its modules


@dataclass(frozen=True)
class UserCode:
    """A function of the user's files, which travel as text; one held in memory, which travels as
    a pickle; or one of an installed module, which each worker imports."""

    reference: str
    digest: str  # of all the code that it certainly uses; part of a model's or a method's identity
    module: str | None = None  # which holds it, unless it is pickled
    sources: Sources = field(default_factory=Sources, repr=False)
    pickled: Parcel | None = None
    # By name, the digests of files that it reads or may import. Which they are can differ from
    # run to run, as with a cache, so they are no part of its identity; but a store compares them.
    watched: dict[str, str] = field(default_factory=dict)
    is_step: bool = False
    # The callable that was given, or the folder in which it was sought. It stays with the driver.
    given: Any = field(default=None, repr=False, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"given": None}

    @property
    def name(self) -> str:
        return self.reference.rpartition(":")[2].strip()

    @property
    def is_installed(self) -> bool:
        """Whether a worker must import it for itself."""
        return self.pickled is None and all(f.module != self.module for f in self.sources.files)

    @functools.cached_property
    def key(self) -> str:
        """What tells it from every other function that a long-lived worker may be given."""
        places = [file.origin for file in self.sources.files], self.sources.folders
        return hashed([self.reference, self.digest, self.watched, places, self.is_step])

    def apart_from(self, known: Collection[Any]) -> list[Any]:
        """What its values may depend on, that an identity with the `known` digests does not show.

        That is usually nothing. Code that looks beside its own file may find other data elsewhere.
        """
        places = [file.origin for file in self.sources.files if "__file__" in file.text]
        digest = None if self.digest in known else self.digest
        return [part for part in (digest, self.watched, places) if part]

    def load(self) -> Callable[..., Any]:
        """The function, safe to call from any thread; or the class."""
        return self.caller().around(self.bare())

    def caller(self) -> Caller:
        """For calling what it has returned, or the methods of the class."""
        return Caller(self._load()[1], self.digest if self.is_step else None)

    def bare(self) -> Any:
        """The function itself, to be looked at and not called."""
        return self._load()[0]

    def remember(self, function: Any, space: Space) -> Self:
        """Keep what was loaded while it was being found."""
        _loaded[self.key] = function, space
        return self

    def _load(self) -> tuple[Any, Space]:
        if self.key not in _loaded:
            with locks.functions:
                if self.key not in _loaded:  # or another thread has just loaded it
                    space = Space(self.sources)
                    with space.active():
                        self.remember(self._imported_or_unpickled(), space)
        return _loaded[self.key]

    def _imported_or_unpickled(self) -> Any:
        if self.pickled:
            return cloudpickle.loads(self.pickled.read())
        function = _function_in(str(self.module), self.reference)
        if self.is_installed and _digest_of_installed(function, self.reference) != self.digest:
            raise Invalid(f"{self.reference} has other code here than where the run began")
        return function


class Held(str):
    """The name of a callable that a dict held, with the code that the name alone would not find."""

    code: UserCode

    def __new__(cls, code: UserCode) -> Self:
        held = super().__new__(cls, code.reference)
        held.code = code
        return held

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)  # the code travels once, among the attachments


def _function_in(module_name: str, reference: str) -> Any:
    """Import the module, and take from it the function that the reference names."""
    where, _, name = (part.strip() for part in reference.rpartition(":"))
    module = importlib.import_module(module_name)
    if not callable(getattr(module, name, None)):
        guess = nearest(name, [key for key, value in vars(module).items() if callable(value)])
        hint = f"did you mean {guess}?" if guess else "define it there"
        raise Invalid(f"{where} has no function {name}; {hint}")
    return getattr(module, name)


def _digest_of_installed(function: Any, reference: str) -> str:
    """Of its own module alone, so that a library's upgrade seldom counts as a change."""
    where, _, name = (part.strip() for part in reference.rpartition(":"))
    is_named = getattr(function, "__name__", "").isidentifier()  # not a partial, object or lambda
    try:
        module = sys.modules[function.__module__ if is_named else where]
        own_name = function.__name__ if is_named else name
        digest = digest_of([inspect.getsource(module)], own_name)
    except (AttributeError, KeyError, OSError, TypeError):  # compiled: only its name is known
        return digest_of([f"{name} = None"], name)
    # All the closures that one factory makes have one `__name__`, which cannot tell them apart.
    return digest if getattr(module, own_name, None) is function else hashed([digest, reference])


@contextlib.contextmanager
def finding_once() -> Iterator[None]:
    """Inside, a function that many models name is imported, or pickled, only once."""
    token = _found.set({})
    try:
        yield
    finally:
        _found.reset(token)


def _once(key: Any, find: Callable[[], UserCode]) -> UserCode:
    found = _found.get()
    if found is None:
        return find()
    if key not in found:
        found[key] = find()
    return found[key]


def code_of(function: Callable[..., Any]) -> UserCode:
    """The code of a function, closure, class or other callable, as it is at this moment."""
    return _once(id(function), lambda: _held(function))  # `given` keeps the id from being reused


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
        return _once((reference, folder), lambda: _named(reference, where, name, folder))
    except Invalid:
        raise
    except (Exception, SystemExit) as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if where in f.filename]
        place = f" (line {lines[-1]})" if lines else ""
        fault = f"{type(error).__name__}: {error}{place}"
        raise Invalid(f"{where} cannot be imported: {fault}; mend or install it") from None


def find_step(reference: str, folder: Path) -> UserCode:
    """As `find_code`, for a function that is given the integrand, and may call it."""
    code = find_code(reference, folder)
    return replace(code, is_step=True).remember(code.bare(), code.caller().space)


def _held(function: Any, reference: str | None = None) -> UserCode:
    module = getattr(function, "__module__", None) or type(function).__module__
    name = getattr(function, "__name__", type(function).__name__)
    if is_importable(function) and is_library(module):
        digest = _digest_of_installed(function, f"{module}:{name}")
        return UserCode(f"{module}:{name}", digest, module, given=function)
    try:
        walk = Walk()
        try:
            digest, (content, copy) = walk.digest(function)[:16], pickled(function, walk)
        except Exception:
            if not reference:
                raise
            walk = Walk(by_name=True)  # a helper may hold what each worker must make for itself
            digest, (content, copy) = walk.digest(function)[:16], pickled(function, walk)
    except Exception as error:
        cure = "let it open or make that itself, or name it in a file"
        raise Invalid(f"cannot be sent to the workers: {error}; {cure}") from None
    trail = Trail(_folder_of_script())
    trail.follow_mentions(walk.mentions)
    if imported := [digest_of_whole(file.text) for file in trail.counted()]:
        digest = hashed([digest, imported])
    if not reference:  # two lambdas, or two closures of one function, must not have one name
        suffix = "" if is_importable(function) else f"#{digest[:6]}"
        reference = f"{module}:{name.strip('<>')}{suffix}"
    sources = trail.sources() if imported or trail.watched() else Sources()
    parcel = Parcel.of(reference, content)
    code = UserCode(reference, digest, None, sources, parcel, trail.watched(), given=function)
    return code.remember(copy, Space(sources))


def _folder_of_script() -> Path:
    script = getattr(sys.modules["__main__"], "__file__", None)
    return Path(script).absolute().parent if script else Path.cwd()


def _named(reference: str, where: str, name: str, folder: Path) -> UserCode:
    if where == "__main__":
        return _held(_function_in(where, reference), reference)
    path = folder / Path(where).expanduser() if where.endswith(".py") else folder / f"{where}.py"
    if not path.is_file() and where.endswith(".py"):
        if not _is_shipped(where, name):
            raise Invalid(f"there is no file {path}; the path is relative to the workflow")
        path = _shipped_in_place_of(path)
    with locks.functions:
        if path.is_file():
            trail = Trail(path.resolve().parent)
            module = trail.add_script(path.resolve())
        else:  # "pkg.model", or "elsewhere/pkg.model"
            trail, module = Trail(folder / Path(where).parent), Path(where).name
            if module != where:
                trail.look_first_for(module)
        with trail.importing():
            function = _function_in(module, reference)
            if module not in trail.files:
                _watch_if_built_here(module, trail)
    if module in trail.files:
        digest = _digest_of_files(trail.counted(module), name)
    else:
        digest = _digest_of_installed(function, reference)
    sources = trail.sources()
    code = UserCode(reference, digest, module, sources, watched=trail.watched(), given=folder)
    space = Space(sources)
    space.loaded = trail.loaded
    return code.remember(function, space)


def _digest_of_files(files: list[File], name: str) -> str:
    """Of the first file, only what the function needs counts, and what the others may take."""
    first, *others = files
    taken: set[str] = set()
    if any(first.module in file.mentions.imports for file in others):
        for file in others:
            with contextlib.suppress(SyntaxError, ValueError):
                taken |= words_in(ast.parse(file.text))
    return digest_of([file.text for file in files], name, taken)


def _watch_if_built_here(module: str, trail: Trail) -> None:
    """Watch the whole package of a function that does not travel, unless it is a release from an
    index: one installed from a folder or a repository may change and keep its version."""
    top = module.partition(".")[0]
    spec = getattr(sys.modules.get(top), "__spec__", None)
    if spec is None or not spec.has_location or top == "sweep":
        return
    if not is_installed(spec.origin) or _is_from_source(top):
        trail.watch_package(top, spec)


def _is_from_source(package: str) -> bool:
    for name in importlib.metadata.packages_distributions().get(package, ()):
        distribution = importlib.metadata.distribution(name)
        is_condas = (distribution.read_text("INSTALLER") or "").strip() == "conda"
        if distribution.read_text("direct_url.json") and not is_condas:
            return True
    return False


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
