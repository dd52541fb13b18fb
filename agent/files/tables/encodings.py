"""Bytes to text, for tables. A file in a Windows code page does not say which, so that is worked out."""

import codecs
import re
from collections.abc import Collection
from itertools import islice

from agent.files.tables.cells import folded
from agent.files.text import unicode_encoding
from models.errors import InputError

HALF_WRITTEN = "the file may be only half written"
_WESTERN = "cp1252"
_CODE_PAGES = (
    *(_WESTERN, "utf-8", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gbk", "cp949", "cp950", "cp866"),
)
_SUPERSETS = {"gb18030": "gbk", "gb2312": "gbk", "big5": "cp950", "big5hkscs": "cp950", "shift_jis": "cp932"}
_SAMPLE_CELLS, _SAMPLE_BYTES = 20_000, 200_000
_CELL = re.compile(rb"[^\t\r\n;,]+")
_WESTERN_SIGN = re.compile(
    r"(?<![^\0-@\xa0])[«»„“\u2018¿¡£€§°±µ©•·\u2013\u2014\xd7½¼¾](?![^\0-\x7f\xa0À-ÿ])"
    r"|(?<=[\w.!?])[«»“”\u2019®™°²³ºª€…](?![^\0-@\xa0])|(?<=[A-Za-z])[\u2019\xb4\u2013](?=[A-Za-zà-ÿ])"
    r"|(?<![^\0-\x7f])\xa0+|\xa0+(?![^\0-\x7f])"
)
"""Signs where Western text has them: before a word, after one, or as an apostrophe."""
_WORD = re.compile(r"[^\0-@\[-`{-\x7f]+")
_WESTERN_WORD = re.compile(
    r"(?!.*[^A-Za-z]{4})(?=.*[A-Za-z]|[àáåèéêíóöøÀÅÈÉÖØ]$)[A-Za-zÀ-ÖØ-öø-ÿŠšŽžŒœŸ]{1,80}"
)
"""In Western letters, other scripts show as runs of accents, with signs and capitals inside words."""


def decode(data: bytes, where: str, stated: str | None, names: Collection[str]) -> tuple[str, str]:
    """The text, and its code page if that is only a guess. `names` are expected in it, and so reveal it."""
    marked = unicode_encoding(data)
    encoding = stated if stated and marked == "utf-8" else marked
    try:
        return data.decode(encoding), ""
    except UnicodeDecodeError as error:
        if error.reason.startswith(("unexpected end", "truncated", "incomplete")):
            raise InputError(f"{where}: it ends in the middle of a character; {HALF_WRITTEN}") from None
        if stated or marked != "utf-8":
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise InputError(f"{where}: line {line} is not {encoding} text; save the file as UTF-8") from None
    page, is_guess = code_page(data, names)
    return data.decode(page, "replace"), page if is_guess else ""


def code_page(data: bytes, names: Collection[str] = ()) -> tuple[str, bool]:
    """The code page of `data`, and whether it is a guess.

    It is the one that spells most of `names`; else Western European, if the text looks right in that; else
    the one in which the text looks most like a language.
    """
    cells = (found[0] for found in _CELL.finditer(data) if not found[0].isascii())
    sample = b"\n".join(dict.fromkeys(islice(cells, _SAMPLE_CELLS)))[:_SAMPLE_BYTES]
    wanted = {folded(name) for name in names if not name.isascii()}
    # In the wrong code page a short name can turn up inside some other word, so whole cells count for more.
    spelt = {page: _names_spelt(sample.decode(page, "replace"), wanted) for page in _CODE_PAGES if wanted}
    if any(spelt.values()):
        return max(spelt, key=spelt.__getitem__), False
    if _looks_western(sample.decode(_WESTERN, "replace")):
        return _WESTERN, False
    import chardet

    words = b" ".join(dict.fromkeys(word for word in sample.split() if not word.isascii()))
    found = chardet.detect(words, include_encodings=_CODE_PAGES, no_match_encoding=_WESTERN)["encoding"]
    page = codecs.lookup(found or _WESTERN).name
    return _SUPERSETS.get(page, page), True


def is_unicode(data: bytes) -> bool:
    return unicode_encoding(data) != "utf-8" or data.decode("utf-8", "ignore").encode() == data


def _looks_western(text: str) -> bool:
    words = (word for word in _WORD.findall(_WESTERN_SIGN.sub(" ", text)) if not word.isascii())
    return all(
        _WESTERN_WORD.fullmatch(word[:80])
        and (word.replace("ß", "").isupper() or word[1:] == word[1:].lower())
        for word in words
    )


def _names_spelt(text: str, names: set[str]) -> int:
    cells = {folded(cell.strip('" ')) for cell in text.split("\n")}
    whole = "\n".join(cells)
    return sum((name in cells) + (name in whole) for name in names)
