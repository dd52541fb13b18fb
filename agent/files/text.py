"""Bytes to text, and text to TOML or JSON data, for every file that users save."""

import codecs
import json
import re
import tomllib
from pathlib import Path
from typing import Any

from models.errors import InputError
from models.schema import shown

MOST_BYTES = 8_000_000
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


def read_bytes(path: Path, most: int = MOST_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(most + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > most:
        raise InputError(f"{path}: the file is larger than the limit of {most / 1e6:g} MB")
    return data


def unicode_encoding(data: bytes) -> str:
    """The encoding that a byte-order mark or the zero bytes of UTF-16 show; otherwise UTF-8."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4:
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


def _with_plain_spaces(text: str) -> str:
    """Text copied from a web page has no-break spaces, which outside strings can only mean spaces."""
    return _STRING_OR_ODD_SPACE.sub(lambda found: found["string"] or " ", text)


def _syntax_error(path: Path, kind: str, text: str, error: Exception) -> InputError:
    """The parser's complaint, with the line that it means."""
    if not text.strip():
        return InputError(f"{path}: the file is empty")
    place = re.search(r"line (\d+),? column", str(error))
    line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
    # Only the key: a value might be a secret that was put in the wrong file.
    key = re.match(r'[\w."-]{1,64}(?= *[=:])', line)
    hint = "; use straight quotation marks" if re.search("[\u201c\u201d\u201e]", line) else ""
    return InputError(f"{path}: not valid {kind}: {error}{f', at {key[0]}' if key else ''}{hint}")


def read_toml(path: Path) -> dict[str, Any]:
    text = _with_plain_spaces(read_text(path, comments=True))
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise _syntax_error(path, "TOML", text, error) from None


def read_json(path: Path) -> Any:
    def refuse_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table: dict[str, Any] = {}
        for key, value in pairs:
            if key in table:
                raise InputError(f"{path}: the key {shown(key)} stands twice in one object")
            table[key] = value
        return table

    text = _with_plain_spaces(read_text(path))
    try:
        return json.loads(text, object_pairs_hook=refuse_repeats)
    except (ValueError, RecursionError) as error:
        raise _syntax_error(path, "JSON", text, error) from None
