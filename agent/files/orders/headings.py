"""What planners and ERP systems call the columns of an order file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from agent.files.orders.words import listed, vocabulary, words
from agent.files.settings.orders import OrderSettings
from agent.files.tables.cells import bare, plain
from agent.files.tables.header import Column
from agent.files.tables.table import Table


def _equal(text: str) -> tuple[list[str], ...]:
    """Headings of one rank. A file with two of them is refused."""
    return (listed(text),)


def _in_order(text: str) -> tuple[list[str], ...]:
    """Headings from the most to the least preferred."""
    return tuple([heading] for heading in listed(text))


# No document, order or creation date is here: it says when an order was taken, not when it is due.
DELIVERY_DATE = _equal(
    "delivery date, deliv date, del date, dlv date, delivery day, date of delivery, lieferdatum, "
    "liefertermin, leveransdatum, leveransdag, leverdatum, leveringsdato, date de livraison, "
    "fecha de entrega, EDATU"
)
DUE_DATE = _equal(
    "requested delivery date, req delivery date, req deliv date, req dlv dt, reqd deliv date, "
    "requested date, confirmed delivery date, promised delivery date, promised date, promise date, "
    "planned delivery date, scheduled delivery date, schedule line date, due date, date due, due, "
    "required date, requirement date, need by date, ship date, shipping date, shipment date, "
    "requested ship date, scheduled ship date, wunschlieferdatum, VDATU"
) + _in_order(
    "row delivery date, line delivery date, "
    "commitment date, confirmed ship date, confirmed shipping date, schedule ship date, "
    "planned shipment date, expected ship date, requested shipping date, expected delivery date, "
    "supply required by date, required by date, required by, reqd by date, needed by, need date, "
    "deliver by, ship by, ship by date, request date, first delivery date, date promised, date required, "
    "warenausgangsdatum, warenausg datum, geplantes lieferdatum, versanddatum, utleveransdatum, leveransdat, "
    "lev datum, planerat leveransdatum, önskat leveransdatum, afsendelsesdato, forsendelsesdato, "
    "leveringsdatum, afleverdatum, verzenddatum, toimituspäivä, toimituspvm, date livraison, "
    "date de livraison prévue, date d'expédition, fecha entrega, fecha envío, fecha de envío, "
    "data di consegna, data consegna, data de entrega, data dostawy, termin dostawy, datum dodání, "
    "дата поставки, дата отгрузки, дата доставки, 交货日期, 納期, 납기일"
)
ANY_DATE = _equal("date, day, datum, dato, fecha")
_EXPECTED_DATE = _in_order("expected date, expected delivery, scheduled date, goods issue date, loading date")
WEEK = _in_order(
    "due week, requested week, "
    "delivery week, ship week, lieferwoche, leveransvecka, leverweek, semaine de livraison, week, week no, "
    "week number, calendar week, year week, iso week, wk, cw, kw, kalenderwoche, woche, vecka, uge, uke, "
    "viikko, semaine, semana, settimana"
)
MONTH = _in_order("month, calendar month, year month, monat, månad, måned, maand, mois, mes, mese, period")
_PRODUCT = (
    _equal("product, material, produkt, produit, producto, artikel, article, sku, MATNR")
    + _equal(
        "product code, product id, product no, product number, material number, material no, material code, "
        "item number, item no, item code, article number, article no, part number, part no, materialnummer, "
        "artikelnummer, artikelnr"
    )
    + _equal("product name, material description, item name, item")
    + _in_order(
        "product internal reference, product variant, ordered item, item id, stock code, inventory id, "
        "varenummer, varenr, vare, artikelcode, code article, référence article, artículo, articolo, "
        "codice articolo, prodotto, produto, materiale, tuote, nimike, towar, номенклатура, товар, материал, "
        "物料, 产品, 品目, 품목"
    )
)
_LINE_OBJECT = vocabulary("no, nr, n°, nº")
"""Business Central's heading for the item, which elsewhere counts rows."""
_ORDERED = _equal(
    "quantity, qty, order quantity, order qty, ordered quantity, ordered qty, quantity ordered, qty ordered, "
    "menge, auftragsmenge, bestellmenge, kvantitet, antal, mängd, quantité, cantidad, hoeveelheid, KWMENG"
)
_ALSO_ORDERED = _in_order(
    "product uom qty, cumulative order quantity, sales quantity, requested quantity, ordered, bestellt, "
    "beställt, bestilt, tilattu, commandé, "
    "bestellte menge, beställt antal, beställd kvantitet, orderantal, antall, mængde, mengde, aantal, "
    "besteld, määrä, qté, quantité commandée, qté commandée, cantidad pedida, quantità, quantità ordinata, "
    "qtà, quantidade, ilość, množství, количество, 数量, 订单数量, 受注数量, 수량"
)
_OPEN = _equal(
    "open quantity, open qty, outstanding quantity, outstanding qty, remaining quantity, remaining qty, "
    "offene menge, restmenge, restantal"
)
_ALSO_OPEN = _in_order(
    "remaining open quantity, "
    "qty to deliver, quantity to deliver, to deliver, deliver remainder, delivery remainder, "
    "remaining to ship, remaining to deliver, left to deliver, open order quantity, open order qty, "
    "open delivery quantity, quantity open, qty open, quantity outstanding, qty outstanding, "
    "quantity remaining, qty remaining, pending qty, pending quantity, balance qty, balance quantity, "
    "unshipped quantity, undelivered quantity, restauftragsmenge, restbestellungsmenge, "
    "offene auftragsmenge, noch zu liefern, zu liefernde menge, kvar att leverera, utestående antal, "
    "återstående antal, udestående antal, restantall, openstaand aantal, nog te leveren, avoin määrä, "
    "quantité restante, quantité ouverte, reste à livrer, qté à livrer, cantidad pendiente, "
    "quantità residua, quantità inevasa, quantidade pendente, осталось отгрузить, 未交数量, 受注残, OMENG"
)
_SCHEDULED = _equal("confirmed quantity, confirmed qty") + _in_order(
    "scheduled quantity, scheduled qty, schedule line quantity, WMENG, BMENG, bestätigte menge"
)
_FORECAST = _in_order("forecast, forecast quantity, forecast qty, prognos, prognose, prévision")
_DELIVERED = _in_order(
    "delivered quantity, delivered qty, quantity delivered, qty delivered, delivered, shipped quantity, "
    "shipped qty, quantity shipped, qty shipped, shipped, quantity fulfilled/received, quantity fulfilled, "
    "fulfilled quantity, qty fulfilled, fulfilled, quantity ship recv, dispatched quantity, despatched qty, "
    "gelieferte menge, menge geliefert, geliefert, levererat antal, levererat, levererad kvantitet, "
    "utlevererat antal, leveret antal, leveret, levert antall, levert, geleverd aantal, verzonden aantal, "
    "geleverd, toimitettu määrä, toimitettu, quantité livrée, qté livrée, qté expédiée, livré, "
    "cantidad entregada, cantidad enviada, entregado, quantità consegnata, quantità spedita, consegnato, "
    "quantidade entregue, отгружено, 已交数量, 出荷済数量"
)
_UNIT = _equal(
    "unit, sales unit, order unit, uom, unit of measure, unit of measure code, su, einheit, mengeneinheit, "
    "me, vme, enhet, unité, unidad, eenheid, VRKME"
)
SALES_UNIT = _in_order(
    "uom code, unit code, "
    "sales unit of measure, sales uom, order uom, order quantity unit, quantity unit, qty unit, product uom, "
    "unit of measurement, units, u/m, um, verkaufsmengeneinheit, maßeinheit, einheitencode, enhetskod, "
    "måttenhet, enhed, enhedskode, maateenheid, yksikkö, unité de mesure, udm, code unité, unidad de medida, "
    "cód unidad medida, unità di misura, unidade, jm, ед изм, единица измерения, 单位, 単位, 단위"
)
BASE_UNIT = _in_order(
    "base unit of measure, base unit, base uom, bun, stock uom, basismengeneinheit, bme, basenhet, MEINS"
)
"""The unit in which stock is kept. It is the quantity's only if the file gives no other."""
_ID = (
    _equal("id")
    + _equal(
        "order id, order number, order no, sales order, sales document, sales doc, auftrag, auftragsnummer, "
        "verkaufsbeleg, ordernummer, ordernr, VBELN"
    )
    + _equal("order, document no, document number")
)
ORDER_NUMBER = _ID[1:] + _in_order(
    "order reference, sales order number, sales order no, so number, so no, so, sd document, belegnr, "
    "auftragsreferenz, orderreferens, ordrenummer, ordrenr, tilausnumero, référence commande, commande, "
    "n° document, n° commande, referencia del pedido, pedido, ordine, заказ, "
    "订单号, 受注番号, reference, id, name"
)
LINE_NUMBER = _in_order(
    "sales document item, sales order item, order item, POSNR, line no, line number, order line, line id, "
    "line, position, pos, zeilennr, radnr, rad, poste, posición, item"
)
UNNAMED = "Unnamed column "
"""With its number, what messages and settings call a column that has no heading."""
YEAR = vocabulary("year, jahr, år, jaar, vuosi, année, año, anno, ano, rok, год")

NEVER_DUE = re.compile(
    r"creat|enter|entry|chang|modif|updat|print|export|invoic|bill|pay|pric|post|valid|actual|last|cancel"
    r"|clos|expir|\bdoc|\bpo\b|purchase|transaction|angelegt|erfass|beleg|rechnung|faktur|factur|zahl|skapad"
    r"|registr|erdat|audat|(order|auftrags?|bestell|ordre|confirmation) ?(dat|day|dag)|dat\w* (of |de )?"
    r"(order|commande|pedido)|fecha (de |del )?pedido|(ordered|confirmed|booked) on"
)
DATE_FORMAT = re.compile(
    r"(?P<heading>.+?) ?[(\[](?P<note>[dmytj]+(?:[-./ ][dmytj]+){2})[)\]]", re.IGNORECASE
)
UNIT_NOTE = re.compile(
    r"(?P<heading>.+?)(?: ?[(\[](?:in )?|(?: in |[ _/,]+)(?=(?:kg|t|to|mt|lbs?|tonnes|tons)$))"
    r"(?P<note>[^()\[\]]+)[)\]]?",
    re.IGNORECASE,
)
_LINES = r"(?:lines?|lignes?|l[ií]neas?|linhas?|position(?:en)?|zeilen?|rader|regels?|righe|linjer|rivit)"
_LEVELS = (
    re.compile(r"(.+?) ?\((?:schedule lines?|einteilung)\)", re.IGNORECASE),
    re.compile(rf"(.+?) ?\((?:[\w ]*items?|{_LINES}|pos\.?|artikel|articles?|poste)\)", re.IGNORECASE),
    re.compile(rf"(?=[^/:]*?(?:{_LINES}|items)[ /:])[^/:]++[/:] ?(.+)", re.IGNORECASE),
)
_TABLE_NAME = re.compile(r"[A-Z]{4}[-~.]([A-Z_]+)|(.+?) ?\((?i:header|kopf)\)")
_QUALIFYING_MARK = re.compile(r"[(/:]|^[A-Z]{4}[-~.]")
_PLAIN_LEVEL = len(_LEVELS)
_IN_STOCK_UNIT = vocabulary("base, basis, bas, as per stock uom")
"""Notes on a copy of the quantity in another unit."""


def unqualified(heading: str) -> tuple[str, int]:
    """A heading without the part of the order that it belongs to, and that part: the finest is 0.

    "Order Lines/Product" and "Delivery Date (Items)" belong to a line, and "VBAK-VDATU" names its table.
    """
    if not _QUALIFYING_MARK.search(heading):
        return heading, _PLAIN_LEVEL
    text = plain(heading)
    for level, pattern in enumerate(_LEVELS):
        if found := pattern.fullmatch(text):
            return found[1], level
    found = _TABLE_NAME.fullmatch(text)
    return (found[1] or found[2], _PLAIN_LEVEL + 1) if found else (heading, _PLAIN_LEVEL)


def is_of_schedule_line(heading: str) -> bool:
    return unqualified(heading)[1] == 0


def is_of_line(heading: str) -> bool:
    return unqualified(heading)[1] < _PLAIN_LEVEL


@dataclass(frozen=True)
class OrderColumn(Column):
    """Of two headings that mean the same, the line's own comes before the whole order's."""

    def match(self, heading: str) -> tuple[int, str] | None:
        if "%" in heading:
            return None
        for text, level in dict.fromkeys((unqualified(heading), (heading, _PLAIN_LEVEL))):
            if (found := super().match(text)) and bare(found[1]) not in _IN_STOCK_UNIT:
                return found[0] * (_PLAIN_LEVEL + 2) + level, found[1]
        return None

    def among(self, table: Table) -> list[int]:
        """The positions of the columns not yet read that have such a heading, the best first."""
        found = ((self.match(table.header.headings[position]), position) for position in table.others)
        return [
            position for _, position in sorted((match[0], position) for match, position in found if match)
        ]


@dataclass(frozen=True)
class _ProductColumn(OrderColumn):
    def match(self, heading: str) -> tuple[int, str] | None:
        is_line_object = bare(heading) in _LINE_OBJECT
        return super().match(heading) or ((_LAST_RANK, "") if is_line_object else None)


_LAST_RANK = 10_000
_HINTS = {
    "date": r"dat|day|dag|due|termin|fecha|week",
    "product": r"prod|mat|item|art|descr|name",
    "quantity": r"qty|quant|menge|antal|amount|volum|weight|ton|kg",
}
OPEN_QUANTITY = OrderColumn("open", _OPEN + _ALSO_OPEN, note=UNIT_NOTE)
DELIVERED_QUANTITY = OrderColumn("delivered", _DELIVERED, note=UNIT_NOTE)
SCHEDULED_QUANTITY = OrderColumn("scheduled", _SCHEDULED, note=UNIT_NOTE)
FORECAST_QUANTITY = OrderColumn("forecast", _FORECAST, note=UNIT_NOTE)


def is_headed(heading: str, groups: Sequence[Sequence[str]]) -> bool:
    return OrderColumn("", tuple(groups), note=DATE_FORMAT).match(heading) is not None


def likely_headings(role: str, headings: Sequence[str]) -> list[str]:
    """Those of `headings` to offer for a column that was not found, or all if none looks like it."""
    offered = [text for text in headings if role != "date" or not NEVER_DUE.search(words(text))]
    return [text for text in offered if re.search(_HINTS.get(role, ""), words(text))] or offered


def order_columns(settings: OrderSettings) -> list[Column]:
    if settings.contains == "open":
        quantity = _OPEN + _ALSO_OPEN + _ORDERED + _ALSO_ORDERED
    elif "contains" in settings.model_fields_set:
        quantity = _ORDERED + _ALSO_ORDERED + _OPEN + _ALSO_OPEN
    else:
        quantity = _ORDERED + _OPEN + _ALSO_ORDERED + _ALSO_OPEN
    columns = [
        OrderColumn(
            "date",
            DELIVERY_DATE + DUE_DATE + ANY_DATE + _EXPECTED_DATE + WEEK + MONTH,
            key=True,
            note=DATE_FORMAT,
        ),
        _ProductColumn("product", _PRODUCT, key=True),
        OrderColumn("quantity", quantity + _SCHEDULED + _FORECAST, note=UNIT_NOTE, amount=True),
        Column("kind", _equal("kind, demand type"), required=False),
        OrderColumn("unit", _UNIT, required=False),
        Column("id", _ID, required=False),
    ]
    named = {name: heading for name, heading in settings.columns if heading is not None}
    columns = [
        _named(column, named[column.name]) if column.name in named else column
        for column in columns
        if named.get(column.name) != ""
    ]
    return [replace(column, setting=f"orders.columns.{column.name}") for column in columns]


def _named(column: Column, heading: str) -> Column:
    return _NamedColumn(column.name, ([heading],), key=column.key, note=column.note, amount=column.amount)


@dataclass(frozen=True)
class _NamedColumn(Column):
    """The very heading that the user wrote comes before one that adds a note to it."""

    def match(self, heading: str) -> tuple[int, str] | None:
        if super().match(heading) is None:
            return None
        inner = self.note.fullmatch(plain(unqualified(heading)[0])) if self.note else None
        return int(bare(heading) != bare(self.headings[0][0])), inner["note"] if inner else ""
