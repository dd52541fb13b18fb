"""The guard, on advice written by hand: one piece that is right, and one for each way to be wrong."""

import pytest

from agent import guard
from models.dispatch.result import Advice, GaveWay
from models.state import Hold, State
from tests.support.sites import MIDNIGHT, small_site

SITE = small_site()


def advice(maker=8.0, user=5.0, base=3.0, resin=None, gave_way=(), amount=10):
    return Advice.model_construct(
        rates={"maker": [maker], "user": [user]},
        sales={"base": [base], "resin": [user if resin is None else resin]},
        levels={},
        prices={},
        gave_way=[GaveWay(limit=limit, name=name, hour=0, amount=amount) for limit, name in gave_way],
    )


def state(user=5.0, level=50.0, **more):
    return State(time=MIDNIGHT, rates={"maker": 8.0, "user": user}, levels={"base": level}, **more)


SHORT = {"steam": [0.5]}
OVERDRAWN = [("utility", "steam")]


@pytest.mark.parametrize(
    ("now", "given"),
    [
        (state(), advice()),
        (state(), advice(user=0)),
        (state(user=0, down_hours={"user": 6.5}), advice()),
        (state(user=2, setpoints={"user": 4.5}), advice()),
        (state(utilities=SHORT), advice(maker=7, user=2, gave_way=[("max_step", "user")])),
        (state(level=0), advice(base=0, gave_way=[("tank_min", "base")])),
        (state(utilities=SHORT, holds={"user": Hold(low=5, high=5)}), advice(maker=0, gave_way=OVERDRAWN)),
    ],
)
def test_right_advice_passes(now, given):
    assert guard.faults(SITE, now, given) == []


@pytest.mark.parametrize(
    ("now", "given", "words"),
    [
        (state(), advice(maker=float("nan")), "not finite"),
        (state(), advice(maker=3), "maker cannot run at 3"),
        (state(), advice(maker=-1), "maker cannot run at -1"),
        (state(), advice(maker=10.01, user=4.0), "maker cannot run at 10.01"),
        (state(), advice(user=3), "max_step"),
        (state(user=0, down_hours={"user": 5.9}), advice(), "start-up time"),
        (state(holds={"maker": Hold(low=6, high=6, cause="it is in manual")}), advice(), "it is in manual"),
        (state(utilities=SHORT), advice(), "steam would be overdrawn: 28 used, 15 available"),
        (state(utilities=SHORT), advice(gave_way=OVERDRAWN), "steam would be overdrawn"),
        (state(), advice(base=21), "max_sales"),
        (state(), advice(base=-1), "max_sales"),
        (state(level=11), advice(base=5), "base would fall to 9"),
        (state(level=99), advice(base=0), "base would rise to 102"),
        (state(), advice(resin=4), "resin would rise"),
    ],
)
def test_wrong_advice_is_refused_with_its_cause(now, given, words):
    (fault,) = guard.faults(SITE, now, given)
    assert words in fault


def test_advice_for_another_site_is_refused():
    other = advice().model_copy(update={"rates": {"maker": [8.0]}})
    assert guard.faults(SITE, state(), other) == ["the rates are not for this site"]


def test_a_lost_on_off_utility_and_maintenance_are_limits_too():
    on_off = small_site(utilities={"steam": {"kind": "on_off"}})
    assert guard.faults(on_off, state(utilities={"steam": [0.1]}), advice()) == []
    assert "overdrawn" in guard.faults(on_off, state(utilities={"steam": [0.0]}), advice())[0]
    work = {"start": "2027-01-04T00:00", "end": "2027-01-04T08:00", "available": 0.5}
    assert (
        "maintenance"
        in guard.faults(small_site(maintenance=[{"area": "maker", **work}]), state(), advice())[0]
    )
    assert (
        "overdrawn"
        in guard.faults(small_site(maintenance=[{"utility": "steam", **work}]), state(), advice())[0]
    )


def test_rounding_may_neither_stop_an_area_nor_overdraw_a_utility():
    now, given = state(utilities=SHORT), advice(maker=4.6, user=2.6)
    assert guard.rounding_faults(SITE, now, given, {"maker": 4, "user": 2}) == []
    assert "user would get 0" in guard.rounding_faults(SITE, now, given, {"maker": 4, "user": 0})[0]
    assert "overdrawn" in guard.rounding_faults(SITE, now, given, {"maker": 4, "user": 3})[0]


def test_sales_keep_to_what_is_owed_and_to_the_days_transport():
    owed = state(reference={"sales_limit": {"base": [2.0, 50.0]}})
    assert guard.faults(SITE, owed, advice(base=2)) == []
    assert "sales_limit of 2" in guard.faults(SITE, owed, advice(base=3))[0]
    site = small_site(products={"base": {"transport": {"default": 999, "mon": 3}}})
    assert guard.faults(site, state(), advice(base=3)) == []
    assert "transport limit of 3" in guard.faults(site, state(), advice(base=4))[0]
    assert "transport limit of 1" in guard.faults(site, state(today={"sold": {"base": 2}}), advice())[0]


HELD = {"user": Hold(low=5, high=5)}


@pytest.mark.parametrize(
    ("now", "given", "size"),
    [
        (state(utilities=SHORT), {"maker": 7, "user": 2, "gave_way": [("max_step", "user")]}, 2),
        (state(level=0), {"base": 0, "gave_way": [("tank_min", "base")]}, 7),
        (state(level=110), {"base": 8, "gave_way": [("tank_max", "base")]}, 5),
        (state(utilities=SHORT, holds=HELD), {"maker": 0, "gave_way": OVERDRAWN}, 5),
    ],
)
def test_a_breach_may_be_no_larger_than_declared(now, given, size):
    assert guard.faults(SITE, now, advice(**given, amount=size)) == []
    assert guard.faults(SITE, now, advice(**given, amount=0.9 * size))


@pytest.mark.parametrize(
    ("now", "given"),
    [
        (state(level=11), advice(base=5, gave_way=[("tank_min", "base")])),
        (state(level=5), advice(base=5, gave_way=[("tank_min", "base")])),
        (state(level=99), advice(base=0, gave_way=[("tank_max", "base")])),
        (state(utilities=SHORT, holds=HELD), advice(maker=4, gave_way=OVERDRAWN)),
    ],
)
def test_a_declared_breach_that_nothing_forces_is_refused(now, given):
    assert guard.faults(SITE, now, given)
