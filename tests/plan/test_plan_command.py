"""`sitepilot plan`, and the files that it writes."""

import csv
import json
import signal
import subprocess
import sys
from datetime import datetime

import openpyxl
import psutil
import pytest
from playwright.sync_api import sync_playwright

from agent.files.orders import read_orders
from agent.files.site import load_site
from agent.files.state import load_state
from agent.reports import plan_page
from agent.reports.plan_files import write_plan
from models.plan.result import Plan
from tests.support.cases import case_path
from tests.support.plan_check import check_plan
from tests.support.plans import daily, make_site, make_state, planned
from tests.support.programs import need, sitepilot, wait_for

AREA, PRODUCT, ORDER = "=1+1 [bold]", "@<img src=x>", "=SUM(A1)"
SITE = f"""
site = {{ name = "<b>North</b>", timezone = "Europe/Stockholm" }}
products."{PRODUCT}" = {{ margin = 100, tank = {{ max = 20, band = [8, 12] }} }}
areas."{AREA}" = {{ product = "{PRODUCT}", min_rate = 2, max_rate = 10 }}
maintenance = [{{ area = "{AREA}", start = "2027-01-02T08:00", end = "2027-01-02T16:00" }}]
plan = {{ horizon_days = 3, weights = {{ backlog = 1 }} }}
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    state = {"time": "2027-01-01T00:00", "rates": {AREA: 10}, "levels": {PRODUCT: 0}}
    (tmp_path / "state.json").write_text(json.dumps(state))
    lines = [f"2027-01-0{day},{PRODUCT},{amount},{ORDER}" for day, amount in ((1, 240), (2, 200), (3, 200))]
    (tmp_path / "orders.csv").write_text("\n".join(["date,product,quantity,id", *lines, ""]))
    return tmp_path


def run(folder, *options):
    files = ("--state", folder / "state.json", "--orders", folder / "orders.csv")
    return sitepilot("plan", folder / "site.toml", *files, *options)


def test_json_is_one_feasible_plan_and_can_start_the_next(folder):
    result = run(folder, "--json")
    assert (result.code, result.err) == (0, "")
    data = json.loads(result.out)
    assert data["days"] == ["2027-01-01", "2027-01-02", "2027-01-03"]
    assert data["production"] == {AREA: [240, 160, 240]}
    assert (data["status"], data["objective"]) == ("optimal", pytest.approx(4000))
    site = load_site(folder / "site.toml")
    lines = read_orders(folder / "orders.csv", site).lines
    check_plan(site, load_state(folder / "state.json", site), lines, Plan.parse(data, "plan"))
    (folder / "last.json").write_text(result.out)
    again = run(folder, "--json", "--previous", folder / "last.json")
    assert json.loads(again.out)["production"] == data["production"]


def test_the_table_shows_stops_and_late_orders(folder):
    text = " ".join(run(folder).out.split())
    assert "<b>North</b>: plan for 2027-01-01 to 2027-01-03 Optimal." in text
    assert "2027-01-02 160.0" in text
    assert f"{AREA} 2027-01-02 08:00 2027-01-02 16:00" in text
    assert f"{ORDER} {PRODUCT} 200.0 2027-01-02 2027-01-03" in text
    assert "Firm orders: 3, of which late: 1." in text


def test_the_order_file_defaults_to_the_sites(folder):
    arguments = ("plan", folder / "site.toml", "--state", folder / "state.json", "--json")
    assert "--orders is needed" in sitepilot(*arguments).err
    (folder / "site.toml").write_text(SITE + 'orders.file = "orders.csv"')
    assert len(json.loads(sitepilot(*arguments).out)["orders"]) == 3


def test_csv_and_xlsx_hold_numbers_dates_and_no_formula(folder):
    assert run(folder, "--out", folder / "plan.CSV", "--out", folder / "plan.xlsx").code == 0
    rows = list(csv.reader((folder / "plan.CSV").read_text("utf-8-sig").splitlines()))
    assert rows[0] == ["date", "series", "name", "value", "unit"]
    assert ["2027-01-02", "production", f"'{AREA}", "160.0", "t"] in rows
    assert ["2027-01-02", "backlog", f"'{PRODUCT}", "40.0", "t"] in rows
    assert len(rows) == 1 + 5 * 3
    book = openpyxl.load_workbook(folder / "plan.xlsx")
    assert list(book["Production"].values)[::2] == [("Day", AREA), (datetime(2027, 1, 2), 160)]
    late = (
        ORDER,
        PRODUCT,
        200,
        datetime(2027, 1, 2),
        datetime(2027, 1, 3),
        f"{AREA} is down for maintenance",
    )
    assert list(book["Orders"].values)[2] == late
    assert not [cell for sheet in book for row in sheet.rows for cell in row if cell.data_type == "f"]


def test_the_page_draws_its_charts_and_its_menu_changes_the_product(tmp_path, monkeypatch):
    monkeypatch.setattr(plan_page, "_MOST_PRODUCT_CHARTS", 1)
    areas = {AREA: {"product": PRODUCT, "min_rate": 0, "max_rate": 10}}
    site = make_site(areas, {"spare": {"margin": 1}, PRODUCT: {"margin": 9, "tank": {"max": 0}}}, days=3)
    write_plan(tmp_path / "plan.html", site, planned(site, make_state(site), daily(PRODUCT, [120, 60, 240])))
    shipped = "document.querySelectorAll('.js-plotly-plot')[1].data.find(trace => trace.visible).y"
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=need("chromium", "chromium")).new_page()
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
        page.goto((tmp_path / "plan.html").as_uri())
        assert page.locator(".ytick text").first.text_content() == AREA
        assert page.evaluate("document.querySelector('.js-plotly-plot').data[0].z") == [[50, 25, 100]]
        assert page.evaluate(shipped) == [0, 0, 0]
        page.click(".updatemenu-header")
        page.locator(".updatemenu-dropdown-button", has_text=PRODUCT).click()
        assert page.evaluate(shipped) == [120, 60, 240]
        assert (errors, page.locator("img").count()) == ([], 0)


@pytest.mark.parametrize(
    ("option", "value", "words"),
    [
        ("--time-limit", "0", "must be above 0"),
        ("--time-limit", "nan", "must be above 0"),
        ("--out", "plan.pdf", "must end in .csv, .xlsx or .html"),
        ("--out", "missing/plan.csv", "a folder that exists"),
        ("--out", "orders.csv", "one of the inputs"),
        ("--previous", "state.json", "state.json"),
    ],
)
def test_bad_options_are_refused_and_nothing_is_written(folder, option, value, words):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    result = run(folder, option, value if option == "--time-limit" else folder / value)
    assert (result.code, result.out) == (2, "")
    assert words in result.err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_ctrl_c_ends_a_long_solve():
    files = ["--state", case_path("site-10/state.json"), "--orders", case_path("site-10/orders.csv")]
    command = [
        sys.executable,
        "-m",
        "agent",
        "plan",
        case_path("site-10/site.toml"),
        *files,
        "--time-limit=900",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_for(lambda: psutil.Process(process.pid).cpu_times().user > 1.5, 60)
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=30)
        finally:
            process.kill()
    assert (process.returncode, out) == (-signal.SIGINT, "")
    assert "Traceback" not in err
