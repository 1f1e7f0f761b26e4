"""A fitted estimator as plain data, so that its pilots are paid for once.

To fit it again would also be unsafe: another processor may find another, equally good rotation, and
two halves of a net under different rotations are no longer a net.

A fit is a NumPy archive, with the estimator's arrays and a JSON text of how they hang together. It
names only classes and functions of this package's mathematics. The user's code is not in it, but
is put back from the workflow.
"""

import functools
import hashlib
import importlib
import io
import json
import types
from collections.abc import Mapping
from typing import Any

import numpy as np

from sweep.base.arrays import Array
from sweep.core.chain import Chain
from sweep.core.estimator import Estimator
from sweep.points.normals import pilot_normals

_PACKAGES = ("sweep.core.", "sweep.methods.", "sweep.problems.")
_WITNESS_POINTS = 4


class _Foreign(Exception):
    """A part of an estimator is not this package's, as a user's own proposal is not."""


def name_of(estimator: Estimator) -> str:
    """A hash that tells two fits of one chain apart, unless they differ only by rounding."""
    witness = _witness(estimator)
    return hashlib.sha256((witness.round(6) + 0.0).tobytes()).hexdigest()[:16]


def packed(estimator: Estimator, given: Mapping[str, Any], facts: dict[str, Any]) -> bytes | None:
    """The estimator and some facts about it, or None if it cannot be kept as plain data.

    `given` has, by name, the objects that will be handed to `unpacked` and need not be kept.
    """
    arrays: dict[str, Any] = {"witness": _witness(estimator)}
    try:
        tree = _encoded(estimator, {id(thing): name for name, thing in given.items()}, arrays)
    except _Foreign:
        return None
    arrays["text"] = np.frombuffer(json.dumps([tree, facts]).encode(), np.uint8)
    np.savez(file := io.BytesIO(), **arrays)
    return file.getvalue()


def unpacked(data: bytes, given: Mapping[str, Any]) -> tuple[Estimator, dict[str, Any]] | None:
    """The estimator and its facts; or None if it would no longer move points as it did."""
    try:
        arrays = dict(np.load(io.BytesIO(data), allow_pickle=False))
        tree, facts = json.loads(arrays["text"].tobytes())
        estimator = _decoded(tree, given, arrays)
        if np.allclose(_witness(estimator), arrays["witness"], rtol=1e-9, atol=1e-9):
            return estimator, facts
    except Exception:  # a later release may have renamed anything
        pass
    return None


def _witness(estimator: Estimator) -> Array:
    """Where the estimator would evaluate its function for a few fixed points, and the weights."""
    block = np.ones((estimator.dimension + 1, _WITNESS_POINTS))
    block[1:] = pilot_normals(max(estimator.dimension, 1), _WITNESS_POINTS)[: estimator.dimension]
    if estimator.uniform:
        block[1:] = (1 + np.tanh(block[1:])) / 2
    parts = estimator.state(block, np.empty((estimator.scratch_rows, _WITNESS_POINTS)))
    return np.nan_to_num(np.concatenate([part.ravel() for part in parts if part is not None]))


def _encoded(thing: Any, given: dict[int, str], arrays: dict[str, Any]) -> Any:
    """JSON data for a value: itself if it is a scalar, or else a list that starts with its kind."""

    def encoded(part: Any) -> Any:
        return _encoded(part, given, arrays)

    if isinstance(thing, np.generic):
        thing = thing.item()
    if thing is None or type(thing) in (bool, int, float, str):
        return thing
    if id(thing) in given:
        return ["given", given[id(thing)]]
    if isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
        name = next((name for name, array in arrays.items() if array is thing), f"a{len(arrays)}")
        arrays[name] = thing
        return ["array", name]
    if type(thing) in (list, tuple):
        return [type(thing).__name__, list(map(encoded, thing))]
    if type(thing) is dict:
        return ["dict", [[encoded(key), encoded(value)] for key, value in thing.items()]]
    if isinstance(thing, Chain):
        return ["chain", thing.record(), encoded(thing.attachments)]
    if isinstance(thing, types.MethodType):
        return ["method", encoded(thing.__self__), thing.__name__]
    if isinstance(thing, functools.partial):
        return ["partial", encoded(thing.func), encoded(thing.args), encoded(thing.keywords)]
    if isinstance(thing, types.FunctionType | type):
        if not thing.__module__.startswith(_PACKAGES) or not thing.__qualname__.isidentifier():
            raise _Foreign
        return ["name", thing.__module__, thing.__qualname__]
    if isinstance(thing, tuple):
        return ["record", encoded(type(thing)), list(map(encoded, thing))]
    return ["object", encoded(type(thing)), encoded(vars(thing))]


def _decoded(tree: Any, given: Mapping[str, Any], arrays: dict[str, Any]) -> Any:
    def decoded(part: Any) -> Any:
        return _decoded(part, given, arrays)

    match tree:
        case ["given", name]:
            return given[name]
        case ["array", name]:
            return arrays[name]
        case ["list", items]:
            return list(map(decoded, items))
        case ["tuple", items]:
            return tuple(map(decoded, items))
        case ["dict", pairs]:
            return {decoded(key): decoded(value) for key, value in pairs}
        case ["chain", record, attachments]:
            return Chain(**record, attachments=decoded(attachments))
        case ["method", owner, name] if not name.startswith("__"):
            return getattr(decoded(owner), name)
        case ["partial", function, arguments, keywords]:
            return functools.partial(decoded(function), *decoded(arguments), **decoded(keywords))
        case ["name", module, name] if module.startswith(_PACKAGES):
            found = getattr(importlib.import_module(module), name)
            if found.__module__ == module:  # and not something that the module imports
                return found
        case ["record", kind, items]:
            return tuple.__new__(decoded(kind), map(decoded, items))
        case ["object", kind, fields]:
            made = object.__new__(decoded(kind))
            vars(made).update(decoded(fields))
            return made
        case None | bool() | int() | float() | str():
            return tree
    raise _Foreign
