"""Orders, stops and the agent's memory, over a kill, days of absence and steps of the clock."""

import glob
import json
from datetime import UTC, date, datetime, timedelta

import pytest

from agent.clock import Clock
from tests.support.programs import need, wait_for
from tests.support.rig import Rig, tagged
from tests.support.sites import SMALL, merged

pytestmark = pytest.mark.long

SITE = merged(
    tagged(SMALL),
    {
        "utilities": {"steam": {"delay_seconds": 0.3}},
        "areas": {"maker": {"shutdown_cost": 5000}, "user": {"shutdown_cost": 50, "max_step": None}},
        "plan": {"horizon_days": 7},
        "orders": {"contains": "open"},
    },
)
START = datetime(2027, 1, 4, 12, tzinfo=UTC)


def orders(overdue, daily=96):
    lines = ["date,product,quantity", f"2027-01-02,resin,{overdue}"]
    for n in range(12):
        lines += [f"{date(2027, 1, 4) + timedelta(n)},{name},{daily}" for name in ("base", "resin")]
    return "\n".join(lines) + "\n"


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    folder = tmp_path_factory.mktemp("restarts")
    with Rig(
        folder, SITE, start=START, orders=orders(40), scenario={"lag_minutes": 0, "noise": False}
    ) as rig:
        wait_for(lambda: rig.get("plan").get("valid"), 90, "the first plan")
        yield rig


def backlog(rig):
    return rig.wait_valid()["products"]["resin"]["backlog"]


def plans(rig):
    return [e["text"] for e in rig.get("events?kind=plan")["events"] if e["text"].startswith("New plan")]


def test_a_changed_order_file_gives_a_new_plan(rig):
    assert backlog(rig) == pytest.approx(40, abs=0.5)
    rig.write_orders(orders(70, daily=84))
    wait_for(lambda: rig.get("plan")["shipped"]["base"][3] == pytest.approx(84), 60, "the new plan")
    rig.wait_status(lambda s: s["products"]["resin"]["backlog"] == pytest.approx(70, abs=0.5), "the backlog")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (orders(70, 84).replace("2027-01-09,resin", "2027-01-09,rosin"), "rosin"),
        (orders(70, 84)[:-2], "breaks off inside its last line"),
        ("".join(orders(70, 84).splitlines(keepends=True)[:8]), "only the first 7 of its 25 lines"),
    ],
    ids=["broken", "cut inside a number", "cut between lines"],
)
def test_a_broken_or_half_written_file_leaves_the_last_good_orders_in_force(rig, text, words):
    before = plans(rig)
    rig.write_orders(text)
    status = rig.wait_status(lambda s: any(words in alarm for alarm in s["alarms"]), "the alarm")
    assert "last good orders stay in force" in status["alarms"][0]
    assert status["valid"] and plans(rig) == before


def test_a_stop_reaches_the_dcs_only_when_accepted_and_all_is_as_before_after_a_kill(rig):
    assert rig.act("predict", utility="steam", hours=5, available=0.2)[0] == 200
    status = rig.wait_status(
        lambda s: s["valid"] and s["areas"]["user"]["waiting"] == "stop", "advice to stop"
    )
    assert status["areas"]["user"]["advice"] == 0
    assert (rig.dcs.tag("areas.user.advice"), rig.dcs.tag("areas.maker.advice")) == (2, 4)
    count = len(plans(rig))
    assert rig.act("accept", area="user", sequence=status["sequence"])[0] == 200
    wait_for(lambda: rig.dcs.get("Areas.user.Rate") == 0 and len(plans(rig)) > count, 60, "the stop's plan")
    # An operator's action returns once everything before it is on disk.
    assert rig.act("predict", utility="steam", hours=2, available=0.9)[0] == 200
    before, plan = rig.wait_valid(), rig.get("plan")

    rig.kill_agent()
    rig.start_agent()  # the order file is still the half-written one
    after = rig.wait_valid(after=before["sequence"])
    assert rig.get("plan") == plan
    assert after["utilities"]["steam"]["prediction"] == before["utilities"]["steam"]["prediction"]
    assert after["products"]["resin"]["backlog"] == pytest.approx(
        before["products"]["resin"]["backlog"], abs=0.1
    )
    assert rig.get("advice")["rates"]["user"][:6] == [0] * 6  # the start-up time is still being served
    assert rig.dcs.get("RefusedWrites") == 0


def test_a_clean_stop_clears_valid_and_the_missed_days_get_one_plan_and_their_backlog(rig):
    rig.write_orders(orders(70, daily=84))
    owed = rig.wait_status(lambda s: s["valid"] and not s["alarms"], "the mended file")["products"]["resin"]
    before = plans(rig)
    assert rig.stop_agent() == 0 and not rig.dcs.tag("opcua.valid")

    library = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1") if need("faketime", "faketime") else []  # noqa: PTH207
    (rig.folder / "offset").write_text("+0")
    rig.env = {
        "LD_PRELOAD": library[0],
        "FAKETIME_TIMESTAMP_FILE": str(rig.folder / "offset"),
        "FAKETIME_CACHE_DURATION": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
        "FAKETIME_FORCE_MONOTONIC_FIX": "0",
        "NO_FAKE_STAT": "1",
    }
    rig.clock = Clock.starting(START + timedelta(days=2), 1)
    rig.start_agent()
    wait_for(lambda: rig.get("plan").get("days", [""])[0] == "2027-01-06", 90, "the plan for today")
    assert len(plans(rig)) == len(before) + 1
    expected = pytest.approx(owed["backlog"] + 2 * 84, abs=0.5)  # the area has stood still
    wait_for(lambda: backlog(rig) == expected, 10, "the backlog, which the page works out once a second")


def test_a_step_of_the_clock_makes_nothing_and_gives_new_advice(rig):
    def made():
        rig.act("withdraw", utility="steam")
        rig.write_orders(orders(70, daily=80 - len(plans(rig))))
        count = len(plans(rig))
        wait_for(lambda: len(plans(rig)) > count, 60, "a plan")
        return rig.get("plan")["earlier"]["made"]["maker"]

    before = made()
    for offset, hour in (("+3h", "15"), ("-2h", "10")):
        (rig.folder / "offset").write_text(offset)
        rig.wait_status(
            lambda s, at=f"2027-01-06T{hour}": s["valid"] and s["issued_at"].startswith(at), "new advice"
        )
    assert made() == pytest.approx(before, abs=0.5)
    assert json.dumps(rig.get("events?kind=service")).count("clock stepped") == 2
