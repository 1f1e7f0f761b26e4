"""Readers that take a value as people write it, and return one canonical form or say why not."""

import difflib
import math
import numbers
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

Reader = Callable[[Any], Any]
REQUIRED: Any = object()

_POWER = re.compile(r"(\d{1,9})\s*(?:\^|\*\*)\s*(\d{1,3})")
_DECIMAL = re.compile(r"[+-]?(\d[\d_]*\.?\d*|\.\d+)([eE][+-]?\d{1,3})?|[+-]?\d+/\d+")


class Invalid(ValueError):
    """What is wrong with a value, and the cure."""


@dataclass(frozen=True)
class Key:
    read: Reader
    meaning: str
    default: Any = REQUIRED


@dataclass(frozen=True)
class Remark:
    """A finding about one key that took other keys to see."""

    key: str
    text: str
    fatal: bool = True


def nearest(word: str, known: Iterable[str]) -> str | None:
    lowered = {name.lower(): name for name in known}
    matches = difflib.get_close_matches(word.lower()[:100], lowered, n=1, cutoff=0.6)
    return lowered[matches[0]] if matches else None


def _from_text(text: str) -> Fraction:
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if text.endswith("%") and text.count("%") == 1:
        return _from_text(text[:-1]) / 100
    if power := _POWER.fullmatch(text):
        return Fraction(int(power[1]) ** int(power[2]))
    if re.fullmatch(r"[+-]?\d*,\d+", text):
        grouped = f" or {text.replace(',', '')}" if re.fullmatch(r"[1-9]\d*,\d{3}", text) else ""
        cure = f"write {text.replace(',', '.')}{grouped}, or a list in square brackets"
        raise Invalid(f"has a decimal comma or a thousands separator; {cure}")
    if "," in text:
        raise Invalid("is not one number; a list goes in square brackets")
    if text.lower().lstrip("+-") in ("nan", "inf", "infinity"):
        raise Invalid(f"{text} is not a finite number; give one")
    try:
        if _DECIMAL.fullmatch(text):
            return Fraction(text)
    except (ValueError, ZeroDivisionError):
        pass
    raise Invalid('is not a number; write one such as 0.4, "40%" or "2^12"')


def exact_number(value: Any) -> Fraction:
    if getattr(value, "shape", None) == () and not isinstance(value, numbers.Real):
        value = value.item()  # an array of no dimensions
    if isinstance(value, str):
        return _from_text(value)
    if isinstance(value, list | tuple):
        raise Invalid("takes one number, not a list; in a model, `vary` tries several values")
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise Invalid("is not a number; give one")
    if isinstance(value, numbers.Integral):
        return Fraction(int(value))
    if not math.isfinite(value):
        raise Invalid(f"{value} is not a finite number; give one")
    return Fraction(float(value))


def number(
    low: float = -math.inf,
    high: float = math.inf,
    *,
    above: float = -math.inf,
    below: float = math.inf,
) -> Reader:
    def read(value: Any) -> float:
        exact = exact_number(value)
        if abs(exact) > 1e100:
            raise Invalid("is too large to compute with; rescale it to under 1e100")
        x = float(exact)
        if not (low <= x <= high and above < x < below):
            bounds = {"at least": low, "above": above, "at most": high, "below": below}
            rule = " and ".join(f"{k} {v:g}" for k, v in bounds.items() if math.isfinite(v))
            raise Invalid(f"must be {rule}")
        return x

    return read


def integer(low: int, high: int) -> Reader:
    def read(value: Any) -> int:
        x = exact_number(value)
        if x.denominator != 1:
            raise Invalid("must be a whole number")
        if not low <= x <= high:
            raise Invalid(f"is past the limit; it must be from {low:,} to {high:,}")
        return int(x)

    return read


def boolean(value: Any) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "false"):
        raise Invalid("must be true or false")
    return word == "true"


def text(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise Invalid("must be some text in quotes")
    return value.strip()


def spelling(word: str) -> str:
    """The form in which built-in names are compared: `CQMC+IS` is `cqmc_is`."""
    return re.sub(r"[\s+_-]+", "_", word.strip().lower())


def choice(names: Iterable[str]) -> Reader:
    def read(value: Any) -> str:
        word = spelling(str(value)).replace("'", "")
        if word in names:
            return word
        guess = nearest(word, names)
        hint = f'; did you mean "{guess}"?' if guess else ""
        raise Invalid(f"must be one of {', '.join(names)}{hint}")

    return read


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def listed(read_item: Reader) -> Reader:
    """A list, of which one value alone is the shortest case."""

    def read(value: Any) -> list[Any]:
        if not is_list(value):
            return [read_item(value)]
        if len(value) == 0:
            raise Invalid("is an empty list; give at least one value")
        if len(value) > 10**6:
            raise Invalid("is past the limit; give at most 1,000,000 values")
        items, faults = [], []
        for item in value:
            try:
                items.append(read_item(item))
            except Invalid as fault:
                faults.append(f"{shown(item)}: {fault}")
        if faults:
            raise Invalid("; ".join(faults[:8]))
        return items

    return read


def one_or_list(read_item: Reader) -> Reader:
    return lambda value: listed(read_item)(value) if is_list(value) else read_item(value)


def sorted_set(read_item: Reader) -> Reader:
    return lambda value: sorted(set(listed(read_item)(value)))


def compact(value: Any) -> str:
    """A canonical value as it stands in a label: 100, 0.5, true, [1,2]."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    if isinstance(value, list):
        return f"[{','.join(map(compact, value))}]"
    return str(value)


def _one_line(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{{','.join(f'{key}={_one_line(item)}' for key, item in value.items())}}}"
    if isinstance(value, list):
        return f"[{','.join(map(_one_line, value[:40]))}]"
    if getattr(value, "ndim", 0) > 0:
        return f"({type(value).__name__} of {' by '.join(map(str, value.shape))})"
    return " ".join(compact(value).split("\n"))


def shown(value: Any) -> str:
    """A value as the user typed it, cut to fit a line."""
    try:
        typed = f'"{value}"' if isinstance(value, str) else _one_line(value)
    except (ValueError, RecursionError):  # too many digits, or too deep, to print
        return "..."
    return typed if len(typed) <= 70 else typed[:67] + "..."
