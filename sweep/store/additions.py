"""What users add to a store: variables of their own, attributes and other files.

A variable follows its labels when the axes change. One that cannot is set aside, never dropped.
"""

from __future__ import annotations

import itertools
import json
import shutil
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from sweep.base.terminal import say
from sweep.store.files import PRIVATE, Place, copy_file, files_under, names_in, read_json
from sweep.store.layout import Layout
from sweep.store.metadata import GROUP, consolidate, metadata_of
from sweep.store.opening import other_axes, public_attributes
from sweep.store.reader import Store

if TYPE_CHECKING:
    import xarray as xr


def added_variables(store: Store) -> dict[str, bool]:
    """By name, whether each still lies along the store's axes."""
    sizes = {name: len(axis) for name, axis in store.layout.axes.items()}
    found = {name: _sizes(store.root / name) for name in sorted(_added(store))}
    arrays = {name: own for name, own in found.items() if own is not None}
    if arrays:  # xarray overwrites an axis with that of a variable which was sorted otherwise
        sizes |= dict.fromkeys(other_axes(store.root, store.layout), -1)
    return {name: all(sizes.get(k, v) == v for k, v in own.items()) for name, own in arrays.items()}


def load_variables(store: Store, names: list[str]) -> xr.Dataset:
    """These variables, in memory, without coordinates or encodings."""
    import xarray as xr  # slow to import, and most stores have none

    with tempfile.TemporaryDirectory() as folder:
        _write_group(store.root, names, Path(folder))
        loaded: xr.Dataset = xr.open_zarr(folder, chunks=None, zarr_format=2).load()
    for variable in loaded.variables.values():
        variable.attrs.pop("coordinates", None)
    return loaded.drop_encoding()


def make_room(old: Store, layout: Layout) -> None:
    """Before a store with the same axes is written in place."""
    if names := _in_the_way(old, layout):
        _set_aside(old, names)
    for name in {*names, *(old.layout.coordinates.keys() - layout.coordinates.keys())}:
        shutil.rmtree(old.folder / name, ignore_errors=True)


def carry_over(old: Store, new: Path, layout: Layout) -> None:
    """Into the folder that is about to replace the store."""
    shutil.copymode(old.folder, new)
    attributes = next(filter(None, public_attributes(old.root)), {})
    (new / ".zattrs").write_text(json.dumps(attributes))
    before, after = old.layout.axes, layout.axes
    changed = {name for name in before if before[name] != after.get(name)}
    shrunk = {name for name in changed if not set(before[name]) <= set(after.get(name, ()))}
    aside = _in_the_way(old, layout)
    for name in sorted(_added(old) - set(aside)):
        along = set(_sizes(old.root / name) or ())
        if along & changed:
            if not _realign(old, name, new, layout) or along & shrunk:
                aside.append(name)
        elif (old.folder / name).is_dir():
            shutil.copytree(old.folder / name, new / name, symlinks=True)
        elif not name.endswith(".partial"):
            shutil.copy2(old.folder / name, new / name, follow_symlinks=False)
    if aside:
        _set_aside(old, aside)


def _added(store: Store) -> set[str]:
    ours = {*store.manifest.variables, *store.layout.coordinates}
    return names_in(store.root) - ours - {PRIVATE, ".zattrs", ".zgroup", ".zmetadata"}


def _in_the_way(old: Store, layout: Layout) -> list[str]:
    taken = layout.variables.keys() | layout.coordinates.keys()
    unfit = {name for name, fits in added_variables(old).items() if not fits}
    for name in _added(old):  # its dimension has the name of an axis that the store is gaining
        if (layout.axes.keys() - old.layout.axes.keys()) & set(_sizes(old.root / name) or ()):
            unfit.add(name)
    return sorted(unfit | (_added(old) & taken))


def _sizes(folder: Place) -> dict[str, int] | None:
    """An array's length along each of its dimensions; None for anything else."""
    if "shape" not in (array := read_json(folder / ".zarray")):
        return None
    dimensions = read_json(folder / ".zattrs").get("_ARRAY_DIMENSIONS", ())
    return dict(zip(dimensions, array["shape"], strict=False))


def _realign(old: Store, name: str, new: Path, layout: Layout) -> bool:
    """Whether it could be written along the new axes, blank under the new labels."""
    try:
        variable = load_variables(old, [name])[name]
        along = [axis for axis in old.layout.axes if axis in variable.dims]
        variable = variable.astype(float) if variable.dtype == bool else variable
        variable = variable.assign_coords({k: old.layout.coordinates[k] for k in along})
        labels = {k: layout.coordinates[k] for k in along}
        if variable.dtype.kind in "OTU":
            variable = variable.astype(object).reindex(labels, fill_value="")
        grown = variable.reindex(labels).drop_vars(along).to_dataset()
        with tempfile.TemporaryDirectory() as folder:
            grown.to_zarr(folder, zarr_format=2, consolidated=False, write_empty_chunks=True)
            shutil.copytree(Path(folder, name), new / name)
    except OSError:
        raise
    except Exception:  # a user's array may be anything that zarr can hold
        return False
    return True


def _set_aside(store: Store, names: list[str]) -> None:
    """Copy these into a zarr group beside the store, with the axes that they fit."""
    places = (
        store.folder.with_name(f"{store.name}-set-aside-{i}.zarr") for i in itertools.count(1)
    )
    place, own = next(p for p in places if not p.exists()), [_sizes(store.root / n) for n in names]
    axes = [
        axis
        for axis in store.layout.axes
        if {sizes[axis] for sizes in own if sizes and axis in sizes}
        == {len(store.layout.axes[axis])}
    ]
    _write_group(store.root, [*names, *axes], place)
    say(f"Warning: {store.path} cannot keep all of your {', '.join(names)}; it is now in {place}.")
    if changed := [axis for axis in other_axes(store.root, store.layout) if axis in axes]:
        say(
            f"The labels of {', '.join(changed)} there are those that xarray wrote last. They do "
            "not fit a variable that was added before, which is in the store's order."
        )


def _write_group(root: Place, names: list[str], target: Path) -> None:
    target.mkdir(exist_ok=True)
    for name in names:
        _copy(root / name, target / name)
    (target / ".zgroup").write_text(json.dumps(GROUP))
    consolidate(target, {".zgroup": GROUP} | metadata_of(target, set(names)))


def _copy(source: Place, target: Path) -> None:
    inside = files_under(source)
    for name in inside:
        copy_file(source / name, target / name)
    if not inside:  # it is a file
        copy_file(source, target)
