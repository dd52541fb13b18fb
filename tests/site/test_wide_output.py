"""What `advise`, `plan` and `study` show of the manual's boiler house, whose figures are worked out there."""

import csv
import json
import re

import pytest

from tests.support.cases import ROOT
from tests.support.programs import sitepilot

TARIFF = '{ "00:00" = 20, "06:00" = 100 }'
NIGHT, DAY = 20 / 1.1 * 32 + 5 * 20, 20 * 32 + 3 * 100


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The manual's tariff is put in a price file."""
    text = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/site-file.md").read_text(), re.DOTALL)[0]
    text = text.replace(TARIFF, '"tariff"') + '[series.tariff]\nfile = "p.csv"\n[plan]\nhorizon_days = 2\n'
    (tmp_path / "site.toml").write_text(text)
    rows = [f"2027-01-04 {hour:02}:00,{20 if hour < 6 else 100}\n" for hour in range(24)]
    (tmp_path / "p.csv").write_text("".join(["Time,Price\n", *rows]))
    rates = {"boiler": 20, "spare": 0, "turbine": 20, "letdown": 0}
    (tmp_path / "state.json").write_text(json.dumps({"time": "2027-01-04T00:00", "rates": rates}))
    trip = '[[disturbances]]\narea = "turbine"\nstart_hour = 1\nhours = 1\navailable = 0\n'
    (tmp_path / "s.toml").write_text(f'start = "2027-01-04T06:00"\nhours = 2\n{trip}')
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_advise_shows_purchases_prices_and_profit(folder):
    text = " ".join(sitepilot("advise", "site.toml", "--state", "state.json").out.split())
    assert "power 5 MW 20 EUR/MWh" in text and "29.1 EUR/t" in text
    assert f"Profit: {-NIGHT:,.2f} EUR this hour, and {-6 * NIGHT - 18 * DAY:,.2f} EUR in 24 h." in text


def test_a_site_that_sells_nothing_is_planned_with_no_orders_and_each_figure_has_its_unit(folder):
    files = [part for ending in ("csv", "xlsx", "html") for part in ("--out", f"plan.{ending}")]
    assert "Profit over the plan" in sitepilot("plan", "site.toml", "--state", "state.json", *files).out
    with (folder / "plan.csv").open(encoding="utf-8-sig") as file:
        found = {(row["series"], row["name"]): row for row in csv.DictReader(file)}
    # At the day's mean price of 80, the turbine takes all the steam.
    for key, value, unit in (
        (("bought", "gas"), 24 * 16, "MWh"),
        (("series", "tariff"), 80, "EUR/MWh"),
        (("profit", "profit"), -24 * (640 + 3 * 80), "EUR"),
    ):
        assert (float(found[key]["value"]), found[key]["unit"]) == (pytest.approx(value), unit)
    assert sitepilot("plan", "site.toml", "--state", "state.json", "--out", "p.csv").code == 2


def test_a_study_names_the_area_that_trips_and_a_sweep_reads_the_price_file(folder):
    command = ("study", "site.toml", "--scenario", "s.toml")
    text = " ".join(sitepilot(*command, "--report", "study.html").out.split())
    assert f"end levels {-DAY - (NIGHT + 5 * 80):,.0f}" in text and "power, bought 4 3 5 MW" in text
    assert "Hour 1: turbine at 0% for 1 h" in (folder / "study.html").read_text()
    sweep = ("--runs", 1, "--workers", 1, "--sweep", "series.tariff.offset=0,10", "--json")
    gain = json.loads(sitepilot(*command, *sweep).out)["variants"][1]["policies"]["agent"]["gain"]
    assert gain["mean"] == pytest.approx(-10 * (3 + 5), rel=0.02)
