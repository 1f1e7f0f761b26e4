"""The report's folder, in which we replace our own files and no others."""

import contextlib
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from sweep.base.errors import WorkflowError
from sweep.figures.words import listing
from sweep.store.files import write_whole

_INVENTORY = ".sweep-report"
CODE_NAME = r"(\w[\w .+-]*/)*\w[\w .+-]*\.py"  # a relative path that leads nowhere else
_OUR_NAME = re.compile(
    rf"(figures/|tables/|code/)?[a-z0-9_-]+\.(html|toml|pdf|png|csv|tex|txt)|code(-\d+)?/{CODE_NAME}"
)


class Folder:
    def __init__(self, path: Path) -> None:
        """Refuses at once what cannot be written, before any time goes into figures."""
        self.path = path
        with self._explained():
            path.mkdir(parents=True, exist_ok=True)
            self.ours = self._read_inventory()
            self._refuse_to_overwrite(["index.html"])
            self._write_inventory(self.ours)

    def replace(self, files: Mapping[str, bytes]) -> None:
        with self._explained():
            self._refuse_to_overwrite(files)
            self._write_inventory(self.ours | files.keys())  # first, in case we are interrupted
            for name, content in files.items():
                (self.path / name).parent.mkdir(parents=True, exist_ok=True)
                write_whole(self.path / name, content)
            for name in self.ours - files.keys():
                (self.path / name).unlink(missing_ok=True)
            self.ours = set(files)
            self._write_inventory(self.ours)

    def _read_inventory(self) -> set[str]:
        inventory = self.path / _INVENTORY
        lines = inventory.read_text("utf-8", "replace").splitlines() if inventory.exists() else []
        return set(filter(_OUR_NAME.fullmatch, lines))

    def _write_inventory(self, names: Iterable[str]) -> None:
        lines = ["# The files that `sweep report` wrote here, and may replace.", *sorted(names), ""]
        write_whole(self.path / _INVENTORY, "\n".join(lines).encode())

    def _refuse_to_overwrite(self, names: Iterable[str]) -> None:
        if taken := [n for n in names if n not in self.ours and os.path.lexists(self.path / n)]:
            raise WorkflowError(
                f"{self.path} already has {listing(taken)}, which `sweep report` did not write and "
                "will not overwrite; move what is in the way, or choose another --output"
            )

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = error.strerror or str(error)
            if isinstance(error, FileExistsError):
                cause = f"{error.filename} is a file, not a folder"
            raise WorkflowError(
                f"the report cannot be written to {self.path}: {cause}; "
                "give --output a folder that you can write to, on a disk with room"
            ) from None
