"""What the page is told to show, from snapshots that a real agent cannot be made to hold still in."""

from dataclasses import replace
from datetime import timedelta
from types import SimpleNamespace

import pytest

from agent.console.snapshot import AreaStatus, Snapshot
from agent.console.watch import Watch, causes
from agent.runtime.measured import Measured
from agent.web.view import View
from models.corrections import Corrections
from models.dispatch.result import Advice
from tests.support.sites import MIDNIGHT, small_site

HOUR = timedelta(hours=1)


def snapshot(measured=10.0, advised=(10.0,), quality="good", **changes):
    """`maker` runs from 4 to 10, so its deadband is 0.2."""
    series = {"rates": {"maker": list(advised)}, "sales": {}, "levels": {}, "prices": {}, "reasons": {}}
    advice = Advice(status="optimal", objective=0, **series)
    inputs = {"areas.maker.rate": Measured(measured, quality)}
    calm = Snapshot(MIDNIGHT, "live", True, "Fine", 1, 1, advice, MIDNIGHT, MIDNIGHT + HOUR, inputs=inputs)
    return replace(calm, **changes)


@pytest.mark.parametrize(
    ("now", "action"),
    [
        (snapshot(9.85), None),
        (snapshot(9.7), "raise"),
        (snapshot(10, [6]), "cut"),
        (snapshot(10, [0]), "stop"),
        (snapshot(0.3, [0]), None),
        (snapshot(0.3, [4]), "restart"),
        (snapshot(4, [0], areas={"maker": AreaStatus(4, waiting="stop")}), "stop"),
        (snapshot(10, [6], areas={"maker": AreaStatus(held="kim declined")}), None),
        (snapshot(4, [0], areas={"maker": AreaStatus(4, "stop", "it is not available")}), "stop"),
        (snapshot(10, [6], "bad"), None),
        (snapshot(10, [6], valid=False), None),
    ],
)
def test_what_an_area_is_asked_to_do(now, action):
    assert View(small_site()).status(now).areas["maker"].action == action


def test_a_rate_at_the_edge_of_the_deadband_does_not_flicker():
    view = View(small_site())
    actions = [
        view.status(snapshot(rate)).areas["maker"].action for rate in (9.81, 9.79, 9.81, 9.85, 9.95, 9.81)
    ]
    assert actions == [None, "raise", "raise", "raise", None, None]


def test_the_next_step_passes_over_small_moves():
    step = View(small_site()).status(snapshot(6, [6, 6.1, 6, 9])).areas["maker"].next
    assert (step.time, step.value) == (MIDNIGHT + 3 * HOUR, 9)


def test_maintenance_lowers_a_utility_but_is_no_disturbance():
    work = {"utility": "steam", "start": "2027-01-04T00:00", "end": "2027-01-04T02:00", "available": 0.5}
    now = snapshot(available={"steam": [1, 0.2, 1]})
    steam = View(small_site(maintenance=[work])).status(now).utilities["steam"]
    assert (steam.available, steam.maintenance, steam.disturbed) == ([0.5, 0.2, 1], 0.5, False)


def test_advice_is_not_valid_once_expired_or_while_the_heartbeat_stands_still():
    agent = SimpleNamespace(now=snapshot(), seconds=0, snapshot=lambda: agent.now)
    watch = Watch(agent, lambda: agent.seconds)
    assert causes(watch.snapshot()) == []
    agent.seconds = 14
    assert watch.snapshot().valid
    agent.seconds = 16
    assert causes(watch.snapshot()) == ["Not valid: the agent's cycle has stalled"]
    agent.now = snapshot(heartbeat=2, alarms={"disk": "The disk is full."})
    assert watch.snapshot().valid and causes(watch.snapshot()) == ["The disk is full."]
    agent.now = snapshot(heartbeat=3, time=MIDNIGHT + HOUR)
    assert causes(watch.snapshot()) == ["Not valid: the advice has expired"]


def test_fallback_advice_has_no_price_although_its_table_holds_zeros():
    view, advice = View(small_site()), snapshot().advice.model_copy(update={"prices": {"steam": [0.0]}})
    assert view.status(snapshot(advice=advice)).utilities["steam"].price == 0
    fallback = snapshot(advice=advice.model_copy(update={"fallback": True}))
    assert view.status(fallback).utilities["steam"].price is None


def test_a_flow_on_a_header_is_corrected_as_the_advice_is():
    view, learnt = View(small_site()), Corrections(factors={"maker": {"utilities.steam": 1.08}})
    by_file = view.status(snapshot()).utilities["steam"].users["maker"]
    corrected = view.status(snapshot(corrections=learnt)).utilities["steam"].users["maker"]
    assert corrected == pytest.approx(1.08 * by_file) and by_file > 0
