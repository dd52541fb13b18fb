"""Bytes to text, and text to TOML or JSON data, for every file that users save."""

import codecs
import json
import re
import tomllib
from pathlib import Path
from typing import Any

from models.errors import InputError, UnreadableError
from models.schema import shown

MOST_BYTES = 8_000_000
"""Several times a site file with 20,000 tags, the most that a site may have."""
MOST_DEPTH = 16
"""Parts of a key, and tables or lists within each other. No file of ours needs half as many."""
MOST_TABLES = 200_000
"""Tables and lists in a TOML file: ten for each tag. The parser takes up to 1 kB for each."""
MOST_DIGITS = 200
"""Characters of a number. Even in hexadecimal, it then fits in a float."""
SNIFFED_BYTES = 400
"""Enough to tell UTF-16 with no mark, in which up to half of the bytes are zero."""
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# A string that is never closed runs to the end, so that no part of a file is scanned twice.
_STRING = (
    r'(?P<string>"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\r\n]|\\.)*+"?'
    r"|'[^'\r\n]*+'?)"
)
_TOML_STRING_OR_COMMENT = re.compile(rf"{_STRING}|#[^\r\n]*".encode(), re.DOTALL)
_STRING_OR_ODD_SPACE = re.compile(rf"{_STRING}|[\xa0\u2007\u202f\u3000]", re.DOTALL)
_STRING_OR_COMMENT = re.compile(rf"{_STRING}|#[^\n]*", re.DOTALL)
_LONG_NUMBER = re.compile(rf"(?<!\w)[0-9]\w{{{MOST_DIGITS}}}")
_DOTTED = re.compile(r"(?<![\w-])[\w-]++(?P<more>(?:[ \t]*+\.[ \t]*+[\w-]++)++)(?P<is_key>[ \t]*+=)?")


def read_bytes(path: Path, most: int = MOST_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(most + 1)
    except OSError as error:
        raise UnreadableError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > most:
        raise InputError(f"{path}: the file is larger than the limit of {most / 1e6:g} MB")
    return data


def unicode_encoding(data: bytes) -> str:
    """The encoding that a byte-order mark or the zero bytes of UTF-16 show; otherwise UTF-8."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:SNIFFED_BYTES:2].count(0), data[1:SNIFFED_BYTES:2].count(0)
    if max(even, odd) > len(data[:SNIFFED_BYTES]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def read_text(path: Path, *, comments: bool = False) -> str:
    """The file's text. With `comments`, bytes that are not UTF-8 may stand in those of TOML."""
    data = read_bytes(path)
    encoding = unicode_encoding(data)
    if comments and encoding.startswith("utf-8"):
        data = _TOML_STRING_OR_COMMENT.sub(lambda found: found["string"] or b"", data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(f"{path}: line {line} is not {encoding} text; save the file as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def with_plain_spaces(text: str) -> str:
    """Text copied from a web page has no-break spaces, which outside strings can only mean spaces."""
    return _STRING_OR_ODD_SPACE.sub(lambda found: found["string"] or " ", text)


def _syntax_error(path: Path, kind: str, text: str, error: Exception) -> InputError:
    """The parser's complaint, with the line that it means."""
    if not text.strip():
        return InputError(f"{path}: the file is empty")
    if isinstance(error, RecursionError):
        return InputError(
            f"{path}: not valid {kind}: tables and lists are nested more than {MOST_DEPTH} deep"
        )
    place = re.search(r"line (\d+),? column", str(error))
    line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
    # Only the key: a value might be a secret that was put in the wrong file.
    key = re.match(r'[\w."-]{1,64}(?= *[=:])', line)
    hint = "; use straight quotation marks" if re.search("[\u201c\u201d\u201e]", line) else ""
    return InputError(f"{path}: not valid {kind}: {error}{f', at {key[0]}' if key else ''}{hint}")


def _refuse_oversized_toml(path: Path, text: str) -> None:
    """Before parsing, which takes time and memory by the square of a key's length."""
    bare = _STRING_OR_COMMENT.sub(
        lambda found: "s" + "\n" * found[0].count("\n") if found["string"] else "", text
    )

    def refusal(found: re.Match[str], rule: str) -> InputError:
        line = bare.count("\n", 0, found.start()) + 1
        return InputError(f"{path}: line {line}: {rule}")

    if found := _LONG_NUMBER.search(bare):
        raise refusal(found, f"a number has more than {MOST_DIGITS} digits")
    tables = bare.count("[") + bare.count("{")
    for found in _DOTTED.finditer(bare):
        dots = found["more"].count(".")
        if dots >= MOST_DEPTH:
            raise refusal(found, f"a key has more than {MOST_DEPTH} parts")
        tables += dots if dots > 1 or found["is_key"] else 0  # one dot alone may be a decimal point
    if tables > MOST_TABLES:
        raise InputError(f"{path}: the file has more than {MOST_TABLES:,} tables and lists")


def _refuse_deep_nesting(path: Path, data: Any) -> None:
    """Whatever walks the data later may then do so by recursion."""
    level = [data]
    for _ in range(MOST_DEPTH + 1):
        if not (level := [item for item in level if isinstance(item, dict | list)]):
            return
        level = [inner for item in level for inner in (item.values() if isinstance(item, dict) else item)]
    raise InputError(f"{path}: tables and lists are nested more than {MOST_DEPTH} deep")


def read_toml(path: Path) -> dict[str, Any]:
    text = with_plain_spaces(read_text(path, comments=True))
    _refuse_oversized_toml(path, text)
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise _syntax_error(path, "TOML", text, error) from None
    _refuse_deep_nesting(path, data)
    return data


def read_json(path: Path) -> Any:
    def refuse_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table: dict[str, Any] = {}
        for key, value in pairs:
            if key in table:
                raise InputError(f"{path}: the key {shown(key)} stands twice in one object")
            table[key] = value
        return table

    def whole_number(digits: str) -> int:
        if len(digits) > MOST_DIGITS:
            raise InputError(f"{path}: a number has more than {MOST_DIGITS} digits")
        return int(digits)

    text = with_plain_spaces(read_text(path))
    try:
        data = json.loads(text, object_pairs_hook=refuse_repeats, parse_int=whole_number)
    except (ValueError, RecursionError) as error:
        raise _syntax_error(path, "JSON", text, error) from None
    _refuse_deep_nesting(path, data)
    return data
