"""The API and the page, on the real agent and simulator, in Chromium. The last test kills the agent."""

import base64
import http.client
import json
import re
import signal
import tomllib
from datetime import UTC, datetime
from unittest import mock

import pytest
from jsonschema import Draft202012Validator
from openapi_spec_validator import validate
from playwright.sync_api import expect, sync_playwright

from agent.console.snapshot import AreaStatus
from agent.files.site import SiteFile
from agent.logins import file as logins
from agent.runtime.measured import Measured
from agent.web.server import build_app
from benchmarks.boiler_house import site_with_boilers
from tests.support.cases import ROOT, case_site
from tests.support.pages import all_cut, answered_with, ask_now, cut_off, steady_snapshot
from tests.support.programs import need, wait_for
from tests.support.rig import Rig, example

MARKUP = '<img src=x onerror="alert(1)"> & <b>é'
START = datetime(2027, 1, 4, 8, tzinfo=UTC)
ORDERS = "date,product,quantity,id\n2027-01-05,penta,900,TOO-MUCH\n" + "".join(
    f"2027-01-{day:02},{product},{quantity},\n"
    for day in range(4, 10)
    for product, quantity in (("TMP", 78), ("NPG", 85), ("resin", 60))
)
PASSWORD = "correct horse"
LEAN = ["--disable-gpu", "--disable-software-rasterizer", "--renderer-process-limit=1"]
"""With no emulated graphics card and no spare renderer, Chromium takes less CPU."""
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    data = example("polyol-chain", plan={"horizon_days": 6}, dispatch={"risk": 0.05})
    data["areas"][MARKUP] = data["areas"].pop("resin")
    data["utilities"]["mp_steam"]["signal_tag"]["unit"] = "<b>bar</b>"
    data["utilities"]["mp_steam"]["delay_seconds"] = 0.2
    rig = Rig(tmp_path_factory.mktemp("site"), data, speed=60, start=START, orders=ORDERS)
    rig.write_site({"opcua": {"sampling_ms": 250}})
    with rig, mock.patch.object(logins, "PASSES", 1):
        for name, role in (("kim", "operator"), ("<i>lee</i>", "operator"), ("visitor", "viewer")):
            logins.LoginFile(rig.state_dir).add(name, PASSWORD, role)
        rig.wait_status(lambda status: status["valid"] and status["plan"]["valid"], seconds=120)
        yield rig


@pytest.fixture(scope="module")
def document(rig):
    return rig.get("openapi.json")


@pytest.fixture(scope="module")
def api(rig, document):
    """Makes a request, and holds every reply against the OpenAPI document."""

    def ask(line, body=None, login=None, headers=()):
        method, path = line.split()
        sent = {"Content-Type": "application/json", **dict(headers)}
        if login:
            sent["Authorization"] = "Basic " + base64.b64encode(f"{login}:{PASSWORD}".encode()).decode()
        connection = http.client.HTTPConnection(*rig.site.hmi.http_address, timeout=90)
        connection.request(method, path, json.dumps(body) if isinstance(body, dict) else body, sent)
        reply = connection.getresponse()
        text, kind = reply.read().decode(), reply.headers.get_content_type()
        connection.close()
        described = document["paths"][path.split("?")[0]][method.lower()]["responses"][str(reply.status)]
        if "$ref" in described:
            described = document["components"]["responses"][str(reply.status)]
        schema = described["content"][kind].get("schema", {})
        data = json.loads(text) if kind == "application/json" else text
        Draft202012Validator({**schema, "components": document["components"]}).validate(data)
        return reply.status, data

    return ask


@pytest.fixture(scope="module")
def page(rig):
    """The browser is in another time zone than the site. No test may leave an error in its console."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=need("chromium", "chromium"), args=LEAN)
        page = browser.new_page(viewport={"width": 1920, "height": 1080}, timezone_id="Asia/Tokyo")
        page.set_default_timeout(60_000)
        faults = []
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("dialog", lambda dialog: faults.append(dialog.message))
        page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
        page.on("request", lambda request: request.url.startswith(rig.url) or faults.append(request.url))
        page.goto(rig.url)
        yield page
        browser.close()
        assert not faults


def overflows(page, part):
    return page.locator(part).evaluate(
        "e => e.scrollHeight > e.clientHeight || e.scrollWidth > e.clientWidth"
    )


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()


def test_the_document_is_valid_and_every_route_is_in_it_and_in_the_manual(document, rig):
    validate(document)
    described = {
        f"{method.upper()} {path}" for path, methods in document["paths"].items() for method in methods
    }
    served = {f"{route.method} {route.resource.canonical}" for route in build_app(rig, None).router.routes()}
    assert described == {line for line in served if not re.fullmatch(r"HEAD .*|GET /(static/.*)?", line)}
    assert described == set(
        re.findall(r"^\| `([A-Z]+ /[^`?]*)", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
    )


def test_every_reading_route_answers_as_documented(api, document):
    query = {"/api/v1/history": "?signal=products.penta.level&hours=1"}
    replies = {
        path: api(f"GET {path}{query.get(path, '')}")
        for path in document["paths"]
        if "get" in document["paths"][path]
    }
    assert {status for status, _ in replies.values()} == {200}
    advice, plan = replies["/api/v1/advice"][1], replies["/api/v1/plan"][1]
    assert advice["valid"] and len(advice["rates"][MARKUP]) == len(advice["back_off"]["penta"]) == 24
    assert plan["valid"] and plan["days"][0] == "2027-01-04" and plan["valid_until"] == "2027-01-05T05:00:00Z"
    assert "# TYPE sitepilot_" in replies["/metrics"][1]
    assert all(5 <= level <= 95 for level in replies["/api/v1/history"][1]["values"] if level is not None)


def test_only_an_operator_changes_anything(api, document, rig):
    changes = [
        path
        for path, item in document["paths"].items()
        if {} not in item.get("post", {}).get("security", [{}])
    ]
    assert {path.rsplit("/")[-1] for path in changes} == {
        "predict",
        "withdraw",
        "accept",
        "decline",
        "release",
        "confirm",
        "disturb",
        "feedback",
    }
    for path in changes:
        assert [api(f"POST {path}", {}, who)[0] for who in (None, "visitor")] == [401, 403]
    assert api("POST /api/v1/predict", GOOD, "admin")[0] == 401
    assert rig.get("events?kind=operator") == {"events": []}


GOOD = {"utility": "cooling_water", "hours": 2, "available": 0.9, "start": "2027-01-05T12:00"}


@pytest.mark.parametrize(
    ("body", "headers", "status", "words"),
    [
        (GOOD, {"Origin": "http://other.example"}, 403, "other sites"),
        (GOOD, {"Origin": "http://127.0.0.1:1"}, 403, "other sites"),
        (GOOD, {"Origin": "null"}, 403, "other sites"),
        (GOOD, {"Sec-Fetch-Site": "same-site"}, 403, "other sites"),
        (GOOD, {"Host": "other.example", "Origin": "http://other.example"}, 403, "hmi.host_names"),
        (GOOD, {"Content-Type": "text/plain"}, 415, "application/json"),
        (GOOD | {"comment": "x" * 20_000}, {}, 413, "16384"),
        (GOOD | {"comment": "x" * 501}, {}, 400, "500"),
        (GOOD | {"utility": "cooling"}, {}, 400, 'did you mean "cooling_water"'),
        (GOOD | {"available": 55}, {}, 400, "available = 55"),
        (GOOD | {"hours": float("nan")}, {}, 400, "finite"),
        (GOOD | {"start": "2027-03-28T02:30"}, {}, 400, "does not exist"),
        (GOOD | {"\ud800": 1}, {}, 400, "the request"),
        ("[" * 5000, {}, 400, "not valid JSON"),
        ("null", {}, 400, "table"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_a_bad_request_is_refused_with_its_cause(api, rig, body, headers, status, words):
    answer, reply = api("POST /api/v1/predict", body, "kim", headers)
    assert answer == status and words in reply["error"]
    assert rig.get("status")["utilities"]["cooling_water"]["prediction"] is None


def test_every_changing_route_answers_as_documented(api, rig):
    assert api("POST /api/v1/what-if", GOOD)[0] == 200
    assert api("POST /api/v1/predict", GOOD | {"comment": "one\nline\x1b"}, "kim")[0] == 200
    entered = api("GET /api/v1/status")[1]["utilities"]["cooling_water"]["prediction"]
    assert entered["start"] == "2027-01-05T11:00:00Z"
    assert api("GET /api/v1/events?kind=operator")[1]["events"][0]["text"].endswith("one line")
    assert [api("POST /api/v1/withdraw", {"utility": "cooling_water"}, "kim")[0] for _ in range(2)] == [
        200,
        409,
    ]
    assert api("POST /api/v1/accept", {"area": "oxo", "sequence": 10**6}, "kim")[0] == 409
    assert (
        api("POST /api/v1/demo/disturb", {"utility": "mp_steam", "hours": 1, "available": 0}, "kim")[0] == 409
    )
    for action, more in (("accept", {}), ("decline", {"hours": 1})):

        def answered(action=action, more=more):
            body = {"area": "oxo", "sequence": rig.wait_valid()["sequence"], **more}
            return api(f"POST /api/v1/{action}", body, "kim")[0] == 200

        wait_for(answered)
    assert api("POST /api/v1/release", {"area": "oxo"}, "kim")[0] == 200
    assert api("POST /api/v1/session", {"name": "kim", "password": PASSWORD})[1]["role"] == "operator"
    assert api("DELETE /api/v1/session")[0] == 200


def test_the_overview_fits_one_screen_in_plant_time_with_names_as_text(page, rig):
    expect(page.locator(".area .name")).to_have_count(6)
    assert MARKUP in page.locator(".area .name").all_text_contents()
    assert page.locator("img, main b:not(.gauge b)").count() == 0
    assert not any(overflows(page, part) for part in ("html", ".diagram", ".advice-list .scroll"))
    expect(page.locator("#mode")).to_contain_text("Live")
    shown = datetime.strptime(page.locator("#time b").inner_text() + " 2027", "%a %d %b %H:%M %Y")
    assert abs((rig.clock.now() - shown.replace(tzinfo=rig.site.zone)).total_seconds()) < 1800


@pytest.mark.parametrize(("size", "list_fits"), [(10, True), (60, False)])
def test_a_large_site_fits_even_when_everything_must_change(page, size, list_fits):
    """The page is handed this site's status, since an agent for it would cost more than all these tests."""
    site = case_site(f"site-{size}/site.toml")
    with answered_with(page, site, all_cut(site, START)):
        expect(page.locator(".area")).to_have_count(size)
        assert (
            page.locator("#changes .name").all_text_contents() == [f"Cut {name}" for name in site.areas][::-1]
        )
        assert not (list_fits and overflows(page, ".advice-list .scroll"))
        assert not cut_off(page, "html, .diagram, .utilities, .area .name")


def test_sixty_areas_fit_beside_their_boiler_house(page):
    site = site_with_boilers(SiteFile)
    with answered_with(page, site, all_cut(site, START)):
        expect(page.locator(".area")).to_have_count(67)
        assert not cut_off(page, "html, .diagram, .system .scroll, .area .name")


def test_the_demos_overview_fits_with_its_whole_list_and_a_reason_never_opposes_its_row(page):
    site = case_site("demo/site.toml")
    now = all_cut(site, START, only=["penta", "TMP", "NPG"])
    now.inputs["areas.NPG.rate"] = Measured(1.5, "good")
    now.areas["boiler_1"] = AreaStatus(available=[0.0])
    with answered_with(page, site, now):
        expect(page.locator("#changes .row", has_text="Raise NPG")).to_contain_text("Run at 12.5 t/h until")
        expect(page.locator("#banner")).to_contain_text("boiler_1 counts as out, but still runs")
        assert not cut_off(page, "html, .diagram, .scroll, .notice strong, .notice p, .worth")


def test_a_boiler_house_is_drawn_with_its_flows_and_prices_and_a_trip_can_be_predicted(page):
    site = case_site("steam-turbines/site.toml")
    now = steady_snapshot(site, START)
    now.areas["letdown_hp"] = AreaStatus(available=[0.0])
    now.inputs["areas.letdown_hp.rate"] = Measured(0.0, "good")
    with answered_with(page, site, now):
        power = page.locator(".header", has=page.locator(".about", has_text="power"))
        # The published optimum buys 11.3 MW of the 24.55 that are needed.
        bought = power.locator(".chip", has_text="bought").locator("b").inner_text()
        assert float(bought) == pytest.approx(11.3, abs=0.05)
        made = power.locator(".above a.chip b").all_text_contents()
        assert sum(map(float, made)) == pytest.approx(24.55 - 11.3, abs=0.1)
        expect(page.locator(".header", has_text="hp_steam").locator(".price")).to_have_text("5.75 per t")
        assert page.locator(".area").count() == len(site.areas) and not overflows(page, ".system .scroll")
        expect(page.locator("#banner")).to_contain_text("letdown_hp is out")
        press(page, "Enter prediction")
        with page.expect_request("**/what-if") as asked:
            press(form := page.get_by_role("dialog", name="Prediction for letdown_hp"), "Preview")
        assert (asked.value.post_data_json["area"], asked.value.post_data_json["available"]) == (
            "letdown_hp",
            0,
        )
        press(form, "Cancel")


def test_an_area_is_predicted_and_withdrawn_and_a_price_of_zero_has_its_reason(page, api):
    assert api("POST /api/v1/predict", GOOD | {"utility": None, "area": "NPG"}, "kim")[0] == 200
    assert api("GET /api/v1/status")[1]["areas"]["NPG"]["prediction"]["available"] == 0.9
    assert api("POST /api/v1/withdraw", {"area": "NPG"}, "kim")[0] == 200
    expect(page.locator(".utility", has_text="cooling_water")).to_contain_text(
        re.compile(r"worth 0 EUR/m3\. \w")
    )


def test_the_page_asks_whether_an_area_runs_when_its_meter_drops_to_zero(page, rig, api):
    rig.dcs.set("Tags.areas.oxo.rate.Fault", "zero")
    expect(page.locator("#banner")).to_contain_text("Does oxo run?")
    assert api("GET /api/v1/status")[1]["areas"]["oxo"]["meter_doubt"]["shows"] == "stop"
    press(page.locator("#banner"), "Answer")
    form = page.get_by_role("dialog", name="Does oxo run?")
    form.get_by_label("What you have found").select_option("runs")
    press(form, "Confirm")
    login = page.get_by_role("dialog", name="Log in")
    login.get_by_label("Name").fill("kim")
    login.get_by_label("Password").fill(PASSWORD)
    press(login, "Log in")
    expect(page.locator("#banner")).to_contain_text("kim says that the area runs")
    rig.dcs.set("Tags.areas.oxo.rate.Fault", "")
    expect(page.locator(".area", has_text="oxo")).not_to_contain_text("meter")
    press(page, "Log out")


def test_a_disturbance_from_the_notice_through_what_if_to_new_setpoints(page, rig):
    def steam():
        """What the simulator's setpoints would draw, by the site file."""
        uses = {name: area.utilities.get("mp_steam") for name, area in rig.site.areas.items()}
        return sum(
            use.per_unit * rig.dcs.get(f"Areas.{name}.Setpoint") + use.fixed
            for name, use in uses.items()
            if use
        )

    rig.dcs.set("Utilities.mp_steam.Limit", 0.8)
    expect(page.locator("#banner")).to_contain_text(re.compile("mp_steam is down to (79|80|81)%"))
    wait_for(lambda: 0.7 * 60 < steam() < 0.82 * 60)

    press(page, "Enter prediction")
    form = page.get_by_role("dialog", name="Prediction for mp_steam")
    form.get_by_label("Still available").fill("55")
    form.get_by_label("Lasts").fill("6")
    form.get_by_label("Comment").fill(MARKUP)
    press(form, "Preview")
    expect(form.locator(".figures")).to_contain_text(re.compile(r"Expected loss[1-9][\d\u202f]* EUR"))
    cut = form.locator("tr", has_text="NPG")
    without, given = map(float, cut.locator(".number").all_text_contents())
    assert given < without
    assert rig.get("status")["utilities"]["mp_steam"]["prediction"] is None and steam() > 0.7 * 60

    press(form, "Apply")
    login = page.get_by_role("dialog", name="Log in")
    login.get_by_label("Name").fill("<i>lee</i>")
    for password in ("a wrong one", PASSWORD):
        login.get_by_label("Password").fill(password)
        press(login, "Log in")
        if password != PASSWORD:
            expect(login.get_by_role("alert")).to_contain_text("wrong")
    expect(page.locator("#banner")).to_contain_text("Predicted: 55% until")
    wait_for(lambda: steam() <= 0.55 * 60 + 0.01)
    assert rig.dcs.get("Areas.NPG.Setpoint") == pytest.approx(given, abs=0.3)


def test_a_stop_waits_for_the_operator_and_a_decline_holds_an_area(page, rig, api):
    """At 35%, the steam does not cover every area's least rate."""
    assert (
        api("POST /api/v1/predict", {"utility": "mp_steam", "hours": 24, "available": 0.35}, "kim")[0] == 200
    )
    expect(page.locator("#banner")).to_contain_text("Your decision: stop")
    first = page.locator("#changes .row").first
    name = first.locator(".name").get_attribute("title")
    wait_for(lambda: rig.dcs.tag(f"areas.{name}.advice") == pytest.approx(rig.site.areas[name].min_rate))
    press(first, f"Accept {name}")
    press(page.get_by_role("dialog"), "Accept stop")
    wait_for(lambda: rig.dcs.get(f"Areas.{name}.Setpoint") == 0)

    def declined():
        """The form is refused if the advice moves while it is open, as it may just after a stop."""
        press(page, "Decline formalin")
        form = page.get_by_role("dialog")
        form.get_by_label("Hold for").fill("3")
        with page.expect_response("**/decline") as reply:
            press(form, "Decline and hold")
        if not reply.value.ok:
            press(form, "Cancel")
        return reply.value.ok

    wait_for(declined)
    expect(page.locator(".row", has_text="held until")).to_contain_text("<i>lee</i> declined")
    press(page, "Release formalin")
    press(page.get_by_role("dialog"), "Release")
    expect(page.locator(".row", has_text="held until")).to_have_count(0)


def test_the_log_page_says_how_long_an_outage_the_store_holds(page):
    """This site has no InfluxDB, so the figure is put into the agent's reply."""
    page.get_by_role("link", name="Log", exact=True).click()
    expect(page.locator("#outage")).to_have_count(0)
    page.route("**/status", lambda route: route.fulfill(json=route.fetch().json() | {"outage_hours": 7.04}))
    ask_now(page)
    expect(page.locator("#outage")).to_contain_text("holds 7.0 h more")
    page.unroute_all(behavior="wait")


def test_the_log_the_plan_and_the_trends(page):
    page.get_by_role("link", name="Log", exact=True).click()
    press(page, "Operators")
    expect(page.locator("#events tr", has_text=f"Comment: {MARKUP}").locator(".who")).to_have_text(
        "<i>lee</i>"
    )
    expect(page.locator("#followed tr", has_text="penta")).to_contain_text("%")

    page.get_by_role("link", name="Plan", exact=True).click()
    expect(page.locator(".days tbody tr")).to_have_count(6)
    expect(page.locator(".late li", has_text="TOO-MUCH").locator("p")).not_to_be_empty()

    page.get_by_role("link", name="Trends").click()
    page.locator(".menu").get_by_role("link", name="NPG").last.click()
    lines = """() => {
      const plot = [...document.querySelectorAll('.chart')].find(c => c.innerText.startsWith('Level of NPG'));
      const drawn = plot?.lastChild.data?.filter(trace => trace.y.some(y => y != null)) ?? [];
      const entry = ({name, line, y}) => [name.split(',')[0], [line.dash, y[0], y.at(-1)]];
      return Object.fromEntries(drawn.map(entry));
    }"""
    drawn = wait_for(lambda: len(found := page.evaluate(lines)) == 3 and found)
    assert (drawn["measured"][0], drawn["forecast"][0]) == ("solid", "dash")
    assert 6 < drawn["back-off"][1] < 7 and 112 < drawn["back-off"][2] < 114  # The tank holds 6 to 114.

    page.locator(".menu").get_by_role("link", name="mp_steam").click()
    expect(page.locator(".chart", has_text="Signal of").locator(".ytitle")).to_have_text("<b>bar</b>")
    page.get_by_role("link", name="Overview").click()


def test_a_doubt_about_the_order_file_stands_until_it_is_settled(page, rig):
    marked = ORDERS.replace("\n", ",Open\n").replace("id,Open", "id,Status")
    rig.write_orders(f"{marked}2027-01-09,TMP,0,,{MARKUP}\n2027-01-09,TMP,1,,Cancelled\n")
    page.locator(".remarks").get_by_role("link", name="It is not known whether that is demand").click()
    expect(page.locator("#order-left-out tbody tr")).to_have_text(
        ["Cancelled or rejectedStatus: Cancelled122"]
    )
    expect(page.locator("#order-columns tr", has_text="status")).to_contain_text("Status")
    assert page.locator("main img, main b").count() == 0 and not overflows(page, "html")

    lines = page.locator("#order-doubts pre").first.inner_text()
    rig.write_site(tomllib.loads(lines))
    rig.agent.send_signal(signal.SIGHUP)
    expect(page.locator("#order-left-out tbody tr")).to_have_count(2)
    expect(page.locator("#order-doubts")).to_have_count(0)
    assert not [note for note in rig.get("status")["notes"] if "orders.csv" in note]
    page.get_by_role("link", name="Overview").click()


def test_a_removed_login_loses_its_session_at_once(page, rig):
    expect(page.locator("#user")).to_contain_text("lee")
    logins.LoginFile(rig.state_dir).remove("<i>lee</i>")
    assert page.request.post(f"{rig.url}/api/v1/predict", data=GOOD).status == 401


def test_the_page_says_so_when_the_agent_freezes_loses_the_dcs_and_dies(page, rig, api):
    banner, advice = page.locator("#banner"), page.locator(".advised, .row, .gauge .target")
    expect(advice.first).to_be_visible()
    rig.agent.send_signal(signal.SIGSTOP)
    expect(banner).to_contain_text("NO CONTACT WITH THE AGENT")
    assert advice.count() == 0
    rig.agent.send_signal(signal.SIGCONT)
    expect(advice.first).to_be_visible()

    rig.kill_simulator()
    expect(banner).to_contain_text("ADVICE NOT VALID")
    assert advice.count() == 0
    status, health = api("GET /healthz")
    assert status == 503 and "DCS" in " ".join(health["causes"])
    assert api("GET /api/v1/advice")[1]["valid"] is False

    rig.kill_agent()
    expect(banner).to_contain_text("NO CONTACT WITH THE AGENT")
    assert page.title().startswith("NO CONTACT")
