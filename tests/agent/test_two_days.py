"""The whole loop for two fast plant days, between the simulator and a real InfluxDB."""

from datetime import UTC, date, datetime, timedelta
from itertools import pairwise

import pytest

from agent.clock import nanoseconds
from tests.support.influx import InfluxDB
from tests.support.programs import wait_for
from tests.support.rig import Rig, tagged
from tests.support.sites import SMALL, merged

pytestmark = pytest.mark.long

DAYS = [datetime(2027, 1, day, tzinfo=UTC) for day in (4, 5, 6)]
DAILY = 108
ORDERS = "date,product,quantity\n" + "".join(
    f"{date(2027, 1, 3) + timedelta(n)},{line}\n" for n in range(12) for line in (f"resin,{DAILY}", "base,48")
)


def integral(points, start, end):
    """Of samples that each hold until the next, in value times hours."""
    good = [(p["time"], p["value"]) for p in points if p["value"] is not None]
    start, end = nanoseconds(start), nanoseconds(end)
    return sum(v * max(0, min(later, end) - max(t, start)) for (t, v), (later, _) in pairwise(good)) / 3.6e12


def test_two_days(tmp_path):
    site = {
        "utilities": {"steam": {"delay_seconds": 0.2}},
        "areas": {"maker": {"shutdown_cost": 5000}, "user": {"shutdown_cost": 5000}},
        "plan": {"horizon_days": 7},
    }
    start = DAYS[0] - timedelta(hours=6)  # which leaves the processes time to start
    loss = {"utility": "steam", "start_hour": 6 + 12, "hours": 14, "available": 0.5}
    scenario = {
        "start": start.isoformat(),
        "disturbances": [loss],
        "initial": {"rates": {"maker": 6.5, "user": 4.5}},
    }
    with InfluxDB(tmp_path / "influx") as influx:
        data = merged(tagged(SMALL), site | {"history": {"url": influx.url, "bucket": "plant"}})
        with Rig(tmp_path, data, speed=3600, start=start, orders=ORDERS, scenario=scenario) as rig:
            plans = {}

            def two_days_done():
                plan = rig.get("plan")
                plans.setdefault(plan.get("days", [None])[0], plan)
                return "2027-01-06" in plans

            wait_for(two_days_done, 150, "two days")
            assert rig.dcs.get("RefusedWrites") == 0 and rig.dcs.get("AdviceTaken") >= 30
            assert rig.dcs.get("Areas.user.Stops") == 0
            assert rig.stop_agent() == 0 and not rig.dcs.tag("opcua.valid")
            written = rig.dcs.tag("areas.user.advice")

        events = [point["text"] for point in influx.points("events")]
        assert [sum(f"New plan from 2027-01-0{day}" in text for text in events) for day in (5, 6)] == [1, 1]
        assert not any("guard" in text or "fallback" in text for text in events)

        setpoints = {name: influx.points("advice", f"areas.{name}.setpoint") for name in ("maker", "user")}
        assert written in [pytest.approx(point["value"]) for point in setpoints["user"][-2:]]
        short = range(nanoseconds(DAYS[0] + timedelta(hours=15)), nanoseconds(DAYS[1]))
        use = [
            m["value"] + 4 * u["value"]
            for m, u in zip(*setpoints.values(), strict=True)
            if m["time"] in short
        ]
        assert use and max(use) <= 15 * 1.03

        # Twelve hours at no more than (15 - 4) / 4 an hour leave the first day well short.
        sales = influx.points("process", "products.resin.sales")
        first = next(point["time"] for point in sales if point["value"] is not None)
        seen = min(1, (nanoseconds(DAYS[1]) - first) / 86_400e9)  # what fell due earlier counts as delivered
        shortfall = seen * DAILY - integral(sales, DAYS[0], DAYS[1])
        assert shortfall > 15
        second = plans["2027-01-05"]
        assert second["shipped"]["resin"][0] + second["backlog"]["resin"][0] - DAILY == pytest.approx(
            shortfall, abs=4
        )
        assert integral(sales, DAYS[1], DAYS[2]) > DAILY

        levels = [point for point in influx.points("process", "products.base.level") if point["status"] == 0]
        assert len(levels) > 100 and all(
            point["site"] == "Small" and 9 < point["value"] < 101 for point in levels
        )
        planned = influx.points("plan", "areas.user.production")
        assert [point["value"] for point in planned[-7:]] == pytest.approx(
            plans["2027-01-06"]["production"]["user"]
        )
