"""The workflows that made a store, as TOML that `sweep run` reads."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from sweep.store.manifest import Manifest
from sweep.store.sources import Use

_MOST_BYTES = 900_000  # of models in a file; `sweep run` reads no file over 1 MB
_DEFAULTS = Manifest([])


def workflow_files(manifest: Manifest, moved: Mapping[Use, str] | None = None) -> dict[str, str]:
    """By file name. Run in this order into one store, they rebuild it.

    `moved` names anew the functions whose files are now elsewhere.
    """
    settings = {key: getattr(manifest, key) for key in ("fit_from", "allowance")}
    reduce = {key: value for key, value in settings.items() if value != getattr(_DEFAULTS, key)}
    records = (workflow.record() | {"reduce": reduce} for workflow in manifest.workflows)
    texts = [text for record in records for text in _documents(record, moved or {})]
    if len(texts) == 1:
        return {"workflow.toml": texts[0]}
    return {f"workflow-{i}.toml": text for i, text in enumerate(texts, start=1)}


def _documents(record: dict[str, Any], moved: Mapping[Use, str]) -> Iterator[str]:
    def named(section: str, label: str, keys: dict[str, Any]) -> str:
        def renamed(key: str, value: Any) -> Any:
            if isinstance(value, Mapping):  # as `weights.product` may name a function
                return {part: renamed(f"{key}.{part}", inner) for part, inner in value.items()}
            return moved.get(Use(section, label, key), value)

        return _table([section, label], {k: renamed(k, v) for k, v in keys.items() if k != "code"})

    head = _pairs({key: value for key, value in record.items() if not isinstance(value, dict)})
    head += "".join(
        _table([name], record[name]) for name in ("reference", "reduce") if record[name]
    )
    head += "".join(named("method", name, keys) for name, keys in record["method"].items())
    tables: list[str] = []
    length = 0
    for label, model in record["model"].items():
        table = named("model", label, model)
        if tables and length + len(table.encode()) > _MOST_BYTES:
            yield head + "".join(tables)
            tables, length = [], 0
        tables.append(table)
        length += len(table.encode())
    yield head + "".join(tables)


def _table(path: list[str], table: Mapping[str, Any]) -> str:
    return f"\n[{'.'.join(map(_key, path))}]\n{_pairs(table)}"


def _pairs(table: Mapping[str, Any]) -> str:
    return "".join(f"{pair}\n" for pair in _assignments(table))


def _assignments(table: Mapping[str, Any]) -> list[str]:
    """TOML has no null, so such a key is left out."""
    return [f"{_key(key)} = {_value(value)}" for key, value in table.items() if value is not None]


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{{', '.join(_assignments(value))}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    # JSON's numbers, booleans and strings are TOML's too, but for a bare DEL.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
