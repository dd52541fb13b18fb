"""What planners and ERP systems call the columns of an order file."""

import re
from dataclasses import replace

from agent.files.settings.orders import OrderSettings
from agent.files.tables.cells import bare
from agent.files.tables.header import Column
from agent.files.tables.table import Table
from models.errors import InputError
from models.schema import shown


def _groups(*groups: str) -> tuple[list[str], ...]:
    return tuple(group.split(", ") for group in groups)


# No document, order or creation date is here: it says when an order was taken, not when it is due.
_DATE = _groups(
    "delivery date, deliv date, del date, dlv date, delivery day, date of delivery, lieferdatum, "
    "liefertermin, leveransdatum, leveransdag, leverdatum, leveringsdato, date de livraison, "
    "fecha de entrega, EDATU",
    "requested delivery date, req delivery date, req deliv date, req dlv dt, reqd deliv date, "
    "requested date, confirmed delivery date, promised delivery date, promised date, promise date, "
    "planned delivery date, scheduled delivery date, schedule line date, due date, date due, due, "
    "required date, requirement date, need by date, ship date, shipping date, shipment date, "
    "requested ship date, scheduled ship date, wunschlieferdatum, VDATU",
    "date, day, datum, dato, fecha",
)
_PRODUCT = _groups(
    "product, material, produkt, produit, producto, artikel, article, sku, MATNR",
    "product code, product id, product no, product number, material number, material no, material code, "
    "item number, item no, item code, article number, article no, part number, part no, materialnummer, "
    "artikelnummer, artikelnr",
    "product name, material description, item name, item",
)
_ORDERED = (
    "quantity, qty, order quantity, order qty, ordered quantity, ordered qty, quantity ordered, qty ordered, "
    "menge, auftragsmenge, bestellmenge, kvantitet, antal, mängd, quantité, cantidad, hoeveelheid, KWMENG"
)
_OPEN = (
    "open quantity, open qty, outstanding quantity, outstanding qty, remaining quantity, remaining qty, "
    "offene menge, restmenge, restantal"
)
_CONFIRMED = "confirmed quantity, confirmed qty"
_UNIT = _groups(
    "unit, sales unit, order unit, uom, unit of measure, unit of measure code, su, einheit, mengeneinheit, "
    "me, vme, enhet, unité, unidad, eenheid, VRKME"
)
_ID = _groups(
    "id",
    "order id, order number, order no, sales order, sales document, sales doc, auftrag, auftragsnummer, "
    "verkaufsbeleg, ordernummer, ordernr, VBELN",
    "order, document no, document number",
)
_DATE_FORMAT = re.compile(
    r"(?P<heading>.+?) ?[(\[](?P<note>[dmytj]+(?:[-./ ][dmytj]+){2})[)\]]", re.IGNORECASE
)
_UNIT_NOTE = re.compile(
    r"(?P<heading>.+?)(?: ?[(\[](?:in )?|(?: in |[ _/,]+)(?=(?:kg|t|to|mt|lbs?|tonnes|tons)$))"
    r"(?P<note>[^()\[\]]+)[)\]]?",
    re.IGNORECASE,
)
_NOT_DUE = ("document", "doc", "creation", "created", "entry", "invoice", "posting", "beleg")
_DELIVERY = re.compile(r"(deliv|dlv|due|ship|liefer|lever|livraison|entrega).*(dat|dt|day|dag|termin)")


def order_columns(settings: OrderSettings) -> list[Column]:
    quantity = (_OPEN, _ORDERED) if settings.contains == "open" else (_ORDERED, _OPEN)
    columns = [
        Column("date", _DATE, key=True, note=_DATE_FORMAT),
        Column("product", _PRODUCT, key=True),
        Column("quantity", _groups(*quantity, _CONFIRMED), note=_UNIT_NOTE, amount=True),
        Column("kind", _groups("kind, demand type"), required=False),
        Column("unit", _UNIT, required=False),
        Column("id", _ID, required=False),
    ]
    named = {name: heading for name, heading in settings.columns if heading is not None}
    columns = [
        replace(column, headings=([named[column.name]],), required=True) if column.name in named else column
        for column in columns
        if named.get(column.name) != ""
    ]
    return [replace(column, setting=f"orders.columns.{column.name}") for column in columns]


def check_headings(table: Table, settings: OrderSettings) -> list[str]:
    """Refuse, or return a warning of, a column that may have been picked for the wrong one."""
    if settings.columns.date is None and bare(table.headings["date"]) in _DATE[-1]:
        for heading in table.header.headings:
            if _DELIVERY.search(bare(heading)):
                both = f"both {shown(table.headings['date'])} and {shown(heading)}"
                rule = f"{both} could be the delivery date; name the right one in orders.columns.date"
                raise InputError(f"{table.where}: line {table.header.line}: {rule}")
        at = table.header.matches["date"][0][1]
        for line, cells in table.header.above[-1:]:
            if any(bare(str(cell)) in _NOT_DUE for cell in cells[at : at + 1]):
                rule = f"the dates stand under {shown(cells[at])}, but only a delivery date will do"
                raise InputError(f"{table.where}: line {line}: {rule}; if they are, set orders.columns.date")
    heading = table.headings["quantity"]
    if "contains" not in settings.model_fields_set and Column("", _groups(_OPEN), note=_UNIT_NOTE).match(
        heading
    ):
        return [
            f"{table.where}: {shown(heading)} suggests a file of open orders only; "
            'if so set orders.contains to "open", and otherwise to "all".'
        ]
    return []
