"""The right column is read, and where a second one could be meant there is a warning."""

import pytest


def beside(headings, *rows):
    return f"date;product;{headings}\n" + "".join(f"2027-01-04;p1;{row}\n" for row in rows)


@pytest.mark.parametrize(
    ("headings", "rows"),
    [
        ("Quantity;Deliver remainder", ["100;20", "30;30"]),
        ("Menge;Restauftragsmenge", ["100;20", "30;30"]),
        ("Beställt antal;Kvar att leverera", ["100;20", "30;30"]),
        ("Quantité commandée;Reste à livrer", ["100;20", "30;30", "5;-1"]),
        ("Quantity;Quantity Shipped;Qty. to Ship;Quantity Invoiced", ["100;80;0;50", "30;;0;0", "5;5;0;5"]),
        ("Order Lines/Quantity;Order Lines/Delivered Quantity", ["100;80", "30;0", "5;5.2"]),
        ("product_uom_qty;qty_delivered", ["100;80", "30;0"]),
        ("Cantidad;Entregado", ["100,5;80,5", "30;0"]),
        ("Quantity (t);Shipped (t)", ["100;80", "30;0"]),
    ],
)
def test_open_orders_count_what_is_left(read, headings, rows):
    content = beside(headings, *rows)
    assert read.sure(content, contains="open") == [20, 30]
    assert read.sure(content, contains="all")[:2] == [pytest.approx(100, abs=0.5), 30]


@pytest.mark.parametrize("second", ["Open quantity", "Delivered qty"])
def test_both_quantities_need_to_know_what_the_file_contains(read, second):
    assert read.settled(beside(f"Order quantity;{second}", "10;5")) == [[5], [10]]
    assert read.sure(beside("Order quantity;Open quantity;Delivered qty", "10;10;0")) == [10]


@pytest.mark.parametrize(
    "second", ["Back ordered", "Invoiced qty", "Qty. to Ship", "Confirmed qty", "Hátralék"]
)
def test_an_uncertain_second_quantity_gives_a_warning(read, second):
    content = beside(f"Quantity;{second}", "10;4", "5;0")
    assert all(part in read.warning(content, contains="open") for part in (second, "orders.columns.quantity"))
    assert read.settled(content, contains="open")[0::2] == [[10, 5], [6, 5]]


def test_a_delivered_quantity_in_another_unit_is_not_taken_off(read):
    content = beside("Quantity;Shipped (kg)", "10;4000")
    assert read.settled(content, contains="open") == [[10]]
    assert "another unit" in read.refusal(content, columns={"delivered": "Shipped (kg)"})


@pytest.mark.parametrize("share", ["% Delivered", "Delivered (%)"])
def test_a_percentage_is_not_taken_off(read, share):
    assert read.settled(beside(f"Quantity;{share}", "10;50"), contains="open") == [[10]]


def test_a_named_quantity_is_not_changed_without_a_word(read):
    content = beside("Vol;Delivered", "10;4")
    assert read.settled(content, contains="open", columns={"quantity": "Vol"}) == [[6], [10]]


@pytest.mark.parametrize(
    "second",
    ["Unit price", "Quantity (Base)", "Qty on hand", "Line No.", "Shipping conditions", "Net weight"],
)
def test_other_numbers_are_no_rivals(read, second):
    assert read.sure(beside(f"Quantity;{second}", "10;10", "5;2"), contains="open") == [10, 5]


SCHEDULE = (
    "Verkaufsbeleg;Position;Einteilung;Material;Auftragsmenge;Lieferdatum;Bestätigte Menge\n"
    "7;10;1;p1;90;04.01.2027;0\n7;10;2;p1;90;11.01.2027;60\n7;10;3;p1;90;18.01.2027;30\n"
    "7;20;1;p1;90;25.01.2027;90\n"
)


def test_schedule_lines_share_their_lines_quantity(read):
    assert read.sure(SCHEDULE) == [0, 60, 30, 90]


def test_parts_that_do_not_add_up_count_in_full_with_a_warning(read):
    content = SCHEDULE.replace(";30\n", ";20\n")
    warning = read.file(content).warnings[0]
    assert all(part in warning for part in ("lines 2 and 3", "Auftragsmenge", "orders.columns.quantity"))
    assert read.sure(content, columns={"quantity": "Bestätigte Menge"}) == [0, 60, 20, 90]


def test_a_repeated_line_number_gives_a_warning_but_equal_truckloads_do_not(read):
    content = "order;line no;product;qty;date\n7;1;p1;30;2027-01-04\n7;1;p1;30;2027-01-11\n"
    assert read.settled(content) == [[30, 30]]
    assert (
        read.sure(content.replace("7;1;", "7;2;", 1))
        == read.sure(content.replace("line no", "x"))
        == [30, 30]
    )


def test_parts_under_an_unknown_heading_give_a_warning(read):
    content = "order;product;qty;date;Call-off qty\n7;p1;90;2027-01-04;40\n7;p1;90;2027-01-11;50\n"
    assert 'columns = { quantity = "Call-off qty" }' in read.warning(content, contains="all")


def test_an_empty_delivery_date_gives_way_to_the_due_date(read):
    assert read.lines("item;quantity;due;delivery date\np1;1;2027-01-14;\n") == [("2027-01-14", "p1", 1)]


def dated(first, second):
    return f"{first};product;quantity;{second}\n2026-12-01;p1;1;2027-01-14\n"


@pytest.mark.parametrize(
    ("other", "due"),
    [
        ("Date", "Required By"),
        ("Order Date", "commitment_date"),
        ("Invoice Date", "Delivery Date"),
        ("Due Date", "Delivery Date"),
        ("Goods Issue Date", "Delivery Date"),
        ("Belegdatum", "Warenausg.-Datum"),
        ("Fecha", "Fecha de envío"),
        ("Data", "Data di consegna"),
        ("Дата", "Дата отгрузки"),
        ("Delivery Date", "Delivery Date (Sales Order Item)"),
    ],
)
def test_the_delivery_date_is_preferred(read, other, due):
    file = read.file(dated(other, due))
    assert (str(file.lines[0].date), file.warnings) == ("2027-01-14", [])


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("Date", "ETA"),
        ("Datum", "Szállítás"),
        ("Delivery date", "Confirmed delivery date"),
        ("Due date", "Loading date"),
        ("Shipment Date", "Planned Shipment Date"),
    ],
)
def test_a_second_date_that_could_be_meant_gives_a_warning(read, first, second):
    content = dated(first, second)
    assert read.lines(content)[0][0] == "2026-12-01"
    assert all(part in read.warning(content) for part in (first, second, "orders.columns.date"))
    assert read.settled(content) == [[1], [1]]
    assert read.sure(content.replace("2027-01-14", "2026-12-01")) == [1]


@pytest.mark.parametrize("content", [dated("Due date", "Invoice date"), beside("qty;Invoice no", "1;F7")])
def test_an_invoices_dates_are_in_doubt(read, content):
    assert read.settled(content) == [[1]]


@pytest.mark.parametrize(
    ("content", "choices"),
    [
        ("Wanted day;product;quantity\n2027-01-04;p1;1\n", [[1]]),
        ("date;product;Amount;note\n2027-01-04;p1;1;x\n", [[1]]),
        ("date;Item;Description;quantity\n2027-01-04;10;p1;1\n", None),
        (dated("Requested delivery date", "Confirmed delivery date"), [[1], [1]]),
        ("date;product;quantity\n01/02/2027;p1;1\n", [[1], [1]]),
        ("date;product;quantity\n2027-01-04;p1;1.250\n", [[1.25], [1250]]),
    ],
)
def test_a_refusal_prints_the_lines_that_settle_it(read, content, choices):
    if choices is None:
        assert '[orders] columns = { product = "Description" }' in read.refusal(content)
    else:
        assert read.settled(content) == choices
