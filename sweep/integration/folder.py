"""The store of `integrate`: a folder of finished rows, and of the sums and fits behind any row.

    integrals.json   marks the folder as ours, and has its format
    rows             a line for each trade that has converged, with a checksum, only ever appended
    sums/            a journal; see store/journal.py

Everything is found by a hash of all that it depends on. So one folder may serve any number of
workflows, and nothing in it needs to be withdrawn when one of them changes.
"""

import contextlib
import json
import os
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from sweep.base.errors import WorkflowError
from sweep.integration.answers import Answer
from sweep.integration.doubling import Quote
from sweep.store.files import (
    PRIVATE,
    checked_line,
    checked_lines,
    names_in,
    read_json,
    read_lines,
    write_whole,
)
from sweep.store.journal import FolderJournal
from sweep.store.lock import Lock
from sweep.store.remote import is_url
from sweep.store.writer import locked

FORMAT = 1
_MARK = "integrals.json"


class Folder:
    """One that is locked. What it is given waits in memory until `save`."""

    def __init__(self, path: Path, lock: Lock) -> None:
        self.path, self._lock = path, lock
        self.journal = FolderJournal(path / "sums")
        self._rows = dict(filter(None, checked_lines(read_lines(path / "rows"))))
        self._unsaved: list[bytes] = []

    def answers(self, name: str) -> list[Answer] | None:
        """Those that were kept under this name."""
        return [_answer(record) for record in self._rows.get(name, ())] or None

    def keep(self, name: str, answers: list[Answer]) -> None:
        self._unsaved.append(checked_line([name, list(map(_record, answers))]))

    def save(self) -> None:
        self._lock.confirm()
        self.journal.flush()
        if self._unsaved:
            with (self.path / "rows").open("ab") as file:
                file.write(b"".join(self._unsaved))
            self._unsaved.clear()


@contextlib.contextmanager
def opened(store: Any) -> Iterator[Folder]:
    """The folder that the argument `store` names, made if need be and saved on leaving."""
    if not isinstance(store, str | os.PathLike) or not str(store).strip():
        raise WorkflowError(f"store = {store!r}: must be the path of a folder")
    if is_url(str(store)):
        raise WorkflowError(f"{store} is a URL, which can only be read; name a folder")
    path = Path(store).expanduser().resolve()
    _check(path)
    with locked(path) as lock:
        if not (path / _MARK).exists():
            path.mkdir(exist_ok=True)
            write_whole(path / _MARK, json.dumps({"format": FORMAT}).encode(), durable=True)
        folder = Folder(path, lock)
        try:
            yield folder
        finally:
            folder.save()


def _check(path: Path) -> None:
    """Refuse anything but a folder of ours, an empty one, or none."""
    cure = "give `integrate` and `price` a new folder of their own"
    names = names_in(path) - {f"{_MARK}.partial", ".DS_Store"}
    if path.exists() and not path.is_dir():
        raise WorkflowError(f"{path} is a file; {cure}")
    if PRIVATE in names:
        raise WorkflowError(f"{path} is the store of a study, which `run` writes; {cure}")
    if names and _MARK not in names:
        raise WorkflowError(f"{path} holds other files, and is left as it is; {cure}")
    found = read_json(path / _MARK).get("format") if names else FORMAT
    if not isinstance(found, int):
        raise WorkflowError(f"{path / _MARK} is damaged, or is not ours; {cure}")
    if found > FORMAT:
        raise WorkflowError(
            f"{path} has the format {found}, and this version reads {FORMAT}; upgrade rqmc-sweep"
        )


def _record(answer: Answer) -> dict[str, Any]:
    """Plain data, in which an array is a list. Python's JSON keeps every bit of a float."""
    columns = {name: np.asarray(value).tolist() for name, value in answer.columns.items()}
    return vars(answer) | {"quote": asdict(answer.quote), "columns": columns}


def _answer(record: dict[str, Any]) -> Answer:
    columns = {k: np.array(v) if isinstance(v, list) else v for k, v in record["columns"].items()}
    fields: dict[str, Any] = {"quote": Quote(**record["quote"]), "columns": columns}
    return Answer(**record | fields)
