"""A block's columns of text as numbers and as time stamps.

Polars converts the usual spellings. Each other distinct cell goes to the readers that all tables share.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from agent.files.exports.blocks import LINE, cell_column
from agent.files.tables.numbers import number_readings
from agent.files.timed.stamps import counted_times, stamp_at
from agent.files.timed.time_columns import TimeColumn, TimedLayout
from agent.files.timed.times import Notation, Stamps
from models.errors import InputError
from models.local_time import HOUR_SECONDS
from models.schema import shown

_CELLS_FOR_THE_MARK = 2_000
"""Of each column, the distinct cells that are searched for one that shows the decimal mark."""
_MOST_TEXTS = 200_000
"""Distinct cells that are no plain number. Each is read in Python, and remembered."""
_GROUPED = {".": r"^[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$", ",": r"^[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?$"}
_WITH_UNIT = r"^-?\p{Sc} ?-?\d|^[-+]?[\d.,]*\d(\s?[^\d\s.,eE)'-]|\s[eE])\S*$"
_MINUTES = r":[0-5][0-9](?::[0-5][0-9](?:[.,][0-9]+)?)?"


class NumberReader:
    """Reads a file's numbers, all with one decimal mark."""

    def __init__(self, layout: TimedLayout, notation: Notation) -> None:
        self._layout, self._setting = layout, notation.decimal_setting
        self._mark, self._settled_by = notation.decimal, notation.decimal_setting
        self._known: dict[str, float] = {}

    def settle(self, block: pl.DataFrame, positions: Sequence[int]) -> None:
        """Find the mark from a cell that can be read only one way. Without one, 1.234 is refused."""
        in_doubt = None
        for position in positions if self._mark is None else ():
            cells = block[cell_column(position)]
            marked = cells.filter(cells.str.contains(r"\d[.,]|[.,]\d")).unique(maintain_order=True)
            for cell in marked.head(_CELLS_FOR_THE_MARK):
                readings = number_readings(cell)
                if len(readings) == 1:
                    (self._mark,), self._settled_by = readings, shown(cell)
                    return
                if len(set(readings.values())) > 1 and (self._layout.sheet.separator != "," or "," in cell):
                    in_doubt = in_doubt or (position, cell, readings)
        if in_doubt:
            position, cell, readings = in_doubt
            either = " or ".join(f"{value:g}" for value in sorted(readings.values()))
            raise self._error(block, position, cell, f'could be {either}; set {self._setting} to "." or ","')

    def read(self, block: pl.DataFrame, position: int) -> NDArray[np.float64]:
        """NaN for an empty cell and for text."""
        cells, mark = block[cell_column(position)], self._mark or "."
        plain = cells if mark == "." else cells.str.replace(".", "_", literal=True).str.replace(",", ".")
        numbers = plain.cast(pl.Float64, strict=False)
        values = numbers.to_numpy(writable=True)
        if numbers.has_nulls() and (odd := (numbers.is_null() & (cells != "")).arg_true()).len():
            values[odd.to_numpy()] = self._read_odd(block, position, cells.gather(odd), mark)
        return values

    def _read_odd(
        self, block: pl.DataFrame, position: int, cells: pl.Series, mark: str
    ) -> NDArray[np.float64]:
        with_units = cells.filter(cells.str.contains(_WITH_UNIT))
        if 2 * len(with_units) > len(block):
            rule = "a unit in a cell may change from row to row, as from kW to MW; export plain numbers"
            raise self._error(block, position, with_units[0], rule)
        grouped = cells.str.contains(_GROUPED[mark])
        for cell in cells.filter(~grouped).unique(maintain_order=True):
            if cell not in self._known:
                readings = number_readings(cell)
                if readings and mark not in readings:
                    rule = f"does not fit the decimal mark {shown(mark)}, which {self._settled_by} stands for"
                    raise self._error(block, position, cell, rule)
                if len(self._known) >= _MOST_TEXTS:
                    rule = f"is one of over {_MOST_TEXTS:,} different texts; export plain numbers"
                    raise self._error(block, position, cell, rule)
                self._known[cell] = readings.get(mark, np.nan)
        ungrouped = cells.str.replace_all("," if mark == "." else ".", "", literal=True).str.replace(",", ".")
        known = {cell: self._known[cell] for cell in cells.filter(~grouped).unique()}
        others = cells.replace_strict(known, default=None, return_dtype=pl.Float64) if known else None
        values = ungrouped.cast(pl.Float64, strict=False)
        return (values if others is None else values.zip_with(grouped, others)).to_numpy()

    def _error(self, block: pl.DataFrame, position: int, cell: str, rule: str) -> InputError:
        line = block.filter(pl.col(cell_column(position)) == cell)[LINE][0]
        subject = f"{self._layout.name(position)} = {shown(cell)}"
        return InputError(f"{self._layout.where}: line {line}: {subject}: {rule}")


class Coded(NamedTuple):
    """Rows' times, each as the code of its whole hour in a `Stamps` and the seconds after that."""

    codes: NDArray[np.int32]
    later: NDArray[np.int16]


def code_times(block: pl.DataFrame, layout: TimedLayout, time: TimeColumn, stamps: Stamps) -> Coded:
    """The code is -1 where there is no time. A year has half a million minutes, but only 8,760 hours."""
    cells = block[cell_column(time.position)]
    clocks = cells if time.time_of_day is None else block[cell_column(time.time_of_day)]
    hours, later = _split_alike(clocks) or _split(clocks)
    lines = block[LINE].to_numpy()
    codes = np.full(len(block), -1, np.int32)
    is_text = np.ones(len(block), bool)
    if not hours.str.contains(":", literal=True).all():
        numbers = cells.str.replace(",", ".").cast(pl.Float64, strict=False).to_numpy()
        counted, is_utc = counted_times(numbers, layout.sheet.day_zero)
        is_text = np.isnan(counted)
        keys = counted[~is_text] // HOUR_SECONDS * 2 + is_utc[~is_text]
        distinct, firsts, inverse = np.unique(keys, return_index=True, return_inverse=True)
        found = [
            stamps.code(stamp_at(key // 2 * HOUR_SECONDS, bool(key % 2)), line)
            for key, line in zip(distinct.tolist(), lines[~is_text][firsts].tolist(), strict=True)
        ]
        codes[~is_text] = np.array(found, np.int32)[inverse]
        later[~is_text] = counted[~is_text] % HOUR_SECONDS
    if time.time_of_day is not None:
        hours = cells + "\n" + hours
    codes[is_text] = _text_codes(
        hours if is_text.all() else hours.filter(is_text), lines[is_text], time, stamps
    )
    return Coded(codes, later)


def _split(clocks: pl.Series) -> tuple[pl.Series, NDArray[np.int16]]:
    """Each cell with its minutes and seconds set to 0, and the seconds that this took off."""
    found = clocks.str.extract(f"({_MINUTES})")
    minutes, seconds = (found.str.slice(at, 2).cast(pl.Int16, strict=False).fill_null(0) for at in (1, 4))
    return clocks.str.replace(_MINUTES, ":00"), (minutes * 60 + seconds).to_numpy(writable=True)


def _split_alike(clocks: pl.Series) -> tuple[pl.Series, NDArray[np.int16]] | None:
    """The same several times faster, if all cells have their minutes in one place, as in most files."""
    found = re.search(_MINUTES, clocks[0]) if len(clocks) else None
    if not found or clocks.str.len_bytes().n_unique() > 1:
        return None
    start, end = found.span()
    cut = clocks.str.slice(start, end - start)
    if not cut.str.contains(f"^{_MINUTES}$").all() or clocks.str.slice(end, 1).n_unique() > 1:
        return None
    minutes, seconds = (cut.str.slice(at, 2).cast(pl.Int16, strict=False).fill_null(0) for at in (1, 4))
    hours = clocks.str.slice(0, start) + ":00"
    hours = hours + clocks.str.slice(end) if end < len(clocks[0]) else hours
    return hours, (minutes * 60 + seconds).to_numpy(writable=True)


def _text_codes(
    hours: pl.Series, lines: NDArray[np.integer], time: TimeColumn, stamps: Stamps
) -> NDArray[np.int32]:
    """Rows of one hour mostly follow each other, so only the first of each run is looked up."""
    firsts = hours.ne_missing(hours.shift()).arg_true().to_numpy()
    texts = hours.gather(firsts).to_list()
    if time.time_of_day is not None:
        whole = {text: time.joined(*text.split("\n", 1)) for text in set(texts)}
        texts = [whole[text] for text in texts]
    codes = list(map(stamps.code, texts, lines[firsts].tolist()))
    return np.repeat(np.array(codes, np.int32), np.diff(firsts, append=len(hours)))
