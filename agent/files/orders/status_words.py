"""The words in which ERP systems say what state a line is in, and what kind of document it belongs to.

No list can be complete, so a word is here only if it has one meaning. "On hold" and "Contract" have not.
"""

import re
from typing import Literal

from agent.files.orders.account import Omission
from agent.files.orders.words import vocabulary, words
from agent.files.tables.cells import bare

Meaning = Omission | Literal["demand"]
DEMAND: Literal["demand"] = "demand"

FORECASTS = vocabulary("forecast, forecasts, fcst, prognos, prognose, prevision")
OPEN_STATES = vocabulary(
    "open, opened, open order, active, new, confirmed, released, approved, accepted, booked, entered, firm, "
    "ok, normal, planned, scheduled, allocated, reserved, picked, packed, ready, ready to ship, in process, "
    "in progress, processing, being processed, in production, not yet processed, not processed, "
    "not delivered, undelivered, not shipped, unfulfilled, not rejected, nothing rejected, not cancelled, "
    "fully confirmed, completely confirmed, "
    "not blocked, not relevant, backorder, backordered, late, overdue, on time, partial, submitted, locked, "
    "pending fulfillment, awaiting shipping, awaiting shipment, awaiting delivery, to deliver, to ship, "
    "to deliver and bill, offen, freigegeben, bestätigt, in bearbeitung, in arbeit, nicht beliefert, "
    "nicht geliefert, nichts abgesagt, aktiv, neu, erfasst, auszuliefern, auszuliefern und abzurechnen, "
    "öppen, bekräftad, släppt, frisläppt, registrerad, restnoterad, ej levererad, åben, åpen, frigivet, "
    "frigitt, bekræftet, bekreftet, avoin, vahvistettu, vapautettu, bevestigd, vrijgegeven, ouvert, ouverte, "
    "confirmé, confirmée, lancé, en cours, à livrer, abierto, abierta, confirmado, confirmada, lanzado, "
    "en curso, aperto, confermato, rilasciato, aberto, otwarte, potwierdzone, открыт, подтвержден, в работе, "
    "已确认, 未交货, 受注, 未出荷"
)
ALSO_OF_OTHER_THINGS = vocabulary(
    "active, new, firm, ok, normal, planned, packed, ready, late, partial, neu, aktiv, booked, scheduled, "
    "approved, accepted, picked, reserved, allocated, on time, not relevant"
)
"""Open states that do not show a column to be a status."""
_ORDERS = vocabulary(
    "order, orders, sale, sales, sales order, sales ord, standard, standard order, rush order, firm order, "
    "customer order, cash sale, call off, release order, spot, item, standard item, inventory item, "
    "invt part, assembly, product, goods, stock, auftrag, terminauftrag, sofortauftrag, kundenauftrag, "
    "verkaufsauftrag, abruf, normalposition, artikel, kundorder, försäljningsorder, avrop, ordre, vare, "
    "tilaus, verkooporder, commande, bon de commande, commande client, article, pedido, pedido de venta, "
    "orden de venta, producto, ordine, ordine di vendita, articolo, zamówienie, заказ, 销售订单"
)
_NO_DEMAND = {
    Omission.CANCELLED: vocabulary(
        "cancel, cancelled, canceled, cancellation, cancld, rejected, rejection, reject, fully rejected, "
        "completely rejected, everything rejected, all rejected, deleted, deletion, delete, void, voided, "
        "withdrawn, declined, lost, closed lost, storniert, storno, abgesagt, absage, absagegrund, "
        "alles abgesagt, abgelehnt, abgebrochen, gelöscht, löschkennzeichen, löschvormerkung, makulerad, "
        "makulerat, annullerad, avbruten, avbeställd, avvisad, annulleret, kansellert, annullert, peruttu, "
        "peruutettu, geannuleerd, vervallen, afgewezen, annulé, annulée, annulation, refus, refusé, refusée, "
        "rejeté, cancelado, cancelada, anulado, anulada, rechazado, rechazo, annullato, annullata, "
        "rifiutato, anulowane, anulowany, zrušeno, stornováno, отменен, отменено, аннулирован, 已取消, 取消, "
        "キャンセル, 취소, ABGRU, Rj, LOEKZ"
    ),
    Omission.QUOTE: vocabulary(
        "quote, quoted, quotation, quotation sent, sales quote, estimate, offer, inquiry, enquiry, draft, "
        "opportunity, proposal, angebot, angebot gesendet, anfrage, entwurf, offert, utkast, tilbud, "
        "tarjous, offerte, devis, devis envoyé, brouillon, presupuesto, presupuesto enviado, cotización, "
        "oferta, borrador, preventivo, offerta, bozza, cotação, orçamento, rascunho, черновик, "
        "报价, 报价单, 見積"
    ),
    Omission.BLANKET: vocabulary(
        "blanket, blanket order, blanket sales order, blanket agreement, framework agreement, frame order, "
        "outline agreement, quantity contract, value contract, sales agreement, rahmenauftrag, "
        "rahmenvertrag, mengenkontrakt, wertkontrakt, ramorder, ramavtal, avropsorder, rammeordre, "
        "puitetilaus, raamcontract, raamorder, commande cadre, contrat cadre, pedido marco, ordine quadro"
    ),
    Omission.RETURN: vocabulary(
        "return, returns, returned, return order, returned order, sales return, return authorization, "
        "return item, rma, credit memo, credit note, credit memo request, retoure, retouren, "
        "reklamation, gutschrift, gutschriftsanforderung, retur, returorder, returordre, kreditnota, "
        "palautus, retour, retourorder, creditnota, avoir, devolución, abono, reso, nota di credito, "
        "devolução, zwrot, возврат, 退货, 返品"
    ),
    Omission.CLOSED: vocabulary(
        "closed, complete, completed, done, finished, delivered, shipped, dispatched, despatched, fulfilled, "
        "invoiced, billed, to bill, pending billing, fully delivered, completely delivered, fully shipped, "
        "completely shipped, completely processed, fully processed, fully invoiced, delivery completed, "
        "erledigt, abgeschlossen, geschlossen, geliefert, beliefert, voll beliefert, komplett geliefert, "
        "vollständig geliefert, fakturiert, abzurechnen, stängd, avslutad, levererad, slutlevererad, "
        "fakturerad, lukket, afsluttet, leveret, levert, faktureret, fakturert, suljettu, toimitettu, "
        "gesloten, afgesloten, geleverd, gefactureerd, clôturé, clôturée, fermé, soldé, soldée, terminé, "
        "livré, livrée, facturé, facturée, cerrado, cerrada, entregado, completado, facturado, chiuso, "
        "evaso, consegnato, fechado, entregue, zamknięte, закрыт, выполнен, отгружен, 已关闭, 已完成, 完了, "
        "出荷済, 出荷済み"
    ),
    Omission.NO_GOODS: vocabulary(
        "g/l account, resource, fixed asset, charge (item), service, comment, discount, shipping, freight, "
        "section, note, line section, line note, sachkonto, ressource, zu-/abschlag (artikel), "
        "redovisningskonto, compte général"
    ),
}
_MEANINGS: dict[str, Meaning] = {
    **dict.fromkeys(OPEN_STATES | _ORDERS, DEMAND),
    **{word: cause for cause, known in _NO_DEMAND.items() for word in known},
}
UNSURE_AS_FLAGS = vocabulary("offer, estimate, complete, invoiced, billed, fakturiert, fakturerad, facturé")
"""As a heading over yes and no: an order that is paid in advance is invoiced, and still to be delivered."""
CANCELLING = re.compile(
    r"\b(cancell?ed|rejected|deleted|storniert|abgesagt|makulera[dt]|annul[ée]e?|(cancel|anul)ad[oa])\b", re.I
)
_PARTLY = re.compile(r"\b(part(ial|ly|iel)|teil|dellev|delvis|gedeeltelijk|parcial|parzial|osittain)")
_DELIVERING = re.compile(r"deliv|ship|fulfil|process|confirm|liefer|lever|livr|entreg|consegn|evaso|toimit")
_CODE_OR_JOINT = re.compile(r"^\d+\b|^\w{1,4}(?= ?[-:(])|\(\w{1,4}\)$|[-:()\u2013]")


def _codes(**meanings: str) -> dict[str, Meaning]:
    return {
        code: DEMAND if meaning == DEMAND else Omission(meaning)
        for meaning, codes in meanings.items()
        for code in vocabulary(codes)
    }


CODES = (
    (
        vocabulary("AUART, sales document type, sales doc type, SaTy, order type, verkaufsbelegart, VArt, "
                   "auftragsart, document type, doc type"),
        _codes(demand="OR, TA, SO", quote="QT, AG, AF", blanket="CQ, KM, WK1", **{"return": "RE, CR, G2"}),
    ),
    (
        vocabulary("VBTYP, sd document category, document category, vertriebsbelegtyp"),
        _codes(demand="C, E, I", quote="A, B", blanket="G", **{"return": "H, K"}),
    ),
    (
        vocabulary("PSTYV, item category, sales document item category, ItCa, positionstyp"),
        _codes(demand="TAN, TANN", quote="AGN, AFN", blanket="KMN", **{"return": "REN, G2N"}),
    ),
    (
        vocabulary("GBSTA, GBSTK, LFSTA, LFSTK, LFGSA, overall status, overall processing status, "
                   "delivery status, overall delivery status, gesamtstatus, lieferstatus"),
        _codes(demand="A, B", closed="C"),
    ),
    (vocabulary("ABSTA, ABSTK, rejection status, absagestatus"), _codes(demand="A, B", cancelled="C")),
    (vocabulary("docstatus"), _codes(quote="0", demand="1", cancelled="2")),
    (vocabulary("DocStatus, LineStatus, row status, document status"), _codes(demand="O")),
)  # fmt: skip
"""Standard codes of SAP and ERPNext, each with the headings under which it has that meaning."""
ODOO_STATES = vocabulary("draft, sent, sale, done, cancel")
"""There "sent" is a quotation, and "done" an order that is locked, delivered or not."""

YES = vocabulary("x, yes, y, true, t, 1, ja, j, wahr, sant, oui, vrai, sí, sim, kyllä, waar, tak, да, 是, L")
NO = vocabulary(
    ", no, n, false, f, 0, nein, falsch, nej, nei, falskt, non, faux, ei, nee, não, nie, нет, 否, none"
)


def meaning(value: str) -> Meaning | None:
    """What a status or a type says, also after a code as in "90 - Cancelled". None if it is not known."""
    if (known := _MEANINGS.get(bare(value))) is not None:
        return known
    spelt = words(value)
    if _PARTLY.search(spelt):
        return DEMAND if _DELIVERING.search(spelt) and not CANCELLING.search(spelt) else None
    if CANCELLING.match(spelt):  # "Cancelled by customer"
        return Omission.CANCELLED
    rest = _CODE_OR_JOINT.sub(lambda found: f"|{found[0]}|" if bare(found[0]) in _MEANINGS else "|", value)
    parts = {_MEANINGS.get(bare(part)) for part in rest.split("|") if bare(part) not in {"", *_ORDERS}}
    return parts.pop() if len(parts) == 1 else None
