"""Lines that are no demand are left out and listed, and what is not known gives a warning."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.errors import InputError


def marked(heading, *values):
    """A line for each value, of 1, 2, 3... tonnes."""
    rows = (f"2027-01-04;p1;{number};{value}\n" for number, value in enumerate(values, 1))
    return f"date;product;quantity;{heading}\n{''.join(rows)}"


@pytest.mark.parametrize(
    ("heading", "demand", "other", "cause"),
    [
        ("Line status", "Open order", "Canceled", "cancelled"),
        ("Status", "Sales Order : Pending Fulfillment", "Sales Order : Cancelled", "cancelled"),
        ("Order status", "20 - Confirmed", "90 - Deleted", "cancelled"),
        ("Status", "Pending Billing/Partially Fulfilled", "Cancelled by customer", "cancelled"),
        ("Auftragsstatus", "Teilweise geliefert", "Storniert", "cancelled"),
        ("Radstatus", "Bekräftad", "Makulerad", "cancelled"),
        ("État", "Bon de commande", "Devis envoyé", "quote"),
        ("Estado", "Pedido de venta", "Cancelado", "cancelled"),
        ("Статус", "Открыт", "Отменён", "cancelled"),
        ("订单状态", "已确认", "已取消", "cancelled"),
        ("Phase", "Open", "Rejected", "cancelled"),
        ("state", "sale", "sent", "quote"),
        ("docstatus", "1", "2", "cancelled"),
        ("Belegart", "Auftrag", "Rahmenauftrag", "blanket"),
        ("Type de document", "Commande", "Retour", "return"),
        ("Sales Document Type", "OR", "QT", "quote"),
        ("VBAK-AUART", "TA", "RE", "return"),
        ("SD document category", "C", "G", "blanket"),
        ("Order type", "Sales order", "Returned order", "return"),
        ("Type", "Item", "Charge (Item)", "no_goods"),
        ("Rejection Status", "A", "C", "cancelled"),
        ("Absagegrund", "", "Z1", "cancelled"),
        ("ABGRU", "00", "10", "cancelled"),
        ("Motif de refus", "", "Trop cher", "cancelled"),
        ("Cancelled", "FALSE", "TRUE", "cancelled"),
        ("Deletion indicator", "", "X", "cancelled"),
        ("is_return", "0", "1", "return"),
    ],
)
def test_what_is_no_demand_is_left_out_and_listed(read, heading, demand, other, cause):
    content = marked(heading, demand, other, demand)
    assert read.sure(content) == [1, 3]
    (group,) = read.account(content).left_out
    assert (group.cause, group.heading, group.value, group.lines) == (cause, heading, other, [3])


@pytest.mark.parametrize(
    ("heading", "still_open", "closed"),
    [
        ("Status", "To Deliver and Bill", "To Bill"),
        ("Overall Status", "B", "C"),
        ("Lieferstatus", "Nicht beliefert", "Voll beliefert"),
        ("Completely Shipped", "No", "Yes"),
        ("Delivered", "0", "1"),
        ("Closed", "F", "T"),
        ("Läge", "Öppen", "Slutlevererad"),
    ],
)
def test_a_closed_line_is_left_out_only_of_open_orders(read, heading, still_open, closed):
    content = marked(heading, still_open, closed)
    assert (read.sure(content, contains="open"), read.sure(content, contains="all")) == ([1], [1, 2])


@pytest.mark.parametrize(
    ("heading", "plain", "unknown"),
    [
        ("Status", "Open", "On hold"),
        ("Status", "Open", "Partly cancelled"),
        ("Status", "Open", "Cancel requested"),
        ("Status", "Open", "Open - credit block"),
        ("Stato riga", "Aperto", "Sospeso"),
        ("Sales Document Type", "OR", "ZKB"),
        ("Order Type", "Spot", "Contract"),
        ("Delivery block", "", "01"),
        ("Cancelled quantity", "0", "5"),
        ("Obsolete", "no", "yes"),
        ("Active", "yes", "no"),
        ("Comment", "", "rejected by phone"),
        ("Transport status", "Booked", "Cancelled"),
        ("Xyz", "Open", "Scrapped"),
        ("Durum", "", "İptal"),
        ("Source", "Web", "Quote"),
    ],
)
def test_an_unknown_value_counts_with_a_warning_that_either_setting_settles(read, heading, plain, unknown):
    content = marked(heading, plain, unknown)
    assert len(read.lines(content)) == 2
    assert all(part in read.warning(content) for part in (heading, unknown, "line 3", "orders.skip"))
    assert read.settled(content) == [[1], [1, 2]]


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("State", ["TX", "OH"]),
        ("Ship-to State", ["Texas", "Ohio"]),
        ("Invoice Status", ["Fully Invoiced", "To Invoice"]),
        ("Customer type", ["Trader", "Return"]),
        ("Incoterms", ["Delivered", "Ex works"]),
        ("Price basis", ["Contract", "Spot"]),
        ("Quote No.", ["Q1", ""]),
        ("Blanket Order No.", ["B1", ""]),
        ("Priority", ["Normal", "High"]),
        ("Category", ["Resins", "Polyols"]),
        ("Urgent", ["yes", "no"]),
        ("Rejection status", ["Nothing rejected", "Not relevant"]),
        ("Status", ["", "Released"]),
    ],
)
def test_other_columns_cause_no_alarm(read, heading, values):
    assert read.sure(marked(heading, *values), contains="open") == [1, 2]


@pytest.mark.parametrize(("heading", "values"), [("Lab status", ["", "Completed"]), ("Invoiced", "NY")])
def test_another_step_that_is_done_does_not_close_the_line(read, heading, values):
    content = marked(heading, *values)
    assert (read.settled(content, contains="open"), read.sure(content)) == ([[1], [1, 2]], [1, 2])


def test_a_column_with_no_heading_can_be_named_too(read):
    assert read.settled(marked("", "", "cancelled")) == [[1], [1, 2]]


def test_a_cancellation_among_thousands_of_comments_is_seen(read):
    content = marked("Comment", *(f"truck {n}a" for n in range(2500)), "cancelled")
    assert "line 2502" in read.warning(content)


def test_skip_only_and_count(read):
    content = marked("Plant;Status", "1000;Open", "2000;Open", "01000;On hold (credit)", "1000;Draft")
    assert read.sure(content, only={"plant": [1000]}, skip={"Status": "on hold*"}) == [1]
    assert read.sure(content, only={"Status": ["Open", "Draft"]}) == [1, 2, 4]
    assert read.sure(content, count={"Status": ["*"]}) == [1, 2, 3, 4]
    assert 'did you mean "Plant"' in read.refusal(content, skip={"Plnt": ["2000"]})
    with pytest.raises(InputError, match=r"orders\.only"):
        read.file(content, only={"Plant": []})


def test_a_remedy_keeps_what_the_setting_holds(read):
    content = marked("Plant;Status", "1;Open", "2;Open", "1;Frozen", "1;Parked")
    assert read.settled(content, skip={"Plant": ["2"], "Status": ["Frozen"]}) == [[1], [1, 4]]


@given(st.text(st.characters(codec="utf-8", exclude_characters='";\r\n\0\x1a\uffff'), max_size=6))
def test_the_printed_lines_settle_any_text(read, text):
    assert read.settled(marked('"Status. ""x"""', "Open", f"qq{text}z")) == [[1], [1, 2]]


def test_lines_left_out_need_not_be_readable_but_still_show_the_notation(read):
    content = (
        "date;product;quantity;unit;status\n01/02/2027;p1;1.250;t;open\n"
        "15/02/2027;p9;-2,5;EA;return\n00.00.0000;;n/a;;cancelled\n"
    )
    assert read.lines(content) == [("2027-02-01", "p1", 1250)]


@pytest.mark.parametrize("negative", ["-5", "5-", "(5)"])
def test_a_negative_line_may_be_a_return_or_a_correction(read, negative):
    assert read.settled(f"date;product;quantity\n2027-01-04;p1;7\n2027-01-04;p1;{negative}\n") == [[7]]


def test_other_products_are_refused_until_they_are_ignored(read):
    content = "date;product;quantity;unit\n2027-01-04;100231;7;t\n;FRAKT;1;st\n2027-01-04;[1009] Pall;4;st\n"
    assert read.settled(content, aliases=["100231"]) == [[7]]
    assert read.sure(content, aliases=["100231"], ignore=["frakt", "100*"]) == [7]
    assert read.sure(content, aliases=["100231"], ignore=["*"]) == [7]


def test_totals_and_texts_are_listed_too(read):
    content = "date;product;quantity;text\n2027-01-04;p1;7;\n2027-01-04;;0;Call first\n# note\nTotal;;7;\n"
    groups = {group.cause: sorted(group.lines) for group in read.account(content).left_out}
    assert groups == {"text": [3, 4], "total": [5]}
    assert read.settled(content + "Ask Nord\n") == [[7]]
