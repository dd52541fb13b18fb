"""The area `user` runs from 2 to 5, and so counts as stopped below 1. It turns base into resin."""

from datetime import timedelta

import numpy as np
import pytest

from models.dispatch.dispatcher import Dispatcher
from models.operation.areas import AreaBeliefs, Evidence
from models.operation.release import decide
from models.operation.running import AreaBelief
from models.state import State
from tests.support.sites import MIDNIGHT, small_site

SECOND = timedelta(seconds=1)


class Watched:
    """The small site, read every `step` seconds, with `user` last known to be at `rate`."""

    def __init__(self, rate, site=None, step=1, **known):
        belief = AreaBelief(runs=rate >= 1, rate=rate, agreed_at=MIDNIGHT, **known)
        self.beliefs = AreaBeliefs(site or small_site(), {"user": belief}, 2, {"user": 8})
        self.seconds, self.step = -step, step
        self.read([rate])
        self.user = self.beliefs.areas["user"]

    @property
    def time(self):
        return MIDNIGHT + self.seconds * SECOND

    def read(self, rates, maker=10, **more):
        """What changes, by the number of the reading, from 1."""
        changes = {}
        for number, rate in enumerate(rates, 1):
            self.seconds += self.step
            now = Evidence(self.time, self.seconds, {"maker": maker, "user": rate}, **more)
            if change := self.beliefs.see(now).get("user"):
                changes[number] = " ".join(filter(None, change))
        return changes

    @property
    def held_at(self):
        hold = self.beliefs.holds()["user"]
        assert hold.low == hold.high
        return hold.low


@pytest.mark.parametrize(
    ("rates", "order", "changes"),
    [
        pytest.param([4, 0, 0, 4, 0, 4], None, {}, id="spikes to zero"),
        pytest.param([4, 0, 0, 0, 0], None, {3: "suspected"}, id="a trip, or a failed meter"),
        pytest.param([4, 0, 0, 0, 4, 0, 4, 4, 4], None, {3: "suspected", 8: "cleared"}, id="a mended meter"),
        pytest.param([4, 0, 0, 0, 0], "stop", {3: "stopped order"}, id="an ordered stop"),
        pytest.param([0, 4, 4, 0, 0], None, {}, id="a spike on a stopped area"),
        pytest.param([0, 3, 3, 3], None, {3: "started"}, id="a start by hand"),
        pytest.param([0, 8, 8, 8, 8], None, {3: "suspected"}, id="a jump to full scale"),
        pytest.param([0, 1.4, 2.6, 3.6, 4.4, 5, 5.6, 6, 6.4], None, {7: "suspected"}, id="a damped one"),
        pytest.param([0, 1.1, 1.1, 1.1, 0.9, 0.9, 0.9, 1.1, 2], "restart", {8: "started order"}, id="a ramp"),
        pytest.param(
            [2, 0.9, 0.9, 0.9, 1.1, 1.1, 1.1, 0], "stop", {3: "stopped order"}, id="a wavering stop"
        ),
        pytest.param([0, 2.5, 0, 0, 0], "restart", {1: "started order", 4: "suspected"}, id="a failed start"),
    ],
)
def test_one_meter_alone_neither_stops_nor_starts_an_area(rates, order, changes):
    site = Watched(rates[0], order=order)
    assert site.read(rates[1:]) == changes
    assert (site.user.belief.rate >= 1) == site.user.belief.runs


WORK = [{"area": "user", "start": "2027-01-03T00:00", "end": "2027-01-05T00:00"}]


@pytest.mark.parametrize(
    ("changes", "readings", "verdict"),
    [
        ({}, {"available": {"user": 0}}, "stopped flag"),
        ({}, {"setpoints": {"user": 0}}, "stopped setpoint"),
        ({}, {"utility_shares": {"steam": 0.2}}, "stopped utility"),  # 6 of the 8 that its least rate takes
        ({"maintenance": WORK}, {}, "stopped maintenance"),
        ({"maintenance": [WORK[0] | {"available": 0.5}]}, {}, "suspected"),
        ({}, {"utility_shares": {"steam": 0.3}, "setpoints": {"user": 4}}, "suspected"),
        ({}, {"following": {"user": 0}}, "suspected"),  # a loop goes to manual when its meter fails
        ({"areas": {"user": {"min_rate": 0}}}, {}, "suspected"),  # it has a start-up time
        ({"areas": {"user": {"min_rate": 0, "startup_hours": 0}}}, {}, "stopped"),
    ],
)
def test_a_second_sign_confirms_a_stop(changes, readings, verdict):
    assert Watched(4, small_site(**changes)).read([0, 0, 0], **readings) == {3: verdict}


def test_a_setpoint_confirms_a_start_only_if_it_has_risen():
    site = Watched(0)
    assert site.read([8, 8, 8], setpoints={"user": 4}) == {3: "suspected"}
    assert site.read([8], setpoints={"user": 0}) == {}
    assert site.read([8], setpoints={"user": 4}) == {1: "started setpoint"}


@pytest.mark.parametrize(("written", "kept"), [(3.5, 3.5), (None, 4)])
def test_the_area_keeps_its_setpoint_or_else_its_rate_from_before_the_meter_sank(written, kept):
    site = Watched(4, written=written)
    site.read([3, 2.2, 1.6, 1.2, 0.9, 0.6, 0.4])
    assert site.held_at == kept and site.user.made(0) == 0


def test_half_an_hour_makes_it_overdue_unless_an_operator_answers():
    site = Watched(4, step=60)
    site.read([0] * 29)
    assert not site.user.is_overdue(site.time)
    site.read([0])
    assert site.user.is_overdue(site.time)
    assert site.user.answer(True, "kim", site.time) is None
    assert not site.user.is_overdue(site.time) and (site.held_at, site.user.made(0)) == (4, 4)
    assert site.read([0], available={"user": 0}) == {1: "stopped flag"}


@pytest.mark.parametrize(
    ("remembered", "reading", "setpoints", "overdue"),
    [
        (4, 0, {}, True),
        (0, 8, {}, True),
        (None, 0, {"user": 4}, True),
        (None, 80, {}, True),
        (None, 0, {}, False),
    ],
)
def test_with_no_recent_setpoint_to_keep_it_is_overdue_at_once(remembered, reading, setpoints, overdue):
    known = (
        {"user": AreaBelief(runs=remembered > 0, rate=remembered, agreed_at=MIDNIGHT)}
        if remembered is not None
        else {}
    )
    beliefs, time = AreaBeliefs(small_site(), known, 2, {}), MIDNIGHT + 3600 * SECOND
    beliefs.see(Evidence(time, 0, {"user": reading}, setpoints))
    assert beliefs.areas["user"].is_overdue(time) == overdue


def tank_verdict(seed, *, runs, meter, sales_tag=True, level_fault=None):
    """An hour of a plant that takes up to 8% more or less base than the site file says, with noise."""
    random = np.random.default_rng(seed)
    site, level, ratio = Watched(0 if meter else 4, step=10), 55.0, random.uniform(0.92, 1.08)
    for step in range(360):
        level += (10 - 6 - runs * 4 * ratio) / 360
        shown = level_fault(step) if level_fault else level + random.normal(0, 0.05)
        sales = {"base": random.normal(6, 0.06)} if sales_tag else {}
        changes = site.read([meter], random.normal(10, 0.1), levels={"base": shown}, sales=sales)
        if changes.get(1, "suspected") != "suspected":
            return changes[1]
    return None


@pytest.mark.parametrize("seed", range(5))
def test_a_tanks_balance_confirms_what_is_real_and_nothing_else(seed):
    assert tank_verdict(seed, runs=False, meter=0) == "stopped tank"
    assert tank_verdict(seed, runs=True, meter=0) is None
    assert tank_verdict(seed, runs=False, meter=8) is None
    assert tank_verdict(seed, runs=True, meter=0, sales_tag=False) is None


def test_a_tank_confirms_a_start():
    site, changes = Watched(0, step=10), {}
    for step in range(180):
        changes |= site.read([5], levels={"base": 55 - step / 360}, sales={"base": 6})
    assert changes == {1: "started tank"}


@pytest.mark.parametrize(
    "fault", [lambda n: 55, lambda n: 55 if n < 9 else 99, lambda n: 55 + n % 2 / 9 + 2 * (n == 150)]
)
def test_a_level_that_is_frozen_or_jumps_confirms_nothing(fault):
    assert tank_verdict(0, runs=True, meter=0, level_fault=fault) is None


@pytest.mark.parametrize(("reading", "order", "steam", "given"), [(0, "restart", 0.2, 2), (8, "stop", 1, 0)])
def test_an_order_that_a_stuck_meter_hides_is_reversed_only_by_an_operator(reading, order, steam, given):
    site = small_site(areas={"user": {"max_step": None}})
    unseen = {"user": Watched(reading, site, written=given, order=order).user.unseen_order}
    state = State(
        time=MIDNIGHT, rates={"maker": 10, "user": reading}, levels={"base": 55}, utilities={"steam": [steam]}
    )
    solve = Dispatcher(site).solve
    waits = decide(site, state, solve, {}, unseen)
    assert list(waits.waiting) == ["user"] and waits.written.advice.rates["user"][0] == pytest.approx(given)
    accepted = decide(site, state, solve, waits.waiting, unseen)
    assert (accepted.written.advice.rates["user"][0] > 0) == (order == "stop")
