"""What a store knows of users' code: the text of its files, and what tells that it has changed.

An index gives a record for each function of each model and method. Beside it are the texts, named
by their hashes. They are only ever read as text: nothing here imports or runs them.
"""

import contextlib
import hashlib
import itertools
import json
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple, Self

from sweep import legacy
from sweep.core.chain import Chain
from sweep.store.files import PRIVATE, read_file, read_json, write_if_changed
from sweep.store.manifest import Manifest
from sweep.store.reader import Store
from sweep.store.writer import Writer
from sweep.user_code.code import UserCode
from sweep.user_code.keeping import files_to_keep, library_versions
from sweep.workflow.study import Model, Workflow

_FOLDER = f"{PRIVATE}/sources"
_INDEX = f"{_FOLDER}/index.json"


class Use(NamedTuple):
    """A key that names a function or class of the user's."""

    section: str  # "model" or "method"
    label: str
    key: str

    def __str__(self) -> str:
        return ".".join(self)


@dataclass(frozen=True)
class Record:
    """What is kept of one function."""

    reference: str
    digest: str
    # The digest in the identity of its model or method. It differs from `digest` if an earlier
    # release began the store, and is None for a registered step, which counts by its name.
    known_as: str | None
    watched: dict[str, str] = field(default_factory=dict)  # as `UserCode.watched`
    # Or "installed"; "session", for what a Python session held; "registered", for such a class.
    origin: str = "files"
    entry: str | None = None  # among the files: a script's name, or a module's dotted name
    files: dict[str, str] = field(default_factory=dict)  # by name, the hash of the text
    versions: dict[str, str] = field(default_factory=dict)  # of the libraries that they import


@dataclass
class KeptCode:
    """The records of a store, or of none."""

    store: Store | None = None
    records: dict[Use, Record] = field(default_factory=dict)

    @classmethod
    def of(cls, store: Store | None) -> Self:
        """Without the records of labels that have since been dropped or given another meaning."""
        if store is None:
            return cls()
        index, records = read_json(store.root / _INDEX), {}
        with contextlib.suppress(KeyError, TypeError, IndexError, ValueError):  # it is damaged
            distinct = [Record(**record) for record in index["records"]]
            records = {Use(*use): distinct[number] for *use, number in index["uses"]}
        owners = _owners_in(store.manifest)
        current = {
            use: record
            for use, record in records.items()
            if use[:2] in owners and _digests(owners[use[:2]]).get(use.key) == record.known_as
        }
        return cls(store, current)

    def text(self, name: str) -> str | None:
        """The text with this hash, unless it is lost or damaged."""
        if self.store is None or not name.isalnum():
            return None
        text = (read_file(self.store.root / f"{_FOLDER}/{name}.txt") or b"").decode(
            errors="replace"
        )
        return text if _hash(text) == name else None

    def recognised(self, workflow: Workflow) -> Workflow:
        """The workflow, in which each unchanged function has the digest that the store knows.

        That digest is in seals and in the keys of random streams, so it can never be replaced.
        """
        owners = _owners_in(self.store.manifest) if self.store else {}
        former: dict[tuple[str, str], dict[str, str]] = {}
        verdicts: dict[tuple[str, str], bool] = {}
        for use, code in _uses(workflow):
            stored = _digests(owners.get(use[:2])).get(use.key)
            if stored is None or stored == code.digest:
                continue
            if use in self.records:
                is_same = self.records[use].digest == code.digest
            elif (code.key, stored) in verdicts:
                is_same = verdicts[code.key, stored]
            else:
                is_same = verdicts[code.key, stored] = legacy.knew_as(code, stored)
            if is_same:
                former.setdefault(use[:2], {})[use.key] = stored
        return _with_digests(workflow, former) if former else workflow

    def changes(self, workflow: Workflow) -> dict[Use, str]:
        """The changes in a recognised workflow's code that its identities do not show."""
        found, owners = {}, _owners(workflow)
        for use, code in _uses(workflow):
            record = self.records.get(use)
            if record is None or _digests(owners[use[:2]]).get(use.key) != record.known_as:
                continue
            change = _change(record, code.digest, code.watched)
            if change and _is_compared(use, workflow):
                found[use] = f"{use}: {change}"
        return found

    def disagreements(self, other: "KeptCode") -> list[str]:
        """Likewise, between two stores."""
        methods = self.store.layout.methods if self.store else {}
        shared = [
            use
            for use, record in self.records.items()
            if (record.known_as if use.section == "model" else use.label in methods)
        ]
        pairs = [(use, other.records[use]) for use in shared if use in other.records]
        changes = ((use, _change(self.records[use], r.digest, r.watched)) for use, r in pairs)
        return [f"{use}: {change}" for use, change in changes if change]


def keep(store: Writer, workflow: Workflow) -> None:
    """Record the functions of a recognised workflow, in a store that is open for writing."""
    records, owners = KeptCode.of(store).records, _owners(workflow)
    texts: dict[str, str] = {}
    made: dict[str, Record] = {}
    for use, code in _uses(workflow):
        if code.key not in made:
            made[code.key] = _record(code, texts)
        before = records[use].watched if use in records else {}
        known_as = _digests(owners[use[:2]]).get(use.key)
        is_same = use in records and not _change(records[use], code.digest, code.watched)
        watched = (before if is_same else {}) | code.watched  # a cache is not read in every run
        records[use] = replace(made[code.key], known_as=known_as, watched=watched)
    _write(store, records, texts)


def keep_merged(store: Writer, parts: Iterable[KeptCode]) -> None:
    """Give a merged store the records of its parts, and their texts."""
    records: dict[Use, Record] = {}
    texts: dict[str, str | None] = {}
    for part in parts:
        for use, record in part.records.items():
            first = records.get(use, record)
            records[use] = replace(first, watched=record.watched | first.watched)
            texts |= {
                name: part.text(name) for name in record.files.values() if not texts.get(name)
            }
    _write(store, records, {name: text for name, text in texts.items() if text is not None})


def tidy(store: Writer) -> None:
    """Delete the records and texts of labels that the store no longer has."""
    _write(store, KeptCode.of(store).records, {})


def _write(store: Writer, records: dict[Use, Record], texts: dict[str, str]) -> None:
    """The texts come first and the stale ones go last, so the index never names a missing one."""
    folder = store.path / _FOLDER
    if not records and not folder.exists():
        return
    folder.mkdir(exist_ok=True)
    for name, text in texts.items():
        write_if_changed(folder / f"{name}.txt", text.encode())
    numbers: dict[str, int] = {}
    uses = [
        [*use, numbers.setdefault(json.dumps(asdict(r)), len(numbers))]
        for use, r in records.items()
    ]
    index = {"records": list(map(json.loads, numbers)), "uses": uses}
    write_if_changed(store.path / _INDEX, json.dumps(index).encode(), durable=True)
    needed = {name for record in records.values() for name in record.files.values()}
    for file in folder.glob("*.txt"):
        if file.stem not in needed:
            file.unlink()


def _record(code: UserCode, texts: dict[str, str]) -> Record:
    """The function's record. The texts of its files are added to `texts`."""
    entry, files = files_to_keep(code)
    texts |= {_hash(file.text): file.text for file in files}
    origin = "session" if code.pickled else "installed" if code.is_installed else "files"
    if isinstance(code.given, type) and not code.is_step:
        origin = "registered"
    hashes = {file.name: _hash(file.text) for file in files}
    versions = library_versions(code, files)
    return Record(code.reference, code.digest, None, {}, origin, entry, hashes, versions)


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def _change(record: Record, digest: str, watched: dict[str, str]) -> str | None:
    if record.digest != digest:
        return "its code has changed"
    names = [name for name in watched if record.watched.get(name, watched[name]) != watched[name]]
    return f"{', '.join(names[:5])}, which it may use, has changed" if names else None


def _is_compared(use: Use, workflow: Workflow) -> bool:
    """A function on which no estimate depends may change. So may a method that only gives the
    reference, which is then made anew."""
    if use.section == "model":
        return use.key in _digests(workflow.models[use.label])
    return use.label in workflow.methods


Owner = Model | Chain


def _owners(workflow: Workflow) -> dict[tuple[str, str], Owner]:
    chains = {workflow.reference.method: workflow.reference.chain, **workflow.methods}
    owners: dict[tuple[str, str], Owner] = {("model", k): m for k, m in workflow.models.items()}
    return owners | {("method", name): chain for name, chain in chains.items() if chain}


def _owners_in(manifest: Manifest) -> dict[tuple[str, str], Owner]:
    workflows = [*manifest.withdrawn, *manifest.workflows]
    return dict(itertools.chain.from_iterable(_owners(w).items() for w in workflows))


def _digests(owner: Owner | None) -> dict[str, Any]:
    """By key, the digests in its identity."""
    if owner is None:
        return {}
    return dict(owner.identity.get("code", {}))


def named_code(manifest: Manifest) -> list[Use]:
    """The keys with a digest in the workflows that the store was asked for."""
    owners = {place: owner for w in manifest.workflows for place, owner in _owners(w).items()}
    digests = ((place, _digests(owner)) for place, owner in owners.items())
    return [Use(*place, key) for place, own in digests for key in own if isinstance(own[key], str)]


def _uses(workflow: Workflow) -> Iterator[tuple[Use, UserCode]]:
    for (section, label), owner in _owners(workflow).items():
        codes = {key: getattr(part, "code", part) for key, part in owner.attachments.items()}
        if isinstance(owner, Model) and owner.kind:
            codes |= {k: code for (k, _), code in owner.kind.codes.items() if k in _digests(owner)}
        for key, code in codes.items():
            if isinstance(code, UserCode):
                yield Use(section, label, key), code


def _with_digests(workflow: Workflow, digests: dict[tuple[str, str], dict[str, str]]) -> Workflow:
    def model_with(label: str, model: Model) -> Model:
        if ("model", label) not in digests:
            return model
        code = model.parameters["code"] | digests["model", label]
        return replace(model, parameters=model.parameters | {"code": code})

    def chain_with(name: str, chain: Chain | None) -> Chain | None:
        if chain is None or ("method", name) not in digests:
            return chain
        code = _digests(chain) | digests["method", name]
        return replace(chain, settings={**chain.settings, "code": code})

    reference = workflow.reference
    return replace(
        workflow,
        models={label: model_with(label, model) for label, model in workflow.models.items()},
        methods={name: chain_with(name, chain) for name, chain in workflow.methods.items()},
        reference=replace(reference, chain=chain_with(reference.method, reference.chain)),
    )
