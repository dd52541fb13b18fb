import json
from datetime import timedelta

import pytest
import tomli_w

from agent.files.scenario import load_scenario
from agent.files.site import SiteFile, load_site
from agent.reports.fit_tables import why_figure
from models.fit.result import FigureFit, Finding
from models.fit.terms import site_terms
from tests.support.historian import STARTER_SHORTAGES, starter_plant
from tests.support.history import SECOND, START_NS, clock_at, in_loop, running_store
from tests.support.programs import sitepilot
from tests.support.sites import MIDNIGHT, SMALL, merged


@pytest.fixture(scope="module")
def starter(tmp_path_factory):
    folder = tmp_path_factory.mktemp("starter")
    assert sitepilot("init", folder).code == 0
    return folder


def test_the_starters_export_gives_its_plants_figures_in_a_file_that_keeps_its_comments(starter):
    """If the starter site has changed, run `python -m tests.support.historian`."""
    site, target, page = starter / "site.toml", starter / "fitted.toml", starter / "fit.html"
    done = sitepilot("fit", site, starter / "history.csv", "--out", target, "--report", page, "--json")
    result = json.loads(done.out)
    assert [term["area"] for term in result["terms"] if not term["used"]] == ["spare_boiler"]  # It never ran.
    assert sum(sum(tag["left_out"].values()) for tag in result["tags"]) == 10
    for found, true in zip(site_terms(load_site(target)), site_terms(starter_plant()), strict=True):
        if found.area != "spare_boiler":
            assert found.filed.per_unit == pytest.approx(true.filed.per_unit, rel=0.03)
    comments = [
        [line.partition("#")[2] for line in path.read_text().split("\n") if "#" in line]
        for path in (site, target)
    ]
    assert comments[0] == comments[1]
    assert page.read_text().count('class="figure"') == 2 * len(result["errors"])


def test_the_starters_shortages_become_a_scenario(starter):
    site, target, page = starter / "site.toml", starter / "past.toml", starter / "report.html"
    done = sitepilot("report", site, starter / "history.csv", "--scenario-out", target, "--report", page)
    assert "3 shortages cost" in done.out
    assert "3 shortages cost" in page.read_text()
    found = load_scenario(target, load_site(site)).disturbances
    for one, (_, first, hours, available) in zip(found, STARTER_SHORTAGES, strict=True):
        assert (one.start_hour, one.hours, one.available) == (
            first,
            hours,
            pytest.approx(available, abs=0.005),
        )


def test_a_period_holds_only_its_own_shortages(starter):
    arguments = ("report", starter / "site.toml", starter / "history.csv", "--json")
    second = json.loads(sitepilot(*arguments).out)["shortages"][1]
    middle = second["start"][:11] + "23:59:59+00:00"
    assert json.loads(sitepilot(*arguments, "--from", middle).out)["shortages"][-1]["hours"] == 9
    assert [
        one["hours"] for one in json.loads(sitepilot(*arguments, "--to", second["start"]).out)["shortages"]
    ] == [6]


def test_a_tag_that_is_absent_empty_or_in_another_unit_is_pointed_out(tmp_path):
    rates = {name: {"rate_tag": f"s={name}"} for name in ("maker", "user")}
    data = merged(SMALL, {"areas": rates, "products": {"base": {"level_tag": "s=level"}}})
    (site := tmp_path / "site.toml").write_text(tomli_w.dumps(data))
    rows = [f"{MIDNIGHT + timedelta(hours=hour)},{8000 + hour}," for hour in range(100)]
    (export := tmp_path / "export.csv").write_text("\n".join(["Time,maker,user", *rows]))
    result = json.loads(sitepilot("fit", site, export, "--json").out)
    assert result["warnings"] == [
        "The data lacks the tags of products.base.level.",
        "maker is mostly about 8050, but the file's limit is 10. Check the tag's scale.",
        "Only 0% of user is usable: it is empty.",
    ]
    assert not any(figure["used"] for figure in result["figures"])


def test_figures_that_suggest_another_unit_or_too_slow_an_export_are_pointed_out(tmp_path):
    steam = {"utilities": {"steam": {"curve": [[8, 0], [12, 1]]}}}
    (site := tmp_path / "site.toml").write_text(tomli_w.dumps(merged(SMALL, steam)))
    header = "Time,areas.maker.rate,areas.user.rate,areas.user.utilities.steam.flow,utilities.steam.signal"

    def warnings(command, pressure):
        rates = {MIDNIGHT + timedelta(hours=2 * row): 3 + row % 3 for row in range(60)}
        rows = [f"{time},0.008,{rate},{8.8 * rate},{pressure}" for time, rate in rates.items()]
        (tmp_path / "export.csv").write_text("\n".join([header, *rows]))
        return " ".join(
            json.loads(sitepilot(command, site, tmp_path / "export.csv", "--json").out)["warnings"]
        )

    of_fit, of_report = warnings("fit", 1200), warnings("report", 1.2)
    assert "The fitted steam of user is 2.2 times the file's" in of_fit
    assert "mostly about 1200, but the file expects about 12" in of_fit
    assert "mostly about 0.008, so maker counts as stopped throughout" in of_fit
    assert "steam is short for most of the time" in of_report
    assert "a sample every 2 hours" in of_report


def test_names_stay_text_on_both_pages(starter, tmp_path):
    name = "</script><img src=x>"
    text = (starter / "site.toml").read_text().replace("[areas.penta]", f'[areas."{name}"]')
    (tmp_path / "site.toml").write_text(text)
    (tmp_path / "prices.csv").write_bytes((starter / "prices.csv").read_bytes())
    for command in ("fit", "report"):
        assert (
            sitepilot(
                command, tmp_path / "site.toml", starter / "history.csv", "--report", tmp_path / "a.html"
            ).code
            == 0
        )
        page = (tmp_path / "a.html").read_text()
        assert "&lt;img src=x&gt;" in page
        assert "<img src=x>" not in page


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["history.csv", "--out", "site.toml"], "must not be the site file"),
        (["history.csv", "--out", "no/fitted.toml"], "in a folder that can be written"),
        (["history.csv", "--timezone", "Mars"], "not an IANA time zone"),
        (["history.csv", "--to", "2001-01-01"], "no usable sample"),
        (["orders.csv"], "none of the site's tags"),
        (["missing.csv"], "cannot be read"),
        (["state.json"], "has a time"),
        ([], "there is no store here"),
    ],
)
def test_bad_input_gets_one_message(starter, monkeypatch, arguments, message):
    monkeypatch.chdir(starter)
    done = sitepilot("fit", "site.toml", *arguments)
    assert (done.code, done.out) == (2, "")
    assert message in " ".join(done.err.split())


@in_loop
async def test_both_commands_read_the_agents_own_store(tmp_path):
    """Two days: the user's rate steps every four hours, and the link is lost for the last six."""
    tags = {"signal_tag": {"node": "s=P", "scale": 10}, "curve": [[8, 0], [12, 1]]}
    data = merged(SMALL, {"utilities": {"steam": tags}})
    (site := tmp_path / "site.toml").write_text(tomli_w.dumps(data))
    async with running_store(
        tmp_path / "sitepilot-state", SiteFile.parse(data, "site"), clock_at(48 * 3600)
    ) as store:
        store.record_plan(
            MIDNIGHT, [MIDNIGHT, MIDNIGHT + timedelta(days=1)], {"areas.user.production": [100, 90]}
        )
        store.sample("areas.maker.rate", START_NS, 10.0, 0)
        for hour, pressure in ((0, 12.0), (20, 10.0), (23, 12.0)):
            store.sample("utilities.steam.signal", START_NS + hour * 3600 * SECOND, pressure, 0)
        for quarter in range(42 * 4):
            time, rate = START_NS + quarter * 900 * SECOND, (5.0, 3.0, 4.0)[quarter // 16 % 3]
            store.sample("areas.user.rate", time, rate, 0)
            store.sample("areas.user.utilities.steam.flow", time, 3.5 * rate, 0)
            store.record("advice", "status.valid", time, 1.0)
            store.record("advice", "areas.user.setpoint", time, rate if quarter < 21 * 4 else 2.0)
        for hour in (42, 47.9):
            store.sample("areas.user.rate", START_NS + int(hour * 3600) * SECOND, None, 0x80000000)
        await store.flush()
        fit, report = (json.loads(sitepilot(command, site, "--json").out) for command in ("fit", "report"))
    assert fit["terms"][-1]["per_unit"] == pytest.approx(3.5)
    assert [(one["start"], one["hours"], one["available"]) for one in report["shortages"]] == [
        ("2027-01-04T20:00:00+00:00", 3, 0.5)
    ]
    assert report["advice"] == pytest.approx({"valid": 42 / 48, "followed": 0.5}, abs=0.01)
    assert report["plan"] == [{"area": "user", "day": "2027-01-04", "planned": 100, "actual": 96}]


def test_a_report_on_a_boiler_a_turbine_and_a_valve(tmp_path):
    """At 100 a MWh the turbine pays, and with power for nothing the valve would."""
    header = {"normal": 3, "deadband": 0.1, "gain": 10}
    through = {"utilities": {"hp": 1}, "max_rate": 20}
    data = {
        "site": SMALL["site"],
        "series": {"spot": {"file": "spot.csv"}},
        "utilities": {
            "power": {"demand": 5, "buy": {"price": "spot"}},
            "hp": {},
            "lp": {"demand": 11, "header": header, "signal_tag": "s=PI"},
        },
        "areas": {
            "boiler": {"outputs": {"hp": 1}, "min_rate": 2, "max_rate": 20, "cost": 30},
            "turbine": through | {"outputs": {"lp": 1, "power": 0.1}},
            "valve": through | {"outputs": {"lp": 1.1}, "swing": "lp"},
        },
    }
    (site := tmp_path / "site.toml").write_text(tomli_w.dumps(data))
    times = [MIDNIGHT + timedelta(minutes=15 * n) for n in range(4 * 72)]
    (tmp_path / "spot.csv").write_text("\n".join(["Time,Price", *(f"{time},100" for time in times)]))
    rows = [f"{time},{'0,0,0,2' if 120 <= n < 132 else '10.9,9.9,1,3'}" for n, time in enumerate(times)]
    heading = "Time,areas.boiler.rate,areas.turbine.rate,areas.valve.rate,PI"
    (export := tmp_path / "export.csv").write_text("\n".join([heading, *rows]))
    done = sitepilot("report", site, export, "--json", "--scenario-out", tmp_path / "past.toml")
    result = json.loads(done.out)
    assert {round(day["planned"]) for day in result["plan"] if day["area"] == "turbine"} == {11 * 24}
    assert [(one["utility"], one["stopped"]) for one in result["shortages"]] == [
        ("hp", ["boiler", "turbine"]),
        ("lp", ["boiler", "turbine"]),
    ]
    assert "none of its makers" not in done.out + done.err


@pytest.mark.parametrize(
    ("key", "seen", "words"),
    [("max_step", 0.9, "not clearly"), ("max_step", 0.4, "within"), ("min_rate", 0.9, "within")],
)
def test_a_kept_limit_is_not_said_to_hold_what_passed_it(key, seen, words):
    assert words in why_figure(FigureFit(("areas", "a", key), Finding.AGREES, 0.5, seen, 100))
