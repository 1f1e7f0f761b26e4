"""Writing a store's manifest, coordinates and zarr metadata."""

import json
from pathlib import Path
from typing import Any

from sweep.store.chunks import ChunkedArray
from sweep.store.files import PRIVATE, checked_line, names_in, read_json, write_if_changed
from sweep.store.manifest import Manifest
from sweep.store.opening import MANIFEST

GROUP = {"zarr_format": 2}


def write_metadata(path: Path, manifest: Manifest, variables: dict[str, ChunkedArray]) -> None:
    """All that differs from what is there, which mends any damage. What a user added is kept."""
    layout, attributes = manifest.layout, manifest.attributes()
    (path / PRIVATE).mkdir(exist_ok=True)
    write_if_changed(path / MANIFEST, checked_line(attributes), durable=True)
    arrays = variables | {name: layout.coordinate(path, name) for name in layout.coordinates}
    files = {f"{k}/{file}": v for k, a in arrays.items() for file, v in a.metadata().items()}
    files |= {f"{PRIVATE}/.zgroup": GROUP, ".zgroup": GROUP}
    others, before = names_in(path) - arrays.keys() - {PRIVATE}, read_json(path / ".zattrs")
    labels = [name for name in layout.coordinates if name not in layout.axes]
    labels += [name for name in str(before.get("coordinates")).split() if name in others]
    files[".zattrs"] = before | attributes | {"coordinates": " ".join(labels)}
    for name, content in files.items():
        (path / name).parent.mkdir(exist_ok=True)
        write_if_changed(path / name, json.dumps(content).encode(), durable=name == ".zattrs")
    for name, values in layout.coordinates.items():
        arrays[name].write((0,), values)
    consolidate(path, files | metadata_of(path, others))


def metadata_of(path: Path, names: set[str]) -> dict[str, Any]:
    """The metadata files of these arrays and groups, and of all inside the groups, by key."""
    files: dict[str, Any] = {}
    for name in sorted(names):
        keys = (f"{name}/{file}" for file in (".zarray", ".zgroup", ".zattrs"))
        found = {key: content for key in keys if (content := read_json(path / key))}
        if found.keys() - {f"{name}/.zattrs"}:
            files |= found
        if f"{name}/.zgroup" in found:
            files |= metadata_of(path, {f"{name}/{inner}" for inner in names_in(path / name)})
    return files


def consolidate(path: Path, files: dict[str, Any]) -> None:
    content = {"zarr_consolidated_format": 1, "metadata": files}
    write_if_changed(path / ".zmetadata", json.dumps(content).encode())
