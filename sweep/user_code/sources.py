"""A user's Python files as text, and running them apart from all other versions of themselves.

A process may serve several studies, each with a `helper.py` of its own, or one study before and
after an edit. So the modules of a function are in `sys.modules` only while it runs, and they are
compiled from the text that was read when its run began.
"""

import atexit
import contextlib
import io
import linecache
import re
import shutil
import sys
import tempfile
import threading
import tokenize
import types
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any

from sweep.user_code.libraries import is_installed
from sweep.user_code.syntax import Mentions, mentions_in

SCRIPT = "sweep_user_"  # how the module of a "file.py:name" is named, before a hash of its text

_guard = threading.RLock()
_active: list["Space"] = []
_hidden: dict[str, Any] = {}  # what the process itself had under the names that spaces now cover


@dataclass(frozen=True)
class File:
    """One of the user's Python files."""

    name: str  # its place in a folder from which all can be imported, such as "pkg/model.py"
    origin: str  # where it was read
    text: str = field(repr=False)
    module: str | None  # its name in imports; None if it is run by its path

    @property
    def package(self) -> str:
        """What its relative imports start from."""
        is_script = self.module is None or self.module.startswith(SCRIPT)
        return "" if is_script else self.name.rpartition("/")[0].replace("/", ".")

    @property
    def mentions(self) -> Mentions:
        return mentions_in(self.text, self.package)


@dataclass(frozen=True)
class Sources:
    """The files that a function needs, and where its other imports are sought."""

    files: tuple[File, ...] = ()
    namespaces: dict[str, list[str]] = field(default_factory=dict)  # PEP 420, with their folders
    folders: tuple[str, ...] = ()  # to be added to `sys.path`


class Space:
    """The modules of one function in this process. It is their import hook, and their loader."""

    def __init__(self, sources: Sources) -> None:
        self.files = {file.module: file for file in sources.files if file.module}
        self.namespaces, self.folders = dict(sources.namespaces), list(sources.folders)
        self.loaded: dict[str, types.ModuleType] = {}
        self._copy: Path | None = None
        if not all(Path(file.origin).is_file() for file in sources.files):
            self._copy = _written_out(sources.files)  # for code that looks beside `__file__`
            self.folders[:0] = [str(self._placed(folder)) for folder in self.folders]

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        """Inside, imports find these modules. Afterwards the process has its own again."""
        if not (self.files or self.namespaces or self.folders):
            yield
            return
        with _guard:
            before = list(sys.path)
            sys.path += [folder for folder in self.folders if folder not in before]
            sys.meta_path.insert(0, self)
            _active.append(self)
            _show(self)
        try:
            yield
        finally:
            with _guard:
                _active.remove(self)
                sys.meta_path.remove(self)
                _show(self)
                added = [str(f) for f in sys.path if f not in before and not is_installed(str(f))]
                self.folders += [folder for folder in added if folder not in self.folders]
                sys.path[:] = [folder for folder in sys.path if str(folder) not in added]

    def covers(self, name: str) -> bool:
        return name in self.files or name in self.namespaces

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if not self.covers(name):
            return None
        spec = ModuleSpec(name, self)  # type: ignore[arg-type]
        if file := self.files.get(name):
            origin = self._placed(file.origin)
            spec.origin, spec.has_location = str(origin), True
            if origin.name == "__init__.py" and not name.startswith(SCRIPT):
                spec.submodule_search_locations = [str(origin.parent)]
        else:
            spec.submodule_search_locations = [str(self._placed(f)) for f in self.namespaces[name]]
        return spec

    def _placed(self, origin: str) -> Path:
        return _within(self._copy, origin) if self._copy else Path(origin)

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: types.ModuleType) -> None:
        name, origin = module.__name__, str(vars(module).get("__file__"))
        with _guard:
            _hidden.setdefault(name, None)
            self.loaded[name] = module
        if file := self.files.get(name):
            if name.startswith(SCRIPT):  # so that tracebacks show the lines that ran
                linecache.cache[origin] = len(file.text), None, file.text.splitlines(True), origin
            try:
                exec(compile(file.text, origin, "exec", dont_inherit=True), vars(module))
            except BaseException:
                del self.loaded[name]
                raise
            self.loaded[name] = sys.modules.get(name, module)  # it may have replaced itself

    def get_source(self, name: str) -> str | None:
        return self.files[name].text if name in self.files else None

    def get_data(self, path: str) -> bytes:
        """For `pkgutil.get_data`."""
        return Path(path).read_bytes()

    def get_resource_reader(self, name: str) -> Any:
        """For `importlib.resources`."""
        from importlib.resources.readers import FileReader

        spec = self.find_spec(name)
        folders = spec.submodule_search_locations if spec else None
        path = Path(folders[-1], "__init__.py") if folders else spec and spec.origin
        return FileReader(types.SimpleNamespace(path=path))  # type: ignore[arg-type]


def _show(changed: Space) -> None:
    """Give each of a space's names to the latest active space that has it, or back."""
    for name in (*changed.files, *changed.namespaces):
        owner = next((space for space in reversed(_active) if space.covers(name)), None)
        if owner:
            _hidden.setdefault(name, sys.modules.get(name))
        module = owner.loaded.get(name) if owner else _hidden.pop(name, None)
        if module is None:
            sys.modules.pop(name, None)
        else:
            sys.modules[name] = module


def _written_out(files: tuple[File, ...]) -> Path:
    folder = Path(tempfile.mkdtemp(prefix="rqmc-sweep-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for file in files:
        path = _within(folder, file.origin)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(encoded(file.text))
    return folder


def _within(folder: Path, origin: str) -> Path:
    """The place of a file in a copy of the driver's disk, which may be of another system."""
    return folder.joinpath(*(part for part in re.split(r"[/\\:]", origin) if part != ".."))


def encoded(text: str) -> bytes:
    """The bytes of a Python file with this text, in the encoding that its first lines declare."""
    try:
        declared, _ = tokenize.detect_encoding(io.BytesIO(text.encode()).readline)
        return text.encode(declared)
    except (SyntaxError, UnicodeError):  # a file that could not be imported anyway
        return text.encode()
