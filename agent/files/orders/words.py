"""Comparing the texts of an order file with word lists and with the user's settings."""

import fnmatch
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from agent.files.tables.cells import bare, folded

LONGEST = 200
"""Characters of a cell that are compared."""
_NUMBER = re.compile(r'(?:=")?0*([0-9]+)(?:[.,]0)?"?')


def listed(text: str) -> list[str]:
    return text.split(", ")


def vocabulary(text: str) -> frozenset[str]:
    """A comma-separated list, to be compared with `bare` texts."""
    return frozenset(map(bare, listed(text)))


@lru_cache(maxsize=4096)
def words(heading: str) -> str:
    """In lower case with no accents or punctuation: "qtyDélivrée_1" gives "qty delivree 1"."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", heading[:LONGEST])
    letters = (c for c in unicodedata.normalize("NFKD", parted).casefold() if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+|%", "".join(letters)))


def loose(name: str) -> str:
    """ERP systems pad article numbers with zeros, and spreadsheets strip them or guard them as ="007"."""
    text = folded(name)
    number = _NUMBER.fullmatch(text[:LONGEST])
    return number[1] if number else text


class Patterns:
    """Values from a setting, in which `*` matches any text, but not an empty cell."""

    def __init__(self, values: Iterable[str]) -> None:
        texts = list(values)
        self.exact = {loose(text) for text in texts}
        globs = [re.sub(r"[\[?]", r"[\g<0>]", folded(text)) for text in texts if "*" in text]
        self._glob = re.compile("|".join(map(fnmatch.translate, globs))) if globs else None

    def __contains__(self, text: str) -> bool:
        if not (self.exact and text and self._glob):
            return bool(self.exact) and loose(text) in self.exact
        spellings = (folded(text)[:LONGEST], loose(text)[:LONGEST])
        return loose(text) in self.exact or any(map(self._glob.match, spellings))
