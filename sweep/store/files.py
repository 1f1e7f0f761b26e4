"""Reading and writing whole files of a store, which may be a folder or a zip archive.

Either may be at a URL, and is then only read.
"""

import contextlib
import itertools
import json
import os
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path, PurePosixPath
from typing import IO, Any, TypeVar

from sweep.base import system
from sweep.base.errors import WorkflowError
from sweep.store.remote import Url, cut_short

Place = Path | zipfile.Path | Url
PRIVATE = "_sweep"  # the folder of all that is not an array
_AT_ONCE = 16  # requests to a server: enough to hide the wait for each, and few enough to be polite
T = TypeVar("T")


def is_archive(path: Path) -> bool:
    return path.is_file() and (path.suffix == ".zip" or zipfile.is_zipfile(path))


def root_of(path: Path | Url) -> Place:
    """The folder itself, or the one store inside a zip archive, at whatever depth."""
    if isinstance(path, Path):
        return _root_in_archive(path, path) if is_archive(path) else path
    marks = (f"{PRIVATE}/manifest", ".zattrs", ".zmetadata", "zarr.json")
    if not path.name.endswith(".zip") and any((path / name).exists() for name in marks):
        return path
    file = path.open_archive()
    if file is None:
        raise WorkflowError(
            f"there is no store at {path}; give the URL of a store's folder or of its zip, on a "
            "server that does not hide the files whose names begin with . or _"
        )
    return _root_in_archive(path, file)


def _root_in_archive(path: Path | Url, file: Path | IO[bytes]) -> zipfile.Path:
    try:
        archive = zipfile.ZipFile(file)
        archive.filename = str(path)  # for messages
    except zipfile.BadZipFile as error:
        raise WorkflowError(f"{path} is a damaged archive ({error}); fetch it again") from None
    for entry in archive.infolist():  # as Windows PowerShell's Compress-Archive writes them
        entry.filename = entry.filename.replace("\\", "/")
        archive.NameToInfo[entry.filename] = entry
    names = map(PurePosixPath, archive.namelist())
    roots = {name.parent.parent for name in names if name.parts[-2:] == ("estimate", ".zarray")}
    if len(roots) > 1:
        found = ", ".join(sorted(map(str, roots)))
        raise WorkflowError(f"{path} holds several stores ({found}); unzip it, and name one")
    return zipfile.Path(archive, "".join(f"{part}/" for root in roots for part in root.parts))


def read_file(path: Place) -> bytes | None:
    """Its contents: None if it is absent, and empty if its archive has damaged it."""
    try:
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        return None
    except (zipfile.BadZipFile, zlib.error, EOFError):
        return b""
    except RuntimeError as error:  # a password, or a compression that Python lacks
        raise WorkflowError(f"{path} cannot be read ({error}); unzip the store first") from None


def read_lines(path: Place) -> bytes:
    """A file to which lines are appended; empty if it is absent."""
    data = read_file(path)
    if isinstance(path, Url) and data is not None and not data.endswith(b"\n"):
        raise cut_short(path)
    return data or b""


def read_json(path: Place) -> dict[str, Any]:
    """Its object, or an empty one if it is absent or damaged."""
    data = read_file(path)
    try:
        value = json.loads(data or b"")
    except ValueError:
        if isinstance(path, Url) and data is not None:
            raise cut_short(path) from None
        return {}
    return value if isinstance(value, dict) else {}


def names_in(folder: Place) -> set[str]:
    if isinstance(folder, Url):
        return folder.names()
    if not folder.is_dir():
        return set()
    return (
        set(os.listdir(folder)) if isinstance(folder, Path) else {p.name for p in folder.iterdir()}
    )


def files_under(folder: Place) -> list[str]:
    """The paths, from the folder, of its files at any depth. None of them leads out of it."""
    if isinstance(folder, Url):
        found = folder.files()
    else:
        found = []
        for name in names_in(folder) - {"", ".", ".."}:
            is_folder = (folder / name).is_dir()
            found += [f"{name}/{p}" for p in files_under(folder / name)] if is_folder else [name]
    return [path for path in found if ".." not in Path(path).parts and not Path(path).anchor]


def copy_file(source: Place, target: Path) -> None:
    """Nothing is written if the source is absent."""
    data = read_file(source)
    if data is not None:
        target.parent.mkdir(parents=True, exist_ok=True)
        write_whole(target, data)


def fetched_ahead(
    root: Place, items: Iterable[T], files_of: Callable[[T], Iterable[Place]]
) -> Iterator[T]:
    """The items in turn. If the store is at a URL, their files are fetched several at a time."""
    if not isinstance(root, Url):
        yield from items
        return
    waiting = iter(items)
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        while batch := list(itertools.islice(waiting, 4 * _AT_ONCE)):
            list(pool.map(read_file, [file for item in batch for file in files_of(item)]))
            yield from batch


def write_whole(path: str | Path, data: bytes, durable: bool = False) -> None:
    """Readers see the old file or the new one, whenever the writer dies or the disk fills.

    With `durable`, also after a power cut.
    """
    partial = f"{path}.partial"
    try:
        with open(partial, "wb") as file:
            file.write(data)
        if durable:
            system.sync_file(partial)
        system.replace(partial, path)
    except BaseException:
        with contextlib.suppress(OSError):
            os.unlink(partial)
        raise
    if durable:
        system.sync_folder(Path(path).parent)


def write_if_changed(path: Path, data: bytes, durable: bool = False) -> None:
    if read_file(path) != data:  # replacing a file costs far more than reading it
        write_whole(path, data, durable)


def checked_line(value: Any) -> bytes:
    """A CRC-32 and JSON. It starts with a line end, which closes a line that was torn."""
    body = json.dumps(value).encode()
    return b"\n%08x %s" % (zlib.crc32(body), body)


def checked_lines(data: bytes) -> Iterator[Any]:
    """The value on each line, or None where its checksum fails. Any line end will do."""
    for line in filter(None, data.splitlines()):
        checksum, _, body = line.partition(b" ")
        yield json.loads(body) if body and checksum == b"%08x" % zlib.crc32(body) else None
