"""The live agent on a plant that differs from its site file. The tests share one run, in this order."""

import json
import signal
import time

import pytest
import tomli_w
from playwright.sync_api import expect, sync_playwright

from agent.history.bundle import saved_solves, write_bundle
from agent.history.reading import open_store
from tests.support.programs import need, wait_for
from tests.support.rig import OPERATOR, PASSWORD, Rig, example
from tests.support.sites import merged

pytestmark = pytest.mark.long

MORE_WATER = 1.08
TRUE_STEAM = {"TMP": 3.3, "resin": 2.1}
"""The file has 3.6 and 1.5, so that resin's is beyond the bound of 30%."""
DEAD_METER = "areas.NPG.utilities.mp_steam.flow"


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    """Cooling water has no meter. Three areas have one on their steam, and NPG's dies in the first hour."""
    folder, data = tmp_path_factory.mktemp("site"), example("polyol-chain")
    data["opcua"]["bad_input_seconds"] = 0.5
    true = merged(data, {})
    for name, area in true["areas"].items():
        area["utilities"]["cooling_water"] *= MORE_WATER
        area["utilities"] |= {"mp_steam": TRUE_STEAM[name]} if name in TRUE_STEAM else {}
    (folder / "true.toml").write_text(tomli_w.dumps(true))
    for name in ("TMP", "NPG", "resin"):
        uses = data["areas"][name]["utilities"]
        uses["mp_steam"] = {"per_unit": uses["mp_steam"], "flow_tag": f"s={name}.STEAM"}
    scenario = {"plant": "true.toml", "lag_minutes": 0, "trip_minutes": 1440, "noise": False}
    scenario["meter_faults"] = [{"signal": DEAD_METER, "kind": "dead", "start_hour": 0.5}]
    with Rig(folder, data, speed=300, scenario=scenario) as rig:
        rig.wait_valid()
        yield rig


def figure(rig, area, name):
    figures = rig.get("feedback").get("figures", [])
    return next((f for f in figures if (f["area"], f["name"]) == (area, name)), {})


def alarmed(rig, *words):
    return rig.wait_status(lambda s: any(all(w in alarm for w in words) for alarm in s["alarms"]), words)


def under_min_rate(rig):
    return [n for n, a in rig.site.areas.items() if rig.dcs.get(f"Areas.{n}.Rate") < 0.999 * a.min_rate]


def test_a_meter_corrects_its_figure_as_far_as_the_bound(rig):
    assert alarmed(rig, "areas.resin.utilities.mp_steam", "bound of 30%")["valid"]
    assert figure(rig, "resin", "mp_steam")["in_use"] == pytest.approx(1.3 * 1.5, rel=0.01)
    assert figure(rig, "TMP", "mp_steam")["in_use"] == pytest.approx(3.3, rel=0.01)
    assert figure(rig, "penta", "cooling_water")["in_use"] == 110  # nothing has shown it yet


def test_a_meter_that_dies_as_good_is_named_and_teaches_nothing(rig):
    assert alarmed(rig, DEAD_METER, "s=NPG.STEAM", "Good status")["valid"]
    assert rig.get("feedback")["failed_meters"] == {DEAD_METER: "dead"}
    assert figure(rig, "NPG", "mp_steam")["in_use"] == pytest.approx(2.4, rel=0.01)


def test_a_flow_meter_with_a_bad_status_leaves_the_advice_valid(rig):
    fault = "Tags.areas.TMP.utilities.mp_steam.flow.Fault"
    rig.dcs.set(fault, "bad")
    status = rig.wait_status(lambda status: any("does without" in alarm for alarm in status["alarms"]))
    assert status["valid"] and rig.get("feedback")["paused"] is None
    rig.dcs.set(fault, "")


def test_with_no_meter_no_area_is_under_min_rate_20_s_after_a_cut(rig, tmp_path):
    rig.dcs.set("Utilities.cooling_water.Limit", 0.5)

    def carried():
        """The true use of the setpoints fits the half that is left, so nothing throttles the areas."""
        uses = {name: area["utilities"]["cooling_water"] for name, area in rig.data["areas"].items()}
        return MORE_WATER * sum(use * rig.dcs.get(f"Areas.{n}.Setpoint") for n, use in uses.items()) < 1212

    wait_for(lambda: carried() and not under_min_rate(rig), 20, "every area back at its min_rate")
    time.sleep(1)
    assert not under_min_rate(rig) and rig.get("status")["valid"]
    assert figure(rig, "penta", "cooling_water")["in_use"] > 110
    assert rig.get("feedback")["margins"]["min_rates"]["penta"] > 0

    def saved_state():
        with open_store(rig.state_dir) as db:
            write_bundle(db, saved_solves(db, "dispatch", None, 1)[0].id, tmp_path)
        state = json.loads((tmp_path / "state.json").read_text())
        return (
            state if "utilities.cooling_water" in state["corrections"]["factors"].get("penta", {}) else None
        )

    assert wait_for(saved_state, 30)["margins"]["min_rates"]["penta"] > 0


def test_metrics_and_history_hold_the_file_against_the_plant(rig):
    key = "areas.TMP.utilities.mp_steam"
    metrics = dict(line.rsplit(" ", 1) for line in rig.request("/metrics")[1].splitlines())
    assert float(metrics[f'sitepilot_figure_in_file{{figure="{key}"}}']) == 3.6
    assert float(metrics[f'sitepilot_figure_in_plant{{figure="{key}"}}']) == pytest.approx(3.3, rel=0.01)
    assert metrics[f'sitepilot_meter_failed{{signal="{DEAD_METER}"}}'] == "1.0"
    query = f"history?measurement=advice&signal=feedback.{key}.in_use"
    wait_for(lambda: rig.get(query)["values"][-1:] == [pytest.approx(3.3, rel=0.01)], 30)


def test_a_squeeze_that_waits_for_an_operators_stop_raises_an_alarm(rig):
    rig.dcs.set("Utilities.cooling_water.Limit", 0.4)
    rig.dcs.set("Utilities.mp_steam.Limit", 0.3)
    alarmed(rig, "under min_rate", "mp_steam", "penta")
    for utility in ("cooling_water", "mp_steam"):
        rig.dcs.set(f"Utilities.{utility}.Limit", 1.0)
    assert list(rig.get("feedback")["failed_meters"]) == [DEAD_METER]  # a squeeze is no fault of a rate meter
    rig.wait_status(lambda status: not any("under min_rate" in alarm for alarm in status["alarms"]))


def test_frozen_corrections_outlive_a_reload_and_a_crash(rig):
    assert rig.request("/api/v1/feedback", {"action": "freeze"})[0] == 401
    assert rig.act("feedback", action="melt")[0] == 400
    assert rig.act("feedback", action="thaw") == (409, {"error": "The corrections are not frozen."})
    assert rig.act("feedback", action="freeze", comment="meter work")[0] == 200
    in_use = [f["in_use"] for f in rig.get("feedback")["figures"]]
    rig.write_site({"areas": {"resin": {"shutdown_cost": 2500}}})
    rig.agent.send_signal(signal.SIGHUP)
    wait_for(lambda: "Reloaded site.toml." in rig.log, 30)
    assert [f["in_use"] for f in rig.get("feedback")["figures"]] == in_use
    rig.kill_agent()
    rig.start_agent()
    rig.wait_valid()
    after = rig.get("feedback")
    assert after["failed_meters"] == {DEAD_METER: "dead"}
    assert after["frozen"] and [f["in_use"] for f in after["figures"]] == in_use


def test_the_page_shows_the_figures_and_an_operator_resets_them(rig):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=need("chromium", "chromium"))
        page, faults = browser.new_page(viewport={"width": 1600, "height": 900}), []
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.goto(f"{rig.url}/#/feedback")
        row = page.locator("#figures tr", has_text="resin").filter(has_text="uses mp_steam")
        expect(row).to_contain_text("at its bound", timeout=60_000)
        expect(row.locator("td").nth(1)).to_have_text("1.50")
        expect(page.locator("#learning")).to_contain_text("frozen")
        expect(page.locator("#failed-meters")).to_have_text(f"dead {DEAD_METER}")
        expect(page.locator("#missing-meters")).to_contain_text("cooling_water")
        page.get_by_role("button", name="Reset").click()
        page.locator("dialog").get_by_role("button", name="Reset").click()
        page.get_by_label("Name").fill(OPERATOR)
        page.get_by_label("Password").fill(PASSWORD)
        page.keyboard.press("Enter")
        expect(page.locator("#learning")).to_contain_text("0 of", timeout=60_000)
        expect(row).not_to_contain_text("at its bound")
        browser.close()
    logged = [(e["operator"], e["text"]) for e in rig.get("events?kind=operator")["events"]]
    texts = ["Reset the corrections.", "Froze the corrections. Comment: meter work"]
    assert logged == [(OPERATOR, text) for text in texts] and not faults
    assert "Traceback" not in rig.log
