"""Which columns look like a status, a document type or a flag, and what each of their values says."""

import re
from collections.abc import Collection

from agent.files.orders.account import Omission
from agent.files.orders.headings import unqualified
from agent.files.orders.status_words import (
    ALSO_OF_OTHER_THINGS,
    CANCELLING,
    CODES,
    DEMAND,
    FORECASTS,
    NO,
    ODOO_STATES,
    OPEN_STATES,
    UNSURE_AS_FLAGS,
    YES,
    Meaning,
    meaning,
)
from agent.files.orders.words import LONGEST, words
from agent.files.tables.cells import bare

Verdicts = dict[str, Meaning | None]
"""By value. None is for one that is not known, and may be no demand. Harmless values are not in it."""

_STATUS = re.compile(
    r"status|\b(statut|state|stato|estado|etat|zustand|tila|stav|situacao|stage|lage|toestand|stat|sts)\b"
    r"|\b(situacion|situazione|stan|durum|allapot|phase|fase|disposition)\b|статус|состояние|状态|状態|ステータス"
)
_OF_THE_ORDER = re.compile(
    r"(order|ordre|ordine|auftrags?|commande|pedido|line|ligne|linea|riga|zeilen?|positions?|item|row|rad|header"
    r"|sales|document\w*|beleg|overall|gesamt|processing|current|delivery|liefer|leverans|livraison|entrega"
    r"|ship\w*|fulfil\w*|rejection|absage|description|bezeichnung|text|name|code|flow|заказа|订单|受注)"
    r"|\b(so|doc|de|del|di|du|la|of|[a-z]|\d+)\b"
)
"""The words that may stand beside "status" when it is the order's own."""
_TYPE = re.compile(
    r"((sales |so |sd )?(order|document|doc|line|transaction|trans|record|row|display|entry|so|sales) ?)?"
    r"(type|kind)( (code|description|name))?|(sales )?(order|document|doc|line) (category|class)"
    r"|doctype|(beleg|auftrags|verkaufsbeleg|order|ordre"
    r"|dokument|document|bilags|zeilen|rad)?(art|typ|type|soort)|(type|tipo)( d\w*)?"
    r"( (document\w*|commande|pedido|ordine|ligne))?|тип( \w+)?|(订单|单据)?类型"
    r"|key figure|kennzahl|measure|version|scenario"
)
_ABOUT_SOMETHING_ELSE = re.compile(
    r"bill|invoic|faktur|factur|rechnung|pay|paid|zahl|betal|credit|kredit|pick|pack|print|tax|vat\b|customer"
    r"|kund|client|material|product|avail|stock|warehouse|mail|edi\b|ship to|sold to|address|provinc"
    r"|reference"
)
_ADDRESS = re.compile(r"\b(city|zip|postal|postcode|country|street|ciudad|cidade)\b")
_FILLER = re.compile(
    r"\b(is|flag\w*|indicator|ind|marked|for|of|line|item|order|code|description|text|reason|motif|motivo|de"
    r"|di|grund|bezeichnung|kennzeichen|y n)\b"
)
_REASON = re.compile(r"reason|motif|motivo|grund|abgru|orsak|\brj\b")
_STOPPING = re.compile(
    r"cancel|reject|\brj\b|delet|storn|absage|makul|annul|anula|\bhold\b|block|sperr|sparr|stopp|bloq|lifsk"
)
_FLAG = re.compile(r"\b(is|flag|indicator|kennzeichen)\b")
_HARMLESS_FLAG = re.compile(
    r"urgent|rush|priorit|express|eil|hazard|danger|gefahr|adr\b|export|allow|complete deliv|partial|certif"
    r"|coa\b|insur|discount|reserve|sample|bulk"
)
_FREE_TEXT = re.compile(r"name|customer|kund|client|comment|note|remark|text|descr|bemerk|komment")
_OTHER_DOCUMENTS = (Omission.QUOTE, Omission.BLANKET, Omission.RETURN)
_FEW_STATES = 12
"""Under an unknown heading, a column with more values is not taken for a status."""
_MOST_STATES = 500
"""A column with more values holds names, numbers or dates."""
_ZERO = re.compile(r"[0\W]*")
_NUMBER = re.compile(r"[-+]?[\d ]+([.,]\d+)*")


def judge(heading: str, values: Collection[str], all_headings: Collection[str], only_open: bool) -> Verdicts:
    """The verdict on each of a column's distinct values. With `only_open`, a closed line is no demand."""
    heading, values = words(unqualified(heading)[0]), [value for value in values if value]
    if len(values) > _MOST_STATES and not (_STATUS.search(heading) or _STOPPING.search(heading)):
        return dict.fromkeys(value for value in values if CANCELLING.search(value[:LONGEST]))
    verdicts = _judge(heading, values, all_headings, only_open)
    return {
        v: DEMAND if found == Omission.CLOSED and not only_open else found for v, found in verdicts.items()
    }


def _judge(heading: str, values: list[str], all_headings: Collection[str], only_open: bool) -> Verdicts:
    codes = {code: found for names, known in CODES if bare(heading) in names for code, found in known.items()}
    is_status = _STATUS.search(heading) and not _ABOUT_SOMETHING_ELSE.search(heading)
    if codes or is_status or _TYPE.fullmatch(heading):
        verdicts = _states(heading, values, codes)
        if is_status and not codes and _OF_THE_ORDER.sub("", _STATUS.sub("", heading)).strip():
            # A completed lab test or a cancelled transport leaves the order as it was.
            harmless = (DEMAND,) if only_open else (DEMAND, Omission.CLOSED)
            verdicts = {value: DEMAND if found in harmless else None for value, found in verdicts.items()}
        is_place = heading in ("state", "estado") and not any(verdicts.values())
        is_place = is_place and (
            all(len(value) == 2 and value.isupper() for value in values)
            or any(_ADDRESS.search(words(other)) for other in all_headings)
        )
        return {} if is_place else verdicts
    return _flags(heading, values, only_open) or _by_values(heading, values, only_open)


def _states(heading: str, values: list[str], codes: dict[str, Meaning]) -> Verdicts:
    spelt = {value: bare(value[:LONGEST]) for value in values}
    verdicts = {value: codes.get(spelt[value]) or meaning(value[:LONGEST]) for value in values}
    seen = set(spelt.values())
    for value, word in spelt.items():
        if word in FORECASTS or not word:
            verdicts[value] = DEMAND
        elif seen <= ODOO_STATES and "sale" in seen and word in ("sent", "done"):
            verdicts[value] = Omission.QUOTE if word == "sent" else DEMAND
        elif verdicts[value] == Omission.NO_GOODS and not _TYPE.fullmatch(heading):
            verdicts[value] = None  # as a status, "Shipping" is a step of an order
    return verdicts


def _flags(heading: str, values: list[str], only_open: bool) -> Verdicts:
    """For a column whose heading says what holds, and whose cells say whether it does."""
    subject = meaning(_FILLER.sub("", heading)) if _FILLER.sub("", heading).strip() else None
    raised = [value for value in values if not _is_no(value)]
    is_yes_no = all(bare(value) in YES for value in raised)
    if subject == Omission.CANCELLED:
        certain = is_yes_no or _REASON.search(heading)
        return {value: subject if certain or meaning(value) == subject else None for value in raised}
    if isinstance(subject, Omission) and subject != Omission.NO_GOODS:
        if is_yes_no:
            is_unsure = bare(heading) in UNSURE_AS_FLAGS and (only_open or subject != Omission.CLOSED)
            return dict.fromkeys(raised, None if is_unsure else subject)
        is_doubt = subject == Omission.CLOSED and only_open and not all(map(_NUMBER.fullmatch, raised))
        return dict.fromkeys(raised) if is_doubt or subject == Omission.RETURN else {}
    if _ABOUT_SOMETHING_ELSE.search(heading) and not re.search("credit|kredit", heading):
        return {}
    if _STOPPING.search(heading):
        return dict.fromkeys(raised)
    return _unknown_flag(heading, values, raised, subject) if is_yes_no else {}


def _unknown_flag(heading: str, values: list[str], raised: list[str], subject: Meaning | None) -> Verdicts:
    if subject == DEMAND:  # "Active: no"
        return dict.fromkeys(value for value in values if value not in raised)
    # A lone letter or digit is more often a unit, a size or a count.
    spelt_out = all(len(value) > 1 or value in "xXYN" for value in values)
    is_flag = _FLAG.search(heading) or (spelt_out and not any(map(_NUMBER.fullmatch, values)))
    is_harmless = _HARMLESS_FLAG.search(heading) or _FREE_TEXT.search(heading)
    return dict.fromkeys(raised) if is_flag and not is_harmless else {}


def _is_no(value: str) -> bool:
    return bool(_ZERO.fullmatch(value)) or bare(value) in NO or bare(value) in OPEN_STATES


def _by_values(heading: str, values: list[str], only_open: bool) -> Verdicts:
    """Under a heading that is not known, the values can still show a status."""
    texts = [value for value in values if not value[-1].isdigit()]
    known = {value: found for value in texts if (found := meaning(value[:LONGEST]))}
    ended = {Omission.CANCELLED, Omission.CLOSED}
    aside = _ABOUT_SOMETHING_ELSE.search(heading) or _FREE_TEXT.search(heading)
    has_open = any(bare(value) in OPEN_STATES - ALSO_OF_OTHER_THINGS for value in known)
    if has_open and len(values) <= _FEW_STATES and not aside:
        verdicts = _states(heading, values, {})
        return {value: found if found in (DEMAND, *ended) else None for value, found in verdicts.items()}
    suspect = {Omission.CANCELLED} if aside else {Omission.CANCELLED, *_OTHER_DOCUMENTS}
    if only_open and not aside and "term" not in heading:  # "Delivered" is also a term of delivery
        suspect.add(Omission.CLOSED)
    return dict.fromkeys(v for v in values if known.get(v) in suspect or CANCELLING.search(v[:LONGEST]))
