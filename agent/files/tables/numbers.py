"""Numbers, in the one notation that fits a whole file."""

import re
from collections.abc import Iterable, Mapping, Sequence

from agent.files.tables.cells import Cell, NeedsSetting, plain
from agent.files.tables.table import Table
from models.schema import LARGEST, shown

_MARKS = {".": "a decimal point", ",": "a decimal comma"}


def _notation(mark: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{thousands} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
    in_lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else ""
    ungrouped = rf"(?:\d+[{mark}]?\d*|[{mark}]\d+)(?:[eE][-+]?\d{{1,3}})?"
    return re.compile(rf"{ungrouped}|(?:{grouped}{in_lakhs})(?:[{mark}]\d*)?", re.ASCII)


_NOTATIONS = {".": _notation(".", ","), ",": _notation(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_SIGNED = re.compile(r"\+?(?P<plus>[\d.,].*[\d.,]|\d)|-(.+)|(.+)-|\((.+)\)")


def read_numbers(
    table: Table,
    columns: Mapping[str, Sequence[Cell]],
    mark: str | None,
    setting: str,
    witnesses: Iterable[Cell] = (),
) -> dict[str, list[float]]:
    """The values of `columns`, which hold a cell for each row of `table`.

    `mark` is the decimal mark if the user has stated it in `setting`. Otherwise one cell that can be read
    only one way settles it for all. Without such a cell 1.234 is refused, except between commas.
    `witnesses` are further cells of the same columns, which may settle it too.
    """
    values: dict[str, dict[str, float]] = {option: {} for option in _MARKS}
    settled_by, in_doubt = setting, None
    seen: set[Cell] = set()
    for name, cells in columns.items():
        for row, cell in enumerate(cells):
            if cell in seen:
                continue
            seen.add(cell)
            readings = _readings(table, name, row, cell)
            if mark is None and len(readings) == 1:
                (mark,), settled_by = readings, f"{shown(cell)} on line {table.lines[row]}"
            if mark is not None and mark not in readings:
                raise table.error(name, row, f"does not fit {_MARKS[mark]}, which {settled_by} stands for")
            if len(set(readings.values())) > 1 and (table.sheet.separator != "," or "," in str(cell)):
                in_doubt = in_doubt or (name, row, readings)
            for option, value in readings.items() if isinstance(cell, str) else ():
                values[option][str(cell)] = value
    if (
        mark is None
        and len(marks := {min(found) for cell in witnesses if len(found := number_readings(cell)) == 1}) == 1
    ):
        mark = marks.pop()
    if mark is None and in_doubt:
        name, row, readings = in_doubt
        either = " or ".join(f"{value:g}" for value in sorted(readings.values()))
        rule = f'could be {either}; set {setting} to "." or ","'
        raise NeedsSetting(str(table.error(name, row, rule)), setting, list(_MARKS))
    known = values[mark or "."]
    return {
        name: [known[cell] if isinstance(cell, str) else float(cell) for cell in cells]  # type: ignore[arg-type]
        for name, cells in columns.items()
    }


def number_readings(cell: Cell) -> dict[str, float]:
    """Decimal mark -> the cell's value with it, for each mark that fits."""
    readings: dict[str, float] = {}
    if isinstance(cell, int | float):
        readings = dict.fromkeys(_MARKS, cell)
    elif isinstance(cell, str) and len(cell) <= 60 and (parts := _SIGNED.fullmatch(plain(cell))):
        digits, sign = parts[parts.lastindex or 0], 1 if parts["plus"] else -1
        for mark, notation in _NOTATIONS.items():
            if notation.fullmatch(digits):
                readings[mark] = sign * float(digits.translate(_TO_PYTHON[mark])) + 0.0
    return readings


def _readings(table: Table, name: str, row: int, cell: Cell) -> dict[str, float]:
    if not (readings := number_readings(cell)):
        raise table.error(name, row, "must be a number")
    if not all(abs(value) <= LARGEST for value in readings.values()):
        raise table.error(name, row, f"must not be larger than {LARGEST:g}")
    return readings
