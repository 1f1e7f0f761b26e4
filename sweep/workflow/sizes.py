"""Numbers of points, and the settings of the reduction."""

from typing import Any

from sweep.base.values import Invalid, Key, exact_number, integer, is_list, listed, number

MAX_POINTS = 2**30


def size(value: Any) -> int:
    if exact_number(value) > MAX_POINTS:
        raise Invalid("is past the limit; n must be at most 2^30")
    return int(integer(1, MAX_POINTS)(value))


def power_of_two(value: Any) -> int:
    n = size(value)
    if n & (n - 1):
        below = 1 << n.bit_length() - 1
        raise Invalid(f"is not a power of two; the nearest are {below} and {2 * below}")
    return n


def _span(value: Any) -> list[int]:
    if is_list(value) or not isinstance(value, str) or ".." not in value:
        return [size(value)]
    first, last = listed(power_of_two)(value.split("..", 1))
    if first > last:
        raise Invalid('runs backwards; write the smaller first, as in "2^7..2^16"')
    return [1 << k for k in range(first.bit_length() - 1, last.bit_length())]


def sizes(value: Any) -> tuple[int, ...]:
    return tuple(sorted({n for span in listed(_span)(value) for n in span}))


REDUCE_KEYS = {
    "fit_from": Key(integer(1, MAX_POINTS), "the smallest n fitted", None),
    "allowance": Key(number(0), "how far above theory a slope may lie", None),
}
