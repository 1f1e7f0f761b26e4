"""Reading and writing whole files of a store, which may be a folder or a zip archive."""

import contextlib
import json
import os
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from sweep.base import system
from sweep.base.errors import WorkflowError

Place = Path | zipfile.Path
PRIVATE = "_sweep"  # the folder of all that is not an array


def is_archive(path: Path) -> bool:
    return path.is_file() and (path.suffix == ".zip" or zipfile.is_zipfile(path))


def root_of(path: Path) -> Place:
    """The folder itself, or the one store inside a zip archive, at whatever depth."""
    if not is_archive(path):
        return path
    try:
        archive = zipfile.ZipFile(path)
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


def read_json(path: Place) -> dict[str, Any]:
    """Its object, or an empty one if it is absent or damaged."""
    try:
        value = json.loads(read_file(path) or b"")
    except ValueError:
        return {}
    return value if isinstance(value, dict) else {}


def names_in(folder: Place) -> set[str]:
    if not folder.is_dir():
        return set()
    return (
        set(os.listdir(folder)) if isinstance(folder, Path) else {p.name for p in folder.iterdir()}
    )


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
