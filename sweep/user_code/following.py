"""Finding the files that a function depends on, without calling it.

Its module is imported afresh, and whatever that really imports, runs or reads from outside the
environment is noted. Imports inside functions have not happened by then, so the syntax is followed
too. Where that computes a module's name, every module that it might mean is watched.
"""

import contextlib
import functools
import hashlib
import importlib
import importlib.util
import itertools
import os
import sys
import threading
import types
from collections.abc import Iterable, Iterator
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

from sweep.user_code.digest import digest_of_whole
from sweep.user_code.libraries import COMPILED, is_installed, is_own_file, is_own_module
from sweep.user_code.sources import SCRIPT, File, Sources, Space
from sweep.user_code.syntax import ALTERS_PATH, COMPUTES_IMPORTS, Mentions, runs_a_study

_listening = threading.local()
_SYSTEM_FOLDERS = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/share/", "/run/")


class Trail(Space):
    """A space that takes in each of the user's modules that it is asked for."""

    def __init__(self, folder: Path) -> None:
        super().__init__(Sources(folders=(str(folder),)))
        self.folder = folder
        self._run_by_path: dict[str, File] = {}  # by name
        self._possible: dict[str, File] = {}  # by name: files that it may turn out to use
        self._data: dict[str, Path] = {}  # by name: what it read, and its compiled code
        self._set_aside: dict[str, types.ModuleType] = {}
        self._compiled_packages: set[str] = set()
        self._opened: dict[str, bool] = {}  # by path: whether it was only read
        self._executed: set[str] = set()
        self._folder_comes_first, self._path_before = False, list(sys.path)
        self._sought: list[str] = []
        importlib.invalidate_caches()

    def sources(self) -> Sources:
        """All that travels to the workers."""
        files = dict.fromkeys([*self._certain(), *self._possible.values()])
        folders = tuple(dict.fromkeys(map(os.path.abspath, self.folders)))
        return Sources(tuple(files), self.namespaces, folders)

    def counted(self, first: str | None = None) -> list[File]:
        """The files that it certainly uses, from the module `first` on, in an order that does not
        depend on where they are kept: depth first along the imports, and the rest by name."""
        ordered: dict[File, None] = {}

        def visit(file: File | None) -> None:
            if file and file not in ordered:
                ordered[file] = None
                for name in file.mentions.imports:
                    visit(self.files.get(name))

        for file in (self.files.get(first or ""), *sorted(self._certain(), key=lambda f: f.name)):
            visit(file)
        return list(ordered)

    def watched(self) -> dict[str, str]:
        """By name, the digests of the other files: data, compiled code, and possible imports."""
        digests = {name: digest_of_whole(file.text) for name, file in self._possible.items()}
        for name, path in self._data.items():
            with contextlib.suppress(OSError), path.open("rb") as file:
                digests[name] = hashlib.file_digest(file, "sha256").hexdigest()[:16]
        return digests

    def add_script(self, path: Path) -> str:
        """Take in the file of a "file.py:name", and return the name of its module."""
        text = importlib.util.decode_source(path.read_bytes())
        module = SCRIPT + hashlib.sha256(text.encode()).hexdigest()[:16]
        self.files[module] = File(path.name, str(path), text, module)
        self._folder_comes_first = True
        return module

    def look_first_for(self, module: str) -> None:
        """Take this module from the folder, even if another of its name is installed."""
        self._folder_comes_first, self._sought = True, [module]

    @contextlib.contextmanager
    def importing(self) -> Iterator[None]:
        """Note what is imported inside. The user's modules that the process has are set aside
        meanwhile: they may be older than their files, and would hide what they import."""
        _listen_once()
        imported = self._imported_names()
        self._set_aside = {
            name: module
            for name, module in sorted(sys.modules.copy().items())  # packages before their parts
            if (_has_own_files(name, module) and not self._is_compiled(name, module.__spec__))
            or (name in imported and self._neighbour(name))
        }
        for name in self._set_aside:
            del sys.modules[name]
        outer, _listening.trail = getattr(_listening, "trail", None), self
        try:
            with self.active():
                yield
                _listening.trail = outer
                self._sort_out_what_was_heard()
                self._follow_all()
        finally:
            _listening.trail = outer
            sys.modules.update(self._set_aside)

    def follow_mentions(self, mentions: Mentions) -> None:
        """Take in what a function that is held in memory imports when it is called."""
        self._follow_all(self._follow(mentions, self.folder, "", has_run=False))

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if not self.covers(name) and getattr(_listening, "trail", None) is self:
            self._take(name, self._locate(name, path))
        return super().find_spec(name, path, target)

    def _locate(self, name: str, path: Any) -> ModuleSpec | None:
        """As Python would find it; or where the process once did, by a path that it has lost."""
        if "." not in name and name in self._imported_names() and (spec := self._neighbour(name)):
            return spec
        for finder in sys.meta_path:
            if not isinstance(finder, Space) and hasattr(finder, "find_spec"):
                # A dotted name's namespace package would look for its parent in `sys.modules`.
                asked = name.rpartition(".")[2] if finder is PathFinder else name
                with contextlib.suppress(ImportError, KeyError, AttributeError):
                    if spec := finder.find_spec(asked, path):
                        return spec
        if path is None and (spec := PathFinder.find_spec(name, self.folders)):
            return spec
        return getattr(self._set_aside.get(name) or sys.modules.get(name), "__spec__", None)

    def _imported_names(self) -> set[str]:
        imported = (name for file in self._certain() for name in file.mentions.imports)
        return {name.partition(".")[0] for name in (*self._sought, *imported)}

    def _neighbour(self, name: str) -> ModuleSpec | None:
        """What is beside a script comes before the libraries, as it does under `python file.py`,
        and after any folder that the script has put first."""
        if not self._folder_comes_first or name == "sweep" or name in sys.builtin_module_names:
            return None
        first = itertools.takewhile(lambda folder: folder not in self._path_before, sys.path)
        spec = PathFinder.find_spec(name, [*map(str, first), str(self.folder)])
        is_own = spec and spec.origin and not is_installed(spec.origin)
        return spec if is_own or (spec and spec.origin and is_installed(str(self.folder))) else None

    def _take(self, name: str, spec: ModuleSpec | None) -> None:
        """Take the module in, if it is the user's Python."""
        if spec is None or name == "__main__":
            return
        folders = list(spec.submodule_search_locations or ())
        if spec.origin is None:
            if folders and all(is_own_file(name, folder) for folder in folders):
                self.namespaces[name] = folders
            return
        origin = Path(spec.origin).absolute()
        # The examples' files are installed, and still count as the user's.
        beside = self._folder_comes_first and origin.parent == self.folder
        if not (origin.is_file() and (beside or is_own_file(name, str(origin)))):
            return
        if self._is_compiled(name, spec):
            self.watch_package(name, spec)
        elif origin.suffix == ".py":
            place = name.replace(".", "/") + ("/__init__.py" if folders else ".py")
            self.files[name] = File(place, str(origin), _text_of(origin), name)

    def _is_compiled(self, name: str, spec: ModuleSpec | None) -> bool:
        """Whether it is, or is part of a package with, an extension module. Those can be neither
        imported twice nor sent as text."""
        origin = Path(spec.origin if spec and spec.origin else "")
        is_top = origin.name == "__init__.py" and "." not in name
        if is_top and any(file.name.endswith(COMPILED) for file in origin.parent.rglob("*.*")):
            self._compiled_packages.add(name)
        return origin.suffix in (".so", ".pyd") or name.partition(".")[0] in self._compiled_packages

    def watch_package(self, name: str, spec: ModuleSpec) -> None:
        """Watch the files of a module or package that workers must import for themselves."""
        origin = Path(str(spec.origin))
        if name.partition(".")[0] not in self._compiled_packages or "." not in name:
            files = origin.parent.rglob("*.*") if spec.submodule_search_locations else [origin]
            root = origin.parent.parent if spec.submodule_search_locations else origin.parent
            code = (file for file in files if file.suffix in (".py", ".so", ".pyd"))
            self._data |= {file.relative_to(root).as_posix(): file for file in code}

    def _certain(self) -> list[File]:
        return [*self.files.values(), *self._run_by_path.values()]

    def _follow_all(self, candidates: Iterable[Path] = ()) -> None:
        """Follow the syntax of every file. Then do so for the files that it may mean besides."""
        followed: set[File] = set()
        waiting = [*candidates, *self._follow_new(followed)]
        certain = dict(self.files), dict(self._run_by_path)
        while waiting:
            self._take_candidate(Path(os.path.abspath(waiting.pop())))
            waiting += self._follow_new(followed)
        everything = self._certain()
        self.files, self._run_by_path = certain
        self._possible = {file.name: file for file in everything if file not in self._certain()}

    def _follow_new(self, followed: set[File]) -> list[Path]:
        candidates = []
        while waiting := [file for file in self._certain() if file not in followed]:
            for file in waiting:
                has_run = file.module in self.loaded or file.origin in self._executed
                folder = Path(file.origin).parent
                candidates += self._follow(file.mentions, folder, file.package, has_run)
            followed.update(waiting)
        return candidates

    def _follow(self, mentions: Mentions, folder: Path, package: str, has_run: bool) -> list[Path]:
        """Take in what is imported by name, and return the other files that it may use."""
        pending = mentions.in_functions if has_run else mentions.anywhere
        bases = folder, folder.parent, Path.cwd()
        if ALTERS_PATH in pending:
            named = (os.path.abspath(base / text) for text in mentions.texts for base in bases)
            self.folders += [f for f in named if os.path.isdir(f) and not is_installed(f)]
        for name in mentions.imports:
            self._resolve(name)
        scripts = [base / text for text in mentions.texts if text.endswith(".py") for base in bases]
        if COMPUTES_IMPORTS in pending:
            return scripts + self._candidates(mentions, folder, package)
        return scripts

    def _resolve(self, dotted: str) -> None:
        """Take in the user's files that importing this name would run, without running any."""
        parts, folders = dotted.split("."), None
        for length in range(1, len(parts) + 1):
            name = ".".join(parts[:length])
            if not self.covers(name):
                self._take(name, self._locate(name, folders))
            spec = super().find_spec(name)
            if not (spec and spec.submodule_search_locations):
                return
            folders = spec.submodule_search_locations

    def _candidates(self, mentions: Mentions, folder: Path, package: str) -> list[Path]:
        """The files that an import of a computed name may mean: the neighbours, and those of the
        folders and packages that the code has any word of."""
        roots = [*map(Path, self.folders), folder]
        found = [file for root in roots for file in root.glob("*.py")]
        words = {text.replace("/", ".").strip(".").partition(".")[0] for text in mentions.texts}
        words |= {name.partition(".")[0] for name in (package, *self.files, *self.namespaces)}
        for word in filter(str.isidentifier, words):
            spec = self._locate(word, None)
            for place in (*((spec and spec.submodule_search_locations) or ()), folder / word):
                if is_own_file(word, str(place)):
                    found += Path(str(place)).rglob("*.py")
        return sorted(found)

    def _take_candidate(self, path: Path) -> None:
        """A script that starts the study is no part of the function."""
        if not os.path.isfile(path) or any(file.origin == str(path) for file in self._certain()):
            return
        if is_installed(str(path)) or runs_a_study(text := _text_of(path)):
            return
        if (name := self._name_of(path)) is None:
            self._data[path.name] = path
            return
        self._resolve(name.removesuffix(".py").removesuffix("/__init__").replace("/", "."))
        if not any(file.origin == str(path) for file in self.files.values()):
            self._run_by_path[name] = File(name, str(path), text, None)

    def _name_of(self, path: Path) -> str | None:
        """Its place in a copy of the user's folder, if it is within that or `sys.path`."""
        path = Path(os.path.abspath(path))
        roots = [Path(os.path.abspath(root)) for root in (*self.folders, *sys.path)]
        within = [root for root in roots if path.is_relative_to(root)]
        return path.relative_to(within[0]).as_posix() if within else None

    def hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        """Note a file that is run, or that the user's code has opened."""
        if event == "exec":
            self._executed.add(os.path.abspath(getattr(arguments[0], "co_filename", "")))
        elif isinstance(arguments[0], str | os.PathLike) and self._is_users_doing():
            path, flags = os.path.abspath(arguments[0]), arguments[2]
            is_read = not flags & (os.O_WRONLY | os.O_RDWR)
            self._opened[path] = self._opened.get(path, True) and is_read

    def _is_users_doing(self) -> bool:
        """Not if a library is being imported, or a warning is looking up its line."""
        frame: types.FrameType | None = sys._getframe()
        while frame:
            name = frame.f_globals.get("__name__", "")
            if name.startswith(("importlib._bootstrap", "_frozen_importlib", "linecache")):
                return False
            if name in self.files:
                return True
            frame = frame.f_back
        return False

    def _sort_out_what_was_heard(self) -> None:
        modules = {file.origin for file in self.files.values()}
        read = [path for path, only_read in self._opened.items() if only_read]
        for path in map(Path, sorted({*self._executed, *read})):
            if str(path) in modules or not os.path.isfile(path) or is_installed(str(path)):
                continue
            name = self._name_of(path)
            is_cache = any(p.startswith((".", "__pycache__")) for p in Path(name or path).parts)
            if is_cache or str(path).startswith(_SYSTEM_FOLDERS) or path in self._data.values():
                continue
            if name and path.suffix == ".py":
                self._run_by_path[name] = File(name, str(path), _text_of(path), None)
            else:
                self._data[name or path.name] = path


@functools.cache
def _listen_once() -> None:
    """Python cannot remove an audit hook, so this one does next to nothing between imports."""

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if (event == "open" or event == "exec") and (trail := getattr(_listening, "trail", None)):
            trail.hear(event, arguments)

    sys.addaudithook(hook)


def _has_own_files(name: str, module: Any) -> bool:
    """Whether it is the user's, and could be imported again."""
    if name == "__main__" or not isinstance(module, types.ModuleType):
        return False
    is_script = module is sys.modules.get("__main__")
    return not is_script and vars(module).get("__spec__") is not None and is_own_module(module)


def _text_of(path: Path) -> str:
    try:
        return importlib.util.decode_source(path.read_bytes())
    except (SyntaxError, UnicodeDecodeError):  # it matters only if it is imported
        return path.read_text("utf-8", "replace")
