"""Finding the manifest that a store's arrays were written for."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sweep.base.errors import WorkflowError
from sweep.base.terminal import say
from sweep.store.chunks import Damaged, Misplaced
from sweep.store.differences import disagreements
from sweep.store.files import PRIVATE, Place, checked_lines, read_file, read_json
from sweep.store.layout import Layout
from sweep.store.manifest import FORMAT_VERSION, Manifest
from sweep.store.remote import Url, missing
from sweep.store.seals import Seals

MANIFEST, LEDGER, SEALS = (f"{PRIVATE}/{name}" for name in ("manifest", "ledger", "seals"))

_UNSEALED = (
    "Warning: {path} is served without its folder `_sweep`, so a chunk that the server has lost "
    "would pass for one that was never computed; publish the whole store, or its zip."
)


def read_manifest(path: Path | Url, root: Place) -> Manifest:
    """The private copy, which xarray leaves alone, or else the attributes or their copy.

    Without seals only the arrays' shapes and coordinates show whose they are, so those must agree.
    """
    try:
        private, *public = _copies(root)
    except PermissionError:
        raise WorkflowError(f"{path} cannot be read; ask its owner for access") from None
    for copy in (private, *public):
        if isinstance(version := copy.get("format_version"), int) and version > FORMAT_VERSION:
            raise WorkflowError(
                f"{path} has format version {version}, newer than the {FORMAT_VERSION} that "
                "this release reads; upgrade rqmc-sweep to open it"
            )
    own = Manifest.from_attributes(private)
    if own:  # unless a store of format 1 has since been copied over this one
        public = [copy for copy in public if copy.get("format_version") == 1]
    found = [m for copy in public if (m := Manifest.from_attributes(copy))]
    if own and is_sealed(root, own):
        older = next((m for m in found if not any(_misfits(root, m))), None)
        return older if older and not _alike(own, older) else own
    candidates = [own, *found] if own else found
    for manifest in candidates:
        if not any(_misfits(root, manifest)):
            if isinstance(root, Url) and not own and manifest.format_version > 1:
                say(_UNSEALED.format(path=path))
            return manifest
    if candidates:
        raise WorkflowError(
            f"{path} is not a whole rqmc-sweep store: `{next(_misfits(root, candidates[0]))}` is "
            "not as its workflow made it, as in a slice or copy saved by xarray. It has been left "
            "as it is; open it with xarray.open_zarr, or name the store that it came from."
        )
    if (root / LEDGER).exists():
        raise WorkflowError(
            f"{path} has lost the attributes that say what it was asked for, as a store of format "
            '1 does when `to_zarr(mode="a")` writes a Dataset without them. It has been left as it '
            "is, and xarray.open_zarr still reads its numbers. Restore `.zattrs` from a copy, or "
            "run its workflow into a new --store."
        )
    saved = (root / "zarr.json").exists()
    cure = "if xarray saved it, open it with xarray.open_zarr" if saved else "name another path"
    raise WorkflowError(f"{path} is not an rqmc-sweep store, and has been left as it is; {cure}")


def is_sealed(root: Place, manifest: Manifest) -> bool:
    """A copy that xarray saved has the manifest in its attributes, but no seals."""
    if manifest.format_version == 1:
        return False
    has_seals = (root / SEALS).exists()
    if not has_seals and isinstance(root, Url) and (root / MANIFEST).exists():
        raise missing(root / SEALS)  # without it, a lost chunk would pass for one not computed
    return has_seals


def public_attributes(root: Place) -> list[dict[str, Any]]:
    """The root's attributes, and their consolidated copy. Either may be empty."""
    return [read_json(root / ".zattrs"), consolidated(root).get(".zattrs", {})]


def consolidated(root: Place) -> dict[str, dict[str, Any]]:
    """The sound entries of the consolidated metadata, by the paths of the files that they copy."""
    files = read_json(root / ".zmetadata").get("metadata")
    entries = files.items() if isinstance(files, dict) else ()
    return {path: entry for path, entry in entries if isinstance(entry, dict)}


def other_axes(root: Place, layout: Layout) -> Iterator[str]:
    """The axes whose labels on disk are sound, and are not the layout's."""
    for name in layout.axes:
        array = layout.coordinate(root, name)
        if not (array.folder / "0").exists():
            continue
        try:
            if not np.array_equal(array.read((0,)), layout.coordinates[name]):
                yield name
        except Misplaced:
            yield name
        except Damaged:
            continue


def _alike(one: Manifest, other: Manifest) -> bool:
    """Whether each position in their arrays means the same."""
    same = one.layout.axes == other.layout.axes and one.best_version == other.best_version
    return same and not disagreements(one, other)


def _copies(root: Place) -> list[dict[str, Any]]:
    private = next(checked_lines(read_file(root / MANIFEST) or b""), None)
    return [private or {}, *public_attributes(root)]


def _misfits(root: Place, manifest: Manifest) -> Iterator[str]:
    """The names of the arrays that were not written for this manifest."""
    layout = manifest.layout
    arrays = {name: layout.coordinate(root, name) for name in layout.axes}
    arrays |= layout.arrays(root, Seals(root / SEALS, required=False))
    names = [*layout.axes, *manifest.variables]
    yield from (name for name in names if arrays[name].is_described_otherwise())
    yield from other_axes(root, layout)
