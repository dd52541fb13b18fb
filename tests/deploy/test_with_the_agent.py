"""A real agent and InfluxDB: the dashboard, a bundle, and advice through history's faults."""

import json
import re
import resource
import signal
import time

import pytest

from models.days import DAY, plant_day
from tests.support.cases import ROOT
from tests.support.influx import InfluxDB
from tests.support.programs import sitepilot, wait_for
from tests.support.rig import OPERATOR, Rig, tagged
from tests.support.sites import SMALL, merged

pytestmark = pytest.mark.long

DASHBOARD = json.loads((ROOT / "deploy" / "grafana-dashboard.json").read_text())
SITE, TAG = "North (A/B)", "tags.TI[1]"
SIGNALS = {
    "Rates, measured and advised": {"areas.maker.rate", "areas.user.rate"},
    "Tank levels": {"products.base.level"},
    "Utility availability": {"utilities.steam.available"},
    "Utility signals": {"utilities.steam.signal"},
    "Utility prices": {"utilities.steam.price"},
    "Sales, measured and advised": {"products.base.sales", "products.resin.sales"},
    "Extra tags": {TAG},
    "Planned production, coming week": {"areas.maker.production", "areas.user.production"},
    "Planned backlog, coming week": {"products.base.backlog", "products.resin.backlog"},
}


def ask(influx, query, site=SITE):
    """Fills in the variables as Grafana does, and leaves out the empty intervals."""
    values = {"timeFilter": "time >= now() - 1h and time <= now() + 10s", "__interval": "1m"}
    values |= {key: re.sub(r"[][()./]", r"\\\g<0>", text) for key, text in (("site", site), ("tag", TAG))}
    rows = influx.query(re.sub(r"\$(\w+)", lambda found: values[found[1]], query))
    return [row for row in rows if any(row[key] is not None for key in row.keys() - {"time", "signal"})]


@pytest.fixture(scope="module")
def influx(tmp_path_factory):
    with InfluxDB(tmp_path_factory.mktemp("influx")) as server:
        yield server


@pytest.fixture(scope="module")
def rig(influx, tmp_path_factory):
    history = {"url": influx.url, "bucket": "plant", "tags": {"TI[1]": "s=TI1"}}
    site = merged(tagged(SMALL), {"site": {"name": SITE}, "history": history, "plan": {"horizon_days": 3}})
    orders = f"date,product,quantity\n{time.strftime('%F')},resin,50\n"
    with Rig(tmp_path_factory.mktemp("rig"), site, orders=orders) as running:
        running.wait_valid()
        yield running


def new_advice(rig, available):
    sequence = rig.wait_valid()["sequence"]
    assert rig.act("predict", utility="steam", available=available, hours=1)[0] == 200
    rig.wait_valid(after=sequence)


def command(rig, name, *more):
    result = sitepilot(name, rig.site_path, "--state-dir", rig.state_dir, *more)
    assert result.code == 0, result.err
    return result.out


def test_each_panel_shows_what_its_title_says(rig, influx):
    new_advice(rig, 0.9)
    wait_for(lambda: influx.count("plan") and influx.points("events", "operator"), 90)
    panels = {
        panel["title"]: [target["query"] for target in panel["targets"]] for panel in DASHBOARD["panels"]
    }
    for title, queries in panels.items():
        for query in queries:
            assert (rows := ask(influx, query)), query
            assert not ask(influx, query, site="North"), query
            assert title not in SIGNALS or {row["signal"] for row in rows} == SIGNALS[title]
    assert SIGNALS.keys() < panels.keys()
    assert all(0 <= row["mean"] <= 100 for row in ask(influx, panels["Tank levels"][0]))
    events = ask(influx, panels["Events"][0])
    assert ("operator", OPERATOR) in {(row["kind"], row["operator"]) for row in events}
    assert ask(influx, DASHBOARD["annotations"]["list"][0]["query"])
    choices = [v["query"] for v in DASHBOARD["templating"]["list"] if v["type"] == "query"]
    assert [[row["value"] for row in ask(influx, query)] for query in choices] == [[SITE], [TAG]]


def test_the_plan_panels_show_the_latest_plan_alone(rig, influx):
    wait_for(lambda: influx.count("plan"), 90)
    first = influx.points("issued_plan")[-1]["time"]
    tomorrow = plant_day(rig.site, rig.clock.now()) + DAY  # Today's orders would count in part, by the hour.
    rig.write_orders(f"date,product,quantity\n{tomorrow},resin,5000\n")
    wait_for(lambda: influx.points("issued_plan")[-1]["time"] > first, 90)
    (panel,) = (panel for panel in DASHBOARD["panels"] if panel["title"].startswith("Planned backlog"))
    rows = [row for row in ask(influx, panel["targets"][0]["query"]) if row["signal"].count("resin")]
    overwritten = influx.points("plan", "products.resin.backlog")
    assert [(row["begins"] * 10**6, row["value"]) for row in rows] == [
        (point["time"], point["value"]) for point in overwritten[-len(rows) :]
    ]
    assert len(rows) == 3 and rows[1]["value"] > 1000


def test_a_site_file_past_a_limit_leaves_the_agent_running_on_the_old_one(rig):
    rig.site_path.write_text(f"[site]\nname = 0x{'f' * 9000}\n")
    rig.agent.send_signal(signal.SIGHUP)
    assert rig.wait_status(lambda status: "more than 200 digits" in "".join(status["alarms"]))["valid"]
    rig.write_site({})
    rig.agent.send_signal(signal.SIGHUP)
    rig.wait_status(lambda status: not status["alarms"])


def test_the_live_advice_is_reproduced_from_its_bundle(rig, tmp_path):
    new_advice(rig, 0.7)
    rig.act("predict", utility="steam", available=0.7, hours=1)  # returns only after a commit
    command(rig, "bundle", case := tmp_path / "case")
    saved = json.loads((case / "result.json").read_text())
    again = json.loads(sitepilot("advise", case / "site.toml", "--state", case / "state.json", "--json").out)
    assert again["rates"] == {area: pytest.approx(rates, abs=1e-3) for area, rates in saved["rates"].items()}
    assert saved["rates"]["maker"][0] + 4 * saved["rates"]["user"][0] <= 0.7 * 30 + 1e-3


def test_advice_goes_on_without_influxdb_disk_or_store_and_no_sample_is_lost(rig, influx):
    def alarm(key):
        wait_for(lambda: f'key="history.{key}"' in rig.request("/metrics")[1], what=key)

    influx.stop()
    limits = resource.prlimit(rig.agent.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(rig.agent.pid, resource.RLIMIT_FSIZE, (1, limits[1]))
    alarm("disk")
    new_advice(rig, 0.8)
    resource.prlimit(rig.agent.pid, resource.RLIMIT_FSIZE, limits)
    wait_for(lambda: 'count="held_in_memory"} 0' in rig.request("/metrics")[1])
    (rig.state_dir / "store.db").unlink()
    alarm("damaged")
    new_advice(rig, 0.85)
    influx.start()
    wait_for((rig.state_dir / "store.damaged.db").exists)
    assert rig.wait_status(lambda status: status["outage_hours"])["outage_hours"] > 87
    assert "\nsitepilot_history_outage_hours " in rig.request("/metrics")[1]
    assert rig.stop_agent() == 0
    counts = json.loads(command(rig, "outbox", "--json"))
    assert (counts["lost"], counts["waiting"], counts["damaged"]) == (0, 0, 1)
    assert command(rig, "export", "--measurement", "process").count("\n") - 1 == influx.count()
