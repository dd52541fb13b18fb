"""The quantities of an order file, in the site's mass unit."""

import math
import re

from agent.files.site import SiteFile
from agent.files.tables.cells import Cell, as_text, folded, plain
from agent.files.tables.numbers import read_numbers
from agent.files.tables.table import Table
from models.errors import InputError
from models.schema import LARGEST, shown

# "ton" is left out: it is 907, 1,000 or 1,016 kg, by country.
_SPELLINGS = {
    0.001: "g, gram, grams",
    1.0: "kg, kgs, kgm, kilo, kilos, kilogram, kilograms, kilogramm",
    1000.0: "t, to, mt, te, tne, tonne, tonnes, tonnen, metric ton, metric tons",
    1e6: "kt",
    0.45359237: "lb, lbs, lbr, pound, pounds",
}
KILOGRAMS = {name: size for size, names in _SPELLINGS.items() for name in names.split(", ")}
UNIT_WORDS = {*KILOGRAMS, "ton", "tons"} - {"g"}
_WITH_UNIT = re.compile(r"(.*[\d)-]) ?((?![eE][-+]?\d)[^\W\d_][\w .]*)")
_LETTER = re.compile(r"[^\W\d_]")
_IN_TITLE = re.compile(r"(?:\bin |\bunits?:? |[(\[])(\w+)")


def read_quantities(table: Table, site: SiteFile) -> list[float]:
    """A unit comes from the line, else from the heading, else from `orders.unit` or `site.mass_unit`."""
    sizes = _unit_sizes(site)
    parts = [_split(cell) for cell in table.cells["quantity"]]
    numbers = {"quantity": [number for number, _ in parts]}
    amounts = read_numbers(table, numbers, site.orders.decimal_mark, "orders.decimal_mark")["quantity"]
    if _ends_in_its_sum(table, amounts):
        del amounts[-1], parts[-1], table.lines[-1]
        for column in (*table.cells.values(), *table.others.values()):
            column.pop()
    units = list(zip((unit for _, unit in parts), table.texts("unit"), strict=True))
    by_line = {
        pair: _line_size(table, units, pair, sizes, site) for pair in dict.fromkeys(units) if any(pair)
    }
    note = table.notes["quantity"]
    heading = sizes.get(_unit_key(note))
    if by_line and not heading and re.search(r"\d", note):  # a scale, such as "1000 kg"
        raise table.error("quantity", 0, _unknown(note, site))
    if heading and (clash := next((pair for pair, size in by_line.items() if size != heading), None)):
        raise table.error(
            "quantity", units.index(clash), f"its unit, {shown(max(clash))}, is not the heading's"
        )
    if ("", "") in units:
        by_line["", ""] = _default_size(table, units.index(("", "")), set(by_line.values()), sizes, site)
    quantities = [amount * by_line[pair] for amount, pair in zip(amounts, units, strict=True)]
    for row, quantity in enumerate(quantities):
        if not 0 <= quantity <= LARGEST:
            rule = "must not be negative; leave returns and credits out" if quantity < 0 else "is too large"
            raise table.error("quantity", row, rule)
    return quantities


def sightings(table: Table, words: set[str]) -> dict[str, tuple[int, str]]:
    """Each of `words` that stands in a column not read, with its first line and its heading."""
    found: dict[str, tuple[int, str]] = {}
    for position, cells in table.others.items():
        for line, cell in zip(table.lines, cells, strict=True):
            if isinstance(cell, str) and cell.lower() in words:
                found.setdefault(cell.lower(), (line, table.header.headings[position]))
    return found


def _unit_key(unit: str) -> str:
    return folded(unit).removesuffix(".")


def _unit_sizes(site: SiteFile) -> dict[str, float]:
    own = _unit_key(site.site.mass_unit)
    sizes = {name: size / KILOGRAMS[own] for name, size in KILOGRAMS.items()} if own in KILOGRAMS else {}
    return sizes | {own: 1.0} | {_unit_key(name): size for name, size in site.orders.units.items()}


def _split(cell: Cell) -> tuple[Cell, str]:
    """A cell such as "12,5 t" as its number and its unit."""
    if not isinstance(cell, str) or len(cell) > 100 or not _LETTER.search(cell):
        return cell, ""
    parts = _WITH_UNIT.fullmatch(plain(cell))
    return (parts[1], parts[2]) if parts else (cell, "")


def _ends_in_its_sum(table: Table, amounts: list[float]) -> bool:
    """Whether the last row is a total with no label."""
    return (
        len(amounts) > 1
        and table.cells["date"][-1] == table.cells["product"][-1] == ""
        and math.isclose(math.fsum(amounts[:-1]), amounts[-1], rel_tol=1e-6)
    )


def _unknown(unit: str, site: SiteFile) -> str:
    return f"the unit {shown(unit)} is not known; give its size in {site.site.mass_unit} in orders.units"


def _line_size(
    table: Table, units: list[tuple[str, str]], pair: tuple[str, str], sizes: dict[str, float], site: SiteFile
) -> float:
    """The size of the unit given beside the number, in the unit column, or in both."""
    for name, unit in zip(("quantity", "unit"), pair, strict=True):
        if unit and _unit_key(unit) not in sizes:
            raise table.error(name, units.index(pair), _unknown(unit, site))
    found = {sizes[_unit_key(unit)] for unit in pair if unit}
    if len(found) > 1:
        raise table.error("quantity", units.index(pair), f"its unit is not the line's, {shown(pair[1])}")
    return found.pop()


def _default_size(
    table: Table, row: int, others: set[float], sizes: dict[str, float], site: SiteFile
) -> float:
    """The size of the unit of lines that give none. The site's own is not assumed against any sign."""
    stated = table.notes["quantity"]
    if site.orders.unit and _unit_key(stated) not in sizes and _unit_key(stated) not in UNIT_WORDS:
        stated = site.orders.unit
    if stated:
        if _unit_key(stated) not in sizes:
            raise table.error("quantity", row, _unknown(stated, site))
        return sizes[_unit_key(stated)]
    if others - {1.0}:
        raise table.error(
            "quantity", row, "has no unit, though other lines have; give one, or set orders.unit"
        )
    for word, (line, heading) in sightings(table, UNIT_WORDS).items():
        if word in UNIT_WORDS and sizes.get(word) != 1 and not others:
            rule = (
                "if that is the quantity's unit, name the column in orders.columns.unit; else set orders.unit"
            )
            raise InputError(
                f"{table.where}: line {line}: {shown(word)} stands under {shown(heading)}; {rule}"
            )
    for line, cells in table.header.above:
        for word in _IN_TITLE.findall(folded(" ".join(map(as_text, cells)))):
            if word in UNIT_WORDS and sizes.get(word) != 1:
                rule = f"the title speaks of {shown(word)}, but the lines give no unit; set orders.unit"
                raise InputError(f"{table.where}: line {line}: {rule}")
    return 1.0
