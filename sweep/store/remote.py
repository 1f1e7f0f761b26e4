"""The files of a store at a URL, read through fsspec.

A file is absent only if its server says so. Any other failure raises Unreachable, so a dropped
connection is never taken for a chunk that has not been computed. Nothing here needs the server to
list a folder or to serve a part of a file, since plain web servers may do neither.
"""

import contextlib
import io
import itertools
import json
import math
import re
import threading
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import IO, Any, Self

from sweep.base.errors import WorkflowError

# A report reads each chunk several times. This holds all of a study of 8 million estimates.
_CACHE_BYTES = 2**26
# A request takes about as long as receiving this much, and it covers a small chunk and its header.
_BLOCK_BYTES = 2**15
_ZIP_MAGIC = b"PK\x03\x04"
_OPENING_FILES = (".zattrs", ".zmetadata")  # every store has them, and they hold JSON
_INSTALL = "pip install 'rqmc-sweep[remote]'"


class Unreachable(WorkflowError):
    """A file at a URL could not be fetched, or did not arrive whole."""


def is_url(path: object) -> bool:
    return isinstance(path, str) and "://" in path


def without_secrets(url: str) -> str:
    """For messages: a password, or a query, which may hold a signature, is left out."""
    return re.sub(r"(?<=://)[^/@]*@", "", url.partition("?")[0])


class _Server:
    """The connection to where a URL leads, and the files that have come from there."""

    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        self.url, self.options, self.shown = url, options, without_secrets(url).rstrip("/")
        self._files: OrderedDict[str, bytes | None] = OrderedDict()
        self._bytes, self._lock = 0, threading.Lock()
        self.system, path = self._connect()
        is_web = path.startswith(("http://", "https://"))
        path = path.partition("#")[0] if is_web else path  # a browser's part of an address
        self._path, mark, query = path.partition("?") if is_web else (path, "", "")
        self._query = mark + query

    def __reduce__(self) -> tuple[Any, ...]:
        return _Server, (self.url, self.options)

    def _connect(self) -> tuple[Any, str]:
        import fsspec  # only a URL needs it

        try:
            # fsspec would otherwise keep listings from when the store was last opened.
            return fsspec.url_to_fs(self.url, **{"skip_instance_cache": True, **self.options})
        except ImportError as error:
            is_ours = self.url.startswith(("http://", "https://", "s3://"))
            cure = f"run {_INSTALL}" if is_ours else str(error)
            raise WorkflowError(f"{self.shown} needs a package that is missing; {cure}") from None
        except Exception as error:  # each file system has errors of its own
            raise self.failure("", error) from None

    def address(self, name: str) -> str:
        """What fsspec calls a file of the store; with no name, the URL's own."""
        return (f"{self._path.rstrip('/')}/{name}" if name else self._path) + self._query

    def failure(self, name: str, error: Exception) -> Unreachable:
        status = getattr(error, "status", None)
        cause = f"HTTP status {status}" if status else f"{type(error).__name__}: {error}"
        cure = "check the URL and the connection, and try again"
        if _is_refusal(error) or "Credentials" in cause:
            cure = "check your credentials"
            if self.url.startswith("s3://"):
                cure += ", or for a public bucket set FSSPEC_S3_ANON=true"
        place = f"{self.shown}/{name}".rstrip("/")
        return Unreachable(f"{place} could not be fetched ({cause}); {cure}")

    def fetch(self, name: str, start: int | None = None, end: int | None = None) -> bytes | None:
        """From the server itself. None if it says that there is no such file."""
        try:
            return self.system.cat_file(self.address(name), start=start, end=end)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None
        except Exception as error:
            raise self.failure(name, error) from None

    def read(self, name: str) -> bytes | None:
        """As `fetch`, but the latest files are kept."""
        with self._lock:
            if name in self._files:
                return self._files[name]
        data = self.fetch(name)
        if data and name in _OPENING_FILES and data.lstrip().startswith(b"<"):
            raise Unreachable(
                f"{self.shown} answers with a web page in place of a store's files, as a site that "
                "asks for a login or shows a preview does; give the URL that downloads them"
            )
        with self._lock:
            if name not in self._files:
                self._files[name] = data
                self._bytes += len(data or b"")
            while self._bytes > _CACHE_BYTES:
                self._bytes -= len(self._files.popitem(last=False)[1] or b"")
        return data

    @cached_property
    def metadata(self) -> dict[str, Any]:
        """The store's consolidated metadata, which names its arrays: a file's content by path."""
        try:
            return dict(json.loads(self.read(".zmetadata") or '{"metadata": {}}')["metadata"])
        except (json.JSONDecodeError, UnicodeError, KeyError, TypeError):
            raise cut_short(f"{self.shown}/.zmetadata") from None


def _is_refusal(error: Exception) -> bool:
    return isinstance(error, PermissionError) or getattr(error, "status", None) in (401, 403)


def cut_short(place: object) -> Unreachable:
    return Unreachable(
        f"{place} did not arrive whole: either the connection was dropped, so try again, or the "
        "published file is damaged, so upload the store again"
    )


def missing(place: object) -> Unreachable:
    return Unreachable(f"{place} is missing, though the store should have it; upload it again")


@dataclass(frozen=True)
class Url:
    """A file or folder at a URL, with those methods of a Path that reading a store needs."""

    server: _Server
    inner: str = ""  # its path from the store's root

    @classmethod
    def of(cls, url: str, options: Mapping[str, Any] | None = None) -> Self:
        return cls(_Server(url, options or {}))

    def afresh(self) -> Self:
        """The same place, with nothing remembered of its files."""
        return replace(self, server=_Server(self.server.url, self.server.options))

    def __truediv__(self, name: str) -> Self:
        return replace(self, inner=f"{self.inner}/{name}".lstrip("/"))

    def __str__(self) -> str:
        return f"{self.server.shown}/{self.inner}".rstrip("/")

    @property
    def name(self) -> str:
        return str(self).rpartition("/")[2]

    def exists(self) -> bool:
        return self.server.read(self.inner) is not None

    def read_bytes(self) -> bytes:
        data = self.server.read(self.inner)
        if data is None:
            raise FileNotFoundError(str(self))
        return data

    def has_new_metadata(self) -> bool:
        """Whether the store has been published again since its arrays were first looked up."""
        return self.server.metadata != self.afresh().server.metadata

    def names(self) -> set[str]:
        """The arrays, groups and metadata files in this folder. Chunks are not among them."""
        return {path.partition("/")[0] for path in self._described()}

    def files(self) -> list[str]:
        """The paths, from this folder, of the files that may be in it at any depth."""
        described = self._described()
        if not described:
            return self._listed()
        chunks = [
            path.removesuffix(".zarray") + name
            for path, array in described.items()
            if path.endswith(".zarray")
            for name in _chunk_names(array)
        ]
        return [*described, *chunks]

    def _described(self) -> dict[str, Any]:
        prefix, metadata = f"{self.inner}/".lstrip("/"), self.server.metadata
        return {k.removeprefix(prefix): v for k, v in metadata.items() if k.startswith(prefix)}

    def _listed(self) -> list[str]:
        """None are found where the server lists no folders."""
        folder = self.server.address(self.inner) + "/"
        try:
            found = self.server.system.find(folder)
        except Exception as error:
            if _is_refusal(error):
                return []
            raise self.server.failure(self.inner, error) from None
        paths = (path.removeprefix(folder) for path in found if path.startswith(folder))
        return [path for path in paths if path and "?" not in path]  # a page's links for sorting

    def open_archive(self) -> IO[bytes] | None:
        """The zip archive at this URL, if it is one."""
        start = self.server.fetch("", 0, len(_ZIP_MAGIC))
        if not start or not start.startswith(_ZIP_MAGIC):
            return None
        if len(start) > len(_ZIP_MAGIC):  # the server ignores ranges, and has sent it all
            return io.BytesIO(start)
        size = None
        with contextlib.suppress(Exception):  # then fetching it whole will give the cause
            size = self.server.system.size(self.server.address(""))
        if not size:
            return io.BytesIO(self.server.fetch("") or b"")
        return io.BufferedReader(_Ranges(self, size), _BLOCK_BYTES)


def _chunk_names(array: dict[str, Any]) -> Iterator[str]:
    sizes = zip(array["shape"], array["chunks"], strict=True)
    ranges = [range(math.ceil(size / width)) for size, width in sizes]
    separator = array.get("dimension_separator") or "."
    return (separator.join(map(str, index)) or "0" for index in itertools.product(*ranges))


class _Ranges(io.RawIOBase):
    """A file whose parts are fetched as they are read."""

    def __init__(self, url: Url, size: int) -> None:
        self._url, self._size, self._position = url, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max(0, (0, self._position, self._size)[whence] + offset)
        return self._position

    def readinto(self, buffer: Any) -> int:
        start, end = self._position, min(self._position + len(buffer), self._size)
        if start >= end:
            return 0
        data = self._url.server.fetch("", start, end)
        if data is None or len(data) != end - start:
            raise cut_short(self._url)
        buffer[: len(data)], self._position = data, end
        return len(data)
