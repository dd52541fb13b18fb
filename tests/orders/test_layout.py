"""Encodings, separators, headings and what else stands around the data."""

import csv
import io
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.files.tables.cells import MOST_BYTES, MOST_ROWS
from models.errors import InputError
from tests.support.cases import DATA
from tests.support.orders import order_site

HEADER = "date,product,quantity\n"
PLAIN = HEADER + "2027-01-04,p1,12.5\n2027-01-15,p2,40\n"
LINES = [("2027-01-04", "p1", 12.5), ("2027-01-15", "p2", 40)]
SAMPLES = json.loads((DATA / "orders" / "expected.json").read_text())
PIPES = """\
02.01.2027        Open sales orders                            1
----------------------------------------------------------------
|Sales Doc.|Doc. Date |Deliv.Date|Material|Name   |Order qty|SU |
|----------|----------|----------|--------|-------|---------|---|
|5001      |14.12.2026|04.01.2027|P1      |"Big A |  12.500 |KG |
|*         |          |          |P1      |       |  12.500 |KG |
----------------------------------------------------------------
\f02.01.2027        Open sales orders                            2
|Sales Doc.|Doc. Date |Deliv.Date|Material|Name   |Order qty|SU |
|5002      |15.12.2026|15.01.2027|P2      |Total  |  40,000 |TO |
|**        |          |          |        |       |  52,500 |TO |
2 records selected
""".replace("12.500 ", "12.500,0")


@pytest.mark.parametrize("name", SAMPLES)
def test_samples(read, name):
    path, expected = DATA / "orders" / name, SAMPLES[name]
    if "orders" in expected:
        lines = [(str(line.date), *line[1:4]) for line in read.file(path).lines]
        assert lines == [tuple(order.values()) for order in expected["orders"]]
    else:
        assert expected["message_names"] in read.refusal(path)


@pytest.mark.parametrize(
    "content",
    [
        PIPES,
        "sep=;\n" + PLAIN.replace(",", ";"),
        PLAIN.upper().replace(",", " , "),
        PLAIN.replace("\n", ",\n") + ",,,\n\n",
        "Exported by,planning\nPlant,North\n\n" + PLAIN + "Total,,52.5\n",
        PLAIN + ",,52.5\n",
        PLAIN + ",p2 Total,40\n2027-01-15,Subtotal,40\n",
        PLAIN + "# 2027-01-20,p1,3\n#note\n\x1a",
        "| date | product | quantity |\n|:--|--|--:|\n| 2027-01-04 | p1 | 12.5 |\n| 2027-01-15 | p2 | 40 |\n",
        "Date,Item,Material,Delivery date,Qty\n2026-12-01,10,p1,2027-01-04,12.5\n"
        "2026-12-01,20,p2,2027-01-15,40\n",
        "Menge;Lieferdatum;Artikel\n12,5;04.01.2027;p1\n40;15.01.2027;p2\n",
    ],
)
def test_layouts(read, content):
    assert read.lines(content) == LINES
    assert read.file(content).warnings == []


@given(
    st.sampled_from(",;\t|"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    st.permutations(range(4)),
    st.text("aå ,;|\"'=<", max_size=12),
)
def test_any_dialect_gives_the_same_lines(read, separator, line_end, encoding, order, customer):
    text = io.StringIO()
    rows = [("date", "product", "quantity", "customer"), *((*line, f"x{customer}") for line in LINES)]
    csv.writer(text, delimiter=separator, lineterminator=line_end).writerows(
        [row[n] for n in order] for row in rows
    )
    assert read.lines(text.getvalue().encode(encoding)) == LINES


@pytest.mark.parametrize(
    ("name", "page"),
    [("Ättiksyra", "cp1252"), ("Żywica ł", "cp1250"), ("Смола", "cp1251"), ("樹脂表", "cp932")],
)
def test_product_names_reveal_the_code_page(read, name, page):
    content = PLAIN.replace("p1", name.upper()).encode(page)
    assert read.lines(content, aliases=[name]) == read.lines(content, aliases=[name], encoding=page) == LINES


def test_an_encoding_must_be_one():
    with pytest.raises(InputError, match=r"orders\.encoding"):
        order_site(encoding="rot13")


@pytest.mark.parametrize(
    "spelling", ["100231", "100231.0", "000000000000100231", '="0100231"', "e\u0301ther  X"]
)
def test_aliases(read, spelling):
    assert read.lines(PLAIN.replace("p1", spelling), aliases=["100231", "Éther x"]) == LINES


def test_names_that_look_like_furniture_are_data(read):
    text = "product,date,quantity\nTotal,2027-01-04,1\n# 2,2027-01-04,2\n"
    assert [line[2] for line in read.lines(text, aliases=["total", "# 2"])] == [1, 2]


def test_kind_id_and_line(read):
    lines = read.file(
        "Orders\nid,date,product,quantity,kind\n#7,2027-01-04,p1,1,\n,2027-01-04,p1,1,FORECAST\n"
    ).lines
    assert [line[3:] for line in lines] == [("order", "#7", 3), ("forecast", None, 4)]


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (PLAIN.replace("date", "Document Date"), "orders.columns.date"),
        (PLAIN.replace("date", "Order date"), "orders.columns.date"),
        (PLAIN.replace("date", "Date (created)"), "orders.columns.date"),
        ("Document,,\n" + PLAIN, "orders.columns.date"),
        ("Date,Cust. deliv. dt,product,quantity\n", "orders.columns.date"),
        ("Requested delivery date,Confirmed delivery date,product,quantity\n", "orders.columns.date"),
        (PLAIN.replace("quantity", "Amount"), "orders.columns.quantity"),
        (PLAIN.replace("12.5", "12,5"), 'line 2: "5" has no heading'),
        (PLAIN + "2027-01-20;p1;3\n" + PLAIN, "line 4"),
        (PLAIN + ",,7\n", "line 4"),
        (PLAIN + "2027-01-20,Total Fluid,3\n", "line 4"),
        (PLAIN + "#N/A,p1,3\n", "line 4"),
        ("product,date,quantity\n#2 oil,2027-01-04,1\n", "line 2"),
        ("name,date,product,quantity\nTotal,,p1,3\n", "line 2"),
        ('date,product,quantity,name\n2027-01-04,p1,1,"A\n2027-01-05,p1,2,pipe 2"\n', "quotation mark"),
        ("date,product,quantity,kind\n2027-01-04,p1,1,quote\n", '"quote"'),
        ("date,product,quantity,Type\n2027-01-04,p1,1,Forecast\n", "orders.columns.kind"),
        (b"%PDF-1.7", "save it as xlsx"),
    ],
)
def test_what_could_be_misread_is_refused(read, content, named):
    assert named in read.refusal(content)


def test_settings_name_the_columns(read):
    text = "When,Date,What,Vikt (kg)\n2027-01-04,2026-01-01,p1,12500\n2027-01-15,2026-01-01,p2,40000\n"
    assert read.lines(text, columns={"date": "when", "product": "What", "quantity": "Vikt (kg)"}) == LINES
    assert "orders.columns.unit" in read.refusal(PLAIN, columns={"unit": "ME"})


def test_the_quantity_follows_what_the_file_contains(read):
    text = "date,product,Order quantity,Open quantity\n2027-01-04,p1,10,4\n"
    assert (read.lines(text)[0][2], read.lines(text, contains="open")[0][2]) == (10, 4)


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (HEADER, "no order lines"),
        (PLAIN + "Ask Nord about p1\n", "line 4"),
        (PLAIN.replace("quantity", "Open qty"), "orders.contains"),
        ("date,product,quantity,status\n2027-01-04,p1,1,Cancelled\n", "line 2: Cancelled"),
    ],
)
def test_warnings(read, content, named):
    (warning,) = read.file(content).warnings
    assert named in warning


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_file_cut_anywhere_is_refused_or_flagged_or_holds_whole_lines(read, encoding):
    text = 'date,name,product,quantity,kind\n2027-01-04,"Å, B",p1,125,\n2027-01-15,C,p2,40,forecast\n'
    data, whole = text.encode(encoding), read.file(text).lines
    flagged = 0
    for end in range(len(data)):
        try:
            part = read.file(data[:end])
        except InputError:
            continue
        flagged += not part.ends_cleanly
        assert not part.ends_cleanly or part.lines == whole[: len(part.lines)]
    assert flagged


@pytest.mark.parametrize(
    "content",
    [
        PLAIN + "2027-01-20,p1",
        PLAIN + '2027-01-20,"p1',
        (PLAIN + "2027-01-20,å").encode()[:-1],
        PLAIN + "\0" * 100,
        "date,product,quantity,kind\n2027-01-04,p1,1,order\n2027-01-04,p1,1",
        "|date|product|quantity|\n|2027-01-04|p1|125|\n|2027-01-04|p1|12",
    ],
)
def test_signs_of_a_half_written_file(read, content):
    assert "half written" in read.refusal(content)


def test_a_missing_line_end_is_flagged(read):
    assert (read.file(PLAIN).ends_cleanly, read.file(PLAIN.strip()).ends_cleanly) == (True, False)
    assert "empty" in read.refusal("\ufeff \n")


def test_limits(read):
    assert f"{MOST_ROWS:,}" in read.refusal(PLAIN + "\n" * MOST_ROWS)
    assert "line 4 has more cells" in read.refusal(PLAIN + "," * 20_000)
    assert "longer than" in read.refusal(PLAIN + "x" * 200_000)
    with read.path.open("wb") as file:
        file.truncate(MOST_BYTES + 1)
    assert "limit of 40 MB" in read.refusal(read.path)


@given(
    st.lists(
        st.sampled_from([*',;"\n\t|#*-./ 019', "p1", "2027-01-04", "kg", "Total", "\0", "٣"]), max_size=14
    )
)
def test_no_text_causes_another_error(read, pieces):
    try:
        assert len(read.file(PLAIN + "".join(pieces)).lines) >= 2
    except InputError as error:
        assert "line" in str(error) or "half written" in str(error)
