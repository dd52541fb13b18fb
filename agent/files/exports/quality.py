"""Which values of a quality column mean a good sample. Historians disagree, even under one heading."""

import re
from collections.abc import Collection, Mapping

import numpy as np
import polars as pl
from numpy.typing import NDArray

from agent.files.tables.cells import bare, folded
from agent.files.tables.numbers import number_readings
from models.errors import InputError
from models.schema import shown

GOOD_SETTING = "--good"
HEADINGS = (
    *("opcquality", "opcstatus", "statuscode", "qualitycode", "dataintegrity", "validity", "isgood", "good"),
    *("quality", "qualitat", "qualite", "kvalitet", "calidad", "confidence", "iptrendqstatus"),
    *("iptrendqlevel", "status", "questionable", "q"),
)
"""From the most to the least telling, for an export that has several."""
_OF_THE_SAMPLE = re.compile(r"^(data|tag|value|sample|point)(?=quality|status)")
_VERDICT = re.compile(r"good|bad|uncertain")
_ONE_IS_GOOD = ("validity", "isgood", "good")
_GOOD_TEXT = re.compile(r"(good|ok|gut|valid|normal)(?![a-z])|good|$")
_CLASSIC_GOOD = range(192, 220)
"""OPC DA's codes, which Ignition and AVEVA's OPCQuality use."""
_UA_GOOD = range(0x10000, 0x40000000)
"""OPC UA's good codes besides 0."""
_AVEVA_INITIAL = 133
_PERCENT_GOOD = 100
_MOST_VALUES = 255


def plain_heading(heading: str) -> str | None:
    """Which of `HEADINGS` this is, as "quality" for "Data Quality". None if it is another, or names a tag."""
    kind = _OF_THE_SAMPLE.sub("", bare(heading))
    return kind if kind in HEADINGS else None


def holds_verdicts(cells: Collection[str]) -> bool:
    """Whether these cells are all words such as "Good" and "Bad", which show a quality under any heading."""
    texts = set(map(folded, cells)) - {""}
    return any(text.startswith("good") for text in texts) and all(map(_VERDICT.match, texts))


def holds_codes(cells: Collection[str]) -> bool:
    """Whether these cells are verdicts or OPC DA's usual codes, which are multiples of 4."""
    codes = {_code(folded(cell)) for cell in cells if cell}
    are_classic = _CLASSIC_GOOD[0] in codes and all(code in range(0, _CLASSIC_GOOD.stop, 4) for code in codes)
    return are_classic or holds_verdicts(cells)


class Quality:
    """One quality column. Its values are kept as codes, and judged when all of them are known."""

    def __init__(self, where: str, heading: str, stated: Collection[str]) -> None:
        self._subject = f"{where}: {shown(heading)}"
        self._kind = next((kind for kind in HEADINGS if bare(heading).endswith(kind)), "")
        self._stated = {folded(value) for value in stated}
        self._counts: dict[str, int] = {}

    def codes(self, cells: pl.Series) -> NDArray[np.uint8]:
        for value, count in cells.value_counts(name="rows").iter_rows():
            self._counts[value] = self._counts.get(value, 0) + count
        if len(self._counts) > _MOST_VALUES:
            raise InputError(
                f"{self._subject} has over {_MOST_VALUES} values, so it is no quality; rename it"
            )
        numbered = {value: code for code, value in enumerate(self._counts)}
        return cells.replace_strict(numbered, return_dtype=pl.UInt8).to_numpy()

    def good(self) -> NDArray[np.bool_]:
        """By code."""
        values = {value: folded(value) for value in self._counts}
        numbers = {value: number for value, text in values.items() if (number := _code(text)) is not None}
        if self._stated:
            return np.array([text in self._stated or not text for text in values.values()])
        good_numbers = self._good_numbers(numbers)
        good = [
            numbers[value] in good_numbers if value in numbers else bool(_GOOD_TEXT.match(text))
            for value, text in values.items()
        ]
        commonest = max(self._counts, key=self._counts.__getitem__)
        is_plain = self._kind in _ONE_IS_GOOD or values[commonest].startswith(("bad", "uncertain"))
        if not is_plain and (not any(good) or (numbers.get(commonest) == 1 and 1 not in good_numbers)):
            listed = ", ".join(map(shown, list(values)[:10]))
            raise InputError(f"{self._subject} holds {listed}; say which mean good, with {GOOD_SETTING}")
        return np.array(good)

    def _good_numbers(self, numbers: Mapping[str, int]) -> set[int]:
        seen = set(numbers.values())
        if self._kind in _ONE_IS_GOOD or (self._kind == "quality" and "true" in map(folded, numbers)):
            return {1}
        if self._kind == "opcquality" or seen.intersection(_CLASSIC_GOOD):
            return set(_CLASSIC_GOOD)
        if _PERCENT_GOOD in seen and self._kind in ("quality", "confidence"):
            return {_PERCENT_GOOD}
        return {0, _AVEVA_INITIAL} | {number for number in seen if number in _UA_GOOD}


def _code(text: str) -> int | None:
    if re.fullmatch(r"0x[0-9a-f]{1,8}", text):
        return int(text, 16)
    if whole := [number for number in number_readings(text).values() if number.is_integer()]:
        return int(min(whole, key=abs))
    return {"true": 1, "false": 0}.get(text)
