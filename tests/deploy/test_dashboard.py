"""Every query of the Grafana dashboard, on what the real agent wrote to the real InfluxDB."""

import json
import re
import time

from tests.support.cases import ROOT
from tests.support.influx import InfluxDB
from tests.support.programs import wait_for
from tests.support.rig import OPERATOR, Rig, tagged
from tests.support.sites import SMALL, merged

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


def test_each_panel_shows_what_its_title_says(tmp_path):
    with InfluxDB(tmp_path / "influx") as influx:
        history = {"url": influx.url, "bucket": "plant", "tags": {"TI[1]": "s=TI1"}}
        site = merged(
            tagged(SMALL), {"site": {"name": SITE}, "history": history, "plan": {"horizon_days": 3}}
        )
        with Rig(tmp_path, site, orders=f"date,product,quantity\n{time.strftime('%F')},resin,50\n") as rig:
            rig.wait_valid()
            assert rig.act("predict", utility="steam", available=0.9, hours=1)[0] == 200
            wait_for(lambda: influx.count("plan") and influx.points("events", "operator"), 90)
            assert rig.stop_agent() == 0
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
        assert ("operator", OPERATOR) in {
            (row["kind"], row["operator"]) for row in ask(influx, panels["Events"][0])
        }
        assert ask(influx, DASHBOARD["annotations"]["list"][0]["query"])
        choices = [v["query"] for v in DASHBOARD["templating"]["list"] if v["type"] == "query"]
        assert [[row["value"] for row in ask(influx, query)] for query in choices] == [[SITE], [TAG]]
