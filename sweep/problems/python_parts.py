"""The keys `outputs` and `levels`, which make several models of one table of a user's function.

The model of a level records all its own numbers, so that nothing that reads a store has to call
`d`, `cost` or `exact`:

- `level`, and `level_d` with the dimensions `fine` and `coarse`, which are in its identity;
- `level_cost`, with the costs of one evaluation of the `fine`, the `coarse` and the `first` level;
- `limit`, the value of `exact` for each K, as it stands in a label, unless the output is a field.

At level 0 the coarse dimension and cost are 0.
"""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from sweep.base.values import Invalid, Reader, Remark, integer, listed, number, shown, text
from sweep.core.outputs import NORMS
from sweep.core.problem import DATES, MAX_DIMENSION, Parameters
from sweep.user_code.code import find_code
from sweep.user_code.keys import function_reference, names_a_function

MOST_LEVELS = 64
_MOST_OUTPUTS, _MOST_COMPONENTS = 1000, 10**8


def read_outputs(value: Any) -> dict[str, int]:
    """The size of each output, in the order of the columns."""
    if isinstance(value, Mapping):
        pairs = list(value.items())
    else:
        pairs = [(name, 1) for name in listed(text)(value)]
    if not 0 < len(pairs) <= _MOST_OUTPUTS:
        cure = "for many numbers of one kind, give one name a size, as in { u = 961 }"
        raise Invalid(f"must name from 1 to {_MOST_OUTPUTS:,} outputs; {cure}")
    sizes: dict[str, int] = {}
    for name, size in pairs:
        if not isinstance(name, str) or not re.fullmatch(r"[^\s\[\],=]+", name):
            raise Invalid(f"{shown(name)} cannot be a name; use no space, comma, bracket or =")
        if name in sizes:
            raise Invalid(f"has {name} twice; give each output a name of its own")
        try:
            sizes[name] = integer(1, _MOST_COMPONENTS)(size)
        except Invalid as fault:
            raise Invalid(f"the size of {name} {fault}") from None
    return sizes


def read_norm(value: Any) -> str:
    if names_a_function(value):
        return function_reference(value)
    if (name := str(value).strip().lower()) not in NORMS:
        raise Invalid('must be "rms", "max", or a function, as "module:name" or "file.py:name"')
    return name


def read_dimensions(value: Any) -> Any:
    return function_reference(value) if names_a_function(value) else DATES(value)


def read_exact(value: Any) -> Any:
    """A number, a function, or by output a number or a field's list of them."""
    if isinstance(value, Mapping):
        return {str(name): listed(number())(item) for name, item in value.items()}
    return function_reference(value) if names_a_function(value) else number()(value)


def read_cost(value: Any) -> str:
    if not names_a_function(value):
        raise Invalid('must be a function of `level`, as "module:name" or "file.py:name"')
    return function_reference(value)


def check_parts(given: Parameters) -> Iterator[Remark]:
    """Faults between these keys and the others. `given` lacks the keys that were at fault."""

    def is_absent(key: str) -> bool:
        return key in given and given[key] is None

    if is_absent("levels"):
        cure = "give `levels`, the finest level that may be used"
        for key in ("coupled", "cost"):
            if given.get(key):
                yield Remark(key, f"is for a model with levels; {cure}, or leave {key} out")
        if isinstance(given.get("d"), str):
            yield Remark("d", f"may be a function only of a level; {cure}, or a number for d")
    elif "levels" in given:
        yield from _check_levels(given)
    if given.get("statistic") and given.get("log_likelihood"):
        reason = "needs values of equal weight, and a `log_likelihood` weights them"
        yield Remark("statistic", f"{reason}; leave one of the two out")
    if given.get("outputs") and is_absent("function") and given.get("log_likelihood"):
        yield Remark("outputs", "names what `function` returns, and there is none; give one")
    sizes = given.get("outputs") or {}
    has_field = max(sizes.values(), default=1) > 1 and not given.get("statistic")
    if given.get("norm") and "outputs" in given and not has_field:
        cure = "a field is an output of size above 1, with no `statistic`"
        yield Remark("norm", f"measures fields, and this model has none; {cure}", fatal=False)


def _check_levels(given: Parameters) -> Iterator[Remark]:
    if isinstance(given.get("d"), list) and len(given["d"]) > 1:
        yield Remark("d", "with `levels` must be one number, or a function of `level`")
    if "level" in (given.get("params") or {}):
        yield Remark("params", "has `level`, which `levels` gives the functions; rename yours")
    if given.get("statistic"):
        reason = "cannot be used with `levels`, as only means add up over levels"
        yield Remark("statistic", f"{reason}; estimate it on one level, given in `params`")
    for key in ("boundary", "log_likelihood"):
        if given.get("coupled") and given.get(key):
            cure = f"leave `coupled` out, or apply the {key} inside the function"
            yield Remark("coupled", f"cannot be used with a `{key}`, which is of one level; {cure}")


def level_records(parameters: Parameters, folder: Path) -> list[Parameters]:
    """For each level, what its model records of `d` and `cost`. This calls those functions."""
    count, d, cost = parameters["levels"] + 1, parameters["d"], parameters["cost"]
    dimensions, costs = [d[0]] * count, [2.0**level for level in range(count)]
    if isinstance(d, str):
        dimensions = _by_level("d", d, integer(1, MAX_DIMENSION), count, folder)
    if cost:
        costs = _by_level("cost", cost, number(above=0), count, folder)
    for level in range(1, count):
        if dimensions[level] < dimensions[level - 1]:
            raise Invalid(
                f"d = {d} falls from {dimensions[level - 1]} at level {level - 1} to "
                f"{dimensions[level]} at level {level}; a coarse level takes the first coordinates "
                "of the fine level's point, so d must never fall"
            )
    return [
        {
            "level": level,
            "d": [dimensions[level]],
            "level_d": {"fine": dimensions[level], "coarse": [0, *dimensions][level]},
            "level_cost": {"fine": costs[level], "coarse": [0.0, *costs][level], "first": costs[0]},
        }
        for level in range(count)
    ]


def _by_level(key: str, reference: str, read: Reader, count: int, folder: Path) -> list[Any]:
    function, values = find_code(reference, folder).load(), []
    for level in range(count):
        call = f"{key} = {reference}, called with level={level},"
        try:
            result = function(level=level)
        except (Exception, SystemExit) as error:
            cure = "it must take the keyword `level` alone"
            raise Invalid(f"{call} raised {type(error).__name__}: {error}; {cure}") from None
        try:
            values.append(read(result))
        except Invalid as fault:
            cure = f"; mend it, or set levels = {level - 1}" if level else ""
            raise Invalid(f"{call} gave {shown(result)}, which {fault}{cure}") from None
    return values
