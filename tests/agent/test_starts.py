"""A start that is ordered and never shows."""

from types import SimpleNamespace

from agent.clock import Clock
from agent.cycle.starts import StartWatch
from models.days import HOUR
from models.operation.ledger import Ledger
from tests.support.works import START, boiler_house


def test_a_boiler_that_does_not_light_is_counted_on_for_half_an_hour_and_then_for_a_while_not():
    site, alarms, asked = boiler_house(), {}, {"spare"}
    notices = SimpleNamespace(alarm_group=alarms.__setitem__)
    areas = SimpleNamespace(running={"spare": False}, is_asked_to_start=lambda name, live: name in asked)
    books = SimpleNamespace(ledger=(ledger := Ledger.open(site, START)), see_orders=ledger.see_orders)
    watch = StartWatch(site, SimpleNamespace(clock=Clock(), notices=notices), areas, books)

    def at(hours):
        return watch.look(START + hours * HOUR, live=True), list(watch.outlook), list(alarms["start"])

    assert at(0) == at(1.4) == (False, [], [])  # it needs one hour to warm up
    assert at(1.6) == (True, ["spare"], ["spare"]) and watch.outlook["spare"][0] == 0
    asked.clear()
    assert at(5.5) == (True, ["spare"], ["spare"])
    assert at(5.7) == (True, [], [])
