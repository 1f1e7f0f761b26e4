"""From a file's bytes to a table, forgiving whatever is not ambiguous."""

import codecs
import json
import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from sweep.base.errors import WorkflowError

MAX_BYTES = 2**20
_MAX_REPAIRS = 200
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_LOOKALIKES = str.maketrans("\u201c\u201d\u201e\u00a0\u2009\u202f\u200b\ufeff", '"""     ')
# [90,5, 100,5] is good TOML for four numbers, but is hardly meant so.
_DECIMAL_COMMAS = re.compile(r"\[ ?-?\d+,\d+(?:[,;] +-?\d+,\d+)+ ?\]")
# Quoted text, or a word that stands where a list or an inline table has a value.
_ITEM = re.compile(r""""[^"]*"|'[^']*'|[^\s,\[\]{}="'][^,\[\]{}="']*(?=[,\]}]|$)""")
_COMMA_CURE = (
    "this looks like a decimal comma or a thousands separator; write 90.5 or 1250, and in a list "
    "put a space after every comma"
)


def read_table(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise WorkflowError(
            f"{path}: cannot be read ({error.strerror}); name a TOML file"
        ) from None
    if len(data) > MAX_BYTES:
        raise WorkflowError(f"{path}: is past the limit of 1 MB; use `vary`, or split the study")
    return parse(decode(data), str(path))


def decode(data: bytes) -> str:
    encodings = [name for mark, name in _MARKS if data.startswith(mark)]
    if b"\0" in data:
        encodings.append("utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le")
    for encoding in [*encodings, "utf-8-sig", "cp1252", "latin-1"]:
        try:
            text = data.decode(encoding)
            break
        except UnicodeDecodeError:
            continue
    return re.sub(r"\r+\n|\r", "\n", text).rstrip("\x1a")


def parse(text: str, source: str) -> dict[str, Any]:
    """A line that is not TOML has its bare words quoted, for its key to judge the value."""
    lines = text.split("\n")
    original = list(lines)
    faults = [
        f"line {i + 1}: {line.strip()[:70]!r}: {_COMMA_CURE}"
        for i, line in enumerate(lines)
        if _DECIMAL_COMMAS.search(line.partition("#")[0])
    ]
    if faults:
        raise _refusal(faults, source)
    for _ in range(max(2, min(_MAX_REPAIRS, 4 * MAX_BYTES // (len(text) + 1)))):
        try:
            table = tomllib.loads("\n".join(lines))
            if not faults:
                return table
            break
        except tomllib.TOMLDecodeError as error:
            _refuse_other_formats(text, source)
            place = re.search(r" \(at line (\d+), column \d+\)", str(error))
            if not place:
                faults.append(f"{error}; close the last bracket or quote")
                break
            at = int(place[1]) - 1
            if lines[at] == original[at] and (mended := _mend(lines[at])) != lines[at]:
                lines[at] = mended
                continue
            cause = str(error)[: place.start()]
            cure = _cure(cause, original[at])
            faults.append(f"line {at + 1}: {original[at].strip()[:70]!r}: {cause}; {cure}")
            if not re.match(r"[^\[]*=[^\[]*$", lines[at]):  # what follows may hang on this line
                break
            lines[at] = ""
        except (RecursionError, ValueError):
            faults.append("a value is nested too deeply or has too many digits; simplify it")
            break
    raise _refusal(faults or ["too many lines are not TOML; put text in quotes"], source)


def _refusal(faults: list[str], source: str) -> WorkflowError:
    return WorkflowError("\n".join(f"{source}: {fault}" for fault in faults[:20]))


def _cure(cause: str, line: str) -> str:
    if "overwrite" in cause or "twice" in cause:
        return "give each key and table once"
    if "\\" in line:
        return "put text that has a backslash in 'single quotes'"
    return _COMMA_CURE if re.search(r"\d,\d", line) else "write key = value, text in quotes"


def parse_value(text: str) -> Any:
    """A TOML value, or failing that a bare string or a list of them."""
    text = text.strip()
    if _DECIMAL_COMMAS.search(text):
        raise WorkflowError(f"{text[:70]}: {_COMMA_CURE}")
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (RecursionError, ValueError):
        listed = re.fullmatch(r"\[([^\[\]]*)\]", text)
        if listed and not re.search(r"\d,0\d", text):  # 1,000 is not two numbers
            return [parse_value(item) for item in listed[1].split(",") if item.strip()]
        if text.startswith(("{", "[")) and not re.search(r"\d,0\d", text):
            with suppress(RecursionError, ValueError):
                return tomllib.loads(f"value = {_quote_bare_items(text)}")["value"]
        return text


def _quote_bare_items(text: str) -> str:
    def quoted(item: re.Match[str]) -> str:
        try:
            tomllib.loads(f"value = {item[0]}")
        except ValueError:
            return _quoted(item[0].strip())
        return item[0]

    return _ITEM.sub(quoted, text)


def _mend(line: str) -> str:
    line = line.translate(_LOOKALIKES)
    if header := re.fullmatch(r"\s*\[([^\[\]\"',]+)\]\s*(#.*)?", line):
        return f"[{'.'.join(_quoted(part.strip()) for part in header[1].split('.'))}]"
    pair = re.fullmatch(r"([^=#]+)=([^#\"'{}=]+)(#.*)?", line)
    if pair and pair[2].count("[") == pair[2].count("]") and pair[2].strip():
        key = _quoted(pair[1].strip()) if re.fullmatch(r"[\w\s]+", pair[1]) else pair[1]
        return f"{key} = {_quoted(parse_value(pair[2]))}"
    code = line.partition("#")[0].rstrip()
    within_a_list = re.search(r"=\s*[\[{]|^[^=]*[,\]]$|^\s*\d[^=]*$", code)
    if within_a_list and not re.search(r"\d,\d", code) and not re.match(r"\[[^\d]", code):
        return _quote_bare_items(code)
    return line


def _quoted(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=str)


def _refuse_other_formats(text: str, source: str) -> None:
    yaml_lines = len(re.findall(r"^[ \t]*[\w.-]+:(?:[ \t]|$)", text, re.M))
    toml_lines = len(re.findall(r"^[ \t]*[\w.-]+[ \t]*=", text, re.M))
    name = "JSON" if text.lstrip().startswith("{") else "YAML" if yaml_lines > toml_lines else None
    if name:
        raise WorkflowError(
            f"{source}: this looks like {name}, but it must be TOML: write key = value under "
            "[table] headers (`sweep example quick` prints one)"
        )
