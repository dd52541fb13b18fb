"""The unit of each line of an order file, as its size in the site's mass unit."""

import re
from collections.abc import Iterator
from dataclasses import replace

from agent.files.mass_units import KILOGRAMS
from agent.files.orders.account import Remedy, Review, Unknown
from agent.files.orders.headings import BASE_UNIT, SALES_UNIT, UNNAMED, OrderColumn
from agent.files.orders.words import listed, words
from agent.files.site import SiteFile
from agent.files.tables.cells import Cell, Labelled, as_text, folded, plain
from agent.files.tables.table import Table
from models.errors import InputError
from models.schema import shown

MASS_WORDS = {*KILOGRAMS, "ton", "tons"} - {"g"}
_OTHER_MEASURES = frozenset(
    listed(
        "l, ltr, litre, litres, liter, liters, m3, hl, gal, gallon, gallons, bbl, ea, each, pc, pcs, pce, "
        "st, stk, stück, units, drum, drums, dr, ibc, bag, bags, pal, pallet, pallets, fass, fat, cwt, шт, л"
    )
)
_WITH_UNIT = re.compile(r"(.*[\d)-]) ?((?![eE][-+]?\d)[^\W\d_][\w .]*)")
_LETTER = re.compile(r"[^\W\d_]")
_IN_TITLE = re.compile(r"(?:\bin |\bunits?:? |[(\[])(\w+)")
_UNIT_HEADING = re.compile(r"\b(unit|unite|unita|unidad\w*|uom|um|measure)\b|einh|enhe[td]|eenh|jedn|yksik")
_OF_SOMETHING_ELSE = re.compile(
    r"price|pric|preis|pris|prix|cost|business|org|handling|weight|gewicht|volum|pack|verpack|emball|contain"
    r"|size|state|country|production|plant|\brep\b|person"
)
_SALES_UNIT, _BASE_UNIT = OrderColumn("unit", SALES_UNIT), OrderColumn("unit", BASE_UNIT)
_SIZE = Unknown("SIZE")


def split_unit(cell: Cell) -> tuple[Cell, str]:
    """A cell such as "12,5 t" as its number and its unit."""
    if not isinstance(cell, str) or len(cell) > 100 or not _LETTER.search(cell):
        return cell, ""
    parts = _WITH_UNIT.fullmatch(plain(cell))
    return (parts[1], parts[2]) if parts else (cell, "")


def _key(unit: str) -> str:
    return folded(unit).removesuffix(".")


def with_unit_of_header(table: Table) -> Table:
    """A unit may stand alone in the cell over or under the quantity's heading."""
    if table.notes["quantity"] or not table.lines:
        return table
    at = table.positions["quantity"]
    over = [as_text(cell) for _, cells in table.header.above[-1:] for cell in cells[at : at + 1]]
    under = [(line, text) for line, text in table.remarks[:1] if line < table.lines[0]]
    for text in (*(text for _, text in under), *over):
        if _key(unit := text.strip("()[] ")) in MASS_WORDS - {"to"}:
            remarks = [remark for remark in table.remarks if remark[1] != text]
            return replace(table, notes=table.notes | {"quantity": unit}, remarks=remarks)
    return table


class LineUnits:
    """A unit comes from the line, else the heading, else the number's format, else from a setting."""

    def __init__(self, table: Table, site: SiteFile, review: Review) -> None:
        self._review, self._settings, self._own = review, site.orders, site.site.mass_unit
        own = _key(self._own)
        known = {name: size / KILOGRAMS[own] for name, size in KILOGRAMS.items()} if own in KILOGRAMS else {}
        self._sizes = known | {own: 1.0} | {_key(name): size for name, size in site.orders.units.items()}
        self._beside = [split_unit(cell)[1] for cell in table.cells["quantity"]]
        self._labels = [
            (cell.label, cell.divisor) if isinstance(cell, Labelled) else None
            for cell in table.cells["quantity"]
        ]
        self._table = self._with_unit_column(table)

    def sizes(self) -> list[float]:
        table, note = self._table, self._table.notes["quantity"]
        units = list(zip(self._beside, table.texts("unit"), strict=True))
        by_line = {pair: self._line_size(units, pair) for pair in dict.fromkeys(units) if any(pair)}
        heading = self._size(note)
        if by_line and not heading and re.search(r"\d", note):  # a scale, such as "1000 kg"
            raise self._unknown("quantity", 0, note)
        if heading and (clash := next((pair for pair, size in by_line.items() if size != heading), None)):
            rule = f"its unit, {shown(max(clash))}, is not the heading's"
            raise table.error("quantity", units.index(clash), rule)
        sizes = self._with_formats([by_line.get(pair, heading) for pair in units])
        if None in sizes:
            default = self._default_size(sizes.index(None), {size for size in sizes if size})
            sizes = [size or default for size in sizes]
        self._tell_source(heading is not None)
        return [size for size in sizes if size is not None]

    def _size(self, unit: str) -> float | None:
        return self._sizes.get(_key(unit))

    def _with_unit_column(self, table: Table) -> Table:
        """A less usual heading is read only if nothing else gives the unit."""
        stated = self._settings.unit or self._settings.columns.unit is not None or table.notes["quantity"]
        if stated or "unit" in table.cells or any(self._beside):
            return table
        has_format = any(label and self._size(label[0]) for label in set(self._labels))
        for position in _SALES_UNIT.among(table) + ([] if has_format else _BASE_UNIT.among(table)):
            if any(_LETTER.match(as_text(cell)) for cell in set(table.others[position])):
                return table.with_column("unit", position)
        return table

    def _tell_source(self, in_heading: bool) -> None:
        table = self._table
        if "unit" in table.cells:
            self._review.use(table, "unit", table.headings["unit"])
        elif any(self._beside):
            self._review.use(table, "unit", table.headings["quantity"], "beside each number")
        elif in_heading:
            self._review.use(
                table, "unit", table.headings["quantity"], f"{table.notes['quantity']}, by its heading"
            )
        elif label := next((label for label in self._labels if label and self._size(label[0])), None):
            self._review.use(table, "unit", table.headings["quantity"], f"{label[0]}, by its number format")
        else:
            setting = "orders.unit" if self._settings.unit else "site.mass_unit"
            self._review.use(table, "unit", "", f"{self._settings.unit or self._own}, by {setting}")

    def _sized(self, unit: str) -> Remedy:
        return self._review.remedy(f"To give its size in {self._own}", f"units.{unit[:64]}", _SIZE)

    def _units(self, *units: str) -> list[Remedy]:
        known = dict.fromkeys(unit for unit in (*units, self._own) if self._size(unit))
        return [self._review.remedy(f"If the quantities are in {unit}", "unit", unit) for unit in known]

    def _unknown(self, name: str, row: int, unit: str) -> InputError:
        error = self._table.error(name, row, f"the unit {shown(unit)} is not known")
        unread = [self._review.remedy("To leave that column unread", "columns.unit", "")] * (name == "unit")
        return self._review.refusal(error, self._sized(unit), *unread)

    def _line_size(self, units: list[tuple[str, str]], pair: tuple[str, str]) -> float:
        """The size of the unit given beside the number, in the unit column, or in both."""
        for name, unit in zip(("quantity", "unit"), pair, strict=True):
            if unit and not self._size(unit):
                raise self._unknown(name, units.index(pair), unit)
        found = {self._sizes[_key(unit)] for unit in pair if unit}
        if len(found) > 1:
            rule = f"its unit is not the line's, {shown(pair[1])}"
            raise self._table.error("quantity", units.index(pair), rule)
        return found.pop()

    def _with_formats(self, sizes: list[float | None]) -> list[float | None]:
        """A format is often copied down a whole column, so it gives way to a unit that is written out."""
        table, doubt = self._table, None
        by_label = {label: (self._size(label[0]) or 0) / label[1] for label in set(self._labels) if label}
        for row, label in enumerate(self._labels) if by_label else ():
            if label and sizes[row] is None and by_label[label]:
                sizes[row] = by_label[label]
            elif label and doubt is None and abs(by_label[label] / (sizes[row] or 1) - 1) > 1e-9:
                doubt = (row, label[0]) if by_label[label] or sizes[row] is None else None
        if doubt and not self._settings.unit:
            row, unit = doubt
            seen = f"line {table.lines[row]}: the number format under {shown(table.headings['quantity'])}"
            remedies = [self._review.remedy("To pass over the format", "unit", self._own)]
            if self._size(unit):
                rule = "which is not the unit written out for that line. The written one counts"
            else:
                rule, remedies = (
                    "which is not a known unit and is passed over",
                    [self._sized(unit), *remedies],
                )
            self._review.warn(f"{table.where}: {seen} shows {shown(unit)}, {rule}.", *remedies)
        return sizes

    def _default_size(self, row: int, others: set[float]) -> float:
        """The size of the unit of lines that give none. The site's own is not assumed against any sign."""
        table, review, stated = self._table, self._review, self._table.notes["quantity"]
        if self._settings.unit and _key(stated) not in MASS_WORDS:
            stated = self._settings.unit
        if stated:
            if (size := self._size(stated)) is None:
                raise self._unknown("quantity", row, stated)
            return size
        if others - {1.0}:
            error = table.error("quantity", row, "has no unit, though other lines have")
            raise review.refusal(
                error, *self._units(*[u for u, size in self._sizes.items() if size in others][:1])
            )
        if not others:
            self._check_unread_columns()
        for line, cells in table.header.above:
            for word in _IN_TITLE.findall(folded(" ".join(map(as_text, cells)))):
                if word in MASS_WORDS and self._size(word) != 1:
                    rule = f"the title speaks of {shown(word)}, but the lines give no unit"
                    raise review.refusal(f"{table.where}: line {line}: {rule}", *self._units(word))
        return 1.0

    def _check_unread_columns(self) -> None:
        """A unit of mass refuses the file, and any other sign of a unit gives a warning."""
        table, review, warned = self._table, self._review, False
        for line, heading, unit in self._unread_units():
            seen = f"{table.where}: line {line}: {shown(unit)} stands under {shown(heading)}"
            read = review.remedy("If that is the quantity's unit", "columns.unit", heading)
            if heading.startswith(UNNAMED):
                read = review.remedy("If that is the unit of all quantities", "unit", unit)
            if _key(unit) in MASS_WORDS:
                raise review.refusal(f"{seen}, which is not read", read, *self._units())
            if not warned and self._settings.columns.unit is None:
                review.warn(
                    f"{seen}, which is not read. Quantities are taken as {self._own}.", read, *self._units()
                )
                warned = True

    def _unread_units(self) -> Iterator[tuple[int, str, str]]:
        table = self._table
        for position, cells in table.others.items():
            heading, values = table.header.headings[position], dict.fromkeys(cells)
            texts = {v: _key(v) for v in values if isinstance(v, str) and len(v) <= 20 and _LETTER.match(v)}
            measures = [v for v, key in texts.items() if key in _OTHER_MEASURES or key in self._sizes]
            could_be = not _OF_SOMETHING_ELSE.search(words(heading)) and (
                _UNIT_HEADING.search(words(heading)) or len(measures) == len(values) - ("" in values)
            )
            for value, key in texts.items():
                if self._sizes.get(key) != 1 and (key in MASS_WORDS or could_be):
                    yield table.lines[cells.index(value)], heading, value
