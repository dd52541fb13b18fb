"""`sitepilot study`, its scenario files and its report."""

import json

import numpy as np
import pytest
import tomli_w
from playwright.sync_api import sync_playwright

from tests.support.cases import case_path
from tests.support.programs import need, sitepilot
from tests.support.sites import SMALL, merged

ECONOMIC, SCENARIO = case_path("utility-site/economic.toml"), case_path("utility-site/scenario.toml")


def test_the_json_result_adds_up():
    ran = sitepilot("study", ECONOMIC, "--scenario", SCENARIO, "--json")
    result = json.loads(ran.out)
    margins = dict(zip(result["sales"], [0.4, 0.7, 0.1, 0.5, 0.8, 1.0], strict=True))
    missing = sum(0.5 - result["levels"][name][-1] for name in ("p1", "p2", "p3"))
    earned = sum(margin * sum(result["sales"][name]) for name, margin in margins.items())
    assert result["value"] == pytest.approx(earned - missing)
    assert result["delivered"] == pytest.approx({name: sum(sales) for name, sales in result["sales"].items()})
    made, used = np.array(result["rates"]["a3"]), np.add(result["rates"]["a6"], result["sales"]["p3"])
    assert result["levels"]["p3"] == pytest.approx(0.5 + np.cumsum(made - used))
    assert (result["stops"], len(made), result["calm_value"]) == (0, 48, pytest.approx(33.6))
    assert result["least_loss"] == pytest.approx(0.405, rel=1e-3)
    assert list(result["policies"]) == ["agent", "pro_rata"]


def test_the_result_and_the_tables_show_the_file_against_the_plant(tmp_path):
    metered = merged(
        SMALL, {"areas": {"user": {"utilities": {"steam": {"per_unit": 4, "flow_tag": "ns=2;s=F"}}}}}
    )
    for name, data in (
        ("site", metered),
        ("true", merged(SMALL, {"areas": {"user": {"utilities": {"steam": 3.6}}}})),
        ("scenario", {"start": "2027-01-04T00:00", "hours": 2, "plant": "true.toml"}),
    ):
        (tmp_path / f"{name}.toml").write_text(tomli_w.dumps(data))
    command = ("study", tmp_path / "site.toml", "--scenario", tmp_path / "scenario.toml", "--time-limit", 0)
    result = json.loads(sitepilot(*command, "--json", "--report", tmp_path / "report.html").out)
    (use,) = (f for f in result["feedback"]["figures"] if (f["area"], f["name"]) == ("user", "steam"))
    assert (use["in_file"], use["in_use"], result["trips"]) == (4, pytest.approx(3.6, rel=0.005), 0)
    report = (tmp_path / "report.html").read_text()
    assert "File against plant" in report and "areas.user.utilities.steam" in report


def test_a_sites_own_weights_are_compared_with_the_default_objective():
    ran = sitepilot("study", case_path("utility-site/site.toml"), "--scenario", SCENARIO, "--time-limit", 0)
    losses = {line[:21].strip(): line[21:].split()[1:2] for line in ran.out.splitlines()[4:8]}
    assert float(*losses["Agent, site's weights"]) == pytest.approx(0.452, abs=0.003)
    assert float(*losses["Default objective"]) < 0.41
    assert float(*losses["Pro-rata cuts"]) == pytest.approx(0.85, abs=0.003)
    assert "hindsight" not in ran.out


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"hours": 1e6}, "hours = 1000000: must be less than or equal to 8784"),
        ({"start": "2027-03-28T02:30"}, "does not exist in Europe/Stockholm"),
        ({"initial": {"rates": {"a1": 0.05}}}, "initial.rates.a1 = 0.05: must be 0, or from min_rate"),
        ({"initial": {"levels": {"p4": 1}}}, "no product with a tank has this name"),
        ({"orders": "missing.csv"}, "missing.csv: cannot be read"),
        ({"random": {"mp_steam": {"hours": [5, 2]}}}, "random.mp_steam.hours = [5.0, 2.0]"),
        ({"disturbances": {"utility": "mp-steam"}}, 'did you mean "mp_steam"?'),
        ({"disturbances": {"available": 50}}, "disturbances[1].available = 50"),
        ({"disturbances": {"start_hour": 9}}, "must be before the scenario ends"),
        ({"disturbances": {"predicted": False, "notice_hours": 2}}, "no meaning with predicted = false"),
    ],
)
def test_a_bad_scenario_is_refused_with_its_cause(tmp_path, changes, message):
    event = {"utility": "mp_steam", "start_hour": 0, "hours": 1, "available": 0.5}
    data = merged({"start": "2027-01-01T00:00", "hours": 9, "disturbances": event}, changes)
    (tmp_path / "s.toml").write_text(tomli_w.dumps(data | {"disturbances": [data["disturbances"]]}))
    ran = sitepilot("study", ECONOMIC, "--scenario", tmp_path / "s.toml")
    assert ran.code == 2 and message in ran.err and ran.out == ""


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--workers", 2], "only with --runs"),
        (["--runs", 2, "--scheduler", "nowhere"], "must look like tcp://host:8786"),
        (["--time-limit", "nan"], "--time-limit nan"),
        (["--report", SCENARIO], "ending in .html"),
        (["--runs", 2, "--sweep", "areas.a1.max_rate"], "give a key and up to 20 values"),
        (["--runs", 2, "--sweep", "areas.a1.maxrate=1,2"], 'did you mean "max_rate"?'),
        (["--runs", 2, "--sweep", "areas.a1.max_rate=1,0.01"], "must not be above max_rate"),
    ],
)
def test_bad_options_are_refused_before_any_work(options, message):
    ran = sitepilot("study", ECONOMIC, "--scenario", SCENARIO, *options)
    assert ran.code == 2 and message in ran.err


def test_the_report_draws_by_itself_and_keeps_names_as_text(tmp_path):
    name = "<b>A&B</b></script>%{x}"
    data = merged(SMALL, {"site": {"name": name}, "areas": {"user": None, name: SMALL["areas"]["user"]}})
    event = {"utility": "steam", "start_hour": 1, "hours": 2, "available": 0.6}
    (tmp_path / "site.toml").write_text(tomli_w.dumps(data))
    (tmp_path / "s.toml").write_text(
        tomli_w.dumps({"start": "2027-01-01", "hours": 8, "disturbances": [event]})
    )
    report = tmp_path / "report.html"
    assert (
        sitepilot("study", tmp_path / "site.toml", "--scenario", tmp_path / "s.toml", "--report", report).code
        == 0
    )
    with sync_playwright() as playwright:
        page, trouble = (
            playwright.chromium.launch(executable_path=need("chromium", "chromium")).new_page(),
            [],
        )
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("console", lambda message: trouble.append(message.text))
        page.on("request", lambda request: request.url == report.as_uri() or trouble.append(request.url))
        page.goto(report.as_uri(), timeout=120_000)
        assert page.locator("h1").inner_text() == f"Study of {name}"
        assert page.locator(".js-plotly-plot").count() == 6
        assert name in page.locator(".annotation-text").all_text_contents()
        assert name in page.locator(".xaxislayer-above text").all_text_contents()
        assert trouble == []
