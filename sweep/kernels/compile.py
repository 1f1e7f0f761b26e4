"""The compile policy of every kernel, and where the machine code is cached."""

import contextlib
import functools
import gc
import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock

from sweep.base import clock
from sweep.base.system import file_lock, user_id
from sweep.base.terminal import say

F = TypeVar("F", bound=Callable[..., Any])

# Fused multiply-adds are the only liberty: NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_OPTIONS["no_cfunc_wrapper"] = True  # no kernel is passed to another as a value
_PACKAGE = Path(__file__).parent.parent
_is_announced = False


def inline(function: F) -> F:
    """A `helper` that is compiled into its callers, so that their loops still vectorise."""
    return helper(function, forceinline=True)


def helper(function: F, **options: bool) -> F:
    """A function that only kernels may call. A wrapper for Python would double its compiling."""
    settings: dict[str, Any] = _OPTIONS | options | {"no_cpython_wrapper": True}
    compiled: Any = numba.njit(**settings, pipeline_class=_HelperCompiler)(function)
    compile_plainly = compiled.compile
    compiled.compile = lambda signature: compile_plainly(_general(signature))
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile on first use and keep the result on disk. Call it with one signature only."""
    return _on_first_use(function, contextlib.nullcontext)


def interleaved(function: F) -> F:
    """A `kernel` whose loops take four vectors at a time, which changes no bit of any result.

    A polynomial is a chain of dependent steps, and one vector at a time leaves the processor
    waiting.
    """
    return _on_first_use(function, _interleaving)


@contextlib.contextmanager
def _interleaving() -> Iterator[None]:
    """LLVM's option is the whole process's, so it is set only while one kernel compiles."""
    llvm.set_option("", "-force-vector-interleave=4")
    try:
        yield
    finally:
        llvm.set_option("", "-force-vector-interleave=0")


def _on_first_use(function: F, setting: Callable[[], contextlib.AbstractContextManager[None]]) -> F:
    """The kernel, which is loaded or else compiled within `setting`, while the clocks stand."""
    compiled: Any = numba.njit(**_OPTIONS)(function)
    compile_plainly, turn = compiled.compile, contextlib.ExitStack()
    if cache_folder():
        with contextlib.suppress(OSError):  # Numba may write as it makes the cache
            compiled._cache = _DisposableCache(function, turn)  # as `cache=True` does with its own

    def compile_untimed(signature: Any) -> Any:
        with clock.stopped(), global_compiler_lock, _uncollected(), turn, setting():
            return compile_plainly(_general(signature))

    compiled.compile = compile_untimed
    return cast(F, compiled)


def _general(signature: tuple[Any, ...]) -> tuple[Any, ...]:
    """Numba would otherwise compile a function again for each constant that it is called with."""
    return tuple(numba.types.unliteral(kind) for kind in signature)


@contextlib.contextmanager
def _uncollected() -> Iterator[None]:
    """The compiler makes millions of objects, and looking for garbage among them is in vain."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class _HelperCode(JITCodeLibrary):
    """A helper's code, which is optimised as a whole and made into machine code only in callers.

    Numba would do both for the helper alone as well, though that copy is never run.
    """

    def _optimize_final_module(self) -> None:
        if hasattr(self, "_shared_module"):  # which is what Numba links into a caller
            for function in self._final_module.functions:
                if not function.is_declaration and function.linkage == llvm.Linkage.external:
                    function.linkage = "linkonce_odr"  # so it is dropped where nothing calls it
            self._shared_module = self._final_module.clone()
        super()._optimize_final_module()


class _HelperCompiler(Compiler):
    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _HelperCode(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()


def announce_compiling() -> None:
    """Explain the wait, if nothing has been compiled on this machine yet."""
    global _is_announced
    folder = cache_folder()
    if not _is_announced and not (folder and any(folder.glob("*.nbi"))):
        say("The kernels will be compiled as they are needed, which is done once for each machine.")
    _is_announced = True


class _Locator:
    """Tells Numba to keep a kernel's machine code in `cache_folder`.

    That folder is named after the source, so the place and date of the source file are left out.
    Every installation of one version on a machine then shares one cache.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module = function.__module__

    @classmethod
    def from_function(cls, function: Callable[..., Any], source: str) -> "_Locator":
        return cls(function)

    def get_cache_path(self) -> str:
        return str(cache_folder())

    def ensure_cache_path(self) -> None:
        os.makedirs(self.get_cache_path(), exist_ok=True)

    def get_source_stamp(self) -> int:
        return 0

    def get_disambiguator(self) -> str:
        return self._module


class _LocatedResults(CompileResultCacheImpl):
    _locator_classes: list[Any] = [_Locator]  # noqa: RUF012


class _DisposableCache(FunctionCache):
    """Numba's cache, but a file that cannot be read or written only costs a compilation.

    Of the processes that lack a kernel, one compiles it while the others wait. Its lock is put in
    `turn`, which the caller closes once the kernel is saved.
    """

    _impl_class = _LocatedResults

    def __init__(self, function: Callable[..., Any], turn: contextlib.ExitStack) -> None:
        super().__init__(function)
        self._turn, self._lock_name = turn, f"{function.__module__}.{function.__name__}.lock"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if (loaded := self._load(sig, target_context)) is not None:
            return loaded
        with contextlib.suppress(OSError):  # the lock only saves work, so it may be done without
            self._turn.enter_context(file_lock(Path(self.cache_path, self._lock_name)))
        return self._load(sig, target_context)

    def _load(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged pickle can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(sig, data)


@functools.cache
def cache_folder() -> Path | None:
    """The first writable cache folder, named after the kernels' source and the processor.

    Numba notices a change only in a function's own file, and its index can be confused by
    writers on different processors. With both in the folder's name, racing writers write the same.
    """
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    user = user_id()
    for root in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), home, tempfile.gettempdir())):
        private = Path(root, f"rqmc-sweep-{user}")
        try:
            private.mkdir(mode=0o700, parents=True, exist_ok=True)
            if private.stat().st_uid == user:
                folder = private / _build_name()
                folder.mkdir(exist_ok=True)
                with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
                    probe.write(b"0")  # permissions say nothing of a quota
                return folder
        except OSError:
            continue
    return None


def _build_name() -> str:
    digest = hashlib.sha256()
    for source in sorted([*_PACKAGE.glob("kernels/**/*.py"), *_PACKAGE.glob("points/**/*.py")]):
        digest.update(source.read_bytes())
    chosen = [os.environ.get(f"NUMBA_CPU_{name}") for name in ("NAME", "FEATURES")]
    host = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    digest.update(repr((sys.version, numba.__version__, chosen, host)).encode())
    return digest.hexdigest()[:16]
