"""Numbers and lists as a reader wants them."""

import hashlib
import math
import re
import unicodedata
from collections.abc import Sequence

MISSING = "–"
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def listing(items: Sequence[str], most: int = 6) -> str:
    """`a, b and c`, or past `most`, `a, b and 7 more`."""
    shown = [*items[:most], f"{len(items) - most:,} more"] if len(items) > most else list(items)
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def slug(name: str) -> str:
    """The name, safe in a file name anywhere. If it had to change, a digest keeps it distinct."""
    letters = unicodedata.normalize("NFKD", name.casefold()).encode("ascii", "ignore").decode()
    safe = "-".join(re.findall(r"[a-z0-9_]+", letters))[:40]
    digest = hashlib.sha256(name.encode()).hexdigest()[:8]
    return safe if safe == name else f"{safe}-{digest}".strip("-")


def power(base: int, raised: int) -> str:
    return f"{base}{str(raised).translate(_SUPERSCRIPTS)}"


def size(n: int) -> str:
    """2¹⁰, or 1,000 for what is not a power of two."""
    return power(2, int(n).bit_length() - 1) if int(n).bit_count() == 1 else f"{int(n):,}"


def fixed(value: float, places: int = 2) -> str:
    return f"{value:z.{places}f}".replace("-", "−") if math.isfinite(value) else MISSING


def exponent(rate: float) -> str:
    """−1/2 or −3/2 for halves, and otherwise as short as it was typed."""
    halves = rate % 1 == 0.5
    return (f"{2 * rate:.0f}/2" if halves else f"{rate:.4g}").replace("-", "−")


def significant(value: float, digits: int = 2) -> str:
    """1,200 or 0.034, and outside that range, 5.6×10⁻⁷."""
    if not math.isfinite(value) or value == 0:
        return "0" if value == 0 else MISSING
    mantissa, decade = f"{value:.{digits - 1}e}".split("e")
    if -3 <= int(decade) < 7:
        rounded, places = float(f"{mantissa}e{decade}"), max(0, digits - 1 - int(decade))
        return f"{rounded:,.{places}f}".replace("-", "−")
    return f"{mantissa.replace('-', '−')}×{power(10, int(decade))}"


def to_its_error(value: float, se: float) -> str:
    """Down to the second digit of the standard error, or to 12 digits if there is none."""
    if not (se > 0 and math.isfinite(value) and value):
        return significant(value, 12)
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(se)) + 2
    return significant(value, min(max(digits, 1), 15))


def duration(seconds: float) -> str:
    for unit, scale in [("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)]:
        if seconds >= 0.995 * scale:
            return f"{significant(seconds / scale)} {unit}"
    return "under 1 µs" if seconds >= 0 else MISSING


def percentage(part: int, whole: int) -> str:
    """Rounded down, so that 100% means all."""
    return f"{100 * part // whole}%"
