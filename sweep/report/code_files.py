"""The users' files in a report's folder, with which its workflow runs elsewhere."""

import itertools
import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Self

from sweep.figures.words import listing
from sweep.report.folder import CODE_NAME
from sweep.store.reader import Store
from sweep.store.sources import KeptCode, Record, Use, named_code
from sweep.user_code.sources import encoded

_REQUIREMENTS = "code/requirements.txt"


@dataclass
class CodeFiles:
    """What the store has kept of the code, laid out in folders, and what it has not."""

    texts: dict[str, str] = field(default_factory=dict)  # by path within the report's folder
    moved: dict[Use, str] = field(default_factory=dict)  # the functions' names there
    versions: dict[str, str] = field(default_factory=dict)  # of Python and the libraries
    # By what a rerun lacks, the keys of the workflow that it concerns.
    _lacking: dict[str, list[Use]] = field(default_factory=lambda: defaultdict(list))

    @classmethod
    def of(cls, store: Store) -> Self:
        code, kept, workflows = cls(), KeptCode.of(store), store.manifest.workflows
        for run in store.manifest.runs:
            code.versions |= run.get("versions", {})
        asked = {("model", label) for w in workflows for label in w.models}
        asked |= {("method", name) for w in workflows for name in (*w.methods, w.reference.method)}
        placed: dict[int, tuple[str | None, list[str]]] = {}  # many uses may share a record
        for use, record in kept.records.items():
            if use[:2] in asked:
                if id(record) not in placed:
                    placed[id(record)] = code._place(record, kept, workflows[-1].share_points)
                code._note(use, *placed[id(record)])
        for use in named_code(store.manifest):
            if use not in kept.records:
                cure = "Run its workflow into the store once more, and the store will keep it."
                code._note(use, None, [f"The store has no copy of its source. {cure}"])
        return code

    def files(self) -> dict[str, bytes]:
        """By path. The versions come with any code, as a file that `pip install -r` reads."""
        if not (self.texts or self._lacking):
            return {}
        # pip installs neither Python nor, unless it is told from where, this package.
        lines = [
            f"# {name} {version}" if name in ("python", "rqmc-sweep") else f"{name}=={version}"
            for name, version in self.versions.items()
        ]
        files = {path: encoded(text) for path, text in self.texts.items()}
        return files | {_REQUIREMENTS: "".join(f"{line}\n" for line in lines).encode()}

    @property
    def lacking(self) -> list[tuple[str, str]]:
        """Some keys of the workflow, and a sentence on what could not be kept of them."""
        return [(listing(list(map(str, uses))), text) for text, uses in self._lacking.items()]

    def _note(self, use: Use, reference: str | None, lacks: list[str]) -> None:
        if reference:
            self.moved[use] = reference
        for text in lacks:
            self._lacking[text].append(use)

    def _place(
        self, record: Record, kept: KeptCode, share_points: bool
    ) -> tuple[str | None, list[str]]:
        """Add a function's files. Returns its name among them, and what it still lacks."""
        self.versions |= record.versions
        texts = {name: kept.text(digest) for name, digest in record.files.items()}
        sound = {k: v for k, v in texts.items() if v is not None and re.fullmatch(CODE_NAME, k)}
        folder = self._folder_for(sound)
        self.texts |= {f"{folder}/{name}": text for name, text in sound.items()}
        lacks = []
        if absent := sorted({*record.watched, *texts} - sound.keys()):
            names = listing(absent, most=20)
            lacks.append(f"It uses files that are not kept: {names}. Put them in {folder}/.")
        if record.origin == "installed":
            lacks.append(f"{record.reference} is part of a package, which must be installed.")
        elif record.origin == "session":
            lacks.append(_of_session(record))
        elif record.origin == "registered":
            lacks.append(f"The class {record.reference} must be registered again, by a script.")
        is_renamed = record.known_as != record.digest or record.origin == "session"
        if record.entry and is_renamed and not share_points:
            lacks.append("A new store gives it other random points, so its estimates will differ.")
        if record.origin == "registered" or not (record.entry and sound):
            return None, lacks
        return f"{folder}/{record.entry}:{record.reference.rpartition(':')[2].strip()}", lacks

    def _folder_for(self, texts: dict[str, str]) -> str:
        """The first in which no other text has any of these names."""
        folders = itertools.chain(["code"], (f"code-{i}" for i in itertools.count(2)))
        return next(
            folder
            for folder in folders
            if all(self.texts.get(f"{folder}/{name}", text) == text for name, text in texts.items())
        )


def _of_session(record: Record) -> str:
    if record.entry:
        return (
            f"A Python session gave {record.reference}. Its files are kept, but not any value that "
            "the session changed in them."
        )
    return (
        f"{record.reference} was defined in a script or a notebook, whose source is not kept. "
        "Run the study from there, or write the function in a file and name that."
    )
